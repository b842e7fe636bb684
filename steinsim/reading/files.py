"""`read_counts`: a file of counts, as people save them."""

import math
import os
import re
import sys
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np
import xarray as xr

from steinsim.errors import InputError
from steinsim.reading.cells import MISSING, cell_at, number_in, plain
from steinsim.reading.columns import Columns
from steinsim.reading.counts import MAX_ROWS, Series, fault, skipped_note
from steinsim.reading.header import header_position, lacks_a_date
from steinsim.reading.sheets import MAX_BYTES, Row, read_rows
from steinsim.textfile import at, read_bytes

_THOUSANDS = re.compile(r"[1-9]\d{0,2}[.,]\d{3}")
_YEAR_FIRST = re.compile(r"\d{4}([-/.]\d\d){0,2}([ T]\d\d:[\d:]+)?")
_TOTAL = re.compile(r"(grand )?(total|sum|summe|gesamt|mean|average):?|(source|quelle):.*")


def _count_in(cell: str, three_decimals_are_usual: bool) -> float:
    if plain(cell) in MISSING:
        return math.nan
    if (value := number_in(cell)) is None:
        raise InputError(f"the count {cell!r} is not a number")
    if _THOUSANDS.fullmatch(cell) and not (three_decimals_are_usual and value == int(value)):
        raise InputError(
            f"the count {cell!r} has either decimals or a thousands separator; write it as a plain"
            " whole number"
        )
    if problem := fault(value):
        raise InputError(f"the count {cell} {problem}")
    return value


def _values(body: Sequence[Row], column: int, skip_missing: bool) -> np.ndarray:
    cells = [cell_at(row, column) for row in body]
    distinct = dict.fromkeys(cells, math.nan)
    usual = all(re.search(r"[.,]\d{3}$", cell) or plain(cell) in MISSING for cell in distinct)
    for cell in distinct:  # in the order of the file, so that the first fault is the one reported
        try:
            distinct[cell] = _count_in(cell, usual)
            if math.isnan(distinct[cell]) and not skip_missing:
                raise InputError(
                    "the count is missing; fill it in, or skip such rows with --skip-missing"
                )
        except InputError as error:
            row = cells.index(cell)
            raise InputError(f"row {row + 1} (line {body[row].line}): {error}") from None
    return np.fromiter(map(distinct.__getitem__, cells), float, len(cells))


def _check_last_row(body: Sequence[Row], counts_at: int, labels_at: int | None) -> None:
    *before, last = ["" if labels_at is None else cell_at(row, labels_at) for row in body[-20:]]
    is_undated = lacks_a_date(last, before) and number_in(cell_at(body[-1], counts_at)) is not None
    if is_undated or any(_TOTAL.fullmatch(plain(cell)) for cell in body[-1].cells):
        raise InputError(
            f"row {len(body)} (line {body[-1].line}) looks like a total or a footnote, not an"
            " observation; remove it, or label it like the others"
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


def _doubts(
    columns: Columns, counts_at: int, labels_at: int | None, header: Row | None, body: Sequence[Row]
) -> Iterator[str]:
    if header and (name := columns.names[counts_at])[:1].isdigit():
        yield f"{name!r} in line {header.line} was taken as a heading, not as a count"
    if len(columns.names) == 1 and (gaps := body[-1].line - body[0].line + 1 - len(body)):
        yield f"{gaps:,} empty line(s) among the counts are not rows; write NA for a missing count"
    if cell := next(filter(_THOUSANDS.fullmatch, columns.cells[counts_at]), None):
        yield f"{cell} was read as {cell[:-4]}; if it means thousands, remove the separators"
    labels = [] if labels_at is None else columns.cells[labels_at]
    is_dated = len(set(labels)) >= 5 and all(map(_YEAR_FIRST.fullmatch, labels))
    if is_dated and labels == sorted(labels, reverse=True):
        yield "the dates run backwards, but rows are read from the top; put the oldest first"


def _series(
    rows: list[Row], column: str | None, label: str | None, skip_missing: bool, notes: list[str]
) -> Series:
    filled = [row for row in rows if any(row.cells)]
    position = header_position(filled, column)
    header, body = (
        (None, filled) if position is None else (filled[position], filled[position + 1 :])
    )
    body = [row for row in body if not row.cells[0].startswith("# ")]
    if not 0 < len(body) <= MAX_ROWS:
        raise InputError(
            f"it has more than {MAX_ROWS:,} rows" if body else "it has no rows of counts"
        )
    _check_shape(header, body)
    columns = Columns(header, body)
    counts_at = columns.counts() if column is None else columns.find(column)
    labels_at = columns.labels(counts_at) if label is None else columns.find(label)
    _check_last_row(body, counts_at, labels_at)
    if header and position:
        notes.append(f"the header is line {header.line}; what is above it was taken as a title")
    if column is None and columns.is_a_guess(counts_at):
        name = columns.describe(counts_at)
        notes.append(f"the counts were taken from column {name}; --column names another")
    notes += _doubts(columns, counts_at, labels_at, header, body)
    values = _values(body, counts_at, skip_missing)
    labels = (
        None if labels_at is None else np.array([cell_at(row, labels_at) for row in body], object)
    )
    series, missing = Series(np.arange(1, len(body) + 1), values, labels, notes), np.isnan(values)
    if missing.all():
        raise InputError("every count is missing")
    if missing.any():
        notes.append(skipped_note(series.rows[missing]))
    return series.part(~missing)._replace(counts=values[~missing].astype(np.int64))


def read_counts(
    file: str | os.PathLike[str],
    column: str | int | None = None,
    *,
    label: str | int | None = None,
    sheet: str | None = None,
    encoding: str | None = None,
    skip_missing: bool = False,
) -> xr.DataArray:
    """The counts of a CSV, TSV, text or xlsx file; ``"-"`` is standard input.

    Parameters
    ----------
    file
        Its path.
    column, label
        The columns of the counts and of their dates or labels, by name or by number from 1. By
        default they are found, and an ambiguous count column is an error.
    sheet
        The sheet of a workbook; by default the first with numbers.
    encoding
        That of a text file, such as cp1250; by default it is worked out.
    skip_missing
        Leave out rows whose count is missing, instead of refusing them. Rows keep their numbers.

    Returns
    -------
    Counts along `row` (the data row, from 1), with `label` as typed if there is one. The attribute
    `notes` lists whatever was skipped or guessed.
    """
    if file == "-":
        data = sys.stdin.buffer.read(MAX_BYTES + 1)
        if len(data) > MAX_BYTES:
            raise InputError(
                f"standard input is larger than {MAX_BYTES // 2**20} MB, the most that is read"
            )
    else:
        data = read_bytes(Path(file), MAX_BYTES)
    notes: list[str] = []
    names = [None if given is None else str(given) for given in (column, label)]
    with at("standard input" if file == "-" else str(file)):
        return _series(
            read_rows(data, encoding, sheet, notes), names[0], names[1], skip_missing, notes
        ).labelled()
