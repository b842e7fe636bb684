"""A table of text cells from a file or a DataFrame, and the search for its header."""

import datetime
import os
import re
import sys
from collections.abc import Callable, Mapping, Sequence
from functools import cache
from pathlib import Path
from types import MappingProxyType
from typing import NamedTuple

import numpy as np
import pandas as pd

from steinsim._utils.textfile import read_bytes
from steinsim.data.cells import (
    COUNT_NAMES,
    DAY_ZERO,
    MISSING,
    SUPPRESSED,
    TIME_NAMES,
    Row,
    Sheet,
    cell_at,
    cell_text,
    is_marked_number,
    number_in,
    plain,
    words_of,
)
from steinsim.data.options import ReadOptions
from steinsim.data.series import MAX_ROWS
from steinsim.data.tabular.text import text_sheet
from steinsim.data.tabular.workbooks import is_workbook, workbook_sheet
from steinsim.data.time.dates import Style, read_date
from steinsim.errors import InputError

MAX_BYTES = 200 * 2**20
_SAMPLE_ROWS = 2000


class Table(NamedTuple):
    names: list[str]
    whole_column: Callable[[int], np.ndarray]
    positions: np.ndarray  # of the rows that are in use, in their order
    lines: np.ndarray | None = None  # of all rows, in a file
    header_line: int | None = None
    is_typed: Callable[[int], bool] = lambda at: False  # so that 1.200 cannot mean thousands
    merged_lines: Mapping[int, list[int]] = MappingProxyType({})  # as in `Sheet`
    day_zero: datetime.datetime = DAY_ZERO

    def cells(self, at: int) -> np.ndarray:
        return self.whole_column(at)[self.positions]

    def unmerged_cells(self, at: int) -> np.ndarray:
        """For amounts, which would count twice if a merged cell were repeated like a label."""
        if self.lines is None or at not in self.merged_lines:
            return self.cells(at)
        is_repeat = np.isin(self.lines[self.positions], self.merged_lines[at])
        return np.where(is_repeat, "", self.cells(at))

    def part(self, keep: np.ndarray) -> "Table":
        return self._replace(positions=self.positions[keep])

    def sample(self) -> "Table":
        return self._replace(
            positions=self.positions[:: max(1, len(self.positions) // _SAMPLE_ROWS)]
        )

    def describe(self, at: int) -> str:
        return repr(self.names[at]) if self.names[at] else f"number {at + 1}"

    def argument(self, at: int) -> str:
        """The column as it is typed after a flag."""
        name = self.names[at] or str(at + 1)
        return name if re.fullmatch(r"[\w.-]+", name) else repr(name)

    def find(self, column: object) -> int:
        """By its name, or by its number from 1."""
        if not isinstance(column, str | int | np.integer):
            raise InputError(
                f"a column is given by its name or number, not by a {type(column).__name__}"
            )
        name = str(column)
        found = [at for at, each in enumerate(self.names) if plain(each) == plain(name)]
        if not found and not name.strip().isdecimal() and (words := words_of(name)):
            found = [at for at, each in enumerate(self.names) if words_of(each) == words]
        if len(found) > 1:
            raise InputError(
                f"columns {' and '.join(str(at + 1) for at in found)} are both named {name!r}; give"
                " one's number"
            )
        if not found and not (name.strip().isdecimal() and 1 <= int(name) <= len(self.names)):
            raise InputError(
                f"it has no column {name!r}, only"
                f" {', '.join(map(self.describe, range(len(self.names))))}"
            )
        return found[0] if found else int(name) - 1


def _check_length(rows: int) -> None:
    if not 0 < rows <= MAX_ROWS:
        raise InputError(
            f"it has more than {MAX_ROWS:,} rows" if rows else "it has no rows of counts"
        )


def _check_shape(header: Row | None, body: Sequence[Row]) -> None:
    width = len((header or body[0]).cells)
    if header and all(len(row.cells) == width + 1 for row in body):
        if all(row.cells[0] == str(number) for number, row in enumerate(body, 1)):
            header.cells.insert(0, "")  # R writes row names without a heading
            return
        if width <= 2 and all(re.fullmatch("0+", row.cells[-1]) for row in body):
            return  # 3,0 without quotes
    for number, row in enumerate(body, 1):
        if header and len(row.cells) > width and any(row.cells[width:]):
            raise InputError(
                f"row {number} (line {row.line}) has {len(row.cells)} cells but the header has"
                f" {width}; look for a decimal comma or a comma in a label that lacks quotes"
            )


def file_bytes(file: str | os.PathLike[str]) -> bytes:
    if file != "-":
        return read_bytes(Path(file), MAX_BYTES)
    data = sys.stdin.buffer.read(MAX_BYTES + 1)
    if len(data) > MAX_BYTES:
        raise InputError(
            f"standard input is larger than {MAX_BYTES // 2**20} MB, the most that is read"
        )
    return data


def _read_sheet(data: bytes, options: ReadOptions, notes: list[str]) -> Sheet:
    """Tell the file's format from its first bytes, and call the reader of that format."""
    if is_workbook(data):
        return workbook_sheet(data, options.get("sheet"), notes)
    if options.get("sheet") is not None:
        raise InputError("it is not a workbook, so it has no sheets")
    return text_sheet(data, options.get("encoding"), notes)


def table_of_file(data: bytes, options: ReadOptions, notes: list[str]) -> Table:
    sheet = _read_sheet(data, options, notes)
    filled = [row for row in sheet.rows if any(row.cells)]
    position = header_position(filled, options.get("column"))
    header = None if position is None else filled[position]
    below = filled if position is None else filled[position + 1 :]
    body = [row for row in below if not row.cells[0].startswith("# ")]
    if header and is_units_row(body):
        words = body.pop(0)
        if is_the_true_header(header, words):
            header = words
        else:
            notes.append(f"line {words.line} was taken as a row of units, not as a count")
    if header and header is not filled[0]:
        notes.append(f"the header is line {header.line}; what is above it was taken as a title")
    _check_length(len(body))
    _check_shape(header, body)
    width = max(len(row.cells) for row in ([header] if header else []) + body)
    return Table(
        [cell_at(header, at) if header else "" for at in range(width)],
        cache(lambda at: np.array([cell_at(row, at) for row in body], object)),
        np.arange(len(body)),
        np.array([row.line for row in body]),
        header.line if header else None,
        lambda at: at in sheet.typed_columns,
        sheet.merged_lines,
        sheet.day_zero,
    )


def _distinct(values: pd.Series | pd.Index) -> tuple[np.ndarray, pd.Index]:
    try:
        return pd.factorize(values)
    except TypeError:  # such as lists, which cannot be hashed
        return pd.factorize(values.astype(str))


def texts_of(values: pd.Series | pd.Index) -> np.ndarray:
    codes, distinct = _distinct(values)
    texts = [cell_text(each) for each in distinct]
    return np.array([*texts, ""], object)[codes]


def _is_typed(values: pd.Series | pd.Index) -> bool:
    return values.dtype.kind != "O" or not any(map(is_marked_number, _distinct(values)[1]))


def table_of_frame(frame: pd.DataFrame) -> Table:
    """The levels of the index come after the columns, unless they merely number the rows."""
    _check_length(len(frame))
    columns = [frame.iloc[:, at] for at in range(frame.shape[1])]
    levels = map(frame.index.get_level_values, range(frame.index.nlevels))
    columns += [each for each in levels if each.name is not None or each.dtype.kind not in "iu"]
    return Table(
        [cell_text(each.name) for each in columns],
        cache(lambda at: texts_of(columns[at])),
        np.arange(len(frame)),
        is_typed=lambda at: _is_typed(columns[at]),
    )


def numbers_of(cells: np.ndarray) -> np.ndarray:
    """NaN where a cell is no number."""
    codes, distinct = pd.factorize(cells)
    return np.array([*map(number_in, distinct)], float)[codes]


_UNIT = re.compile(r"[(\[].*[)\]]|[n#%]|no\.|number|counts?|units?|persons|cases|per .*")
_MAX_TITLE_ROWS = 60


def _is_name(cell: str) -> bool:
    """Words only: no number, no date, and nothing that marks a missing value."""
    cell = plain(cell)
    return bool(
        cell not in MISSING
        and re.search(r"[^\W\d_]", cell)
        and not re.search(r"\d\W\d|\d{4}\b.*\b\d|\d\b.*\d{4}", cell)
    )


def _is_names(row: Row) -> bool:
    return all(_is_name(cell) for cell in row.cells if cell)


def lacks_a_date(label: str, others: Sequence[str]) -> bool:
    """Whether a row's label is the odd one out among dates or running numbers."""
    return (
        not re.search(r"\d", label)
        and len(set(others)) == len(others) >= 5
        and all(re.search(r"\d", other) for other in others)
    )


def _is_full_header(row: Row, width: int) -> bool:
    return 1 < width <= sum(map(bool, row.cells)) and _is_names(row)


def _header_with_numbers(top: Sequence[Row], first: int, width: int) -> int | None:
    """Such as "date,2020", or the ",0" of pandas. `first` is the first row that looks like data."""
    for at in (first, max(first - 1, 0)):
        labels = [row.cells[0] for row in top[at:]]
        if width > 1 and labels and lacks_a_date(labels[0], labels[1:]):
            return at
    above = [plain(cell) for cell in top[first - 1].cells] if first else []
    lacks_a_count = any(cell in MISSING for cell in above) or (
        any(map(SUPPRESSED.fullmatch, above)) and not any(map(_is_name, above))
    )
    return first - 1 if above and not lacks_a_count else None


def _filled(row: Row) -> list[int]:
    return [at for at, cell in enumerate(row.cells) if cell]


def _heads(row: Row, below: Sequence[Row]) -> bool:
    """Whether it has a word above a column of numbers or dates, and no date in such a place."""
    cells = [
        cell
        for at, cell in enumerate(row.cells)
        if below and all(re.search(r"\d", cell_at(each, at)) for each in below)
    ]
    has_word = any(_is_name(cell) and not re.search(r"\d", cell) for cell in cells)
    return has_word and not any(read_date(cell, Style()) for cell in cells[:1])


def _past_a_title(top: Sequence[Row], at: int, width: int) -> int:
    """A title has words only, and so looks more like a header than "year,age 0-64,2024" does."""
    title = _filled(top[at])
    for lower, row in enumerate(top[at + 1 :], at + 1):
        if 2 * len(filled := _filled(row)) > width:
            is_wider = len(filled) > len(title) and filled[-1] > title[-1]
            return lower if is_wider and _heads(row, top[lower + 1 : lower + 6]) else at
    return at


def _first_guess(top: Sequence[Row], column: str | int | None, width: int) -> int | None:
    wanted = {*COUNT_NAMES, plain("count" if column in (None, "") else str(column))}
    for at, row in enumerate(top):
        if any(plain(cell) in wanted and number_in(cell) is None for cell in row.cells):
            return at
    is_data = (
        any(number_in(cell) is not None for cell in row.cells)
        and (2 * sum(map(bool, row.cells)) > width)
        for row in top
    )
    first = next((at for at, found in enumerate(is_data) if found), len(top))
    # Titles such as "Beds,30" look like data, until an empty line and a full header follow.
    full = [at for at, row in enumerate(top[:10]) if _is_full_header(row, width)]
    if full and first < full[0] and top[full[0]].line > top[full[0] - 1].line + 1:
        return full[0]
    names = [
        at for at in range(first) if _is_names(top[at]) and not top[at].cells[0].startswith("#")
    ]
    if not names:
        return _header_with_numbers(top, first, width)
    # Of several, the fullest; a row of units may stand below it.
    return max(names, key=lambda at: (sum(map(bool, top[at].cells)), at if width == 1 else -at))


def header_position(rows: Sequence[Row], column: str | int | None) -> int | None:
    """Among rows that are not empty. Whatever is above the header is a title."""
    top = rows[:_MAX_TITLE_ROWS]
    width = max((len(_filled(row)) for row in rows[-5:]), default=0)
    at = _first_guess(top, column, width)
    return None if at is None else _past_a_title(top, at, width)


def is_the_true_header(taken: Row, row: Row) -> bool:
    """Whether a row of words names the columns better than the one above it, a title."""
    is_apart = row.line > taken.line + 1 or len(row.cells) != len(taken.cells)
    has_units = any(_UNIT.fullmatch(plain(cell)) for cell in row.cells)
    names_time = [
        any(TIME_NAMES.search(plain(cell)) for cell in each.cells) for each in (taken, row)
    ]
    is_better = not all(taken.cells) or names_time == [False, True]
    return all(row.cells) and (is_apart or (is_better and not has_units))


def is_units_row(body: Sequence[Row]) -> bool:
    """Whether the first row has words or dashes where those below it have numbers or dates."""
    if len(body) < 3:
        return False
    first, below = body[0], body[1:20]
    cells = [
        plain(cell_at(first, at))
        for at in range(max(len(row.cells) for row in below))
        if 2 * sum(bool(re.search(r"\d", cell_at(row, at))) for row in below) > len(below)
    ]
    words = [cell for cell in cells if cell not in MISSING]
    if "-" in cells and set(first.cells) <= {"", "-"}:
        # A row of dashes is no observation if it lacks the date that the next row has.
        return any(re.search(r"\d\W\w+\W\d|\d{4}-", cell) for cell in below[0].cells)
    if any(re.search(r"\d", word) and not _UNIT.fullmatch(word) for word in words):
        return False
    # One word alone may be a count that was mistyped.
    return len(words) > 1 or any(map(_UNIT.fullmatch, words))
