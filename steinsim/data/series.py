"""A series of counts, from whatever holds it. Nothing is dropped or rounded unasked."""

import math
import numbers
from collections.abc import Mapping
from decimal import Decimal
from types import MappingProxyType
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from steinsim.errors import InputError
from steinsim.results import Between, HeldBack

if TYPE_CHECKING:  # a sweep's workers use `Series`, but neither xarray nor pandas
    import xarray as xr

MAX_COUNT = 10**9
MAX_VALUE = 1e15  # in size, of a measurement
MAX_ROWS = 5 * 10**6  # of one series
MAX_TABLE_ROWS = 5 * 10**7  # of all the series in a table
MEASUREMENTS_HINT = " (for measurements, name their law, as in --family normal)"
COVARIATE_PREFIX = "covariate_"
_NUMERIC_FIELDS = {"rows": "i8", "counts": "i8", "times": "M8[s]", "exposure": "f8", "n": "i8"}


class Series(NamedTuple):
    """Checked counts, as `fit` and `monitor` use them. Each array has a value for each row."""

    rows: np.ndarray  # from 1; a skipped count leaves a gap
    counts: np.ndarray  # floats if they are measurements
    labels: np.ndarray | None
    notes: list[str]
    times: np.ndarray | None = None  # datetime64[s]: when each row's period begins
    exposure: np.ndarray | None = None  # positive floats
    n: np.ndarray | None = None  # the number of items, where a column gives it
    covariates: Mapping[str, np.ndarray] = MappingProxyType({})  # floats, or text for categories
    column: str = ""  # what is counted
    source: str = ""  # the file's name
    held_back: HeldBack | None = None  # the incomplete rows after these
    between: Between | None = None  # if the values are the days between events

    @property
    def is_measured(self) -> bool:
        return self.counts.dtype.kind == "f"

    def part(self, keep: np.ndarray | slice) -> "Series":
        """Return the rows that a mask, positions or a slice picks. They keep their numbers."""
        arrays = {
            name: value for name, value in self._asdict().items() if isinstance(value, np.ndarray)
        }
        covariates = {name: values[keep] for name, values in self.covariates.items()}
        kept: dict[str, Any] = {name: values[keep] for name, values in arrays.items()}
        return self._replace(**kept, covariates=covariates)

    def _described(self) -> dict[str, np.ndarray]:
        """Return what a model may know of each row, by its name in a message."""
        arrays = {"a date": self.times, "an exposure": self.exposure, "n": self.n}
        for name, values in self.covariates.items():
            arrays[f"{'a number' if values.dtype.kind in 'fiub' else 'a text'} as {name!r}"] = (
                values
            )
        return {name: values for name, values in arrays.items() if values is not None}

    def followed_by(self, later: "Series") -> "Series":
        """Return these rows and the later ones, without labels. Both must have the same columns."""
        own, others = self._described(), later._described()
        if lacking := [name for name in own if name not in others]:
            raise InputError(f"{later.place(0)} needs {lacking[0]}, as the earlier rows have one")
        if extra := [name for name in others if name not in own]:
            raise InputError(f"{later.place(0)} has {extra[0]}, and the earlier rows have none")
        arrays: dict[str, Any] = {
            name: np.concatenate([values, getattr(later, name)])
            for name in _NUMERIC_FIELDS
            if (values := getattr(self, name)) is not None
        }
        covariates = {
            name: np.concatenate([values, later.covariates[name]])
            for name, values in self.covariates.items()
        }
        return self._replace(**arrays, labels=None, covariates=covariates)

    def to_json(self) -> dict[str, Any]:
        """Return the rows without their labels, as a saved monitor keeps them."""
        fields = {name: getattr(self, name) for name in _NUMERIC_FIELDS}
        fields["times"] = None if self.times is None else self.times.astype(str)
        covariates = {name: values.tolist() for name, values in self.covariates.items()}
        plain = {name: values.tolist() for name, values in fields.items() if values is not None}
        return plain | {"covariates": covariates}

    @classmethod
    def from_json(cls, fields: dict[str, Any]) -> "Series":
        """Return the rows that `to_json` gave, or raise ValueError if they are damaged."""
        arrays: dict[str, Any] = {
            name: np.array(fields[name], kind)
            for name, kind in _NUMERIC_FIELDS.items()
            if name in fields
        }
        covariates = {name: np.array(values) for name, values in fields["covariates"].items()}
        shapes = {values.shape for values in (*arrays.values(), *covariates.values())}
        if shapes != {(len(fields["rows"]),)} or (arrays["counts"] < 0).any():
            raise ValueError("rows")
        return cls(**arrays, labels=None, notes=[], covariates=covariates)

    def previous(self) -> np.ndarray:
        """Return each count's predecessor, which is -1 at the start and after a gap."""
        previous = np.full(len(self.counts), -1)
        if not self.is_measured:  # Measurements are independent.
            np.copyto(previous[1:], self.counts[:-1], where=self.rows[1:] - self.rows[:-1] == 1)
        return previous

    def place(self, index: int) -> str:
        """Return the name of the row at a position, such as "row 5 (2024-01-05)", for a message."""
        row = str(self.rows[index])
        label = row if self.labels is None else str(self.labels[index])
        return f"row {row}" if label == row else f"row {row} ({label})"

    def check_bound(self, n: int | np.ndarray | None) -> None:
        """Raise `InputError` if a count exceeds `n`, which is one number or one for each row."""
        if n is not None and (self.counts > n).any():
            index = int((self.counts > n).argmax())
            own = np.broadcast_to(n, self.counts.shape)[index]
            raise InputError(
                f"{self.place(index)}: the count {self.counts[index]} is too large for n={own};"
                " correct it or n"
            )

    def labelled(self) -> "xr.DataArray":
        """Return the series as the DataArray that `read_counts` gives."""
        import xarray as xr

        by_row = {"label": self.labels, "time": self.times, "exposure": self.exposure, "n": self.n}
        by_row |= {COVARIATE_PREFIX + name: values for name, values in self.covariates.items()}
        coords = {name: ("row", values) for name, values in by_row.items() if values is not None}
        attrs = {"notes": self.notes, "column": self.column, "source": self.source}
        return xr.DataArray(self.counts, {"row": self.rows, **coords}, "row", "count", attrs)


def count_fault(value: float) -> str:
    """Return why a number is no count, such as "is negative", or "" if it is one."""
    if value < 0:
        return "is negative"
    if value > MAX_COUNT:
        return f"is too large; the most is {MAX_COUNT:,}"
    return "is not a whole number" if value != int(value) else ""


def observed_count_fault(value: float) -> str:
    """As `count_fault`, for the monitored values themselves, which may be measurements."""
    return count_fault(value) + (MEASUREMENTS_HINT if abs(value) < MAX_COUNT and value % 1 else "")


def measurement_fault(value: float) -> str:
    """Return why a number is no measurement, or "" if it is one."""
    return "" if abs(value) <= MAX_VALUE else f"is too large; the most is {MAX_VALUE:g}"


def as_number(value: object, place: str, what: str = "a count") -> float:
    """Return a Python value as a float, or NaN if it is missing. An error starts with `place`."""
    import pandas as pd

    if value is None or value is pd.NA or value is np.ma.masked:
        return math.nan
    if not isinstance(value, numbers.Real | Decimal | np.bool_):
        raise InputError(f"{place}: {what} must be a number, not {value!r}")
    return float(max(-1e300, min(value, 1e300)) if isinstance(value, int) else value)
