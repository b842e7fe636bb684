"""Rows as they were found, and the numbers in them, before they are summed and checked."""

import math
import re
from collections.abc import Callable, Mapping
from types import MappingProxyType
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from steinsim.data.cells import MISSING, SUPPRESSED, number_in, plain
from steinsim.data.series import MAX_COUNT, fault
from steinsim.data.time.date_column import Times
from steinsim.errors import InputError

THOUSANDS = re.compile(r"[1-9]\d{0,2}[.,]\d{3}")
_IS_SUPPRESSED = "is suppressed"
_GROUPED = re.compile(r"[1-9]\d{0,2}([ ',.])\d{3}(?:\1\d{3})*(?:(?!\1)[.,]\d+)?")


class Values(NamedTuple):
    what: str  # "the count", "the exposure" …
    values: np.ndarray  # NaN where missing or faulty; "" for a category that is missing
    faults: np.ndarray  # "" where there is none

    def part(self, keep: np.ndarray) -> "Values":
        return Values(self.what, self.values[keep], self.faults[keep])

    @property
    def are_text(self) -> bool:
        return self.values.dtype == object

    @property
    def missing(self) -> np.ndarray:
        return self.values == "" if self.are_text else np.isnan(self.values)

    @property
    def suppressed(self) -> np.ndarray:
        found = self.faults != ""
        found[found] = [fault.endswith(_IS_SUPPRESSED) for fault in self.faults[found]]
        return np.asarray(found)


def faultless(what: str, values: np.ndarray) -> Values:
    return Values(what, values, np.full(len(values), "", object))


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


def _each_once(what: str, cells: np.ndarray, read: Callable[[str], float]) -> Values:
    codes, distinct = pd.factorize(cells)
    found = faultless(what, np.full(len(distinct), np.nan))
    for at, cell in enumerate(distinct):
        try:
            found.values[at] = math.nan if plain(cell) in MISSING else read(cell)
        except InputError as error:
            found.faults[at] = f"{what} {error}"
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
            raise InputError(f"{cell!r} {_IS_SUPPRESSED}")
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
