"""The result of `monitor` for many series, and their ranking by evidence."""

import math
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import xarray as xr

from steinsim._utils.progress import Advance, MapItems
from steinsim.data.read import Group
from steinsim.fitting.fit import for_each_group
from steinsim.results import MonitoredGroups


def evidence_of(result: xr.Dataset) -> float:
    """Return how far the farthest chart stands at the latest row, with its limit at 1.

    The unit is the distance from the chart's centre line to that limit. The least is 0.
    """
    variables = result.variables  # which are much quicker to reach than DataArrays
    statistic, lcl, ucl, centre = (
        variables[name].values[:, -1]
        for name in ("statistic", "lcl_by_row", "ucl_by_row", "centre_by_row")
    )
    # No count falls below a limit of 0.
    if not result.attrs.get("measurements", {}).get("signed"):
        lcl = np.where(variables["is_on_counts"].values & (lcl <= 0), -np.inf, lcl)
    with np.errstate(invalid="ignore"):  # A side without a limit gives NaN.
        beyond, unit = np.array([statistic - ucl, lcl - statistic]), np.abs([ucl, lcl] - centre)
        distances = 1 + beyond / np.where(unit > 0, unit, 1)
    return float(np.nan_to_num(distances).max(initial=0))


def rows_in_alarm(result: xr.Dataset) -> np.ndarray:
    """Return for each row whether any chart is in alarm."""
    return np.asarray(result.variables["alarm"].values.any(axis=0))


def _rows_since_alarm(result: xr.Dataset) -> float:
    in_alarm = rows_in_alarm(result)
    return int(in_alarm[::-1].argmax()) if in_alarm.any() else math.inf


def ranked(groups: Mapping[str, xr.Dataset]) -> dict[str, xr.Dataset]:
    """Return the groups with the latest alarm first, and among equals the strongest evidence."""

    def rank(name: str) -> tuple[float, bool, float]:
        result = groups[name]
        since = _rows_since_alarm(result)
        return since, since == math.inf and not result.attrs["diagnosis"], -evidence_of(result)

    return {name: groups[name] for name in sorted(groups, key=rank)}


def _urgency(result: xr.Dataset) -> tuple[bool, bool, bool]:
    """The order of `groups`, which programs rely on."""
    return not result.attrs["in_alarm"], not result.attrs["diagnosis"], not result.attrs["episodes"]


def monitor_groups(
    groups: list[Group],
    notes: list[str],
    work: Callable[[Any, Advance], xr.Dataset],
    advance: Advance,
    map_groups: MapItems,
    budget: float | None,
) -> MonitoredGroups:
    """Call `work` on each group's series, and gather the results."""
    results, failed = for_each_group(groups, work, advance, map_groups)
    for name, result in results.items():
        result.attrs["group"] = name
    ranking = list(ranked(results))
    chances = [result.attrs["false_alarm_chance"] for result in results.values()]
    return {
        "groups": dict(sorted(results.items(), key=lambda pair: _urgency(pair[1]))),
        "failed": failed,
        "in_alarm": any(result.attrs["in_alarm"] for result in results.values()),
        "expected_false_alarms": sum(chances),
        "false_alarm_chance": 1 - math.prod(1 - chance for chance in chances),
        "warnings": notes,
        "ranking": ranking,
        "evidence": {name: evidence_of(results[name]) for name in ranking},
        "alarm_budget": budget,
    }
