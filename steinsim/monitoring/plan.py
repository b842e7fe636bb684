"""Which rows of a series are monitored, and against which in-control model."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple, cast

import numpy as np

from steinsim.data.options import InputOptions, several
from steinsim.data.phases import split_phases
from steinsim.data.series import Series
from steinsim.errors import InputError
from steinsim.fitting.candidates import FittedCandidate
from steinsim.fitting.fit import FitOptions, check_baseline, fit_baseline
from steinsim.fitting.outliers import BaselineChart
from steinsim.fitting.rolling.baseline import fitted_baseline
from steinsim.fitting.seasonality import season_hints
from steinsim.monitoring.base import InControlModel
from steinsim.monitoring.models import model_of
from steinsim.monitoring.result import baseline_fields
from steinsim.monitoring.rolling import SHORT_HISTORY, RollingModel, Upkeep
from steinsim.results import CountsSummary, Fit
from steinsim.runlength.scenario import MIN_PHASE1


class Plan(NamedTuple):
    """A series with its model."""

    model: InControlModel
    monitored: Series
    warnings: list[str]
    candidates: Sequence[FittedCandidate[Any]] = ()  # the models that were fitted, if that is known
    fitted_to: Series | int = 0  # their counts, or only how many those were
    baseline: dict[str, Any] | None = None  # the field of the result


def check_choice(
    model: object, phase1: object, upkeep: Upkeep, options: FitOptions, reading: InputOptions
) -> None:
    """Refuse options that give no model, or two."""
    has_covariates = bool(several(reading.get("covariate")))
    needs_neither = upkeep.is_rolling or (reading.get("between") and model is None)
    if (model is None) == (phase1 is None) and not needs_neither:
        raise InputError(
            "give either the in-control model, or phase1: the number of rows to fit it to"
            + ("" if reading.get("measured") else ". To watch for rises, --outbreaks needs neither")
        )
    if isinstance(model, str) and options.family is not None:
        raise InputError(f"family is for fitting, and does not go with the model {model}")
    if upkeep.is_rolling and options.family is not None:
        raise InputError("a rolling baseline estimates its own dispersion; leave out family")
    if isinstance(model, str) and (options.seasons or options.trend or has_covariates):
        raise InputError("a season, a trend and covariates are fitted; give phase1, and no model")


def _with_given_model(series: Series, source: object, options: FitOptions) -> Plan:
    model = model_of(source, series.exposure is not None, options.n, series.n is not None)
    if series.is_measured:
        return Plan(model, series, series.notes)
    warnings = series.notes + season_hints(series, model.terms.seasons)
    if model.terms.go_by_row and series.rows[0] == 1:
        warnings.append(
            "the model's season or trend goes by row number, and these rows are numbered from"
            " 1; if they follow the fitted ones, give all rows and phase1, or use Monitor"
        )
    if isinstance(source, Mapping) and "candidates" in source:
        fit = cast(Fit, source)
        if candidates := model.candidates_in(fit):
            return Plan(
                model, series, warnings, candidates, cast(CountsSummary, fit["summary"])["counts"]
            )
    return Plan(model, series, warnings)


def _phases(series: Series, phase1: object) -> tuple[Series, Series]:
    """Return the baseline, which is a short history without `phase1`, and the rows after it."""
    if phase1 is None:
        if (count := len(series.rows)) <= SHORT_HISTORY:
            raise InputError(
                f"judging begins after a history of {SHORT_HISTORY} counts, and there are {count};"
                " give more rows, or the model"
            )
        return series.part(slice(SHORT_HISTORY)), series.part(slice(SHORT_HISTORY, None))
    in_baseline, is_later = split_phases(series, phase1)
    if not is_later.any():
        raise InputError(
            f"phase1 takes all {series.rows[-1]} rows and leaves none to monitor; lower it"
        )
    return series.part(in_baseline), series.part(is_later)


def _with_rolling_model(
    history: Series, later: Series, upkeep: Upkeep, options: FitOptions
) -> Plan:
    check_baseline(history, options)
    model = RollingModel(upkeep, options, options.n is not None or history.n is not None)
    model.remember(history)
    fit = model.current_fit()
    fitted_to, no_limits = history.part(slice(-len(fit.rows), None)), np.full(len(fit.rows), np.nan)
    charted = BaselineChart(fit.expected, no_limits, no_limits, np.zeros(len(fit.rows), bool))
    fields = baseline_fields(fitted_to, charted, fit.is_left_out if upkeep.is_cleaned else None)
    return Plan(model, later, later.notes, baseline=fields)


def _with_fitted_model(
    whole: Series, baseline: Series, later: Series, clean: bool, options: FitOptions
) -> Plan:
    is_left_out = np.zeros(len(baseline.rows), bool)
    if clean:
        check_baseline(baseline, options)
        is_left_out = fitted_baseline(baseline, options, True, len(baseline.rows) // 4).is_left_out
    kept = baseline.part(~is_left_out)
    if not (kept.is_measured or kept.counts.any()) and (total := int(later.counts.sum())):
        raise InputError(
            f"no model can be fitted to the baseline, whose counts all are 0, but the later ones"
            f" add up to {total:,}; look at those, and lengthen the baseline, give a model or use"
            " --outbreaks"
        )
    fitted = fit_baseline(kept, options, whole)
    charted = fitted.charted.spread_over(~is_left_out)
    fields = baseline_fields(baseline, charted, is_left_out if clean else None)
    warnings = whole.notes + fitted.fields["warnings"]
    return Plan(model_of(fitted.fields), later, warnings, fitted.candidates, kept, fields)


def plan(
    series: Series, model: object, phase1: object, upkeep: Upkeep, options: FitOptions
) -> Plan:
    """Take the model that the user gives, or else split off the baseline of a series and fit it."""
    if model is not None:
        return _with_given_model(series, model, options)
    if series.between and phase1 is None:
        if (count := len(series.rows)) < (least := 2 * MIN_PHASE1 - 1):
            raise InputError(
                f"the first half of the intervals is the baseline, which needs at least {least} in"
                f" all, not {count}; give more events, or a model such as 'exponential(mu=30)'"
            )
        phase1 = int(series.rows[(count - 1) // 2])
        note = "the first half of the intervals is the baseline; --phase1 sets another"
        series = series._replace(notes=[*series.notes, note])
    baseline, later = _phases(series, phase1)
    if upkeep.is_rolling:
        return _with_rolling_model(baseline, later, upkeep, options)
    return _with_fitted_model(series, baseline, later, upkeep.is_cleaned, options)
