"""`jaxloss price`: the recommended price of layers, from a file of claims."""

from __future__ import annotations

from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

import jaxloss as jl
from jaxloss.cli.annual import (
    AggregateDeductible,
    AggregateLimit,
    Annual,
    AnnualTerms,
    Exposure,
    NextExposure,
    Reinstatements,
    Years,
)
from jaxloss.cli.destinations import Out, check_outputs, write_tables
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
from jaxloss.cli.output import claims_tables, claims_text, print_json, print_tables
from jaxloss.cli.price_tables import Pricing, prices_by_segment
from jaxloss.cli.reports import Report, write_report
from jaxloss.cli.saved import Save, saved_ranking
from jaxloss.cli.segments import By, each_segment, segments_document
from jaxloss.cli.terminal import progress_bar
from jaxloss.errors import InputError

if TYPE_CHECKING:
    from jaxloss.report import Result

# From light tails to heavy ones.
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
    annual: Annual = False,
    reinstatements: Reinstatements = None,
    aggregate_deductible: AggregateDeductible = None,
    aggregate_limit: AggregateLimit = None,
    years: Years = None,
    exposure: Exposure = None,
    next_exposure: NextExposure = None,
    models: Models = None,
    criterion: Annotated[Criterion, typer.Option(help="What to rank by.")] = Criterion.bic,
    bootstrap: Replicates = None,
    kind: Kind = None,
    posterior: WithPosterior = False,
    draws: DrawsPerChain = None,
    level: Level = None,
    by: By = None,
    save: Save = None,
    out: Out = None,
    report: Report = None,
    seed: Seed = 0,
    as_json: AsJson = False,
) -> None:
    """Recommend a price for each layer, from the claims in FILE.

    Each price is the expected payment per claim, with its interval, beside the burning cost and six models.
    FILE may be a fit written by --save: it is priced as it stands, unless --model asks for others on its claims.
    """
    from jaxloss.pricing import as_amount, as_layers

    # A mistyped option should not cost the wait for the fits.
    parsed, threshold = as_layers(layers or []), None if above is None else as_amount("--above", above)
    check_needed({"--bootstrap-kind": kind}, "--bootstrap", bootstrap is not None)
    check_draws(draws, posterior)
    if posterior and bootstrap is not None:
        raise InputError("Each price has one interval. Give --bootstrap or --posterior, not both.")
    check_replicates("--bootstrap", bootstrap)
    coverage = checked_level(level)
    if by is not None and save is not None:
        raise InputError("--save writes one fit, and --by makes several. To save one, choose its segment with --where.")
    terms = AnnualTerms(reinstatements, aggregate_deductible, aggregate_limit, years, exposure, next_exposure)
    terms.check(annual, parsed)
    _check_outputs(source, [terms.exposure_file], save=save, report=report, out=out)
    saved = saved_ranking(source)
    if saved is not None and by is not None:
        raise InputError("--by needs a column of the listing, which a saved fit does not keep. Give the listing.")
    listing = source.listing(by) if saved is None else None
    whole = listing.claims if listing else saved.best.claims  # type: ignore[union-attr]
    if annual:
        terms.check_against(whole, listing)

    def work(claims: jl.Claims) -> Pricing:
        ranking = saved
        if ranking is None or models:
            with progress_bar("Fitting") as progress:
                ranking = jl.rank(claims, models or _MODELS, criterion.value, seed=seed, progress=progress)
        if save is not None:
            jl.save(ranking.best, save)
        boots = bootstraps(ranking.fits, bootstrap, kind, seed)
        posts = posteriors(ranking.fits, draws, seed) if posterior else []
        prices = jl.price(ranking, parsed, threshold, draws=[*boots, *posts], level=coverage, seed=seed)
        return Pricing(ranking, boots, posts, prices, terms.priced(prices, listing, seed) if annual else None)

    if listing is None or by is None:
        pricing = work(whole)
        shown = written = pricing.tables()
        document = pricing.document
        reported: list[Result] | dict[str, list[Result] | str] = pricing.results()
    else:
        segments = each_segment(listing, work)
        shown = prices_by_segment(by, segments, in_full=bool(models or bootstrap or posterior))
        written = prices_by_segment(by, segments, in_full=True)
        document = partial(segments_document, listing, segments, lambda own: own.result.document())
        reported = {own.name: own.result.results() if own.result else str(own.failure) for own in segments}
    if as_json:
        print_json(document())
    else:
        print_tables(*shown, claims_text(whole))
    write_tables(out, source, *written, *claims_tables(whole))
    write_report(report, reported, source, context, others=[terms.exposure_file])


def _check_outputs(source: ClaimsFile, other_inputs: list[Path | None], **outputs: Path | None) -> None:
    check_outputs(source, **outputs)
    for path in filter(None, outputs.values()):
        from jaxloss.saving import writable_target

        writable_target(path, list(filter(None, other_inputs)))
