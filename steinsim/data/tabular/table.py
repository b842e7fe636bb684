"""A table of text cells from a file or a DataFrame, and the search for its header."""

import io
import os
import re
import sys
from collections.abc import Callable, Sequence
from functools import cache
from itertools import pairwise
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from steinsim._utils.textfile import read_bytes, read_stream
from steinsim.data.cells import (
    COUNT_NAMES,
    MISSING,
    SUPPRESSED,
    TIME_NAMES,
    Sheet,
    SheetRow,
    cell_at,
    cell_text,
    has_number,
    is_marked_number,
    normalised,
    number_in,
    words_of,
)
from steinsim.data.options import ReadOptions, several
from steinsim.data.series import MAX_ROWS, MAX_TABLE_ROWS
from steinsim.data.tabular.rows import PackedRows
from steinsim.data.tabular.text import text_sheet
from steinsim.data.tabular.workbooks import is_workbook, workbook_sheet
from steinsim.data.time.date_column import date_headings
from steinsim.data.time.dates import DateStyle, read_date
from steinsim.errors import InputError

MAX_BYTES, MAX_TABLE_BYTES = 200 * 2**20, 3000 * 2**20  # for one series, and for several
_SAMPLE_ROWS = 2000
_PARQUET = b"PAR1"  # at both ends of such a file


class InputTable(NamedTuple):
    """The columns of an input as text. Positions of rows and columns count from 0."""

    names: list[str]
    whole_column: Callable[[int], np.ndarray]
    positions: np.ndarray  # of the rows that are in use, in their order
    lines: np.ndarray | None = None  # of all rows, in a file
    header_line: int | None = None
    is_typed: Callable[[int], bool] = lambda at: False  # so that 1.200 cannot mean thousands
    sheet: Sheet = Sheet([])  # which a file's table was cut from

    def cells(self, col: int) -> np.ndarray:
        return self.whole_column(col)[self.positions]

    def unmerged_cells(self, col: int) -> np.ndarray:
        """Return a column without the repeats of merged cells, so that no amount counts twice."""
        if self.lines is None or col not in self.sheet.merged_lines:
            return self.cells(col)
        is_repeat = np.isin(self.lines[self.positions], self.sheet.merged_lines[col])
        return np.where(is_repeat, "", self.cells(col))

    def part(self, keep: np.ndarray) -> "InputTable":
        return self._replace(positions=self.positions[keep])

    def sample(self) -> "InputTable":
        step = max(1, len(self.positions) // _SAMPLE_ROWS)
        return self._replace(positions=self.positions[::step])

    def describe(self, col: int) -> str:
        return repr(self.names[col]) if self.names[col] else f"number {col + 1}"

    def argument(self, col: int) -> str:
        """Return the column's name as it is typed after a flag."""
        name = self.names[col] or str(col + 1)
        return name if re.fullmatch(r"[\w.-]+", name) else repr(name)

    def find(self, column: object) -> int:
        """Return the position of a column that is given by its name, or by its number from 1."""
        if not isinstance(column, str | int | np.integer):
            raise InputError(
                f"a column is given by its name or number, not by a {type(column).__name__}"
            )
        name = str(column)
        headings = list(enumerate(self.names))
        matches = [col for col, heading in headings if normalised(heading) == normalised(name)]
        if not matches and not name.strip().isdecimal() and (words := words_of(name)):
            matches = [col for col, heading in headings if words_of(heading) == words]
        if len(matches) > 1:
            numbers = " and ".join(str(col + 1) for col in matches)
            raise InputError(f"columns {numbers} are both named {name!r}; give one's number")
        if not matches and not (name.strip().isdecimal() and 1 <= int(name) <= len(self.names)):
            known = ", ".join(map(self.describe, range(len(self.names))))
            raise InputError(f"it has no column {name!r}, only {known}")
        return matches[0] if matches else int(name) - 1


class Capacity(NamedTuple):
    """The most that is read."""

    rows: int
    bytes: int


def capacity_for(options: ReadOptions) -> Capacity:
    """Return the limits on an input, which are higher if the options speak of several series."""
    picks = several(options.get("by")) or several(options.get("where")) or options.get("wide")
    if picks or len(several(options.get("column"))) > 1:
        return Capacity(MAX_TABLE_ROWS, MAX_TABLE_BYTES)
    return Capacity(MAX_ROWS, MAX_BYTES)


def _check_length(rows: int, most: int) -> None:
    if not rows:
        raise InputError("it has no rows of counts")
    if rows > most:
        raise InputError(f"it has more than {most:,} rows")


def _check_shape(header: SheetRow, body: PackedRows) -> None:
    width = len(header.cells)
    if (body.widths == width + 1).all():
        if all(row.cells[0] == str(number) for number, row in enumerate(body, 1)):
            header.cells.insert(0, "")  # R writes row names without a heading
            return
        if width <= 2 and all(re.fullmatch("0+", row.cells[-1]) for row in body):
            return  # 3,0 without quotes
    for at in np.flatnonzero(body.widths > width):
        if any((row := body[at]).cells[width:]):
            raise InputError(
                f"row {at + 1} (line {row.line}) has {len(row.cells)} cells but the header has"
                f" {width}; look for a decimal comma or a comma in a label that lacks quotes"
            )


def file_bytes(file: str | os.PathLike[str], most: int) -> bytes:
    if file != "-":
        return read_bytes(Path(file), most)
    data = read_stream(sys.stdin.buffer, most)
    if len(data) > most:
        raise InputError(f"standard input is larger than {most // 2**20} MB, the most that is read")
    return data


def _parquet_frame(data: bytes, most_rows: int) -> pd.DataFrame:
    try:
        from pyarrow import ArrowException, parquet
    except ImportError:
        raise InputError(
            "Parquet files need pyarrow: install steinsim with its extra [parquet]"
        ) from None
    try:
        rows = parquet.read_metadata(io.BytesIO(data)).num_rows
        if rows <= most_rows:  # a small file can unpack to any size
            return pd.read_parquet(io.BytesIO(data), engine="pyarrow")
    except (ArrowException, OSError, ValueError) as error:
        raise InputError(f"it is not a readable Parquet file: {error}") from None
    raise InputError(f"it has more than {most_rows:,} rows")


def table_of_file(data: bytes, options: ReadOptions, notes: list[str]) -> InputTable:
    """Return the table in a file's bytes, without its title, comments and row of units."""
    most_rows = capacity_for(options).rows
    if is_workbook(data):
        sheet = workbook_sheet(data, options.get("sheet"), notes)
    elif options.get("sheet") is not None:
        raise InputError("it is not a workbook, so it has no sheets")
    elif data.startswith(_PARQUET) and data.endswith(_PARQUET):
        return table_of_frame(_parquet_frame(data, most_rows), most_rows)
    else:
        sheet = text_sheet(data, options.get("encoding"), most_rows, notes)
    filled = PackedRows.of_filled(sheet.rows)
    position = _header_position(filled, next(iter(several(options.get("column"))), None))
    if options.get("wide"):
        position = _wide_header_position(filled, position)
    header = None if position is None else filled[position]
    below = filled if position is None else filled[position + 1 :]
    codes, firsts = pd.factorize(below.column(0))
    body = below[np.array([not cell.startswith("# ") for cell in firsts], bool)[codes]]
    if header and _is_units_row(body):
        words, body = body[0], body[1:]
        if _is_the_true_header(header, words):
            header = words
        else:
            notes.append(f"line {words.line} was taken as a row of units, not as a count")
    if header and header.line != filled.lines[0]:
        notes.append(f"the header is line {header.line}; what is above it was taken as a title")
    _check_length(len(body), most_rows)
    if header:
        _check_shape(header, body)
    width = max(int(body.widths.max()), len(header.cells) if header else 0)
    return InputTable(
        [cell_at(header, col) if header else "" for col in range(width)],
        cache(body.column),
        np.arange(len(body)),
        body.lines,
        header.line if header else None,
        lambda col: col in sheet.typed_columns,
        sheet,
    )


def _distinct(values: pd.Series | pd.Index) -> tuple[np.ndarray, pd.Index]:
    try:
        return pd.factorize(values)
    except TypeError:  # such as lists, which cannot be hashed
        return pd.factorize(values.astype(str))


def texts_of(values: pd.Series | pd.Index) -> np.ndarray:
    codes, distinct = _distinct(values)
    texts = [cell_text(value) for value in distinct]
    return np.array([*texts, ""], object)[codes]


def _is_typed(values: pd.Series | pd.Index) -> bool:
    return values.dtype.kind != "O" or not any(map(is_marked_number, _distinct(values)[1]))


def table_of_frame(frame: pd.DataFrame, most_rows: int) -> InputTable:
    """Return a DataFrame as a table. Its index comes last, unless it merely numbers the rows."""
    _check_length(len(frame), most_rows)
    columns = [frame.iloc[:, col] for col in range(frame.shape[1])]
    levels = map(frame.index.get_level_values, range(frame.index.nlevels))
    columns += [level for level in levels if level.name is not None or level.dtype.kind not in "iu"]
    return InputTable(
        [cell_text(column.name) for column in columns],
        cache(lambda col: texts_of(columns[col])),
        np.arange(len(frame)),
        is_typed=lambda col: _is_typed(columns[col]),
    )


def numbers_of(cells: np.ndarray) -> np.ndarray:
    """Return the number in each cell, or NaN where there is none."""
    codes, distinct = pd.factorize(cells)
    return np.array([*map(number_in, distinct)], float)[codes]


_UNIT = re.compile(r"[(\[].*[)\]]|[n#%]|no\.|number|counts?|units?|persons|cases|per .*")
_MAX_TITLE_ROWS = 60


def _is_name(cell: str) -> bool:
    """Whether a cell has only words: no number, no date and no mark of a missing value."""
    cell = normalised(cell)
    return bool(
        cell not in MISSING
        and re.search(r"[^\W\d_]", cell)
        and not re.search(r"\d\W\d|\d{4}\b.*\b\d|\d\b.*\d{4}", cell)
    )


def _is_names(row: SheetRow) -> bool:
    return all(_is_name(cell) for cell in row.cells if cell)


def lacks_a_date(label: str, others: Sequence[str]) -> bool:
    """Whether a row's label is the odd one out among dates or running numbers."""
    return (
        not re.search(r"\d", label)
        and len(set(others)) == len(others) >= 5
        and all(re.search(r"\d", other) for other in others)
    )


def _header_with_numbers(top: Sequence[SheetRow], first: int, width: int) -> int | None:
    """Find a header such as "date,2020", or pandas' ",0", near the `first` row of data."""
    for index in (first, max(first - 1, 0)):
        labels = [row.cells[0] for row in top[index:]]
        if width > 1 and labels and lacks_a_date(labels[0], labels[1:]):
            return index
    above = [normalised(cell) for cell in top[first - 1].cells] if first else []
    lacks_a_count = any(cell in MISSING for cell in above) or (
        any(map(SUPPRESSED.fullmatch, above)) and not any(map(_is_name, above))
    )
    return first - 1 if above and not lacks_a_count else None


def _filled(row: SheetRow) -> list[int]:
    return [col for col, cell in enumerate(row.cells) if cell]


def _is_header_of(row: SheetRow, below: Sequence[SheetRow]) -> bool:
    """Whether a row has a word above a column of numbers or dates, and no date in such a place."""
    cells = [
        cell
        for col, cell in enumerate(row.cells)
        if below and all(re.search(r"\d", cell_at(lower, col)) for lower in below)
    ]
    has_word = any(_is_name(cell) and not re.search(r"\d", cell) for cell in cells)
    return has_word and not any(read_date(cell, DateStyle()) for cell in cells[:1])


def _past_a_title(top: Sequence[SheetRow], index: int, width: int) -> int:
    """Move on from a title, which looks more like a header than "year,age 0-64,2024" does."""
    title = _filled(top[index])
    for lower, row in enumerate(top[index + 1 :], index + 1):
        if 2 * len(filled := _filled(row)) > width:
            is_wider = len(filled) > len(title) and filled[-1] > title[-1]
            return lower if is_wider and _is_header_of(row, top[lower + 1 : lower + 6]) else index
    return index


def _first_guess(top: Sequence[SheetRow], column: str | int | None, width: int) -> int | None:
    count_names = {*COUNT_NAMES, normalised("count" if column in (None, "") else str(column))}
    for index, row in enumerate(top):
        if any(normalised(cell) in count_names and number_in(cell) is None for cell in row.cells):
            return index
    is_data = (has_number(row.cells) and 2 * len(_filled(row)) > width for row in top)
    first = next((index for index, has_data in enumerate(is_data) if has_data), len(top))
    # Titles such as "Beds,30" look like data, until an empty line and a full header follow.
    full = [
        index
        for index, row in enumerate(top[:10])
        if 1 < width <= len(_filled(row)) and _is_names(row)
    ]
    if full and first < full[0] and top[full[0]].line > top[full[0] - 1].line + 1:
        return full[0]
    names = [
        index
        for index in range(first)
        if _is_names(top[index]) and not top[index].cells[0].startswith("#")
    ]
    if not names:
        return _header_with_numbers(top, first, width)
    # Of several, the fullest; a row of units may stand below it.
    return max(names, key=lambda index: (len(_filled(top[index])), index if width == 1 else -index))


def _header_position(rows: Sequence[SheetRow], column: str | int | None) -> int | None:
    """Return the header's position among rows that are not empty. What is above it is a title."""
    top = list(rows[:_MAX_TITLE_ROWS])
    width = max((len(_filled(row)) for row in rows[-5:]), default=0)
    index = _first_guess(top, column, width)
    return None if index is None else _past_a_title(top, index, width)


def _wide_header_position(rows: Sequence[SheetRow], usual: int | None) -> int | None:
    """Return the position of a header that may be mostly dates or numbers, as "week,101,102" is."""
    for index, (row, below) in enumerate(pairwise(rows[:_MAX_TITLE_ROWS])):
        if dates := date_headings(row.cells):
            return usual if date_headings([cell_at(below, col) for col in dates]) else index
    return 0 if usual is None and rows and _is_header_of(rows[0], list(rows[1:6])) else usual


def _is_the_true_header(taken: SheetRow, row: SheetRow) -> bool:
    """Whether a row of words names the columns better than the one above it, a title."""
    is_apart = row.line > taken.line + 1 or len(row.cells) != len(taken.cells)
    has_units = any(_UNIT.fullmatch(normalised(cell)) for cell in row.cells)
    names_time = [
        any(TIME_NAMES.search(normalised(cell)) for cell in candidate.cells)
        for candidate in (taken, row)
    ]
    is_better = not all(taken.cells) or names_time == [False, True]
    return all(row.cells) and (is_apart or (is_better and not has_units))


def _is_units_row(body: Sequence[SheetRow]) -> bool:
    """Whether the first row has words or dashes where those below it have numbers or dates."""
    if len(body) < 3:
        return False
    first, below = body[0], list(body[1:20])
    cells = [
        normalised(cell_at(first, col))
        for col in range(max(len(row.cells) for row in below))
        if 2 * sum(bool(re.search(r"\d", cell_at(row, col))) for row in below) > len(below)
    ]
    words = [cell for cell in cells if cell not in MISSING]
    if "-" in cells and set(first.cells) <= {"", "-"}:
        # A row of dashes is no observation if it lacks the date that the next row has.
        return any(re.search(r"\d\W\w+\W\d|\d{4}-", cell) for cell in below[0].cells)
    if any(re.search(r"\d", word) and not _UNIT.fullmatch(word) for word in words):
        return False
    # One word alone may be a count that was mistyped.
    return len(words) > 1 or any(map(_UNIT.fullmatch, words))
