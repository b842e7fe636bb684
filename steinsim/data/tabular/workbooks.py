"""Read one sheet of an xlsx, xls or ods workbook as the rows that its CSV would have."""

import datetime
import io
import re
import warnings
import zipfile
from bisect import bisect_left
from collections.abc import Callable, Iterator
from functools import partial
from typing import IO, Any, NamedTuple
from xml.etree import ElementTree
from xml.etree.ElementTree import Element

from steinsim.data.cells import (
    DAY_ZERO,
    UNSAVED_FORMULA,
    Sheet,
    SheetRow,
    cell_text,
    is_marked_number,
    normalised,
)
from steinsim.errors import InputError, unknown

_ZIP = b"PK\x03\x04"
_XLS = b"\xd0\xcf\x11\xe0"
_MAX_UNPACKED_BYTES = 500 * 2**20
_MAX_ODS_VALUES = 20 * 10**6  # a few bytes can repeat a cell any number of times
_DAY_ZERO_1904 = datetime.datetime(1904, 1, 1)
# The record Date1904, set, and the start of the one that always follows it. Calamine applies it to
# cells that are formatted as dates, but does not report it.
_XLS_FROM_1904 = b"\x22\x00\x02\x00\x01\x00\x0e\x00\x02\x00"
_OFFICE, _STYLE, _TABLE, _TEXT = (
    f"{{urn:oasis:names:tc:opendocument:xmlns:{name}:1.0}}"
    for name in ("office", "style", "table", "text")
)
_LIBREOFFICE = "{urn:org:documentfoundation:names:experimental:calc:xmlns:calcext:1.0}"


class _Cells(NamedTuple):
    values: dict[int, dict[int, object]]  # by line, from 1, and then by column, from 0
    merged: list[tuple[int, range]]  # the first column and the lines of each merged area


class _Worksheet(NamedTuple):
    name: str
    is_hidden: bool
    day_zero: datetime.datetime  # from which the workbook counts its days
    cells: Callable[[], _Cells]


def is_workbook(data: bytes) -> bool:
    return data.startswith((_ZIP, _XLS))


def _xlsx_cells(sheet: Any, awaits_calculation: bool) -> _Cells:
    """Read a sheet with openpyxl's private parser, since its public rows do not suffice.

    They are padded up to the last formatted cell, and show neither merged cells nor which values
    come from formulas. The tests of workbooks fail if the parser changes.
    """
    from openpyxl.worksheet._reader import FORMULA_TAG, WorkSheetParser

    class Parser(WorkSheetParser):
        def parse_cell(self, element: Element) -> dict[str, Any]:
            cell: dict[str, Any] = super().parse_cell(element)
            if element.find(FORMULA_TAG) is not None:
                formulas.append(cell)
                if cell["value"] is None and element.get("t") != "str":  # or else it gave ""
                    cell["value"] = UNSAVED_FORMULA
                results.add(element.findtext("{*}v"))
            return cell

    book, values = sheet.parent, dict[int, dict[int, object]]()
    formulas: list[dict[str, Any]] = []
    results: set[str | None] = set()
    with sheet._get_source() as source:
        parser = Parser(
            source,
            sheet._shared_strings,
            data_only=True,
            epoch=book.epoch,
            date_formats=book._date_formats,
            timedelta_formats=book._timedelta_formats,
        )
        for line, cells in parser.parse():
            if row := {c["column"] - 1: c["value"] for c in cells if c["value"] is not None}:
                values[line] = row
    if awaits_calculation and results == {"0"}:  # XlsxWriter saves 0 for every formula
        for cell in formulas:
            values[cell["row"]][cell["column"] - 1] = UNSAVED_FORMULA
    areas = parser.merged_cells.mergeCell if parser.merged_cells else []
    return _Cells(values, [(a.min_col - 1, range(a.min_row, a.max_row + 1)) for a in areas])


def _xlsx_sheets(data: bytes, archive: zipfile.ZipFile) -> list[_Worksheet]:
    import openpyxl

    book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True)
    # Where this flag is absent, openpyxl reports it as set.
    awaits_calculation = any(
        re.search(rb"""fullCalcOnLoad=["'](1|true)""", archive.read(name))
        for name in archive.namelist()
        if name.endswith("workbook.xml")
    )
    return [
        _Worksheet(
            sheet.title,
            sheet.sheet_state != "visible",
            book.epoch,
            partial(_xlsx_cells, sheet, awaits_calculation),
        )
        for sheet in book.worksheets
    ]


def _xls_sheets(data: bytes) -> list[_Worksheet]:
    """Read with calamine. It stores empty cells, but xls has at most 65,536 rows of 256."""
    from python_calamine import CalamineWorkbook, SheetVisibleEnum

    def cells(name: str) -> _Cells:
        sheet = book.get_sheet_by_name(name)
        values: dict[int, dict[int, object]] = {}
        if sheet.start is None:
            return _Cells(values, [])
        for line, row in enumerate(sheet.iter_rows(), 1):  # from the first row, but not column
            if row.count("") < len(row):
                columns = enumerate(row, sheet.start[1])
                values[line] = {col: value for col, value in columns if value != ""}
        areas = sheet.merged_cell_ranges or []
        return _Cells(values, [(left, range(top + 1, end + 2)) for (top, left), (end, _) in areas])

    book = CalamineWorkbook.from_filelike(io.BytesIO(data))
    day_zero = _DAY_ZERO_1904 if _XLS_FROM_1904 in data else DAY_ZERO
    return [
        _Worksheet(
            about.name,
            about.visible != SheetVisibleEnum.Visible,
            day_zero,
            partial(cells, about.name),
        )
        for about in book.sheets_metadata
    ]


def _ods_text(element: Element) -> str:
    if element.tag in (f"{_TEXT}s", f"{_TEXT}tab", f"{_TEXT}line-break"):
        return " "
    return (element.text or "") + "".join(_ods_text(part) + (part.tail or "") for part in element)


def _ods_value(cell: Element) -> object:
    kind = cell.get(f"{_LIBREOFFICE}value-type") or cell.get(f"{_OFFICE}value-type")
    if kind in ("float", "percentage", "currency"):
        return float(cell.attrib[f"{_OFFICE}value"])
    if kind == "date":
        return cell.attrib[f"{_OFFICE}date-value"].replace("T", " ").removesuffix(" 00:00:00")
    if kind == "boolean":
        return cell.get(f"{_OFFICE}boolean-value") == "true"
    if kind == "time":
        clock = re.fullmatch(r"PT(\d+)H(\d+)M(\d+)[.\d]*S", cell.get(f"{_OFFICE}time-value", ""))
        if clock:
            return ":".join(part.zfill(2) for part in clock.groups())
    paragraphs = cell.findall(f"{_TEXT}p")
    if not kind and not paragraphs and f"{_TABLE}formula" in cell.attrib:
        return UNSAVED_FORMULA
    return cell.get(f"{_OFFICE}string-value") or "\n".join(map(_ods_text, paragraphs))


def _ods_number(element: Element, name: str) -> int:
    return max(1, int(element.get(f"{_TABLE}number-{name}", 1)))


def _ods_runs(row: Element) -> Iterator[tuple[range, object, int]]:
    """Yield each run of equal cells: its columns, its value, and the rows that it spans."""
    start = 0
    for cell in row:
        end = start + _ods_number(cell, "columns-repeated")
        if (value := _ods_value(cell)) != "":
            yield range(start, end), value, _ods_number(cell, "rows-spanned")
        start = end


def _ods_sheets(content: IO[bytes]) -> list[_Worksheet]:
    """Parse the XML here, as calamine would store every empty cell and may run out of memory."""
    sheets, hidden_styles, day_zero = [], set(), DAY_ZERO
    cells, line, total = _Cells({}, []), 1, 0
    for _, element in ElementTree.iterparse(content):
        if element.tag == f"{_TABLE}table-row":
            runs, repeats = [*_ods_runs(element)], _ods_number(element, "rows-repeated")
            total += repeats * sum(len(columns) for columns, _, _ in runs)
            if total > _MAX_ODS_VALUES:
                raise InputError(
                    f"it has more than {_MAX_ODS_VALUES:,} values, the most that is read"
                )
            if row := {col: value for columns, value, _ in runs for col in columns}:
                cells.values.update(dict.fromkeys(range(line, line + repeats), row))
            cells.merged.extend((col[0], range(line, line + n)) for col, _, n in runs if n > 1)
            line += repeats
            element.clear()
        elif element.tag == f"{_TABLE}table":
            name = element.get(f"{_TABLE}name", "")
            is_hidden = element.get(f"{_TABLE}style-name") in hidden_styles
            sheets.append(_Worksheet(name, is_hidden, day_zero, partial(_Cells, *cells)))
            cells, line = _Cells({}, []), 1
            element.clear()
        elif element.tag == f"{_STYLE}style":
            if element.find(f"{_STYLE}table-properties[@{_TABLE}display='false']") is not None:
                hidden_styles.add(element.get(f"{_STYLE}name"))
        elif element.tag == f"{_TABLE}null-date" and (day := element.get(f"{_TABLE}date-value")):
            day_zero = datetime.datetime.fromisoformat(day)
    return sheets


def _worksheets(data: bytes) -> list[_Worksheet]:
    if data.startswith(_XLS):
        return _xls_sheets(data)
    archive = zipfile.ZipFile(io.BytesIO(data))
    if sum(part.file_size for part in archive.infolist()) > _MAX_UNPACKED_BYTES:
        raise InputError(
            f"it unpacks to more than {_MAX_UNPACKED_BYTES // 2**20} MB, the most that is read"
        )
    if "content.xml" in archive.namelist():
        return _ods_sheets(archive.open("content.xml"))
    return _xlsx_sheets(data, archive)


_WIDEST_GAP = 20  # adjacent empty columns that still count in the columns' numbers
_ALWAYS_READ = 10**6  # cells, however few of them hold values
_MOST_CELLS_PER_VALUE = 50


def _column_positions(used: set[int], notes: list[str]) -> dict[int, int]:
    """Return each column's position, so that a stray cell far right does not widen every row."""
    positions, last, dropped = {}, -1, 0
    for column in sorted(used):
        if (gap := column - last - 1) > _WIDEST_GAP:
            dropped += gap
        positions[column], last = column - dropped, column
    if dropped:
        notes.append(f"{dropped:,} empty columns were passed over, and have no numbers")
    return positions


def _fill_merged(
    rows: list[SheetRow], areas: list[tuple[int, range]], positions: dict[int, int]
) -> dict[int, list[int]]:
    """Repeat each merged cell in the rows that it spans, and return their lines by column."""
    lines, filled = [row.line for row in rows], dict[int, list[int]]()
    for column, span in areas:
        spanned = rows[bisect_left(lines, span.start) : bisect_left(lines, span.stop)]
        if column in positions and spanned and spanned[0].line == span.start:
            col = positions[column]
            for row in spanned[1:]:
                if not row.cells[col]:
                    row.cells[col] = spanned[0].cells[col]
                    filled.setdefault(col, []).append(row.line)
    return filled


def _sheet(cells: _Cells, day_zero: datetime.datetime, notes: list[str]) -> Sheet:
    positions = _column_positions({col for row in cells.values.values() for col in row}, notes)
    width, values = max(positions.values()) + 1, sum(map(len, cells.values.values()))
    if len(cells.values) * width > max(_ALWAYS_READ, _MOST_CELLS_PER_VALUE * values):
        raise InputError(
            f"its {values:,} values are scattered over {len(cells.values):,} rows and {width:,}"
            " columns; copy the table of counts to a sheet of its own"
        )
    rows, typed = [], set(range(width))
    for line in sorted(cells.values):
        texts = [""] * width
        for column, value in cells.values[line].items():
            texts[positions[column]] = cell_text(value)
            if is_marked_number(value):
                typed.discard(positions[column])
        if any(texts):
            rows.append(SheetRow(line, texts))
    return Sheet(rows, frozenset(typed), _fill_merged(rows, cells.merged, positions), day_zero)


def _has_numbers(cells: _Cells) -> bool:
    texts = (cell_text(value) for row in cells.values.values() for value in row.values())
    return any(text[:1].isdigit() or text == UNSAVED_FORMULA for text in texts)


def _chosen_sheet(sheets: list[_Worksheet], name: str | None, notes: list[str]) -> Sheet:
    if name is None:
        candidates = [sheet for sheet in sheets if not sheet.is_hidden]
    else:
        candidates = [sheet for sheet in sheets if normalised(sheet.name) == normalised(name)]
        if not candidates:
            raise unknown("sheet", name, [sheet.name for sheet in sheets])
    names = ", ".join(sheet.name + (" (hidden)" if sheet.is_hidden else "") for sheet in sheets)
    for sheet in candidates:
        if _has_numbers(cells := sheet.cells()):
            if name is None and len(sheets) > 1:
                notes.append(f"the sheet {sheet.name!r} was read; the workbook has {names}")
            return _sheet(cells, sheet.day_zero, notes)
    if name is None and len(candidates) < len(sheets):
        raise InputError(f"no visible sheet has numbers; --sheet names one of {names}")
    return Sheet([])


def workbook_sheet(data: bytes, name: str | None, notes: list[str]) -> Sheet:
    """Return the named sheet of a workbook's bytes, or the first visible one with numbers."""
    try:
        with warnings.catch_warnings(action="ignore"):  # openpyxl's, of styles that are not read
            return _chosen_sheet(_worksheets(data), name, notes)
    except (InputError, KeyboardInterrupt, SystemExit):
        raise
    except BaseException as error:  # a panic in calamine's Rust code is no Exception
        raise InputError(
            f"it is not a readable xlsx, xls or ods workbook ({error}); remove any password, or"
            " save it as CSV"
        ) from None
