"""The charts over one whole series, as a Dataset."""

from collections.abc import Mapping
from functools import partial
from typing import Any, NamedTuple, cast

import numpy as np
import xarray as xr

from steinsim._utils.progress import Advance
from steinsim.calibration.early_alarms import early_warning
from steinsim.calibration.guarantee import PosteriorSample
from steinsim.data.phases import split_phases
from steinsim.data.series import Series
from steinsim.errors import InputError
from steinsim.fitting.fit import FitOptions, fit_baseline
from steinsim.fitting.fitted import FittedCandidate, widest
from steinsim.fitting.outliers import BaselineChart
from steinsim.fitting.posterior import model_average
from steinsim.fitting.seasonality import season_hints
from steinsim.monitoring.base import InControlModel, Limits, Settings, UnconditionalFalseAlarms
from steinsim.monitoring.models import model_of
from steinsim.monitoring.result import baseline_fields
from steinsim.monitoring.stepping import RunningCharts, Watched
from steinsim.monitoring.verdict import verdict
from steinsim.monitoring.verdict.kinds import meaning
from steinsim.phase1.conditional_arl import DRAWS
from steinsim.results import Fit, Guarantee


class Plan(NamedTuple):
    """A series with its model."""

    model: InControlModel
    monitored: Series
    baseline: Series | None
    charted: BaselineChart | None
    warnings: list[str]
    candidates: list[FittedCandidate[Any]]  # the models that were fitted, if that is known
    fitted_rows: int

    def posterior(
        self, fitted: FittedCandidate[Any], count: int, seed: int
    ) -> PosteriorSample[Any]:
        return self.model.posterior(fitted, self.baseline or self.fitted_rows, count, seed)


def check_choice(model: object, phase1: object, options: FitOptions, has_covariates: bool) -> None:
    if (model is None) == (phase1 is None):
        raise InputError(
            "give either the in-control model, or phase1: the number of rows to fit it to"
        )
    if isinstance(model, str) and options.family is not None:
        raise InputError(f"family is for fitting, and does not go with the model {model}")
    if isinstance(model, str) and (options.seasons or options.trend or has_covariates):
        raise InputError("a season, a trend and covariates are fitted; give phase1, and no model")


def plan(series: Series, source: object, phase1: object, options: FitOptions) -> Plan:
    if phase1 is None:
        model = model_of(source, series.exposure is not None, options.n, series.n is not None)
        warnings = series.notes + season_hints(series, model.terms.seasons)
        if model.terms.go_by_row and series.rows[0] == 1:
            warnings.append(
                "the model's season or trend goes by row number, and these rows are numbered from"
                " 1; if they follow the fitted ones, give all rows and phase1, or use Monitor"
            )
        if isinstance(source, Mapping) and "candidates" in source:
            fit = cast(Fit, source)
            if candidates := model.candidates_in(fit):
                rows = fit["summary"]["counts"]
                return Plan(model, series, None, None, warnings, candidates, rows)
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
    fitted = fit_baseline(baseline, options, series)
    warnings = series.notes + fitted.fields["warnings"]
    model, later = model_of(fitted.fields), series.part(is_later)
    return Plan(
        model, later, baseline, fitted.charted, warnings, fitted.candidates, len(baseline.rows)
    )


def _suggestions(model: InControlModel, limits: Limits, watched: Watched) -> np.ndarray:
    kinds = []
    for chart, alarms, values, centre in zip(
        limits.scheme, watched.alarms, watched.statistics, watched.centre, strict=True
    ):
        first = alarms.argmax()
        is_high = values[first] > centre[first]
        kinds.append(meaning(chart, model.process, is_high) if alarms.any() else "")
    return np.array(kinds, object)


def _by_chart(
    model: InControlModel, limits: Limits, watched: Watched, rows: np.ndarray
) -> dict[str, Any]:
    def fixed(lines: np.ndarray) -> np.ndarray:
        return lines[:, 0] if limits.is_constant else np.full(len(lines), np.nan)

    first_alarms = np.where(watched.alarms.any(axis=1), rows[watched.alarms.argmax(axis=1)], np.nan)
    by_chart = {
        "limit": limits.values or np.full(len(limits.scheme), np.nan),
        "lcl": fixed(watched.lcl),
        "ucl": fixed(watched.ucl),
        "centre": fixed(watched.centre),
        "first_alarm": first_alarms,
        "suggests": _suggestions(model, limits, watched),
        "is_on_counts": [chart.is_on_counts for chart in limits.scheme],
    }
    return {name: ("chart", values) for name, values in by_chart.items()}


def _along(**values: np.ndarray | None) -> dict[str, Any]:
    return {name: ("row", array) for name, array in values.items() if array is not None}


def _guaranteed(planned: Plan, limits: Limits, share: float) -> tuple[Limits, Guarantee]:
    """Widen the limits, so that they keep their ARL₀ under this share of the true models."""
    if not planned.candidates:
        raise InputError(
            "a guarantee allows for the error of a fit, so give phase1 in place of the model."
            " For a model that was estimated elsewhere, `design` with phase1 gives the limits"
        )
    settings, fitted = limits.settings, widest(planned.candidates)
    draw = partial(planned.posterior, fitted, seed=settings.seed)
    wide = limits.widened(draw, share, planned.baseline, planned.monitored)
    return wide.limits, {
        "share": share,
        "arl0": settings.arl0,
        "joint": settings.joint,
        "covers": fitted.scope,
        "widening": wide.factors,
        "delays": wide.delays,
    }


def _unconditional(planned: Plan, limits: Limits) -> UnconditionalFalseAlarms | None:
    """Return the false alarms with the error of the fit allowed for, if that is known."""
    if not planned.candidates:
        return None
    chosen, *others = planned.candidates
    draw = partial(planned.posterior, seed=limits.settings.seed)
    try:
        truths = model_average([chosen, *filter(planned.model.is_cheap, others)], DRAWS, draw)
        return limits.false_alarms_under(truths, planned.baseline, planned.monitored)
    except InputError:  # a chart or a plug-in is undefined for a model nearby
        return None


def watched_dataset(
    planned: Plan, settings: Settings, share: float, advance: Advance
) -> xr.Dataset:
    """Run the charts, and return the result of `monitor`. `share` is the guarantee's, or 0."""
    series, limits, guarantee = planned.monitored, planned.model.limits(settings), None
    if share:
        limits, guarantee = _guaranteed(planned, limits, share)
    watched = RunningCharts(planned.model, limits).take(series, advance)
    is_on_counts = np.array([chart.is_on_counts for chart in limits.scheme])[:, None]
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
        **_by_chart(planned.model, limits, watched, series.rows),
    }
    coords = _along(row=series.rows, label=series.labels, time=series.times)
    coords["chart"] = np.array([chart.label for chart in limits.scheme], object)
    baseline = None
    if planned.baseline is not None and planned.charted is not None:
        baseline = baseline_fields(planned.baseline, planned.charted)
    in_alarm = np.asarray(watched.alarms.any(axis=0))
    judgement = verdict(series, planned.model, planned.baseline, series.rows[in_alarm])
    joint, as_fitted = limits.joint_arl0(), limits.false_alarm_chance(len(series.rows))
    early, unconditional = limits.early_alarms(), _unconditional(planned, limits)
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
        "false_alarm_chance": unconditional.chance if unconditional else as_fitted[0],
        "false_alarm_chance_se": unconditional.se if unconditional else as_fitted[1],
        "false_alarm_chance_as_fitted": as_fitted[0] if unconditional else None,
        "real_arl0": unconditional.real_arl0 if unconditional else None,
        "guarantee": guarantee,
        "diagnosis": judgement.diagnosis,
        "change": judgement.change,
        "verdict": judgement.sentence,
        "in_alarm": bool(in_alarm[-1]),
        "warnings": [*planned.warnings, *limits.warnings, *map(early_warning, early)],
        "baseline": baseline,
    }
    return xr.Dataset(variables, coords, attributes)
