"""Choose a sheet of a workbook."""

import json
import marshal
import subprocess
import sys
from dataclasses import replace
from pathlib import Path
from typing import Any

from jaxloss.basics import counted, quoted
from jaxloss.errors import InputError
from jaxloss.reading import limits
from jaxloss.reading.grid import Grid
from jaxloss.reading.headings import headings_found, sheet_from_grid
from jaxloss.reading.sheet import Layout, Sheet
from jaxloss.reading.source import Content

_MOST_LISTED = 20


def read_workbook(content: Content, layout: Layout) -> Sheet:
    """The sheet asked for; or else, of the visible sheets with most of the wanted headings, the longest."""
    book = _parsed(content, layout)

    def listed(names: list[str]) -> str:
        shown = [quoted(name) + " (hidden)" * (name in book["hidden"]) for name in names[:_MOST_LISTED]]
        return ", ".join(shown) + " and more" * (len(names) > _MOST_LISTED)

    grids = {name: Grid(cells) for name, cells in book["cells"].items()}
    if not grids:
        fault = "No sheet is visible" if layout.sheet is None else f"sheet={quoted(layout.sheet)} is not"
        raise InputError(f"{fault} in {content.name}. Its sheets are: {listed(book['names'])}. Choose with sheet=.")
    chosen = max(grids, key=lambda name: (headings_found(grids[name], layout.wanted), grids[name].has_content.sum()))
    sheet = sheet_from_grid(f"sheet {quoted(chosen)} of {content.name}", grids[chosen], layout)
    notes = []
    others = [name for name in book["names"] if name != chosen and (name not in grids or grids[name].has_content.any())]
    if others and layout.sheet is None:
        notes.append(f"Read only the sheet {quoted(chosen)}, and not {listed(others)}. Choose with sheet=.")
    if hidden_rows := book["hidden_rows"].get(chosen):
        notes.append(f"The sheet hides or filters out {counted(hidden_rows, 'row')}. Hidden rows are read like others.")
    if content.kind != "xlsx":
        notes.append(f"In {content.kind} files, an error such as #N/A reads as a blank cell.")
    return replace(sheet, kind=content.kind, notes=(*notes, *sheet.notes))


def _parsed(content: Content, layout: Layout) -> dict[str, Any]:
    chosen = None if layout.sheet is None else str(layout.sheet)
    request = json.dumps([content.kind, chosen, limits.MAX_WORKBOOK_CELLS, limits.MAX_WORKBOOK_MEMORY])
    command = [sys.executable, "-P", str(Path(__file__).with_name("workbook_worker.py")), request]
    try:
        done = subprocess.run(command, input=content.data, capture_output=True, timeout=limits.MAX_WORKBOOK_SECONDS)
    except subprocess.TimeoutExpired:
        raise InputError(
            f"{content.name} was not read in {limits.MAX_WORKBOOK_SECONDS} seconds, which is the limit. Save it as CSV."
        ) from None
    if done.returncode == 0:
        return marshal.loads(done.stdout)
    if b"ModuleNotFoundError" in done.stderr:
        raise InputError("Reading a workbook needs python-calamine. Install it with pip, or save the sheet as CSV.")
    if any(sign in done.stderr for sign in (b"MemoryError", b"memory allocation", b"Cell limit")):
        raise InputError(
            f"{content.name} is damaged, or exceeds the limit of {limits.MAX_WORKBOOK_CELLS:,} cells or "
            f"{limits.MAX_WORKBOOK_MEMORY / 1e9:g} GB of memory. Delete stray cells far from the table, choose one "
            "sheet with sheet=, or save it as CSV."
        )
    raise InputError(
        f"{content.name} looks like a workbook, but is damaged or needs a password. "
        "Open it and save it again as xlsx or CSV, without a password."
    )
