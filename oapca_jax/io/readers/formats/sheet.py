"""Workbooks: .xlsx, .xlsb, .xls and .ods."""

import datetime
import re
import zipfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

from python_calamine import CalamineWorkbook, PasswordError, SheetTypeEnum

from oapca_jax.errors import InputError
from oapca_jax.io.readers.cells.numerals import is_number
from oapca_jax.io.readers.formats.grid import CellReader, row_of
from oapca_jax.io.readers.options import ReadOptions
from oapca_jax.io.readers.table import Row, Table, listed

# Calamine gives "" for an error and for a formula with no value, and does not tell 7 from 7.0 in a
# label. Such cells are sought in the XML, which is quick as long as there are none.
_CELL = re.compile(
    rb"<(?:\w+:)?c\s(?P<attributes>[^>]*)(?<!/)>\s*(?P<formula><(?:\w+:)?f\b[^>]*?(?:/>|>[^<]*<[^>]*>))?"
    rb"\s*(?P<saved><(?:\w+:)?v\s*/?>(?P<value>[^<]*))?"
)
_ODD = re.compile(rb't="e"|[<:]f[ >]|\.0</|v>\d{16}')
_SPELLED = re.compile(rb"-?\d+\.0|\d{16,}")
_UNSAVED_IN_ODS = re.compile(
    rb"<table:table-cell(?![^>]*office:value-type)[^>]*table:formula=[^>]*/>"
)
_RECALCULATE = (
    "a formula has no saved value: open the workbook in a spreadsheet program and save it"
)


def read_sheet(path: Path, options: ReadOptions) -> Table:
    try:
        with path.open("rb") as file, CalamineWorkbook.from_filelike(file) as book:
            names = [s.name for s in book.sheets_metadata if s.typ == SheetTypeEnum.WorkSheet]
            wanted = [name for name in names if options.variable in (None, name)]
            sheets = {name: book.get_sheet_by_name(name) for name in wanted}
    except PasswordError as error:
        raise InputError(f"{path} is encrypted: save it without a password") from error
    tables = [name for name, sheet in sheets.items() if _has_numbers(sheet)] or wanted[:1]
    if len(tables) != 1:
        raise InputError(f"{path} has the sheets {listed(names)}: choose one with --variable")
    notes = [f'sheet "{tables[0]}"' + f" of {len(names)}" * (len(names) > 1)]
    cells = sheets[tables[0]].to_python(skip_empty_area=False)
    spelled, unsaved = _unread_cells(path, tables[0])
    for (row, column), text in spelled.items():
        # A number that is shown as a date stays a date.
        if (
            row < len(cells)
            and column < len(cells[row])
            and isinstance(cells[row][column], str | float)
        ):
            cells[row][column] = text
    unsaved = {at: name for at, name in unsaved.items() if at[0] >= options.skip_rows}
    if unsaved and options.columns is None:
        raise InputError(f"{path}, cell {unsaved[min(unsaved)]}: {_RECALCULATE}")
    reader = CellReader(str(path), _rows(cells, options.skip_rows), options, notes)
    for (_, column), name in sorted(unsaved.items()):
        if column in reader.data or column in reader.labels:
            raise InputError(f"{path}, cell {name}: {_RECALCULATE}")
    return reader.table()


def _rows(cells: list[list[Any]], skipped: int) -> Iterator[Row]:
    for place, values in enumerate(cells[skipped:], skipped + 1):
        yield row_of(place, map(_as_text, values), len(values))


def _has_numbers(sheet: Any) -> bool:
    rows = sheet.iter_rows() if sheet.height else ()
    return any(is_number(_as_text(value)) for values in rows for value in values)


def _as_text(value: object) -> str:
    if isinstance(value, float):
        return repr(value + 0).removesuffix(".0")
    if isinstance(value, datetime.datetime):
        return value.isoformat(" ").removesuffix(" 00:00:00")
    return str(value)


def _unread_cells(
    path: Path, name: str
) -> tuple[dict[tuple[int, int], str], dict[tuple[int, int], str]]:
    """By row and column from 0: cells as the file spells them, and unsaved formulas' addresses."""
    if not zipfile.is_zipfile(path):
        return {}, {}
    with zipfile.ZipFile(path) as archive:
        members = archive.namelist()
        if "content.xml" in members and _UNSAVED_IN_ODS.search(archive.read("content.xml")):
            raise InputError(f"{path}: {_RECALCULATE}")
        if "xl/workbook.xml" not in members:
            return {}, {}
        book = ElementTree.fromstring(archive.read("xl/workbook.xml"))
        links = ElementTree.fromstring(archive.read("xl/_rels/workbook.xml.rels"))
        sheet = next(one for one in book.iterfind(".//{*}sheet") if one.get("name") == name)
        link = next(value for key, value in sheet.items() if key.endswith("}id"))
        target = next(one.attrib["Target"] for one in links if one.get("Id") == link)
        xml = archive.read(target[1:] if target.startswith("/") else f"xl/{target}")
    spelled, formulas = {}, []
    for cell in _CELL.finditer(xml) if _ODD.search(xml) else ():
        attributes, value = cell["attributes"], cell["value"] or b""
        if b't="e"' in attributes or _SPELLED.fullmatch(value):
            spelled[_position(attributes)[0]] = value.decode()
        # A formula that gave the empty string has been saved.
        if cell["formula"] and not (cell["saved"] and b't="str"' in attributes):
            formulas.append((attributes, value.strip()))
    # Some writers put 0 for each formula, and ask for all to be calculated on opening.
    is_pending = book.find(".//{*}calcPr[@fullCalcOnLoad]") is not None
    is_pending &= {value for _, value in formulas} == {b"0"}
    return spelled, dict(_position(at) for at, value in formulas if is_pending or not value)


def _position(attributes: bytes) -> tuple[tuple[int, int], str]:
    """A cell's row and column from 0, and its address. One with none is put beyond any row."""
    if not (found := re.search(rb'\br="([A-Z]+)(\d+)"', attributes)):
        return (2**31, 0), "unknown"
    column = sum((letter - ord("A") + 1) * 26**i for i, letter in enumerate(reversed(found[1])))
    return (int(found[2]) - 1, column - 1), (found[1] + found[2]).decode()
