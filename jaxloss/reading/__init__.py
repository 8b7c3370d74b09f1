"""Reading claims from files and data frames."""

from jaxloss.reading.driver import read_claims, read_sheet, wanted_headings
from jaxloss.reading.forms import is_number
from jaxloss.reading.selection import Selection
from jaxloss.reading.sheet import Layout, Sheet
