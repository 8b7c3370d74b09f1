"""Checked observations and their policy terms."""

from jaxloss.claims.cells import FLAG_WORDS, MISSING_WORDS, as_cells, as_numbers, is_table, read_number
from jaxloss.claims.columns import FLAGS, Columns, Origin, row_number
from jaxloss.claims.record import Claims, as_claims
from jaxloss.claims.terms import from_intervals, from_losses, from_payments
