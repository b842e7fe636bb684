"""A table of text cells, from a file or a DataFrame."""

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
from steinsim.data.cells import Row, cell_at, cell_text, is_marked_number, number_in, plain
from steinsim.data.options import ReadOptions
from steinsim.data.series import MAX_ROWS
from steinsim.data.tabular.header import header_position, is_the_true_header, is_units_row
from steinsim.data.tabular.headings import words_of
from steinsim.data.tabular.text import MAX_BYTES, read_sheet
from steinsim.data.time.dates import DAY_ZERO
from steinsim.errors import InputError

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


def table_of_file(data: bytes, options: ReadOptions, notes: list[str]) -> Table:
    sheet = read_sheet(data, options.get("encoding"), options.get("sheet"), notes)
    filled = [row for row in sheet.rows if any(row.cells)]
    position = header_position(
        filled, None if options.get("column") is None else str(options.get("column"))
    )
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
