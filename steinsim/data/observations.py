"""Observations as they were read, with their faults, and the checks that make them a `Series`."""

import math
import re
from collections.abc import Callable, Iterator, Mapping
from types import MappingProxyType
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from steinsim.data.cells import MISSING, SUPPRESSED, listed, normalised, number_in
from steinsim.data.series import (
    MAX_COUNT,
    MEASUREMENTS_HINT,
    Series,
    count_fault,
    measurement_fault,
    observed_count_fault,
)
from steinsim.data.time.date_column import Times
from steinsim.data.time.frequency import is_in_order, spacing_notes
from steinsim.errors import InputError
from steinsim.results import Between

THOUSANDS = re.compile(r"[1-9]\d{0,2}[.,]\d{3}")
_GROUPED = re.compile(r"[1-9]\d{0,2}([ ',.])\d{3}(?:\1\d{3})*(?:(?!\1)[.,]\d+)?")


class ParsedColumn(NamedTuple):
    """The values of one column. Faults wait beside them, since their rows may yet be excluded."""

    what: str  # "the count", "the exposure" …
    values: np.ndarray  # NaN where missing or faulty; "" for a category that is missing
    faults: np.ndarray  # "" where there is none
    suppressed: np.ndarray  # whether the fault is that the publisher withheld the count

    def part(self, keep: np.ndarray) -> "ParsedColumn":
        return ParsedColumn(self.what, self.values[keep], self.faults[keep], self.suppressed[keep])

    @property
    def are_text(self) -> bool:
        return self.values.dtype == object

    @property
    def missing(self) -> np.ndarray:
        return self.values == "" if self.are_text else np.isnan(self.values)


def faultless(what: str, values: np.ndarray) -> ParsedColumn:
    return ParsedColumn(what, values, np.full(len(values), "", object), np.zeros(len(values), bool))


def exposure_fault(value: float) -> str:
    return "is negative" if value < 0 else covariate_fault(value)


def covariate_fault(value: float) -> str:
    return "" if math.isfinite(value) else "is too large"


def checked_numbers(
    what: str, values: np.ndarray, fault_of: Callable[[float], str]
) -> ParsedColumn:
    """Return an array of numbers as a column, with the faults that `fault_of` finds."""
    parsed = faultless(what, values.astype(float))
    numbers = parsed.values
    is_count = (numbers >= 0) & (numbers <= MAX_COUNT) & (numbers == np.floor(numbers))
    for index in np.flatnonzero(~is_count & ~parsed.missing):  # no rule refuses a count
        if problem := fault_of(numbers[index]):
            parsed.faults[index] = f"{what} {numbers[index]:.15g} {problem}"
            numbers[index] = np.nan
    return parsed


class _SuppressedError(InputError):
    """A cell stands for a count that was withheld."""


def _parse_cells(what: str, cells: np.ndarray, read: Callable[[str], float]) -> ParsedColumn:
    """Apply `read` once to each distinct cell, and keep its errors as the faults."""
    codes, distinct = pd.factorize(cells)
    parsed = faultless(what, np.full(len(distinct), np.nan))
    for index, cell in enumerate(distinct):
        try:
            parsed.values[index] = math.nan if normalised(cell) in MISSING else read(cell)
        except InputError as error:
            parsed.faults[index] = f"{what} {error}"
            parsed.suppressed[index] = isinstance(error, _SuppressedError)
    return parsed.part(codes)


def _valid(cell: str, value: float | None, fault_of: Callable[[float], str]) -> float:
    if value is None:
        raise InputError(f"{cell!r} is not a number")
    if problem := fault_of(value):
        raise InputError(f"{cell} {problem}")
    return value


def _unclear(cell: str, remedy: str) -> InputError:
    return InputError(f"{cell!r} has either decimals or a thousands separator; write it {remedy}")


def counts_in(what: str, cells: np.ndarray, may_be_measured: bool = False) -> ParsedColumn:
    """Parse cells of text that hold counts. `what` names them in messages."""
    three_decimals_are_usual = all(
        re.search(r"[.,]\d{3}$", cell) or normalised(cell) in MISSING for cell in set(cells)
    )

    def read(cell: str) -> float:
        if SUPPRESSED.fullmatch(normalised(cell)):
            raise _SuppressedError(f"{cell!r} is suppressed")
        if THOUSANDS.fullmatch(cell) and not (three_decimals_are_usual and cell.endswith("000")):
            raise _unclear(cell, "as a plain whole number" + MEASUREMENTS_HINT * may_be_measured)
        return _valid(
            cell, number_in(cell), observed_count_fault if may_be_measured else count_fault
        )

    return _parse_cells(what, cells, read)


def _amount_in(cell: str) -> float | None:
    """Return the number in a cell that may have thousands separators, as in 1,200.5."""
    if (value := number_in(cell)) is None and (grouped := _GROUPED.fullmatch(normalised(cell))):
        return number_in(grouped[0].replace(grouped[1], ""))
    return value


def _means_thousands(mark: str, others: list[str]) -> tuple[bool | None, bool]:
    """Return whether the mark in 1,200 or 1.200 means thousands, and whether that is sure.

    The other cells of the column decide. If they do not tell, the first value is None.
    """
    numbers = {cell: value for cell in others if (value := number_in(cell)) is not None}
    if any(mark in cell for cell in numbers):
        return False, True
    grouped = (_GROUPED.fullmatch(cell) for cell in others if cell not in numbers)
    if any(match and match[1] == mark for match in grouped):
        return True, True
    if not numbers:
        return mark == ",", False
    return (True if all(100 <= value < 1000 for value in numbers.values()) else None), False


def amounts_in(
    what: str,
    cells: np.ndarray,
    fault_of: Callable[[float], str],
    are_typed: bool,
    notes: list[str],
) -> ParsedColumn:
    """Parse cells of text that hold numbers which may have decimals, such as exposures."""
    distinct = set(cells)
    unclear = sorted(filter(THOUSANDS.fullmatch, distinct))
    others = list(distinct.difference(unclear))
    thousands: dict[str, bool | None] = {".": False} if are_typed else {}
    for cell in unclear:
        if (mark := cell[-4]) not in thousands:
            thousands[mark], is_sure = _means_thousands(mark, others)
            if thousands[mark] is not None and not is_sure:
                meaning = "a thousands separator" if thousands[mark] else "three decimals"
                notes.append(f"{what} {cell} was read as having {meaning}")

    def read(cell: str) -> float:
        if THOUSANDS.fullmatch(cell):
            if thousands[cell[-4]] is None:
                raise _unclear(cell, "without the separator, or with a fourth decimal")
            if thousands[cell[-4]]:
                cell = cell.replace(cell[-4], "")
        return _valid(cell, _amount_in(cell), fault_of)

    return _parse_cells(what, cells, read)


def _sign_and_size(cell: str) -> tuple[str, str]:
    text = normalised(cell).removeprefix("'")
    return (text[0], text[1:]) if text.startswith(("+", "-")) else ("", text)


def measurement_in(cell: str) -> float | None:
    """Return the number in a cell that may have a sign and thousands separators, or else None."""
    sign, size = _sign_and_size(cell)
    if size.startswith(("+", "-")) or (value := _amount_in(size)) is None:
        return None
    return -value if sign == "-" else value


def measurements_in(cells: np.ndarray, are_typed: bool, notes: list[str]) -> ParsedColumn:
    """Parse cells of text that hold measurements. The other cells must say what 1,200 means.

    Only a column in which every value is written like 74.030 needs no such proof.
    """
    sizes = {_sign_and_size(cell)[1] for cell in set(cells)}
    unclear = sorted(filter(THOUSANDS.fullmatch, sizes))
    others = list(sizes.difference(unclear))
    readings = {mark: _means_thousands(mark, others) for mark in {size[-4] for size in unclear}}
    thousands = {mark: meaning for mark, (meaning, is_sure) in readings.items() if is_sure}
    if are_typed:
        thousands["."] = False
    elif readings.keys() == {"."} and not any(map(_amount_in, others)):
        thousands["."] = False
        notes.append(f"the point in values such as {unclear[0]} was read as a decimal point")

    def read(cell: str) -> float:
        sign, size = _sign_and_size(cell)
        if THOUSANDS.fullmatch(size):
            if (mark := size[-4]) not in thousands:
                raise _unclear(cell, "without the separator, or with a fourth decimal")
            size = size.replace(mark, "") if thousands[mark] else size
        return _valid(cell, measurement_in(sign + size), measurement_fault)

    return _parse_cells("the value", cells, read)


def covariate_in(name: str, cells: np.ndarray, are_typed: bool, notes: list[str]) -> ParsedColumn:
    """Parse a covariate's cells as numbers if most are numbers, and else as categories."""
    what = f"the covariate {name!r}"
    codes, distinct = pd.factorize(cells)
    is_missing = np.array([normalised(cell) in MISSING - {"none"} for cell in distinct])[codes]
    is_number = np.array([_amount_in(cell) is not None for cell in distinct])[codes]
    if 2 * is_number.sum() > (~is_missing).sum():
        return amounts_in(what, cells, covariate_fault, are_typed, notes)
    return faultless(what, np.where(is_missing, "", cells))


class Observations(NamedTuple):
    """The rows of an input before they are checked, in time order unless `keep_order` is set."""

    counts: ParsedColumn
    positions: np.ndarray  # in the input, from 0
    notes: list[str]
    labels: np.ndarray | None = None
    times: Times | None = None
    exposure: ParsedColumn | None = None
    n: ParsedColumn | None = None
    covariates: Mapping[str, ParsedColumn] = MappingProxyType({})
    lines: np.ndarray | None = None  # in a file
    rows: np.ndarray | None = None  # where they are numbered already
    column: str = ""
    source: str = ""
    are_events: bool = False  # a line list, in which each row counts as 1
    are_differences: bool = False  # of running totals
    marked: np.ndarray | None = None  # whether `exclude` names the row by COLUMN=VALUE
    covered: "Observations | None" = None  # where rows were picked: all rows in the same span
    are_measured: bool = False
    between: Between | None = None  # if the values are the days between events

    def part(self, keep: np.ndarray) -> "Observations":
        kept: dict[str, Any] = {}
        for name, value in self._asdict().items():
            if isinstance(value, np.ndarray):
                kept[name] = value[keep]
            elif isinstance(value, ParsedColumn | Times):
                kept[name] = value.part(keep)
        covariates = {name: value.part(keep) for name, value in self.covariates.items()}
        return self._replace(**kept, covariates=covariates)

    def measured(self) -> list[ParsedColumn]:
        """Return the counts, and then the exposure, n and the covariates that there are."""
        every = (self.counts, self.exposure, self.n, *self.covariates.values())
        return [column for column in every if column is not None]

    def place(self, index: int) -> str:
        """Return where a row is in the input, for a message."""
        if self.lines is None:
            return f"row {self.positions[index] + 1}"
        return f"line {self.lines[index]}"


SUPPRESSION_BIAS = "counts are suppressed for their size, so leaving them out biases the mean"


def numbered(observed: Observations, notes: list[str]) -> Observations:
    """Number the rows. If a date cannot be read, they all stay in the order of the input."""
    if observed.rows is not None:
        return observed
    times = observed.times
    if times is not None and times.unread.any():
        if not times.is_a_guess or not times.unread.all():
            index = int(np.flatnonzero(times.unread)[observed.positions[times.unread].argmin()])
            cell = times.dates[index]
            is_missing = normalised(cell) in MISSING
            cause = "the date is missing" if is_missing else f"{cell!r} is not a date"
            notes.append(
                f"{observed.place(index)}: {cause}, so no dates were used and the rows stay in"
                " their order; the oldest must come first"
            )
        observed = observed.part(observed.positions.argsort())._replace(times=None)
    elif times is not None and not observed.are_measured:
        notes += spacing_notes(times.starts, times.dates)
    return observed._replace(rows=np.arange(1, len(observed.positions) + 1))


def order_note(observed: Observations, keep_order: bool) -> str:
    """Return a note on what became of the rows' order, or "" if they were in time order."""
    if observed.times is None or observed.times.unread.any():
        return ""
    in_input_order = observed.times.instants[observed.positions.argsort()]
    if is_in_order(in_input_order):
        return ""
    state = "run backwards" if is_in_order(-in_input_order) else "are not in order"
    if keep_order:
        return f"the dates {state}, but the rows were kept in their order, as asked"
    return (
        f"the dates {state}, so the rows were put in time order and are numbered from the oldest;"
        " --keep-order takes them as they stand"
    )


def _faults(observed: Observations) -> Iterator[tuple[int, str]]:
    """Yield the position of the first row that breaks each rule, with its fault."""
    for column in observed.measured():
        for index in np.flatnonzero(column.faults != "")[:1]:
            yield index, column.faults[index]
    counts = observed.counts.values
    if observed.exposure is not None:
        for index in np.flatnonzero((observed.exposure.values == 0) & (counts > 0))[:1]:
            yield index, f"the count is {counts[index]:.0f}, but the exposure is 0"
    if observed.n is not None:
        for index in np.flatnonzero(counts > observed.n.values)[:1]:
            n = observed.n.values[index]
            yield index, f"the count {counts[index]:.0f} is too large for n={n:.0f}"


def rows_text(rows: np.ndarray) -> str:
    return listed([*map(str, rows[:11])])


def checked_series(observed: Observations, skip_missing: bool, notes: list[str]) -> Series:
    """Return numbered observations as a series, or raise `InputError` for the first fault."""
    assert observed.rows is not None
    series = Series(
        observed.rows,
        observed.counts.values,
        observed.labels,
        notes,
        None if observed.times is None else observed.times.starts,
        None if observed.exposure is None else observed.exposure.values,
        None if observed.n is None else observed.n.values,
        {name: column.values for name, column in observed.covariates.items()},
        observed.column,
        observed.source,
        between=observed.between,
    )
    noun = "value" if observed.are_measured else "count"

    def place(index: int) -> str:
        if observed.lines is None:
            return series.place(index)
        return f"row {series.rows[index]} ({observed.place(index)})"

    if (suppressed := observed.counts.suppressed).any():
        index = int(suppressed.argmax())
        raise InputError(
            f"{place(index)}: {observed.counts.faults[index]} ({suppressed.sum():,} of"
            f" {len(suppressed):,} rows are); {SUPPRESSION_BIAS}. Ask for the true counts, or for"
            " sums over longer periods or larger areas"
        )
    problems = [
        (index, f"{fault}; correct it, or pass over the row with --exclude {series.rows[index]}")
        for index, fault in _faults(observed)
    ]
    skip = "skip such rows with --skip-missing" if observed.source else "pass skip_missing=True"
    keep = np.ones(len(series.rows), bool)
    for column in observed.measured():
        missing = keep & column.missing & (column.faults == "")
        keep &= ~missing
        if missing.any() and skip_missing:
            what = f"{noun}(s)" if column is observed.counts else f"value(s) of {column.what}"
            rows = rows_text(series.rows[missing])
            notes.append(f"{missing.sum():,} missing {what} skipped, in row(s) {rows}")
        elif missing.any():
            problems.append((missing.argmax(), f"{column.what} is missing; fill it in, or {skip}"))
    if problems:
        index, problem = min(problems, key=lambda problem: problem[0])
        raise InputError(f"{place(index)}: {problem}")
    if not keep.any():
        raise InputError(f"every {noun} is missing")
    for size in (observed.exposure, observed.n):
        if size is not None and (empty := keep & (size.values == 0)).any():
            notes.append(
                f"row(s) {rows_text(series.rows[empty])} skipped: {size.what} is 0, so nothing"
                " could be counted"
            )
            keep &= ~empty
            if not keep.any():
                raise InputError(f"{size.what} is 0 in every row")
    series = series.part(keep)
    if observed.are_measured:
        return series
    n = None if series.n is None else series.n.astype(np.int64)
    return series._replace(counts=series.counts.astype(np.int64), n=n)
