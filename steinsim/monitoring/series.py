"""The charts over one whole series, as a Dataset."""

from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from steinsim.errors import InputError
from steinsim.fitting.row_model import RowModel
from steinsim.fitting.season_hint import season_hints
from steinsim.fitting.special_causes import Baseline
from steinsim.fitting.whole import Wanted, fit_baseline
from steinsim.monitoring.diagnosis import meaning
from steinsim.monitoring.models import Charts, charts_for, model_of
from steinsim.monitoring.moving import MovingCharts
from steinsim.monitoring.verdict import verdict
from steinsim.monitoring.watching import Advance, Settings, Watched
from steinsim.processes.spec import Process
from steinsim.reading.counts import Series
from steinsim.reading.phases import split_phases


class Plan(NamedTuple):
    """A series with its model."""

    model: Process | RowModel
    monitored: Series
    baseline: Series | None
    charted: Baseline | None
    warnings: list[str]


def check_choice(model: object, phase1: object, wanted: Wanted, has_covariates: bool) -> None:
    if (model is None) == (phase1 is None):
        raise InputError(
            "give either the in-control model, or phase1: the number of rows to fit it to"
        )
    if isinstance(model, str) and wanted.family is not None:
        raise InputError(f"family is for fitting, and does not go with the model {model}")
    if isinstance(model, str) and (wanted.seasons or wanted.trend or has_covariates):
        raise InputError("a season, a trend and covariates are fitted; give phase1, and no model")


def plan(series: Series, given: object, phase1: object, wanted: Wanted) -> Plan:
    if phase1 is None:
        model = model_of(given, series.exposure is not None, wanted.n, series.n is not None)
        known = model.terms.seasons if isinstance(model, RowModel) else ()
        return Plan(model, series, None, None, series.notes + season_hints(series, known))
    in_baseline, is_later = split_phases(series, phase1)
    if not is_later.any():
        raise InputError(
            f"phase1 takes all {series.rows[-1]} rows and leaves none to monitor; lower it"
        )
    baseline = series.part(in_baseline)
    found = fit_baseline(baseline, wanted, series)
    warnings = series.notes + found.fields["warnings"]
    return Plan(model_of(found.fields), series.part(is_later), baseline, found.charted, warnings)


def _suggestions(charts: Charts, watched: Watched) -> np.ndarray:
    found = []
    for chart, alarms, values, centre in zip(
        charts.scheme, watched.alarms, watched.statistics, watched.centre, strict=True
    ):
        first = alarms.argmax()
        is_high = values[first] > centre[first]
        found.append(meaning(chart, charts.stand_in, is_high) if alarms.any() else "")
    return np.array(found, object)


def _by_chart(charts: Charts, watched: Watched, rows: np.ndarray) -> dict[str, Any]:
    def fixed(lines: np.ndarray) -> np.ndarray:
        return np.full(len(lines), np.nan) if isinstance(charts, MovingCharts) else lines[:, 0]

    first_alarms = np.where(watched.alarms.any(axis=1), rows[watched.alarms.argmax(axis=1)], np.nan)
    found = {
        "limit": charts.limits or np.full(len(charts.scheme), np.nan),
        "lcl": fixed(watched.lcl),
        "ucl": fixed(watched.ucl),
        "centre": fixed(watched.centre),
        "first_alarm": first_alarms,
        "suggests": _suggestions(charts, watched),
        "is_on_counts": [chart.is_on_counts for chart in charts.scheme],
    }
    return {name: ("chart", values) for name, values in found.items()}


def _along(series: Series, prefix: str, **more: np.ndarray) -> dict[str, Any]:
    found = {"count": series.counts, "exposure": series.exposure, "n": series.n} | more
    return {prefix + name: (prefix + "row", x) for name, x in found.items() if x is not None}


def _places(series: Series, prefix: str) -> dict[str, Any]:
    found = {"row": series.rows, "label": series.labels, "time": series.times}
    return {prefix + name: (prefix + "row", x) for name, x in found.items() if x is not None}


def watched_dataset(planned: Plan, settings: Settings, advance: Advance) -> xr.Dataset:
    series, charts = planned.monitored, charts_for(planned.model, settings)
    watched = charts.take(series, series.previous(), advance)
    is_on_counts = np.array([chart.is_on_counts for chart in charts.scheme])[:, None]
    is_below_counts = is_on_counts & (watched.lcl < 0) & np.isfinite(watched.lcl)
    by_chart_and_row = {
        "statistic": watched.statistics,
        "alarm": watched.alarms,
        "lcl_by_row": np.where(is_below_counts, 0.0, watched.lcl),
        "ucl_by_row": watched.ucl,
        "centre_by_row": watched.centre,
    }
    variables = {
        **_along(series, "", expected=watched.expected),
        **{name: (("chart", "row"), values) for name, values in by_chart_and_row.items()},
        **_by_chart(charts, watched, series.rows),
    }
    coords = _places(series, "") | {"chart": np.array([c.label for c in charts.scheme], object)}
    if planned.baseline is not None and planned.charted is not None:
        variables |= _along(planned.baseline, "baseline_", **planned.charted._asdict())
        coords |= _places(planned.baseline, "baseline_")
    in_alarm = np.asarray(watched.alarms.any(axis=0))
    found = verdict(series, planned.model, planned.baseline, series.rows[in_alarm])
    joint, (chance, chance_se) = charts.joint_arl0(), charts.false_alarm_chance(len(series.rows))
    attributes = {
        "source": series.source,
        "column": series.column,
        "model": planned.model.label,
        "lam": settings.lam,
        "joint_arl0": joint["arl0"],
        "joint_arl0_se": joint["se"],
        "joint_arl0_is_lower_bound": joint["lower_bound"],
        "false_alarm_rows": len(series.rows),
        "false_alarm_chance": chance,
        "false_alarm_chance_se": chance_se,
        "diagnosis": found.diagnosis,
        "change": found.change,
        "verdict": found.sentence,
        "in_alarm": bool(in_alarm[-1]),
        "warnings": planned.warnings + charts.warnings,
    }
    return xr.Dataset(variables, coords, attributes)
