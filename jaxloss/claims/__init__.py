"""Checked observations and their policy terms."""

from jaxloss.claims._claims import Claims, as_claims

__all__ = ["Claims", "as_claims"]
