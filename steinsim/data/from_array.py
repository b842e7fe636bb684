"""Counts that have no columns: a list, an array, a pandas Series or a DataArray."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from steinsim.data.cells import cell_text, unit_in
from steinsim.data.observations import (
    Observations,
    ParsedColumn,
    checked_numbers,
    covariate_fault,
    exposure_fault,
    faultless,
)
from steinsim.data.options import InputOptions, several, varying_n
from steinsim.data.series import (
    COVARIATE_PREFIX,
    MAX_ROWS,
    as_number,
    count_fault,
    measurement_fault,
    observed_count_fault,
)
from steinsim.data.tabular.columns import FOR_A_LINE_LIST
from steinsim.data.tabular.table import texts_of
from steinsim.data.time.date_column import Times, read_times, times_at
from steinsim.data.time.frequency import is_in_order
from steinsim.errors import InputError

_NEED_A_TABLE = ("column", "label", "sheet", "encoding", "by", "where", "wide")


def _array(data: Any) -> np.ndarray:
    if np.ma.isMaskedArray(data):
        return np.ma.filled(data.astype(float), np.nan)
    return np.array(data, object if isinstance(data, list | tuple) else None)


def _numbers(values: np.ndarray, what: str) -> np.ndarray:
    if values.dtype.kind in "iufb":
        return values
    return np.array([as_number(value, f"row {row}", what) for row, value in enumerate(values, 1)])


def _index(data: Any) -> pd.Index | None:
    if isinstance(data, xr.DataArray):
        name = "label" if "label" in data.coords else data.dims[0]
        return data[name].to_index() if name in data.coords and name != "row" else None
    if isinstance(data, pd.Series) and not data.index.equals(pd.RangeIndex(len(data))):
        return data.index.to_flat_index()
    return None


def _times(index: pd.Index, labels: np.ndarray) -> Times | None:
    if isinstance(index, pd.DatetimeIndex) and index.tz is None:
        return times_at(index.to_numpy(), np.where(index.isna(), "", labels))
    if isinstance(index, pd.PeriodIndex) and index.freqstr.startswith("Y"):
        return read_times(texts_of(index), "year")
    return read_times(texts_of(index), unit_in(cell_text(index.name)))


def _aligned_values(data: Any, source: Any, what: str) -> np.ndarray:
    """Return one value for each count, from an array or from the name of a coordinate."""
    if isinstance(source, str):
        if source not in getattr(data, "coords", ()):
            raise InputError(
                f"the counts have no column {source!r}; pass the file or a DataFrame, or give"
                f" {what} as an array"
            )
        source = data[source]
    are_indexed = isinstance(source, pd.Series) and isinstance(data, pd.Series)
    if are_indexed and data.index.is_unique and set(source.index) == set(data.index):
        source = source.loc[data.index]
    if (values := _array(source)).shape != (len(data),):
        raise InputError(
            f"{what} needs one value for each of the {len(data):,} counts, and has {values.size:,}"
        )
    return values


def _covariate(data: Any, name: str, source: Any) -> ParsedColumn:
    what = f"the covariate {name!r}"
    values = _aligned_values(data, source, what)
    if values.dtype.kind in "OU" and any(isinstance(value, str) for value in values):
        return faultless(what, texts_of(pd.Series(values, dtype=object)))
    return checked_numbers(what, _numbers(values, what), covariate_fault)


def _covariates(data: Any, option: Any, carried: dict[str, Any]) -> dict[str, ParsedColumn]:
    sources = {
        name.removeprefix(COVARIATE_PREFIX): values
        for name, values in carried.items()
        if name.startswith(COVARIATE_PREFIX)
    }
    if isinstance(option, Mapping | pd.DataFrame):
        sources |= {str(name): values for name, values in option.items()}
    elif all(isinstance(name, str) for name in several(option)):
        sources = {name: name for name in several(option)} | sources
    else:
        raise InputError("give each covariate a name: covariate={'temperature': values}")
    return {name: _covariate(data, name, values) for name, values in sources.items()}


def _in_time_order(observed: Observations) -> Observations:
    if observed.times is None or is_in_order(observed.times.instants):
        return observed
    ties = [pd.factorize(column.values, sort=True)[0] for column in observed.measured()]
    return observed.part(np.lexsort([*ties, observed.times.instants]))


def array_observations(data: Any, options: InputOptions) -> Observations:
    """Return the observations of one series. A result of `read_counts` keeps its row numbers."""
    if isinstance(data, pd.DataFrame) and data.shape[1] == 1:
        data = data.iloc[:, 0]
    values = _array(data)
    if values.ndim != 1:
        raise InputError(
            "counts are one series: a list, an array, a pandas Series or a DataArray; read_counts"
            " reads a file"
        )
    if values.dtype.kind == "M":
        raise InputError(f"these are dates, not counts; {FOR_A_LINE_LIST}")
    if not 0 < len(values) <= MAX_ROWS:
        raise InputError(f"a series has 1 to {MAX_ROWS:,} counts, not {len(values):,}")
    for name in _NEED_A_TABLE:
        if options.get(name) is not False and several(options.get(name)):
            raise InputError(
                f"{name} is for a file or a DataFrame, and these counts are one series"
            )
    is_read = isinstance(data, xr.DataArray) and data.dims == ("row",) and "notes" in data.attrs
    carried = {str(name): coord.values for name, coord in data.coords.items()} if is_read else {}
    index = _index(data)
    labels = None if index is None else index.astype(str).to_numpy(object)
    times = None
    if "time" in carried:
        times = times_at(carried["time"], carried["time"].astype(str) if labels is None else labels)
    elif index is not None and labels is not None and not is_read:
        times = _times(index, labels)
    exposure = carried.get("exposure") if options.get("exposure") is None else options["exposure"]
    n = carried.get("n") if options.get("n") is None else varying_n(options.get("n"))

    def amounts(source: Any, what: str, fault_of: Callable[[float], str]) -> ParsedColumn:
        return checked_numbers(what, _numbers(_aligned_values(data, source, what), what), fault_of)

    are_measured = options.get("measured", False)
    noun, fault_of = (
        ("value", measurement_fault) if are_measured else ("count", observed_count_fault)
    )
    observed = Observations(
        checked_numbers(f"the {noun}", _numbers(values, f"a {noun}"), fault_of),
        np.arange(len(values)),
        list(data.attrs["notes"]) if is_read else [],
        labels,
        times,
        None if exposure is None else amounts(exposure, "the exposure", exposure_fault),
        None if n is None else amounts(n, "n", count_fault),
        _covariates(data, options.get("covariate"), carried),
        rows=data["row"].values if is_read else None,
        column=data.attrs.get("column", "") if is_read else cell_text(getattr(data, "name", None)),
        source=data.attrs.get("source", "") if is_read else "",
        are_measured=are_measured,
    )
    return observed if is_read or options.get("keep_order") else _in_time_order(observed)
