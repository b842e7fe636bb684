"""One sheet of a workbook, as the rows that its CSV would have."""

import datetime
import warnings
from bisect import bisect_left
from collections.abc import Mapping
from types import MappingProxyType
from typing import NamedTuple

from steinsim.data.cells import UNSAVED_FORMULA, Row, cell_text, is_marked_number, plain
from steinsim.data.tabular.workbook_formats import Cells, Worksheet, worksheets
from steinsim.data.time.dates import DAY_ZERO
from steinsim.errors import InputError, unknown

_WIDEST_GAP = 20  # adjacent empty columns that still count in the columns' numbers
_ALWAYS_READ = 10**6  # cells, however few of them hold values
_MOST_CELLS_PER_VALUE = 50


class Sheet(NamedTuple):
    """Rows of text, and what a workbook knows about them that a text file does not."""

    rows: list[Row]
    typed_columns: frozenset[int] = frozenset()  # in which 1.200 cannot mean thousands
    merged_lines: Mapping[int, list[int]] = MappingProxyType({})  # by column: repeats from above
    day_zero: datetime.datetime = DAY_ZERO


def _column_positions(used: set[int], notes: list[str]) -> dict[int, int]:
    """Where each column goes, so that a stray cell far to the right does not widen every row."""
    positions, last, dropped = {}, -1, 0
    for column in sorted(used):
        if (gap := column - last - 1) > _WIDEST_GAP:
            dropped += gap
        positions[column], last = column - dropped, column
    if dropped:
        notes.append(f"{dropped:,} empty columns were passed over, and have no numbers")
    return positions


def _fill_merged(
    rows: list[Row], areas: list[tuple[int, range]], positions: dict[int, int]
) -> dict[int, list[int]]:
    """Repeats a merged cell in the rows that it spans, and gives their lines by column."""
    lines, filled = [row.line for row in rows], dict[int, list[int]]()
    for column, span in areas:
        spanned = rows[bisect_left(lines, span.start) : bisect_left(lines, span.stop)]
        if column in positions and spanned and spanned[0].line == span.start:
            at = positions[column]
            for row in spanned[1:]:
                if not row.cells[at]:
                    row.cells[at] = spanned[0].cells[at]
                    filled.setdefault(at, []).append(row.line)
    return filled


def _sheet(cells: Cells, day_zero: datetime.datetime, notes: list[str]) -> Sheet:
    positions = _column_positions({at for row in cells.values.values() for at in row}, notes)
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
            rows.append(Row(line, texts))
    return Sheet(rows, frozenset(typed), _fill_merged(rows, cells.merged, positions), day_zero)


def _has_numbers(cells: Cells) -> bool:
    texts = (cell_text(value) for row in cells.values.values() for value in row.values())
    return any(text[:1].isdigit() or text == UNSAVED_FORMULA for text in texts)


def _chosen_sheet(sheets: list[Worksheet], name: str | None, notes: list[str]) -> Sheet:
    if name is None:
        candidates = [each for each in sheets if not each.is_hidden]
    elif not (candidates := [each for each in sheets if plain(each.name) == plain(name)]):
        raise unknown("sheet", name, [each.name for each in sheets])
    names = ", ".join(f"{each.name} (hidden)" if each.is_hidden else each.name for each in sheets)
    for sheet in candidates:
        if _has_numbers(cells := sheet.cells()):
            if name is None and len(sheets) > 1:
                notes.append(f"the sheet {sheet.name!r} was read; the workbook has {names}")
            return _sheet(cells, sheet.day_zero, notes)
    if name is None and len(candidates) < len(sheets):
        raise InputError(f"no visible sheet has numbers; --sheet names one of {names}")
    return Sheet([])


def workbook_sheet(data: bytes, name: str | None, notes: list[str]) -> Sheet:
    """The named sheet, or the first visible one with numbers."""
    try:
        with warnings.catch_warnings(action="ignore"):  # openpyxl's, of styles that are not read
            return _chosen_sheet(worksheets(data), name, notes)
    except (InputError, KeyboardInterrupt, SystemExit):
        raise
    except BaseException as error:  # a panic in calamine's Rust code is no Exception
        raise InputError(
            f"it is not a readable xlsx, xls or ods workbook ({error}); remove any password, or"
            " save it as CSV"
        ) from None
