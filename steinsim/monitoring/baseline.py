"""The baseline in a result of `monitor`.

It is an attribute of plain values. A dimension of its own would multiply the rows of
`to_dataframe()`.
"""

from typing import Any

import numpy as np
import xarray as xr

from steinsim.fitting.special_causes import Baseline
from steinsim.notation import finite_or_none
from steinsim.reading.counts import Series


def plain_numbers(values: np.ndarray) -> list[float | None]:
    return [finite_or_none(value) for value in values.tolist()]


def baseline_fields(series: Series, charted: Baseline) -> dict[str, Any]:
    times = None if series.times is None else series.times.astype(str)
    known = {"times": times, "exposure": series.exposure, "n": series.n}
    return {
        "rows": series.rows.tolist(),
        "labels": [None] * len(series.rows) if series.labels is None else series.labels.tolist(),
        "counts": series.counts.tolist(),
        "expected": plain_numbers(charted.expected),
        "lcl_by_row": plain_numbers(charted.lcl),
        "ucl_by_row": plain_numbers(charted.ucl),
        "special_causes": series.rows[charted.is_special].tolist(),
        **{name: values.tolist() for name, values in known.items() if values is not None},
    }


def baseline_of(result: xr.Dataset) -> xr.Dataset | None:
    """By row, and named like the monitored rows' variables."""
    if not (fields := result.attrs.get("baseline")):
        return None
    found = {
        "count": np.array(fields["counts"]),
        "is_special": np.isin(fields["rows"], fields["special_causes"]),
        **{
            name: np.array(fields[name], float) for name in ("expected", "lcl_by_row", "ucl_by_row")
        },
        **{name: np.array(fields[name]) for name in ("exposure", "n") if name in fields},
    }
    if "label" in result.coords:
        found["label"] = np.array(fields["labels"], object)
    if "times" in fields:
        found["time"] = np.array(fields["times"], "datetime64[s]")
    return xr.Dataset({name: ("row", x) for name, x in found.items()}, {"row": fields["rows"]})
