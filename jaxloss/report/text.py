"""What a report says in words and tables."""

import dataclasses

import numpy as np

from jaxloss.basics import Table, amount_text, counted, format_number
from jaxloss.claims import Claims
from jaxloss.descriptive import describe
from jaxloss.fitting import Fit
from jaxloss.pricing import RULED_OUT, Prices, same_fit
from jaxloss.report.analysis import Analysis
from jaxloss.resampling import LEVEL
from jaxloss.tails import range_text

_WARNING = "Warning: "
_RIVALS_NAMED = 6


def summary(analysis: Analysis) -> list[str]:
    """The findings, for a reader who goes no further."""
    fit, ranking = analysis.fit, analysis.ranking
    criterion, claims = ranking.criterion.upper(), counted(fit.claims.n, "claim")
    lines = [analysis.screening._verdict()] if analysis.screening else []
    close = [each for each in ranking.fits[1:] if each.converged and ranking._delta(each) <= RULED_OUT]
    if len(ranking.fits) == 1:
        lines.append(f"One model, {fit.model}, was fitted to {claims}.")
    else:
        names = ", ".join(each.model for each in close[:_RIVALS_NAMED])
        more = f" and {len(close) - _RIVALS_NAMED} more" * (len(close) > _RIVALS_NAMED)
        lines.append(
            f"Of {len(ranking.fits)} models fitted to {claims}, {ranking.best.model} ranks first by {criterion}."
            + f" The claims do not rule out {names}{more}." * bool(close)
            + f" This report describes {fit.model}." * (fit is not ranking.best)
        )
    if not fit.converged:
        lines.append(f"The {fit.model} fit is doubtful: read the warnings before using any figure from it.")
    if analysis.prices:
        lines += _price_lines(analysis.prices, fit, [ranking.best, *close])
    if tests := [test for test in analysis.tests if test.model == fit.model]:
        rejecting, count = sum(p <= LEVEL for p in tests[0].pvalue.values()), len(tests[0].pvalue)
        verdict = f"is rejected by {rejecting} of" if rejecting else "is rejected by none of"
        lines.append(f"The {fit.model} fit {verdict} {count} tests at the {LEVEL:.0%} level.")
    else:
        lines.append("No test of fit was run, so judge from the plots whether the model follows the claims.")
    return lines


def _price_lines(prices: Prices, fit: Fit, plausible: list[Fit]) -> list[str]:
    if (model := next((name for name, each in prices.fits.items() if same_fit(each, fit)), None)) is None:
        return []
    rivals = [name for name, each in prices.fits.items() if each in plausible and each.converged]
    lines, condition = [], f" above {amount_text(prices.above)}" if prices.above else ""
    for index, layer in enumerate(prices.layers):
        price, (low, high) = prices.prices[model][index], (end[index] for end in prices.nonparametric_bounds)
        if not np.isfinite(price):
            cost = f"has no finite price under {model}"
        else:
            cost = f"costs {format_number(price, 4)} per claim{condition} under {model}"
            if (
                model in prices.intervals
                and not np.isnan(ends := [end[index] for end in prices.intervals[model]]).any()
            ):
                cost += f" ({100 * prices.level:g}% interval: {_range(*ends)})"
        alone = "" if np.isnan(low) else f" The claims alone give {range_text(low, high)}."
        if len(others := [prices.prices[name][index] for name in rivals]) > 1:
            cost += f". The models that are not ruled out give {_range(min(others), max(others))}"
        lines.append(f"The layer {layer.name} {cost}.{alone}")
    return lines


def _range(low: float, high: float) -> str:
    return " to ".join("infinity" if end == np.inf else format_number(end, 4) for end in (low, high))


def claims_tables(claims: Claims) -> list[Table]:
    """What was used and what was set aside, the policy terms, and the amounts as recorded."""
    capped = claims.upper == np.inf
    counts = {
        "known exactly": claims.weight[claims.exact].sum(),
        "known only to reach an amount (censored)": claims.weight[capped].sum(),
        "known only to lie in a band": claims.weight[~claims.exact & ~capped].sum(),
        "set aside before fitting": claims.dropped,
    }
    rows = [["used", format_number(claims.n)]]
    rows += [["  " * (not name.startswith("set")) + name, format_number(n)] for name, n in counts.items() if n]
    terms = {
        "deductible": (claims.deductible, claims.deductible > 0),
        "loss at which the limit is reached": (claims.max_loss, np.isfinite(claims.max_loss)),
        "loss below which only “small” is known": (claims.min_loss, np.isfinite(claims.min_loss)),
        "largest loss that could be recorded": (claims.upper_truncation, np.isfinite(claims.upper_truncation)),
    }
    ranges = [
        [name, *map(format_number, (claims.weight[has].sum(), values[has].min(), values[has].max()))]
        for name, (values, has) in terms.items()
        if has.any()
    ]
    absent = [] if ranges else ["No deductible or limit was given, so every loss is taken to have been recorded."]
    description = describe(claims)
    amounts = description._tables()[0]
    return [
        Table("Claims", ["", ""], rows, [*claims.notes, *absent]),
        *[Table("Policy terms", ["term", "claims", "smallest", "largest"], ranges)] * bool(ranges),
        Table(
            amounts.title,
            ["", ""],
            [row[:2] for row in amounts.rows if row[0] not in ("claims", "excess kurtosis")],
            [note for note in description.notes if note.startswith(("Censored", "Truncated"))],
        ),
    ]


def without_warnings(tables: list[Table], found: list[str], about: str = "") -> list[Table]:
    """Move the tables' warnings to `found`, leaving a pointer to them."""
    kept = []
    for table in tables:
        notes = [note for note in table.notes if not note.startswith(_WARNING)]
        found += [about + note.removeprefix(_WARNING) for note in table.notes if note.startswith(_WARNING)]
        pointer = ["See the warnings at the start of this report."] * (len(notes) < len(table.notes))
        kept.append(dataclasses.replace(table, notes=notes + pointer))
    return kept
