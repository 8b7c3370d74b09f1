"""`jaxloss fit`: rank models on a file of claims."""

from enum import StrEnum
from typing import Annotated

import typer

import jaxloss as jl
from jaxloss.cli._cache import enable_compile_cache
from jaxloss.cli._options import AsJson, ClaimsFile, Seed, with_claims_file
from jaxloss.cli._output import claims_table, print_json, print_tables, ranking_document
from jaxloss.cli._terminal import progress_bar


class Criterion(StrEnum):
    aic = "aic"
    bic = "bic"


Models = Annotated[
    list[str] | None,
    typer.Option(
        "--model",
        metavar="MODEL",
        help="A model such as gamma, lognormal:3 or lognormal:auto. Repeat it to compare several; "
        "leave it out to compare the default set.",
    ),
]


@with_claims_file
def fit(
    source: ClaimsFile,
    models: Models = None,
    criterion: Annotated[Criterion, typer.Option(help="What to rank by.")] = Criterion.bic,
    seed: Seed = 0,
    as_json: AsJson = False,
) -> None:
    """Fit models to the claims in FILE and rank them.

    Give the amounts with --loss, with --paid, or with --lower and --upper.
    """
    claims = source.read()
    enable_compile_cache()
    with progress_bar("Fitting") as progress:
        ranking = jl.rank(claims, models or None, criterion.value, seed=seed, progress=progress)
    if as_json:
        print_json(ranking_document(claims, ranking))
    else:
        print_tables(claims_table(claims), ranking, ranking.best)
