"""The baseline of a window of rows: a regression without its outbreaks, and the next rows' laws."""

import math
from typing import NamedTuple

import numpy as np

from steinsim.data.series import Series
from steinsim.fitting.fit import FitOptions
from steinsim.fitting.rolling.carry_over import SLOW_FOLLOWING, CarryOver, fitted_carry_over
from steinsim.fitting.rolling.choice import RUN, chosen_regression, long_run_factor
from steinsim.fitting.rolling.regression import Counts, Regression, design_of
from steinsim.fitting.rolling.terms import candidates
from steinsim.processes.time_varying import RowLaw, with_mean
from steinsim.results import NewLevel

_SUSPECT_SHARE = 0.15
_RISE = 2.0  # standard deviations, that the search for outbreaks looks for
_EVIDENCE = 12.0  # the log likelihood ratio that makes a run of rows an outbreak
_LEAST_MEAN = 0.5
_HUGE = 3.0  # times the expected counts
_MOST_ROUNDS = 4
_MOST_LEFT_OUT, _ROWS_FOR_AN_OUTBREAK = 0.25, 26


def _counts_of(series: Series, n: int | None) -> Counts:
    items = series.n if series.n is not None or n is None else np.full(len(series.rows), n)
    sizes = items if items is not None else series.exposure
    sizes = np.ones(len(series.rows)) if sizes is None else sizes
    return Counts(series.rows, series.counts.astype(float), sizes, items is not None)


class Baseline(NamedTuple):
    """What a window of rows says about the rows that follow it."""

    regression: Regression
    carry_over: CarryOver | None
    error_weight: float  # how much dependence adds to the variance of the estimates
    n: int | None
    rows: np.ndarray  # of the window
    expected: np.ndarray  # by row of the window, as is the next
    is_left_out: np.ndarray

    @property
    def names(self) -> list[str]:
        """What the mean depends on."""
        names = dict.fromkeys(term.name for term in self.regression.terms)
        return [*names, *(["the recent counts"] if self.carry_over else [])]

    @property
    def new_level(self) -> NewLevel | None:
        """The lasting change that the regression has taken in, if there is one."""
        for term, column in self.regression.terms.items():
            if term.first_row is not None:
                factor = math.exp(self.regression.coefficients[column])
                return {"row": term.first_row, "factor": factor}
        return None

    def laws(self, series: Series) -> RowLaw:
        """Return the law of each row given those before it, with the fit's error allowed for.

        A carry-over moves the mean, but leaves the dispersion as wide as it is without it. A level
        that wanders also jumps, and a narrower law would take every jump for an outbreak.
        """
        data, regression = _counts_of(series, self.n), self.regression
        design = design_of([term.columns(series) for term in regression.terms], len(series.rows))
        law = regression.law(data, design)
        means = self.carry_over.means(data.counts, law) if self.carry_over else law.mean
        means = with_mean(law, means).mean
        error = self.error_weight * regression.errors(design) * data.least_variances(means)
        return data.law(means, regression.dispersion.indices(data.units(means)) + error)


def _runs(log_ratios: np.ndarray) -> list[slice]:
    """Return the runs of rows along which a CUSUM climbs to its ceiling.

    The ceiling lets it fall back soon, so that two outbreaks stay apart however large they are.
    """
    stops: dict[int, int] = {}
    cusum, start = 0.0, 0
    for at, ratio in enumerate(log_ratios.tolist()):
        cusum += ratio
        if cusum <= 0:
            cusum, start = 0.0, at + 1
        elif cusum >= _EVIDENCE:
            cusum, stops[start] = _EVIDENCE, at + 1
    return [slice(start, stop) for start, stop in stops.items()]


def _outbreaks(data: Counts, law: RowLaw, is_fitted: np.ndarray, longest: int) -> np.ndarray:
    """Return which rows belong to the largest outbreaks.

    A run that is too long is a level and no outbreak, unless it was huge and has passed.
    """
    dependence = long_run_factor(data.residuals(law)[is_fitted])
    # Next to rows of zeros, any two or three cases would pass for an outbreak.
    law = data.law(with_mean(law, np.maximum(law.mean, _LEAST_MEAN)).mean, data.indices(law))
    residuals = data.residuals(law)
    risen = with_mean(law, law.mean + _RISE * np.sqrt(law.variance)).mean
    runs = _runs(law.log_ratio(data.counts, risen) / dependence)

    def is_level(run: slice) -> bool:
        has_passed = run.stop < len(residuals) - RUN
        is_huge = data.counts[run].sum() > _HUGE * law.mean[run].sum()
        return run.stop - run.start > longest and not (has_passed and is_huge)

    runs = [run for run in runs if not is_level(run)]
    runs.sort(key=lambda run: -residuals[run].sum())
    is_outbreak = np.zeros(len(residuals), bool)
    # Where bursts are frequent they are the normal state, and all but the largest stay in.
    for run in runs[: 2 + len(residuals) // _ROWS_FOR_AN_OUTBREAK]:
        room = int(_MOST_LEFT_OUT * len(residuals) - is_outbreak.sum())
        is_outbreak[run.start + np.argsort(-residuals[run], kind="stable")[:room]] = True
    return is_outbreak


def fitted_baseline(window: Series, options: FitOptions, clean: bool, longest: int) -> Baseline:
    """Fit a window of rows. If it is to be `clean`, past outbreaks are left out.

    A rise that lasts for more than `longest` rows is no outbreak, and may become a new level.
    """
    data, count = _counts_of(window, options.n), len(window.rows)
    terms = candidates(window, options.seasons, options.trend)

    def without(rows: np.ndarray) -> tuple[Regression, np.ndarray, RowLaw]:
        kept = {term: columns[:, ~rows] for term, columns in terms.items()}
        regression = chosen_regression(data.part(~rows), kept, longest)
        columns = [terms[t] if t in terms else t.columns(window) for t in regression.terms]
        design = design_of(columns, count)
        return regression, design, regression.law(data, design)

    is_left_out = np.zeros(count, bool)
    regression, design, law = of_all = without(is_left_out)
    if clean:
        # A fit to all rows takes an outbreak for overdispersion, so the search begins without the
        # highest stretches, and takes back those that the other rows find ordinary.
        highest = np.argsort(-np.convolve(data.residuals(law), [1, 2, 1], "same"), kind="stable")
        is_left_out[highest[: round(_SUSPECT_SHARE * count)]] = True
        regression, design, law = without(is_left_out)
        for _ in range(_MOST_ROUNDS):
            is_outbreak = _outbreaks(data, law, ~is_left_out, longest)
            if (is_outbreak == is_left_out).all():
                break
            is_left_out = is_outbreak
            regression, design, law = without(is_left_out) if is_left_out.any() else of_all
    kept = data.part(~is_left_out)
    kept_law = regression.law(kept, design[:, ~is_left_out])
    carry_over = fitted_carry_over(kept, kept_law)
    if carry_over is None and regression.has_clearly_moved:
        carry_over = SLOW_FOLLOWING
    weight = long_run_factor(kept.residuals(kept_law), max(longest, RUN))
    return Baseline(regression, carry_over, weight, options.n, window.rows, law.mean, is_left_out)
