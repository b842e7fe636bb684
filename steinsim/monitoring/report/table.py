"""`monitor_episodes`: the episodes of a result as one tidy table."""

import csv
import os
from typing import Any

import pandas as pd
import xarray as xr

from steinsim._utils.textfile import write_text
from steinsim.monitoring.groups import ranked
from steinsim.monitoring.result import Result, checked_result
from steinsim.results import Episode

_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")


def _inert(entry: Any) -> Any:
    """Put an apostrophe before text that a spreadsheet would run as a formula."""
    return f"'{entry}" if isinstance(entry, str) and entry.startswith(_FORMULA_STARTS) else entry


def monitor_episodes(result: Result, out: str | os.PathLike[str] | None = None) -> pd.DataFrame:
    """The episodes of a `monitor` result as a DataFrame, with a row for each.

    The groups are in the order of their ranking, and each has its latest episode first.

    Parameters
    ----------
    result
        From `monitor`, with or without `by`.
    out
        A file to write the table to, as CSV.

    Examples
    --------
    >>> from steinsim import monitor
    >>> result = monitor([2, 1, 6, 6, 6, 7], "poi(mu=2)", chart="ewma", limit=0.877)
    >>> monitor_episodes(result)[["start_row", "end_row", "direction", "excess"]]
       start_row  end_row direction  excess
    0          5        6        up     9.0
    """
    result = checked_result(result)
    groups: dict[Any, xr.Dataset] = (
        {None: result} if isinstance(result, xr.Dataset) else ranked(result["groups"])
    )
    rows = [
        {"group": name, **episode, "charts": "; ".join(episode["charts"])}
        for name, group in groups.items()
        for episode in group.attrs["episodes"]
    ]
    table = pd.DataFrame(rows, columns=["group", *Episode.__annotations__])
    if out is not None:
        inert = table.map(_inert)
        write_text(
            out, inert.to_csv(index=False, lineterminator="\n", quoting=csv.QUOTE_NONNUMERIC)
        )
    return table
