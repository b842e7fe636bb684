"""Observations as they were read, with their faults, and the checks that make them a `Series`."""

import math
import re
from collections.abc import Callable, Iterator, Mapping
from types import MappingProxyType
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from steinsim.data.cells import MISSING, SUPPRESSED, listed, number_in, plain
from steinsim.data.series import MAX_COUNT, Series, fault
from steinsim.data.time.date_column import Times
from steinsim.data.time.frequency import is_in_order, spacing_notes
from steinsim.errors import InputError

THOUSANDS = re.compile(r"[1-9]\d{0,2}[.,]\d{3}")
_GROUPED = re.compile(r"[1-9]\d{0,2}([ ',.])\d{3}(?:\1\d{3})*(?:(?!\1)[.,]\d+)?")


class Values(NamedTuple):
    what: str  # "the count", "the exposure" …
    values: np.ndarray  # NaN where missing or faulty; "" for a category that is missing
    faults: np.ndarray  # "" where there is none
    suppressed: np.ndarray  # whether the fault is that the publisher withheld the count

    def part(self, keep: np.ndarray) -> "Values":
        return Values(self.what, self.values[keep], self.faults[keep], self.suppressed[keep])

    @property
    def are_text(self) -> bool:
        return self.values.dtype == object

    @property
    def missing(self) -> np.ndarray:
        return self.values == "" if self.are_text else np.isnan(self.values)


def faultless(what: str, values: np.ndarray) -> Values:
    return Values(what, values, np.full(len(values), "", object), np.zeros(len(values), bool))


def exposure_fault(value: float) -> str:
    return "is negative" if value < 0 else covariate_fault(value)


def covariate_fault(value: float) -> str:
    return "" if math.isfinite(value) else "is too large"


def checked(what: str, values: np.ndarray, fault_of: Callable[[float], str]) -> Values:
    """Numbers from Python."""
    found = faultless(what, values.astype(float))
    numbers = found.values
    is_count = (numbers >= 0) & (numbers <= MAX_COUNT) & (numbers == np.floor(numbers))
    for at in np.flatnonzero(~is_count & ~found.missing):  # no rule refuses a count
        if problem := fault_of(numbers[at]):
            found.faults[at] = f"{what} {numbers[at]:.15g} {problem}"
            numbers[at] = np.nan
    return found


class _SuppressedError(InputError):
    """A cell stands for a count that was withheld."""


def _each_once(what: str, cells: np.ndarray, read: Callable[[str], float]) -> Values:
    codes, distinct = pd.factorize(cells)
    found = faultless(what, np.full(len(distinct), np.nan))
    for at, cell in enumerate(distinct):
        try:
            found.values[at] = math.nan if plain(cell) in MISSING else read(cell)
        except InputError as error:
            found.faults[at] = f"{what} {error}"
            found.suppressed[at] = isinstance(error, _SuppressedError)
    return found.part(codes)


def _valid(cell: str, value: float | None, fault_of: Callable[[float], str]) -> float:
    if value is None:
        raise InputError(f"{cell!r} is not a number")
    if problem := fault_of(value):
        raise InputError(f"{cell} {problem}")
    return value


def _unclear(cell: str, remedy: str) -> InputError:
    return InputError(f"{cell!r} has either decimals or a thousands separator; write it {remedy}")


def counts_in(what: str, cells: np.ndarray) -> Values:
    three_decimals_are_usual = all(
        re.search(r"[.,]\d{3}$", cell) or plain(cell) in MISSING for cell in set(cells)
    )

    def read(cell: str) -> float:
        if SUPPRESSED.fullmatch(plain(cell)):
            raise _SuppressedError(f"{cell!r} is suppressed")
        if THOUSANDS.fullmatch(cell) and not (three_decimals_are_usual and cell.endswith("000")):
            raise _unclear(cell, "as a plain whole number")
        return _valid(cell, number_in(cell), fault)

    return _each_once(what, cells, read)


def _amount_in(cell: str) -> float | None:
    """A number that may have separators which can only mean thousands, as in 1,200.5."""
    if (value := number_in(cell)) is None and (grouped := _GROUPED.fullmatch(plain(cell))):
        return number_in(grouped[0].replace(grouped[1], ""))
    return value


def _means_thousands(mark: str, others: list[str]) -> tuple[bool | None, bool]:
    """What a mark means in 1,200 or 1.200, if the other cells tell; and whether that is sure."""
    numbers = {cell: value for cell in others if (value := number_in(cell)) is not None}
    if any(mark in cell for cell in numbers):
        return False, True
    grouped = (_GROUPED.fullmatch(cell) for cell in others if cell not in numbers)
    if any(each and each[1] == mark for each in grouped):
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
) -> Values:
    """Numbers that may have decimals."""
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

    return _each_once(what, cells, read)


def covariate_in(name: str, cells: np.ndarray, are_typed: bool, notes: list[str]) -> Values:
    """Numbers if most cells are numbers; or else categories."""
    what = f"the covariate {name!r}"
    codes, distinct = pd.factorize(cells)
    is_missing = np.array([plain(cell) in MISSING - {"none"} for cell in distinct])[codes]
    is_number = np.array([_amount_in(cell) is not None for cell in distinct])[codes]
    if 2 * is_number.sum() > (~is_missing).sum():
        return amounts_in(what, cells, covariate_fault, are_typed, notes)
    return faultless(what, np.where(is_missing, "", cells))


class Observations(NamedTuple):
    """They stand in time order, unless their own order is to be kept."""

    counts: Values
    positions: np.ndarray  # in the input, from 0
    notes: list[str]
    labels: np.ndarray | None = None
    times: Times | None = None
    exposure: Values | None = None
    n: Values | None = None
    covariates: Mapping[str, Values] = MappingProxyType({})
    lines: np.ndarray | None = None  # in a file
    rows: np.ndarray | None = None  # where they are numbered already
    column: str = ""
    source: str = ""
    are_events: bool = False  # a line list, in which each row counts as 1
    covered: "Observations | None" = None  # where rows were picked: all rows in the same span

    def part(self, keep: np.ndarray) -> "Observations":
        kept: dict[str, Any] = {}
        for name, each in self._asdict().items():
            if isinstance(each, np.ndarray):
                kept[name] = each[keep]
            elif isinstance(each, Values | Times):
                kept[name] = each.part(keep)
        covariates = {name: each.part(keep) for name, each in self.covariates.items()}
        return self._replace(**kept, covariates=covariates)

    def measured(self) -> list[Values]:
        every = (self.counts, self.exposure, self.n, *self.covariates.values())
        return [each for each in every if each is not None]

    def place(self, at: int) -> str:
        """Where a row is in the input."""
        return f"row {self.positions[at] + 1}" if self.lines is None else f"line {self.lines[at]}"


_SURELY_A_TOTAL = 12  # rows that hardly ever fall, with five values or more
SUPPRESSION_BIAS = "counts are suppressed for their size, so leaving them out biases the mean"


def numbered(found: Observations, notes: list[str]) -> Observations:
    """With row numbers. One date that cannot be read leaves all rows in the order of the input."""
    if found.rows is not None:
        return found
    times = found.times
    if times is not None and times.unread.any():
        if not times.is_a_guess or not times.unread.all():
            at = int(np.flatnonzero(times.unread)[found.positions[times.unread].argmin()])
            cell = times.dates[at]
            cause = "the date is missing" if plain(cell) in MISSING else f"{cell!r} is not a date"
            notes.append(
                f"{found.place(at)}: {cause}, so no dates were used and the rows stay in their"
                " order; the oldest must come first"
            )
        found = found.part(found.positions.argsort())._replace(times=None)
    elif times is not None:
        notes += spacing_notes(times.starts, times.dates)
    return found._replace(rows=np.arange(1, len(found.positions) + 1))


def order_note(found: Observations, keep_order: bool) -> str:
    """What became of the order of these rows; empty if they were in time order."""
    if found.times is None or found.times.unread.any():
        return ""
    as_given = found.times.instants[found.positions.argsort()]
    if is_in_order(as_given):
        return ""
    state = "run backwards" if is_in_order(-as_given) else "are not in order"
    if keep_order:
        return f"the dates {state}, but the rows were kept in their order, as asked"
    return (
        f"the dates {state}, so the rows were put in time order and are numbered from the oldest;"
        " --keep-order takes them as they stand"
    )


def _series(found: Observations, notes: list[str]) -> Series:
    assert found.rows is not None
    return Series(
        found.rows,
        found.counts.values,
        found.labels,
        notes,
        None if found.times is None else found.times.starts,
        None if found.exposure is None else found.exposure.values,
        None if found.n is None else found.n.values,
        {name: each.values for name, each in found.covariates.items()},
        found.column,
        found.source,
    )


def _faults(found: Observations) -> Iterator[tuple[int, str]]:
    """The first row that breaks each rule."""
    for each in found.measured():
        for at in np.flatnonzero(each.faults != "")[:1]:
            yield at, each.faults[at]
    counts = found.counts.values
    if found.exposure is not None:
        for at in np.flatnonzero((found.exposure.values == 0) & (counts > 0))[:1]:
            yield at, f"the count is {counts[at]:.0f}, but the exposure is 0"
    if found.n is not None:
        for at in np.flatnonzero(counts > found.n.values)[:1]:
            yield at, f"the count {counts[at]:.0f} is too large for n={found.n.values[at]:.0f}"


def rows_text(rows: np.ndarray) -> str:
    return listed([*map(str, rows[:11])])


def checked_series(found: Observations, skip_missing: bool, notes: list[str]) -> Series:
    series = _series(found, notes)

    def place(at: int) -> str:
        return (
            series.place(at)
            if found.lines is None
            else f"row {series.rows[at]} ({found.place(at)})"
        )

    if (suppressed := found.counts.suppressed).any():
        at = int(suppressed.argmax())
        raise InputError(
            f"{place(at)}: {found.counts.faults[at]} ({suppressed.sum():,} of {len(suppressed):,}"
            f" rows are); {SUPPRESSION_BIAS}. Ask for the true counts, or for sums over longer"
            " periods or larger areas"
        )
    problems = [
        (at, f"{fault}; correct it, or pass over the row with --exclude {series.rows[at]}")
        for at, fault in _faults(found)
    ]
    keep = np.ones(len(series.rows), bool)
    for each in found.measured():
        missing = keep & each.missing & (each.faults == "")
        keep &= ~missing
        if missing.any() and skip_missing:
            what = "count(s)" if each is found.counts else f"value(s) of {each.what}"
            rows = rows_text(series.rows[missing])
            notes.append(f"{missing.sum():,} missing {what} skipped, in row(s) {rows}")
        elif missing.any():
            remedy = (
                "skip such rows with --skip-missing" if found.source else "pass skip_missing=True"
            )
            problems.append((missing.argmax(), f"{each.what} is missing; fill it in, or {remedy}"))
    if problems:
        at, problem = min(problems, key=lambda each: each[0])
        raise InputError(f"{place(at)}: {problem}")
    if not keep.any():
        raise InputError("every count is missing")
    for size in (found.exposure, found.n):
        if size is not None and (empty := keep & (size.values == 0)).any():
            notes.append(
                f"row(s) {rows_text(series.rows[empty])} skipped: {size.what} is 0, so nothing"
                " could be counted"
            )
            keep &= ~empty
            if not keep.any():
                raise InputError(f"{size.what} is 0 in every row")
    series = series.part(keep)
    n = None if series.n is None else series.n.astype(np.int64)
    return series._replace(counts=series.counts.astype(np.int64), n=n)


def running_total_notes(counts: np.ndarray) -> Iterator[str]:
    """A total may fall now and then: a little when it is corrected, or far when it restarts."""
    counts = counts[~np.isnan(counts)]
    steps = np.diff(counts)
    rises, falls = steps[steps > 0], -steps[steps < 0]
    are_corrections = (
        4 * len(falls) <= len(rises)
        and 4 * falls.sum() <= rises.sum()
        and (4 * falls <= counts[:-1][steps < 0]).all()
    )
    are_rare = 10 * len(falls) <= len(rises)
    if len(counts) >= _SURELY_A_TOTAL and len(rises) >= 4 and (are_corrections or are_rare):
        but = f", but for {len(falls):,} fall(s)" if len(falls) else ""
        yield (
            f"the count only rises{but}, like a running total; if it is one, monitor the"
            " differences between its rows instead"
        )
