"""`jaxloss price`: price layers under several models, from a file of claims."""

from __future__ import annotations

from typing import Annotated

import typer

import jaxloss as jl
from jaxloss.cli.fit import Criterion, DrawsPerChain, Models, WithPosterior, bootstraps, check_draws, posteriors
from jaxloss.cli.options import (
    AsJson,
    ClaimsFile,
    Kind,
    Level,
    Replicates,
    Seed,
    check_needed,
    check_replicates,
    checked_level,
    with_claims_file,
)
from jaxloss.cli.output import claims_table, print_json, print_tables, ranking_document
from jaxloss.cli.price_json import prices_document
from jaxloss.cli.reports import Report, check_report, write_report
from jaxloss.cli.saved import Save, check_save, saved_ranking
from jaxloss.cli.terminal import progress_bar
from jaxloss.errors import InputError

# From light tails to heavy ones, and each quick to compile.
_MODELS = ["exponential", "weibull", "lognormal", "loglogistic", "gpd", "pareto"]

Layers = Annotated[
    list[str] | None,
    typer.Option(
        "--layer",
        metavar="LAYER",
        help='A limit and a ground-up attachment, as "2m xs 3m" or "unlimited xs 500k". Repeat it for several.',
    ),
]
Above = Annotated[
    str | None,
    typer.Option(metavar="AMOUNT", help="Price per claim above this amount. The default is the smallest deductible."),
]


@with_claims_file
def price(
    source: ClaimsFile,
    *,
    context: typer.Context,
    layers: Layers = None,
    above: Above = None,
    models: Models = None,
    criterion: Annotated[Criterion, typer.Option(help="What to rank by.")] = Criterion.bic,
    bootstrap: Replicates = None,
    kind: Kind = None,
    posterior: WithPosterior = False,
    draws: DrawsPerChain = None,
    level: Level = None,
    save: Save = None,
    report: Report = None,
    seed: Seed = 0,
    as_json: AsJson = False,
) -> None:
    """Price layers under several models fitted to FILE.

    Each price is the expected payment per claim, shown beside the figure that the claims give with no model.
    FILE may be a fit written by --save: it is priced as it stands, unless --model asks for others on its claims.
    """
    from jaxloss.pricing import as_amount, as_layers

    # A mistyped layer should not cost the wait for the fits.
    parsed, threshold = as_layers(layers or []), None if above is None else as_amount("--above", above)
    check_needed({"--bootstrap-kind": kind}, "--bootstrap", bootstrap is not None)
    check_draws(draws, posterior)
    if posterior and bootstrap is not None:
        raise InputError("Each price has one interval. Give --bootstrap or --posterior, not both.")
    check_replicates("--bootstrap", bootstrap)
    level = checked_level(level)
    check_save(save, source)
    check_report(report, source, save)
    ranking = saved_ranking(source)
    claims = source.read() if ranking is None else ranking.best.claims
    if ranking is None or models:
        with progress_bar("Fitting") as progress:
            ranking = jl.rank(claims, models or _MODELS, criterion.value, seed=seed, progress=progress)
    if save is not None:
        jl.save(ranking.best, save)
    boots = bootstraps(ranking.fits, bootstrap, kind, seed)
    posts = posteriors(ranking.fits, draws, seed) if posterior else []
    prices = jl.price(ranking, parsed, threshold, draws=[*boots, *posts], level=level, seed=seed)
    if as_json:
        print_json(ranking_document(claims, ranking, level, boots, posts) | prices_document(prices))
    else:
        print_tables(prices, claims_table(claims))
    write_report(report, [ranking, prices], source, context)
