"""The charts over one whole series, as a Dataset."""

from collections.abc import Mapping
from contextlib import suppress
from typing import Any, NamedTuple, cast

import numpy as np
import xarray as xr

from steinsim._utils.progress import Advance
from steinsim.calibration.early_alarms import early_alarms_by_row, early_warning
from steinsim.data.phases import split_phases
from steinsim.data.series import Series
from steinsim.errors import InputError
from steinsim.fitting.fit import FitOptions, fit_baseline
from steinsim.fitting.fitted import FittedCandidate, candidates_of
from steinsim.fitting.outliers import Baseline
from steinsim.fitting.regression.model import RowModel
from steinsim.fitting.seasonality import season_hints
from steinsim.monitoring.base import Settings, Watched
from steinsim.monitoring.dynamic import MovingCharts
from steinsim.monitoring.fixed import FixedCharts
from steinsim.monitoring.models import Charts, charts_for, model_of
from steinsim.monitoring.phase1 import FixedEstimate, MovingEstimate
from steinsim.monitoring.result import baseline_fields
from steinsim.monitoring.verdict import verdict
from steinsim.monitoring.verdict.kinds import meaning
from steinsim.processes.process import Process
from steinsim.results import EarlyAlarms, Fit


class Plan(NamedTuple):
    """A series with its model."""

    model: Process | RowModel
    monitored: Series
    baseline: Series | None
    charted: Baseline | None
    warnings: list[str]
    rivals: list[FittedCandidate[Any]]  # the models that were fitted, if that is known
    fitted_rows: int


def check_choice(model: object, phase1: object, wanted: FitOptions, has_covariates: bool) -> None:
    if (model is None) == (phase1 is None):
        raise InputError(
            "give either the in-control model, or phase1: the number of rows to fit it to"
        )
    if isinstance(model, str) and wanted.family is not None:
        raise InputError(f"family is for fitting, and does not go with the model {model}")
    if isinstance(model, str) and (wanted.seasons or wanted.trend or has_covariates):
        raise InputError("a season, a trend and covariates are fitted; give phase1, and no model")


def plan(series: Series, given: object, phase1: object, wanted: FitOptions) -> Plan:
    if phase1 is None:
        model = model_of(given, series.exposure is not None, wanted.n, series.n is not None)
        known = model.terms.seasons if isinstance(model, RowModel) else ()
        warnings = series.notes + season_hints(series, known)
        if isinstance(model, RowModel) and model.terms.go_by_row and series.rows[0] == 1:
            warnings.append(
                "the model's season or trend goes by row number, and these rows are numbered from"
                " 1; if they follow the fitted ones, give all rows and phase1, or use Monitor"
            )
        if isinstance(model, Process) and isinstance(given, Mapping) and "candidates" in given:
            fit = cast(Fit, given)
            return Plan(
                model, series, None, None, warnings, candidates_of(fit), fit["summary"]["counts"]
            )
        return Plan(model, series, None, None, warnings, [], 0)
    in_baseline, is_later = split_phases(series, phase1)
    if not is_later.any():
        raise InputError(
            f"phase1 takes all {series.rows[-1]} rows and leaves none to monitor; lower it"
        )
    baseline = series.part(in_baseline)
    if not baseline.counts.any() and (total := int(series.counts[is_later].sum())):
        raise InputError(
            f"no model can be fitted to the baseline, whose counts all are 0, but the later ones"
            f" add up to {total:,}; look at those, and lengthen the baseline or give a model"
        )
    found = fit_baseline(baseline, wanted, series)
    warnings = series.notes + found.fields["warnings"]
    model, later = model_of(found.fields), series.part(is_later)
    return Plan(model, later, baseline, found.charted, warnings, found.rivals, len(baseline.rows))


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


def _along(**values: np.ndarray | None) -> dict[str, Any]:
    return {name: ("row", each) for name, each in values.items() if each is not None}


def _estimate(planned: Plan, charts: Charts) -> FixedEstimate | MovingEstimate | None:
    if not planned.rivals:
        return None
    if isinstance(charts, MovingCharts):
        assert planned.baseline is not None
        return MovingEstimate(charts, planned.rivals, planned.baseline)
    return FixedEstimate(charts, planned.rivals, planned.baseline or planned.fitted_rows)


def _early_alarms(charts: Charts, joint_arl0: float, is_guaranteed: bool) -> list[EarlyAlarms]:
    if isinstance(charts, FixedCharts):
        return charts.early_alarms(is_guaranteed)
    if not charts.limits:  # calibrated by row, so that no row has more than its share of alarms
        return []
    return early_alarms_by_row(charts.scheme, *charts.taken(), charts.settings.seed, joint_arl0)


def watched_dataset(
    planned: Plan, settings: Settings, share: float, advance: Advance
) -> xr.Dataset:
    """`share` is that of the guarantee, or 0."""
    series, charts = planned.monitored, charts_for(planned.model, settings)
    estimate, guarantee = _estimate(planned, charts), None
    if share:
        if estimate is None:
            raise InputError(
                "a guarantee allows for the error of a fit, so give phase1 in place of the model."
                " For a model that was estimated elsewhere, `design` with phase1 gives the limits"
            )
        guarantee = estimate.guarantee(share, series)
        charts = estimate.charts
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
        **_along(
            count=series.counts, exposure=series.exposure, n=series.n, expected=watched.expected
        ),
        **{name: (("chart", "row"), values) for name, values in by_chart_and_row.items()},
        **_by_chart(charts, watched, series.rows),
    }
    coords = _along(row=series.rows, label=series.labels, time=series.times)
    coords["chart"] = np.array([chart.label for chart in charts.scheme], object)
    baseline = None
    if planned.baseline is not None and planned.charted is not None:
        baseline = baseline_fields(planned.baseline, planned.charted)
    in_alarm = np.asarray(watched.alarms.any(axis=0))
    found = verdict(series, planned.model, planned.baseline, series.rows[in_alarm])
    joint, as_fitted = charts.joint_arl0(), charts.false_alarm_chance(len(series.rows))
    early = _early_alarms(charts, joint["arl0"], share > 0)
    honest = None
    with suppress(InputError):  # a chart or a plug-in is undefined for a model nearby
        honest = estimate.honest(series) if estimate else None
    attributes = {
        "source": series.source,
        "column": series.column,
        "model": planned.model.label,
        "lam": settings.lam,
        "joint_arl0": joint["arl0"],
        "joint_arl0_se": joint["se"],
        "joint_arl0_is_lower_bound": joint["lower_bound"],
        "early_alarms": early,
        "false_alarm_rows": len(series.rows),
        "false_alarm_chance": honest.chance if honest else as_fitted[0],
        "false_alarm_chance_se": honest.se if honest else as_fitted[1],
        "false_alarm_chance_as_fitted": as_fitted[0] if honest else None,
        "real_arl0": honest.real_arl0 if honest else None,
        "guarantee": guarantee,
        "diagnosis": found.diagnosis,
        "change": found.change,
        "verdict": found.sentence,
        "in_alarm": bool(in_alarm[-1]),
        "warnings": [*planned.warnings, *charts.warnings, *map(early_warning, early)],
        "baseline": baseline,
    }
    return xr.Dataset(variables, coords, attributes)
