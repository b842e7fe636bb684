"""`monitor`: the charts over a series, or over each group of a table."""

import math
from collections.abc import Callable, Sequence
from typing import Any, Unpack, overload

import xarray as xr

from steinsim._utils.progress import Advance, ignore_progress
from steinsim.api.arl import Number
from steinsim.calibration.limits import DEFAULT_ARL0
from steinsim.charts.chart import DEFAULT_LAM, ChartLike
from steinsim.data.options import ReadOptions, several, takes
from steinsim.data.read import Group, read_groups
from steinsim.data.series import Series
from steinsim.errors import InputError
from steinsim.fitting.fit import FitOptions, for_each_group
from steinsim.monitoring.base import Settings
from steinsim.monitoring.models import MovingModel
from steinsim.monitoring.series import check_choice, plan, watched_dataset
from steinsim.plugins.loading import PluginFiles, load_plugins
from steinsim.results import Fit, MonitoredGroups
from steinsim.runlength.scenario import DEFAULT_SEED, checked_guarantee


def _check_rows(count: int, most: float) -> None:
    if count > most:
        raise InputError(
            f"limits that are set row by row cover {most:,} rows at most, and these are"
            f" {count:,}; sum them with --per, or pick some with --where"
        )


def _urgency(result: xr.Dataset) -> tuple[bool, bool, bool]:
    return not result.in_alarm, not result.diagnosis, not result.alarm.any()


def _of_groups(
    groups: list[Group],
    notes: list[str],
    work: Callable[[Any, Advance], xr.Dataset],
    advance: Advance,
) -> MonitoredGroups:
    found, failed = for_each_group(groups, work, advance)
    ordered = sorted(found, key=lambda name: _urgency(found[name]))
    chances = [result.false_alarm_chance for result in found.values()]
    return {
        "groups": {name: found[name].assign_attrs(group=name) for name in ordered},
        "failed": failed,
        "in_alarm": any(result.in_alarm for result in found.values()),
        "expected_false_alarms": sum(chances),
        "false_alarm_chance": 1 - math.prod(1 - chance for chance in chances),
        "warnings": notes,
    }


@overload
def monitor(counts: Any, model: Any = None, *, by: None = None, **options: Any) -> xr.Dataset: ...
@overload
def monitor(
    counts: Any, model: Any = None, *, by: str | Sequence[str], **options: Any
) -> MonitoredGroups: ...
@overload
def monitor(
    counts: Any, model: Any = None, *, by: str | Sequence[str] | None, **options: Any
) -> Any: ...
@takes(ReadOptions)  # type: ignore[misc]  # only this signature names the options
def monitor(
    counts: Any,
    model: str | Fit | None = None,
    *,
    phase1: Any = None,
    chart: ChartLike | None = None,
    limit: Number | Sequence[Number] | None = None,
    arl0: Number = DEFAULT_ARL0,
    joint: bool = False,
    guarantee: Number | None = None,
    lam: Number = DEFAULT_LAM,
    family: str | None = None,
    seed: int = DEFAULT_SEED,
    plugin: PluginFiles | None = None,
    season: Any = None,
    trend: bool = False,
    on_progress: Callable[[float], None] | None = None,
    **reading: Unpack[ReadOptions],
) -> xr.Dataset | MonitoredGroups:
    """Run charts over counts, and say whether, when and how they have changed.

    Give the in-control `model`, or `phase1`: those rows are then passed to `fit`, and the later
    ones are monitored.

    Parameters
    ----------
    counts
        As for `fit`.
    model
        The in-control process, such as ``"poi(mu=2, rho=0.5)"``, or a result of `fit`. With an
        exposure, `mu` is the mean for one unit of it.
    phase1
        Instead of a model: a number of rows, a last date, or ``"FROM..TO"``.
    chart, limit, arl0, joint, lam, seed
        As for `Monitor`.
    guarantee
        Widen the limits, so that this share of baselines, such as 0.9, gives at least `arl0`.
    family, season, trend
        As for `fit`.
    plugin
        A Python file with plug-ins, or several.
    on_progress
        Called with the share of the work that is done.

    Returns
    -------
    A Dataset over `chart` and `row`. By row it has `count` and `expected`; by both `statistic`,
    `alarm`, `lcl_by_row`, `ucl_by_row` and `centre_by_row`; and by chart `first_alarm` (NaN if
    none), what that alarm `suggests`, and `limit`, `lcl`, `ucl` and `centre` where they are fixed.
    Its attributes are the fields of ``steinsim monitor --json``, among them `verdict`,
    `diagnosis`, `change`, `in_alarm`, `false_alarm_chance`, `early_alarms`, `real_arl0`,
    `guarantee`, `baseline` and `warnings`.

    With `by`, a dict: `groups` has such a Dataset for each name, those in alarm first, and
    `failed` the reason for each that could not be monitored.

    Raises
    ------
    InputError
        If the counts cannot be read or fitted, or an option is not valid.

    Examples
    --------
    >>> found = monitor([2, 1, 6, 6, 6, 7], "poi(mu=2)", chart="ewma", limit=0.877)
    >>> found.first_alarm.item(), found.diagnosis
    (5.0, ['mean shift (up)'])
    """
    load_plugins(plugin)
    settings = Settings.checked(chart, limit, arl0, joint, lam, seed)
    share = 0.0 if guarantee is None else checked_guarantee(guarantee)
    if share and limit is not None:
        raise InputError("a guarantee sets the limits; leave out limit")
    wanted = FitOptions.checked(reading.get("n"), family, season, trend)._replace(
        is_guaranteed=share > 0
    )
    advance = on_progress or ignore_progress
    check_choice(model, phase1, wanted, bool(several(reading.get("covariate"))))
    groups, notes = read_groups(counts, reading)
    readable = [group.series for group in groups if group.series is not None]
    _check_rows(
        sum(len(series.rows) for series in readable if wanted.moves(series)), MovingModel.max_rows
    )

    def work(series: Series, own: Advance) -> xr.Dataset:
        planned = plan(series, model, phase1, wanted)
        _check_rows(len(planned.monitored.rows), planned.model.max_rows)
        return watched_dataset(planned, settings, share, own)

    if reading.get("by"):
        return _of_groups(groups, notes, work, advance)
    return work(readable[0], advance)
