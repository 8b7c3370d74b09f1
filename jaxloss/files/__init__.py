"""Reading claims from files and data frames."""

from jaxloss.files._read_claims import read_claims, read_sheet

__all__ = ["read_claims", "read_sheet"]
