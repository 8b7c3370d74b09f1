"""`--formula`: rating factors, read from further columns of the listing."""

from __future__ import annotations

import re
from collections.abc import Sequence
from typing import TYPE_CHECKING, Annotated, Any

import typer

from jaxloss.basics import quoted
from jaxloss.errors import InputError

if TYPE_CHECKING:
    from jaxloss.reading import Listing

Formulas = Annotated[
    list[str] | None,
    typer.Option(
        "--formula",
        metavar="FORMULA",
        help='Rating factors that multiply the whole loss, as "region + log(tiv)". '
        'Repeat it to give one to a parameter too, as "sigma=region".',
    ),
]


class RatingFactors:
    """The formulas by key, parsed at once so that a slip is found before the file is read. False if there are none."""

    def __init__(self, typed: Sequence[str] | None) -> None:
        self.formula: dict[str, str] = {}
        self.columns: list[str] = []
        self.pooled = False
        for text in typed or ():
            keyed = re.fullmatch(r"\s*([\w.]+)\s*[=~](?!=)(.*)", text, re.DOTALL)
            key, formula = (keyed[1], keyed[2].strip()) if keyed else ("loss", text)
            if key in self.formula:
                raise InputError(f"--formula is given twice for {quoted(key)}. Join the two with a plus sign.")
            self.formula[key] = formula
        if self.formula:
            from jaxloss.rating import formulas_of

            parsed = formulas_of(self.formula).values()
            self.columns = list(dict.fromkeys(name for each in parsed for name in each.columns))
            self.pooled = any(each.groups for each in parsed)

    def __bool__(self) -> bool:
        return bool(self.formula)

    def keywords(self, listing: Listing) -> dict[str, Any]:
        """`formula` and `data` for `fit`, `rank` or `posterior`. They serve every segment of the listing too."""
        return {"formula": self.formula, "data": listing.frame(self.columns)} if self else {}
