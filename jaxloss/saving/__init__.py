"""Writing files: fits that open again, and tables for a spreadsheet."""

from jaxloss.saving.atomic import atomically, writable_target
from jaxloss.saving.csv_files import check_destination, write_copy, write_csv
from jaxloss.saving.fits import load, save
from jaxloss.saving.workbooks import check_workbook, write_workbook
