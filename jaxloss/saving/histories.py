"""The years of saved claims, their adjustments and their reconciliation. Files may lack any of them."""

import math
from dataclasses import asdict
from typing import Any

import numpy as np

from jaxloss.claims import Adjustments, Claims, Line, Reconciliation


def write_history(claims: Claims) -> dict[str, Any]:
    record: dict[str, Any] = {}
    if claims.year is not None:
        record |= {"year": claims.year.tolist(), "years": list(claims.years)}
    if claims.adjustments != Adjustments():
        index = claims.adjustments.index
        record["adjustments"] = asdict(claims.adjustments) | {"index": index and [list(own) for own in index.items()]}
    if claims.reconciliation is not None:
        lines = claims.reconciliation.lines
        record["reconciliation"] = [[*own[:2], own.amount if math.isfinite(own.amount) else None] for own in lines]
    if claims._parts:
        record["parts"] = [list(part) for part in claims._parts]
    return record


def read_history(record: dict[str, Any]) -> dict[str, Any]:
    """Attributes of `Claims`."""
    found: dict[str, Any] = {"_parts": tuple((name, start) for name, start in record.get("parts", ()))}
    if "year" in record:
        found |= {"year": np.array(record["year"], dtype=np.int64), "years": tuple(record["years"])}
    if own := record.get("adjustments"):
        found["adjustments"] = Adjustments(**own | {"index": own["index"] and dict(own["index"])})
    if lines := record.get("reconciliation"):
        read, *changes, used = (
            Line(label, rows, math.nan if amount is None else amount) for label, rows, amount in lines
        )
        found["reconciliation"] = Reconciliation(read, tuple(changes), used)
    return found
