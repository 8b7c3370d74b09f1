"""Read a workbook in a process of its own, and write its sheets as packed cells.

A damaged or crafted workbook can make the parser ask for terabytes and abort, which Python cannot catch. This file is
run as a script and imports nothing from the package, so that it starts in a moment.
"""

import contextlib
import html
import io
import json
import marshal
import re
import sys
import zipfile
from collections.abc import Iterator
from decimal import Decimal
from xml.etree import ElementTree

_RESERVED = dict.fromkeys(range(3), "\ufffd")  # the three marks of packed cells
_CELL = rb'<(?:\w+:)?c (?=[^<>]*?\br="([A-Z]+)(\d+)")'
_ERROR = re.compile(
    _CELL + rb'[^<>]*?\bt="e"[^<>]*(?<!/)>(?:<(?:\w+:)?f\b[^<]*(?:</[\w:]+>)?)?(?:<(?:\w+:)?v>([^<]*))?'
)
_UNCALCULATED = re.compile(
    _CELL + rb'(?![^<>]*?\bt="(?:str|e)")[^<>]*><(?:\w+:)?f\b[^<>]*>(?:([^<]*)</(?:\w+:)?f>)?'
    rb"(?:<(?:\w+:)?v ?/>|<(?:\w+:)?v></(?:\w+:)?v>)?</(?:\w+:)?c>"
)


def _packed(cell: object) -> str:
    if isinstance(cell, bool):
        return str(cell).upper()
    if isinstance(cell, int | float):
        return "\2" + repr(cell).removesuffix(".0")
    text = str(cell)
    return text if text.isprintable() else text.translate(_RESERVED)


def _sheet_xml(archive: zipfile.ZipFile, name: str) -> bytes:
    sheets = ElementTree.fromstring(archive.read("xl/workbook.xml")).iterfind(".//{*}sheet")
    attributes = next(sheet.attrib for sheet in sheets if sheet.get("name") == name)
    link = next(value for key, value in attributes.items() if key.endswith("}id"))
    links = ElementTree.fromstring(archive.read("xl/_rels/workbook.xml.rels"))
    target = next(each.attrib["Target"] for each in links if each.get("Id") == link)
    return archive.read(target[1:] if target.startswith("/") else f"xl/{target}")


def _percent_styles(archive: zipfile.ZipFile) -> Iterator[int]:
    if "xl/styles.xml" in archive.namelist():
        styles = ElementTree.fromstring(archive.read("xl/styles.xml"))
        codes = {each.get("numFmtId"): each.get("formatCode", "") for each in styles.iterfind(".//{*}numFmt")}
        for index, style in enumerate(styles.iterfind("{*}cellXfs/{*}xf")):
            code = ({"9": "%", "10": "%"} | codes).get(style.get("numFmtId", ""), "")
            if "%" in re.sub(r'"[^"]*"|[\\_].', "", code):
                yield index


def _restore(rows: list[list[str]], archive: zipfile.ZipFile, xml: bytes, most_cells: int) -> None:
    """Put back what calamine gives as empty or bare: errors, formulas never calculated, and percent signs."""

    def place(found: re.Match[bytes]) -> tuple[list[str], int]:
        column = sum((letter - 64) * 26**power for power, letter in enumerate(reversed(found[1])))
        if int(found[2]) * column > most_cells:
            raise MemoryError
        rows.extend([""] for _ in range(int(found[2]) - len(rows)))
        row = rows[int(found[2]) - 1]
        row.extend([""] * (column - len(row)))
        return row, column - 1

    for marker, pattern, start in ((rb't="e"', _ERROR, ""), (rb"<(?:\w+:)?f\b", _UNCALCULATED, "=")):
        for found in pattern.finditer(xml) if re.search(marker, xml) else ():
            row, column = place(found)
            row[column] = _packed(start + html.unescape((found[3] or b"#?").decode()))
    if styles := b"|".join(b"%d" % index for index in _percent_styles(archive)):
        for found in re.finditer(_CELL + rb'[^<>]*?\bs="(?:%s)"[^<>]*(?<!/)>' % styles, xml):
            row, column = place(found)
            if row[column].startswith("\2"):
                row[column] = f"\2{Decimal(row[column][1:]).scaleb(2):f}%"


def _read(data: bytes, kind: str, chosen: list[str], most_cells: int) -> dict[str, object]:
    from python_calamine import CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

    book = CalamineWorkbook.from_filelike(io.BytesIO(data))
    sheets = [each for each in book.sheets_metadata if each.typ == SheetTypeEnum.WorkSheet]
    names = [each.name for each in sheets]
    hidden = [each.name for each in sheets if each.visible != SheetVisibleEnum.Visible]
    known = {str(number): name for number, name in enumerate(names, 1)}
    known |= {name.strip().casefold(): name for name in reversed(names)}
    matched = {own: known[own.strip().casefold()] for own in chosen if own.strip().casefold() in known}
    wanted = list(dict.fromkeys(matched.values()))
    if not chosen or ("all" in chosen and "all" not in matched):
        wanted = [name for name in names if name not in hidden or name in wanted]
    cells, hidden_rows = {}, {}
    for name in wanted:
        sheet = book.get_sheet_by_name(name)
        last_row, last_column = sheet.end or (0, 0)
        if (size := (last_row + 1) * (last_column + 1)) > most_cells:
            raise MemoryError
        rows = [list(map(_packed, row)) for row in sheet.to_python(skip_empty_area=False)] if sheet.end else []
        if kind == "xlsx":
            archive = zipfile.ZipFile(io.BytesIO(data))
            xml = _sheet_xml(archive, name)
            _restore(rows, archive, xml, most_cells)
            hidden_rows[name] = len(re.findall(rb'row [^<>]*?\bhidden="(?:1|true)"', xml))
        width = max(map(len, rows), default=0)
        if len(rows) * width > most_cells:
            raise MemoryError
        most_cells -= size
        cells[name] = "".join("\0".join(row) + "\0" * (width - len(row)) + "\1" for row in rows).encode()
    return {"names": names, "hidden": hidden, "matched": matched, "cells": cells, "hidden_rows": hidden_rows}


def main() -> None:
    kind, chosen, most_cells, most_memory = json.loads(sys.argv[1])
    if sys.platform != "win32":
        import resource

        with contextlib.suppress(ValueError, OSError):  # a lower limit is in force, or the system has none
            resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
            resource.setrlimit(resource.RLIMIT_AS, (most_memory, most_memory))
    sys.stdout.buffer.write(marshal.dumps(_read(sys.stdin.buffer.read(), kind, chosen, most_cells)))


if __name__ == "__main__":
    main()
