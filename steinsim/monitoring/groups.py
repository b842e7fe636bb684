"""The result of `monitor` for many series."""

import math
from collections.abc import Callable
from typing import Any

import xarray as xr

from steinsim._utils.progress import Advance
from steinsim.data.read import Group
from steinsim.fitting.fit import for_each_group
from steinsim.results import MonitoredGroups


def _urgency(result: xr.Dataset) -> tuple[bool, bool, bool]:
    return not result.in_alarm, not result.diagnosis, not result.alarm.any()


def monitor_groups(
    groups: list[Group],
    notes: list[str],
    work: Callable[[Any, Advance], xr.Dataset],
    advance: Advance,
) -> MonitoredGroups:
    """Call `work` on each group's series, and gather the results."""
    results, failed = for_each_group(groups, work, advance)
    ordered = sorted(results, key=lambda name: _urgency(results[name]))
    chances = [result.false_alarm_chance for result in results.values()]
    return {
        "groups": {name: results[name].assign_attrs(group=name) for name in ordered},
        "failed": failed,
        "in_alarm": any(result.in_alarm for result in results.values()),
        "expected_false_alarms": sum(chances),
        "false_alarm_chance": 1 - math.prod(1 - chance for chance in chances),
        "warnings": notes,
    }
