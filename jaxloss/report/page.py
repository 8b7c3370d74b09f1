"""Putting the report together and writing it."""

import base64
import hashlib
import os
import platform
from collections.abc import Iterable, Sequence
from importlib.metadata import version
from importlib.resources import files
from pathlib import Path
from typing import NamedTuple

import jinja2

from jaxloss.basics import Table, check_level, printable
from jaxloss.errors import InputError
from jaxloss.report.analysis import Analysis, Result, gather
from jaxloss.report.figures import Figure, Gallery
from jaxloss.report.text import claims_tables, summary, without_warnings
from jaxloss.saving import atomically, writable_target
from jaxloss.version import __version__


class Section(NamedTuple):
    heading: str
    lead: str = ""
    tables: Sequence[Table] = ()
    figures: Sequence[Figure] = ()
    notes: Sequence[str] = ()


def check_destination(path: str | os.PathLike[str], source: Path | None) -> Path:
    """The file that a report at `path` would replace or make. Call it before long work, to fail early."""
    target = writable_target(path, source)
    if Path(path).suffix.lower() not in (".html", ".htm"):
        raise InputError(f"The report is a web page, which {str(path)!r} does not suggest. End its name with .html.")
    return target


def write_report(
    results: Result | Iterable[Result],
    path: str | os.PathLike[str],
    *,
    title: str | None = None,
    source: str | os.PathLike[str] | None = None,
    command: str | None = None,
    level: float | None = None,
) -> Path:
    """Write one self-contained HTML page, whole or not at all, and return its path.

    Args:
        results: One result, or a list of results for the same claims: fits, a ranking, prices, a screening,
            bootstraps, posteriors and fit tests. The page describes the screened fit, or the one fit that is listed,
            or else the best.
        path: A name that ends in .html.
        title: The heading.
        source: The file that the claims came from. It is named with its checksum, and is never overwritten.
        command: The command or code that reproduces the results.
        level: The coverage of intervals and bands. The default is that of the prices, or else 0.95.

    >>> import tempfile, jaxloss as jl
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     page = write_report(jl.fit([100, 200, 600], "exponential"), f"{folder}/fit.html")
    ...     "exponential fitted to 3 claims" in page.read_text(encoding="utf-8")
    True
    """
    source = None if source is None else Path(source)
    target, analysis = check_destination(path, source), gather(results)
    level = check_level(level if level is not None else analysis.prices.level if analysis.prices else 0.95)
    sections, warnings = _sections(analysis, level)
    kind = "Layer prices" if analysis.prices else "Claim screening" if analysis.screening else "Loss distribution fit"
    folder = files(__package__)
    style = (folder / "page.css").read_text(encoding="utf-8")
    environment = jinja2.Environment(autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True)
    environment.filters["text"] = printable
    page = environment.from_string((folder / "page.html").read_text(encoding="utf-8")).render(
        title=kind if title is None else str(title),
        source=source.name if source and str(source) != "-" else "",
        summary=summary(analysis),
        warnings=warnings,
        sections=sections,
        command=str(command or "").split("\n") if command else [],
        record=_record(analysis, source),
        style=style,
        style_hash=base64.b64encode(hashlib.sha256(style.encode()).digest()).decode(),
    )
    with atomically(target) as file:
        file.write(page)
    return target


def _sections(analysis: Analysis, level: float) -> tuple[list[Section], list[str]]:
    """The body of the report, and the warnings that go before it."""
    fit, ranking, gallery = analysis.fit, analysis.ranking, Gallery()
    warnings: list[str] = []
    sections = []
    estimates = without_warnings(fit._tables(), warnings, f"The {fit.model} fit is doubtful. ")
    if analysis.prices:
        lead = "Each price is an expected payment in the unit of the claims, with no loading, trend or development."
        tables = without_warnings(analysis.prices._tables(), warnings)
        sections.append(Section("Prices", lead, tables, gallery.of_prices(analysis)))
    if analysis.screening:
        lead = "A claim's responsibility for a component is the chance that it comes from that part of the mixture."
        tables = without_warnings(analysis.screening._tables()[::-1], [])  # they are the fit's own
        sections.append(Section("Groups", lead, tables, gallery.of_screening(analysis.screening)))
    sections.append(Section("The claims", tables=claims_tables(fit.claims)))
    if len(ranking.fits) > 1 or ranking.failures:
        lead = (
            f"{ranking.criterion.upper()} weighs fit against the number of parameters, and lower is better. A model "
            "within about 2 of the best is as well supported; one more than 10 behind has next to no support."
        )
        sections.append(Section("The models compared", lead, ranking._tables()))
    for each in analysis.draws:
        about = f"The {each.fit.model} intervals are doubtful. "
        tables = without_warnings(each._tables(level), warnings, about)  # type: ignore[call-arg]
        # Prices already show what the draws of the other models imply.
        if analysis.prices is None or each is analysis.own_draws(each._method):
            estimates += tables
    for test in analysis.tests:
        estimates += without_warnings(test._tables(), warnings, f"The tests of {test.model} are doubtful. ")
    lead = (
        "Parameters are those of the ground-up loss, before any deductible or limit. Standard errors and intervals "
        "take the model to be right and the claims to be independent."
    )
    sections.append(Section(f"The model: {fit.model}", lead, estimates, gallery.of_intervals(analysis, level)))
    sections.append(Section("How well it fits", figures=gallery.of_fit(analysis, level), notes=gallery.omitted))
    warnings += [f"The claims' own curve in the plots is doubtful. {doubt}" for doubt in gallery.doubts]
    return sections, list(dict.fromkeys(warnings))


def _record(analysis: Analysis, source: Path | None) -> Table:
    """What it takes to get the same figures again."""
    seeds = dict.fromkeys(getattr(each, "seed", analysis.fit.seed) for each in (analysis.fit, *analysis.draws))
    libraries = ", ".join(f"{name} {version(name.lower())}" for name in ("JAX", "NumPy", "SciPy", "NumPyro"))
    rows = [
        ["version", f"jaxloss {__version__}"],
        ["seed", ", ".join(map(str, seeds))],
        ["run with", f"Python {platform.python_version()}, {libraries}"],
    ]
    if source is not None and source.expanduser().is_file():
        with source.expanduser().open("rb") as file:
            rows.append(["SHA-256 of the input", hashlib.file_digest(file, "sha256").hexdigest()])
    return Table("", ["", ""], rows)
