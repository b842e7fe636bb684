"""`monitor`: the charts over a series, or over each group of a table, as a Dataset."""

import math
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, Unpack, overload

import numpy as np
import xarray as xr

from steinsim._utils.progress import Advance, ignore_progress
from steinsim.api.arl import Number
from steinsim.calibration.early_alarms import early_warning
from steinsim.charts.chart import DEFAULT_LAM, ChartLike
from steinsim.data.options import ReadOptions, takes
from steinsim.data.read import read_groups
from steinsim.data.series import Series
from steinsim.errors import InputError
from steinsim.fitting.candidates import widest
from steinsim.fitting.fit import FitOptions, with_kind_of_values
from steinsim.fitting.posterior import model_average
from steinsim.monitoring import likeliest
from steinsim.monitoring.base import (
    ControlLimits,
    InControlModel,
    Settings,
    UnconditionalFalseAlarms,
)
from steinsim.monitoring.budget import checked_budget, simulated_reach, within_budget
from steinsim.monitoring.coarse_times import coarse_time_warnings
from steinsim.monitoring.episodes import episodes_of
from steinsim.monitoring.fixed import event_charts
from steinsim.monitoring.groups import monitor_groups
from steinsim.monitoring.models import MovingModel
from steinsim.monitoring.plan import Plan, check_choice, plan
from steinsim.monitoring.rise_limits import has_formula
from steinsim.monitoring.rolling import Upkeep, default_charts
from steinsim.monitoring.stepping import RunningCharts, Watched
from steinsim.monitoring.verdict import Verdict, verdict
from steinsim.monitoring.verdict.alternatives import meaning
from steinsim.monitoring.verdict.from_episodes import is_left_running, verdict_from_episodes
from steinsim.monitoring.verdict.measured import in_terms_of, measured_meaning, measured_verdict
from steinsim.phase1.conditional_arl import DRAWS
from steinsim.plugins.loading import PluginFiles, load_plugins
from steinsim.processes.continuous import is_signed
from steinsim.processes.process import Process, distribution, standard_deviation
from steinsim.results import Fit, Guarantee, MonitoredGroups
from steinsim.runlength.scenario import DEFAULT_SEED, checked_guarantee
from steinsim.runlength.target import checked_target
from steinsim.sweep.cluster.connect import ClusterLike
from steinsim.sweep.spread import spread_over


def _by_chart(
    model: InControlModel, limits: ControlLimits, watched: Watched, series: Series
) -> dict[str, Any]:
    def fixed(lines: np.ndarray) -> np.ndarray:
        return np.where(limits.is_moving, np.nan, lines[:, 0])

    has_alarm, first = np.asarray(watched.alarms.any(axis=1)), watched.alarms.argmax(axis=1)
    # Limits by row may both lie on one side of the centre line.
    is_high = watched.statistics > watched.centre.clip(watched.lcl, watched.ucl)
    first_named = {change["chart"]: change["kind"] for change in watched.likeliest_changes[::-1]}

    def suggested(at: int) -> str:
        signal = limits.scheme[at], model.process, is_high[at, first[at]]
        if series.is_measured:
            return measured_meaning(*signal)
        return meaning(*signal, series.counts[: first[at] + 1])

    suggests = [
        in_terms_of(series, first_named.get(chart.label) or suggested(at)) if has_alarm[at] else ""
        for at, chart in enumerate(limits.scheme)
    ]
    by_chart = {
        "limit": limits.values or np.full(len(limits.scheme), np.nan),
        "lcl": fixed(watched.lcl),
        "ucl": fixed(watched.ucl),
        "centre": np.where(limits.is_constant, watched.centre[:, 0], np.nan),
        "first_alarm": np.where(has_alarm, series.rows[first], np.nan),
        "suggests": np.array(suggests, object),
        "is_ratio": [chart.kind.is_ratio for chart in limits.scheme],
        "is_on_counts": [chart.is_on_counts for chart in limits.scheme],
    }
    return {name: ("chart", values) for name, values in by_chart.items()}


def _along(**values: np.ndarray | None) -> dict[str, Any]:
    return {name: ("row", array) for name, array in values.items() if array is not None}


def _guaranteed(
    planned: Plan, limits: ControlLimits, share: float
) -> tuple[ControlLimits, Guarantee]:
    """Widen the limits, so that they keep their ARL₀ under this share of the true models."""
    if not planned.candidates:
        raise InputError(
            "a guarantee allows for the error of a fit, so give phase1 in place of the model."
            " For a model that was estimated elsewhere, `design` with phase1 gives the limits"
        )
    settings, fitted = limits.settings, widest(planned.candidates)
    draw = partial(planned.model.posterior, fitted, baseline=planned.fitted_to, seed=settings.seed)
    wide, factors, delays = limits.widened(draw, share, planned.fitted_to, planned.monitored)
    return wide, {
        "share": share,
        "arl0": settings.target.arl0,
        "joint": settings.joint,
        "covers": fitted.scope,
        "widening": factors,
        "delays": delays,
    }


def _unconditional(planned: Plan, limits: ControlLimits) -> UnconditionalFalseAlarms | None:
    """Return the false alarms with the error of the fit allowed for, if that is known."""
    if not planned.candidates:
        return None
    chosen, *others = planned.candidates
    draw = partial(planned.model.posterior, baseline=planned.fitted_to, seed=limits.settings.seed)
    try:
        truths = model_average([chosen, *filter(planned.model.is_cheap, others)], DRAWS, draw)
        return limits.false_alarms_under(truths, planned.fitted_to, planned.monitored)
    except InputError:  # a chart or a plug-in is undefined for a model nearby
        return None


def _verdict(planned: Plan, watched: Watched) -> Verdict:
    """Return the verdict by likelihood, followed by what any mixture charts name."""
    series = planned.monitored
    baseline = planned.fitted_to if isinstance(planned.fitted_to, Series) else None
    judged = verdict(series, planned.model, baseline, series.rows[watched.alarms.any(axis=0)])
    named = likeliest.sentences(watched.likeliest_changes, series, judged.diagnosis)
    return judged._replace(sentence=" ".join([judged.sentence, *named]))


def _measured_attributes(series: Series, model: Process) -> dict[str, Any]:
    """Return the attributes that only a result for measurements has."""
    measurements = {"sd": standard_deviation(model), "signed": is_signed(model)}
    if not series.between:
        return {"measurements": measurements}
    chance = float(distribution(model).sf(series.between["open_days"]))
    between = {**series.between, "expected_days": model.mu, "open_chance": chance}
    return {"measurements": measurements, "between": between}


def _dataset(planned: Plan, settings: Settings, share: float, advance: Advance) -> xr.Dataset:
    """Run the charts, and return the result of `monitor`. `share` is the guarantee's, or 0."""
    series, limits, guarantee = planned.monitored, planned.model.limits(settings), None
    if share:
        limits, guarantee = _guaranteed(planned, limits, share)
    watched = RunningCharts(planned.model, limits).take(series, advance)
    is_on_counts = np.array([chart.is_on_counts for chart in limits.scheme])[:, None]
    is_below_counts = is_on_counts & (watched.lcl < 0) & np.isfinite(watched.lcl)
    is_below_counts &= not (series.is_measured and is_signed(planned.model.process))
    by_chart_and_row = {
        "statistic": watched.statistics,
        "alarm": watched.alarms,
        "lcl_by_row": np.where(is_below_counts, 0.0, watched.lcl),
        "ucl_by_row": watched.ucl,
        "centre_by_row": watched.centre,
    }
    variables = {
        **_along(count=series.counts, exposure=series.exposure, n=series.n),
        "expected": ("row", watched.expected),
        **{name: (("chart", "row"), values) for name, values in by_chart_and_row.items()},
        **_by_chart(planned.model, limits, watched, series),
    }
    coords = _along(row=series.rows, label=series.labels, time=series.times)
    coords["chart"] = np.array([chart.label for chart in limits.scheme], object)
    if any(chart.display_name != chart.label for chart in limits.scheme):
        names = np.array([chart.display_name for chart in limits.scheme], object)
        coords["display_name"] = "chart", names
    joint, as_fitted = limits.joint_arl0(), limits.false_alarm_chance(len(series.rows))
    early, unconditional = limits.early_alarms(), _unconditional(planned, limits)
    attributes: dict[str, Any] = {
        "source": series.source,
        "column": series.column,
        "model": planned.model.label,
        "lam": settings.lam,
        "restart": settings.restart,
        "outbreaks": settings.outbreaks,
        "joint_arl0": joint["arl0"],
        "joint_arl0_se": joint["se"],
        "joint_arl0_is_lower_bound": joint["lower_bound"],
        "early_alarms": early,
        "false_alarm_rows": len(series.rows),
        "false_alarm_chance": unconditional.chance if unconditional else as_fitted[0],
        "false_alarm_chance_se": unconditional.se if unconditional else as_fitted[1],
        "false_alarm_chance_as_fitted": as_fitted[0] if unconditional else None,
        "real_arl0": unconditional.real_arl0 if unconditional else None,
        "guarantee": guarantee,
        "in_alarm": bool(watched.alarms[:, -1].any()),
        "warnings": [*planned.warnings, *limits.warnings, *map(early_warning, early)],
        "baseline": planned.baseline,
    }
    if series.is_measured:
        attributes |= _measured_attributes(series, planned.model.process)
    if series.between:
        attributes["warnings"] += coarse_time_warnings(
            series.between, planned.model.process, limits
        )
    if series.held_back:
        attributes["held_back"] = series.held_back
    if limits.attained:
        attributes["attained"] = limits.attained
    if any(chart.alternatives for chart in limits.scheme):
        attributes["likeliest_changes"] = watched.likeliest_changes
    if latest_fit := planned.model.latest_fit():
        attributes["latest_fit"] = latest_fit
    result = xr.Dataset(variables, coords, attributes)
    result.attrs["episodes"] = episodes_of(result, planned.model.variances(len(series.rows)))
    if series.is_measured:
        judged = measured_verdict(series, result, limits.scheme, planned.model.process)
    elif is_left_running(result):
        judged = verdict_from_episodes(series, result, planned.model.family.is_bounded)
    else:
        judged = _verdict(planned, watched)
    result.attrs |= {"diagnosis": judged.diagnosis, "change": judged.change}
    result.attrs["verdict"] = judged.sentence
    return result


def _check_rows(count: int, most: float) -> None:
    if count > most:
        raise InputError(
            f"limits that are set row by row cover {most:,} rows at most, and these are"
            f" {count:,}; sum them with --per, or pick some with --where"
        )


def _monitor_series(
    model: object,
    phase1: object,
    upkeep: Upkeep,
    options: FitOptions,
    settings: Settings,
    share: float,
    series: Series,
    advance: Advance,
) -> xr.Dataset:
    """Monitor one series. Other processes call it too, so its arguments must pickle."""
    planned = plan(series, model, phase1, upkeep, options)
    _check_rows(len(planned.monitored.rows), planned.model.max_rows)
    if series.between and not settings.scheme:
        scheme = event_charts(planned.model.process, settings.outbreaks)
        settings = settings._replace(scheme=scheme, joint=True)
    return _dataset(planned, settings, share, advance)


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
    arl0: Number | None = None,
    mrl0: Number | None = None,
    false_alarm: Number | None = None,
    within: Number | None = None,
    joint: bool = False,
    outbreaks: bool = False,
    restart: bool = False,
    rolling: int | None = None,
    clean_baseline: bool = False,
    guarantee: Number | None = None,
    lam: Number = DEFAULT_LAM,
    family: str | None = None,
    seed: int = DEFAULT_SEED,
    plugin: PluginFiles | None = None,
    season: Any = None,
    trend: bool = False,
    alarm_budget: Number | None = None,
    workers: int | None = None,
    cluster: ClusterLike | None = None,
    on_progress: Callable[[float], None] | None = None,
    **reading: Unpack[ReadOptions],
) -> xr.Dataset | MonitoredGroups:
    """Run charts over counts, and say whether, when and how they have changed.

    Give the in-control `model`, or `phase1`: those rows are then passed to `fit`, and the later
    ones are monitored. With `outbreaks`, `rolling` or `between`, neither is needed. The values
    may be measurements if `model` or `family` names a law of those, such as ``"normal"``.

    Parameters
    ----------
    counts
        As for `fit`.
    model
        The in-control process, such as ``"poi(mu=2, rho=0.5)"``, or a result of `fit`. With an
        exposure, `mu` is the mean for one unit of it.
    phase1
        Instead of a model: a number of rows, a last date, or ``"FROM..TO"``.
    chart, limit, arl0, mrl0, false_alarm, within, joint, lam, seed
        As for `Monitor`.
    outbreaks, restart, rolling, clean_baseline
        As for `Monitor`. Here `clean_baseline` also serves a baseline that does not roll.
    guarantee
        Widen the limits, so that this share of baselines, such as 0.9, gives at least `arl0`.
    family, season, trend
        As for `fit`.
    plugin
        A Python file with plug-ins, or several.
    alarm_budget
        Instead of `arl0`: the false alarms to expect in each row, over all groups together. It
        implies `joint` and `restart`.
    workers, cluster
        Where the groups are monitored, as for `run`. By default a long job uses every core.
    on_progress
        Called with the share of the work that is done.

    Returns
    -------
    A Dataset over `chart` and `row`. By row it has `count` and `expected`; by both `statistic`,
    `alarm`, `lcl_by_row`, `ucl_by_row` and `centre_by_row`; and by chart `first_alarm` (NaN if
    none), what that alarm `suggests`, and `limit`, `lcl`, `ucl` and `centre` where they are fixed.
    Its attributes are the fields of ``steinsim monitor --json``, among them `verdict`,
    `diagnosis`, `change`, `in_alarm`, `episodes`, `false_alarm_chance`, `early_alarms`,
    `real_arl0`, `guarantee`, `baseline` and `warnings`.

    With `by`, a dict: `groups` has such a Dataset for each name, those in alarm first, and
    `failed` the reason for each that could not be monitored. `ranking` lists the names with the
    latest and strongest alarms first, and `evidence` says how near each is to its limits.

    Raises
    ------
    InputError
        If the counts cannot be read or fitted, or an option is not valid.

    Examples
    --------
    >>> result = monitor([2, 1, 6, 6, 6, 7], "poi(mu=2)", chart="ewma", limit=0.877)
    >>> result.first_alarm.item(), result.diagnosis
    (5.0, ['mean shift (up)'])
    """
    load_plugins(plugin)
    target = checked_target(arl0, mrl0, false_alarm, within)
    for_counts = {"season": season, "trend": trend, "guarantee": guarantee, "rolling": rolling}
    for_counts["clean_baseline"] = clean_baseline
    for_counts["outbreaks without a model"] = outbreaks and model is None
    to_read, family = with_kind_of_values(reading, model, family, **for_counts)
    upkeep = Upkeep.checked(model, outbreaks, rolling, clean_baseline)
    if chart is None and not reading.get("between"):
        chart = default_charts(outbreaks, upkeep)
    settings = Settings.checked(chart, limit, target, joint, lam, seed, restart, outbreaks)
    share = 0.0 if guarantee is None else checked_guarantee(guarantee)
    if share and limit is not None:
        raise InputError("a guarantee sets the limits; leave out limit")
    if share:
        target.check_is_arl0("a guarantee")
    if share and upkeep.is_rolling:
        raise InputError("a rolling baseline allows for its own error; leave out guarantee")
    wanted = FitOptions.checked(reading.get("n"), family, season, trend)
    wanted = wanted._replace(is_guaranteed=share > 0)
    advance = on_progress or ignore_progress
    check_choice(model, phase1, upkeep, wanted, to_read)
    budget = checked_budget(
        alarm_budget, limit=limit, arl0=arl0, mrl0=mrl0, false_alarm=false_alarm
    )
    map_groups = spread_over(cluster, workers)
    groups, notes = read_groups(counts, to_read)
    readable = [group.series for group in groups if group.series is not None]
    moving_rows = [len(series.rows) for series in readable if wanted.moves(series)]
    _check_rows(max(moving_rows, default=0), MovingModel.max_rows)
    if budget and readable:
        is_bounded = reading.get("n") is not None
        reach = simulated_reach(upkeep.is_rolling or any(moving_rows))
        if upkeep.is_rolling and has_formula(settings, is_bounded):
            reach = math.inf
        settings = within_budget(settings, budget, len(readable), reach)
    work = partial(_monitor_series, model, phase1, upkeep, wanted, settings, share)
    if groups[0].name:
        return monitor_groups(groups, notes, work, advance, map_groups, budget)
    return work(readable[0], advance)
