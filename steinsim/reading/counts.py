"""A series of counts, from whatever holds it. Nothing is dropped or rounded unasked."""

import math
import numbers
from collections.abc import Mapping
from decimal import Decimal
from types import MappingProxyType
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from steinsim.errors import InputError

MAX_COUNT = 10**9
MAX_ROWS = 5 * 10**6


class Series(NamedTuple):
    rows: np.ndarray  # from 1; a skipped count leaves a gap
    counts: np.ndarray
    labels: np.ndarray | None
    notes: list[str]
    times: np.ndarray | None = None  # datetime64[s]: when each row's period begins
    exposure: np.ndarray | None = None  # positive floats
    n: np.ndarray | None = None  # the number of items, where a column gives it
    covariates: Mapping[str, np.ndarray] = MappingProxyType({})  # floats, or text for categories
    column: str = ""  # what is counted
    source: str = ""  # the file's name

    def part(self, keep: np.ndarray) -> "Series":
        arrays = {
            name: each for name, each in self._asdict().items() if isinstance(each, np.ndarray)
        }
        covariates = {name: values[keep] for name, values in self.covariates.items()}
        kept: dict[str, Any] = {name: values[keep] for name, values in arrays.items()}
        return self._replace(**kept, covariates=covariates)

    def previous(self) -> np.ndarray:
        """Each count's predecessor; -1 at the start and after a gap."""
        return np.where(np.diff(self.rows, prepend=-1) == 1, np.roll(self.counts, 1), -1)

    def place(self, at: int) -> str:
        return f"row {self.rows[at]}" + (f" ({self.labels[at]})" if self.labels is not None else "")

    def check_bound(self, n: int | None) -> None:
        if n is not None and (self.counts > n).any():
            at = int((self.counts > n).argmax())
            raise InputError(
                f"{self.place(at)}: the count {self.counts[at]} is too large for n={n}; correct it"
                " or n"
            )

    def labelled(self) -> xr.DataArray:
        coords = {"row": self.rows} | (
            {} if self.labels is None else {"label": ("row", self.labels)}
        )
        return xr.DataArray(self.counts, coords, "row", "count", {"notes": self.notes})


def fault(value: float) -> str:
    """What keeps a number from being a count; empty if nothing does."""
    if value < 0:
        return "is negative"
    if value > MAX_COUNT:
        return f"is too large; the most is {MAX_COUNT:,}"
    return "is not a whole number" if value != int(value) else ""


def as_number(value: object, place: str) -> float:
    """NaN for a missing value."""
    if value is None or value is pd.NA or value is np.ma.masked:
        return math.nan
    if not isinstance(value, numbers.Real | Decimal | np.bool_):
        raise InputError(f"{place}: a count must be a number, not {value!r}")
    return float(max(-1e300, min(value, 1e300)) if isinstance(value, int) else value)


def skipped_note(rows: np.ndarray) -> str:
    listed = ", ".join(map(str, rows[:10])) + ", …" * (len(rows) > 10)
    return f"{len(rows):,} missing count(s) skipped, in row(s) {listed}"


def _labels(data: Any) -> np.ndarray | None:
    index = None
    if isinstance(data, xr.DataArray):
        name = "label" if "label" in data.coords else data.dims[0]
        index = data[name].to_index() if name in data.coords and name != "row" else None
    elif isinstance(data, pd.Series) and not data.index.equals(pd.RangeIndex(len(data))):
        index = data.index.to_flat_index()
    return None if index is None else index.astype(str).to_numpy(object)


def as_series(data: Any, skip_missing: bool = False) -> Series:
    if isinstance(data, pd.DataFrame) and data.shape[1] == 1:
        data = data.iloc[:, 0]
    values = (
        np.ma.filled(data.astype(float), np.nan)
        if np.ma.isMaskedArray(data)
        else np.array(data, object if isinstance(data, list | tuple) else None)
    )
    if values.ndim != 1:
        raise InputError(
            "counts are one series: a list, an array, a pandas Series or a DataArray; read_counts"
            " reads a file"
        )
    if not 0 < len(values) <= MAX_ROWS:
        raise InputError(f"a series has 1 to {MAX_ROWS:,} counts, not {len(values):,}")
    is_read = isinstance(data, xr.DataArray) and data.dims == ("row",) and "notes" in data.attrs
    rows = data["row"].values if is_read else np.arange(1, len(values) + 1)
    if values.dtype.kind not in "iufb":
        values = np.array(
            [
                as_number(value, f"row {row}")
                for row, value in zip(rows.tolist(), values, strict=True)
            ]
        )
    series = Series(rows, values, _labels(data), list(data.attrs["notes"]) if is_read else [])
    missing = np.isnan(values)
    wrong = ~missing & (
        (values < 0) | (values > MAX_COUNT) | (values != np.floor(values.astype(float)))
    )
    if wrong.any():
        at = int(wrong.argmax())
        raise InputError(f"{series.place(at)}: the count {values[at]:.15g} {fault(values[at])}")
    if missing.any():
        if not skip_missing or missing.all():
            raise InputError(
                f"{series.place(int(missing.argmax()))}: the count is missing; fill it in, or pass"
                " skip_missing=True"
            )
        series.notes.append(skipped_note(rows[missing]))
    series = series.part(~missing)
    return series._replace(counts=series.counts.astype(np.int64))
