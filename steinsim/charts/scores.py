"""What an EWMA smooths in place of the count: a squared residual, or whether the count is 0.

Where the law changes from count to count, so does the mean of a score. The score is then moved by
as much, so that the chart keeps one centre line.
"""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
import scipy

from steinsim.charts.chart import Chart
from steinsim.charts.stein_identity import MAX_LAST, is_conditional
from steinsim.errors import InputError
from steinsim.notation import number
from steinsim.processes.base import NO_COUNT
from steinsim.processes.markov import stationary_pmf, whole_rows
from steinsim.processes.moments import variance
from steinsim.processes.process import Process
from steinsim.processes.time_varying import MIN_ROW_MEAN, RowLaw

_LEAST_EXCESS = 1e-100  # of the variance over the mean; it gives the Poisson deviance
_SPACING = 0.01  # of the logs of the means, or of the odds, at which a mean deviance is summed


def _deviance(counts: np.ndarray, mean: Any, variance: Any, n: Any) -> np.ndarray:
    """Return the binomial deviance for bounded counts, and else the negative binomial one."""
    if n is not None:
        rest = scipy.special.rel_entr(np.maximum(n - counts, 0), n - mean)
    else:
        nu = mean**2 / np.maximum(variance - mean, _LEAST_EXCESS)
        rest = -(counts + nu) * np.log1p((counts - mean) / (mean + nu))
    return np.asarray(2 * (scipy.special.rel_entr(counts, mean) + rest))


def _pearson(counts: np.ndarray, mean: Any, variance: Any, n: Any) -> np.ndarray:
    return np.asarray((counts - mean) ** 2 / variance)


def _zero(counts: np.ndarray, mean: Any, variance: Any, n: Any) -> np.ndarray:
    return np.asarray(counts == 0, float)


@lru_cache(maxsize=2**14)
def _summed_deviance(law: RowLaw) -> float:
    return law.mean_of(lambda counts: _deviance(counts, law.mean, law.variance, law.n))


def _mean_deviance(law: RowLaw) -> Any:
    """Return the mean deviance of each law. Many laws are interpolated, as their sums take long."""
    if np.ndim(law.mean) == 0:
        return _summed_deviance(law)
    n = law.n or math.inf
    places = np.log(law.mean / (1 - law.mean / n)) / _SPACING
    nodes = np.union1d(np.floor(places), np.ceil(places))
    means = 1 / (np.exp(-nodes * _SPACING) + 1 / n)
    return np.interp(places, nodes, [_summed_deviance(replace(law, mean=mean)) for mean in means])


class Score(NamedTuple):
    """A function of a count, which may use the mean, the variance and the n of its law."""

    at: Callable[[np.ndarray, Any, Any, Any], np.ndarray]
    mean_under: Callable[[RowLaw], Any]


SCORES = {
    "deviance": Score(_deviance, _mean_deviance),
    "pearson": Score(_pearson, lambda law: 1.0),
    "zero": Score(_zero, lambda law: np.exp(law.logpmf(np.array(0)))),
}


def score_of(chart: Chart) -> Score:
    """Return the score of counts that the chart smooths, or refuse one of measurements."""
    if chart.of not in SCORES:
        raise InputError(f"{chart} is only for measurements", f"counts take {', '.join(SCORES)}")
    return SCORES[chart.of]


@lru_cache(maxsize=4096)
def mean_score(chart: Chart, model: Process) -> float:
    """Return the in-control mean of the chart's score."""
    pmf = stationary_pmf(model)
    values = score_of(chart).at(np.arange(len(pmf)), model.mu, variance(model), model.n)
    return number(math.fsum(values * pmf))


def _centred_given_last(
    score: Score, model: Process, counts: np.ndarray, previous: np.ndarray
) -> np.ndarray:
    """Return each count's score less its mean, both under the law given the count before."""
    lasts, where = np.unique(np.minimum(previous, MAX_LAST), return_inverse=True)
    laws = whole_rows(model, lasts)
    support = np.arange(laws.shape[1])
    # A plug-in's next count can be certain, and then it has no residual unless these are clipped.
    means = (laws @ support).clip(MIN_ROW_MEAN, (model.n or math.inf) - MIN_ROW_MEAN)
    variances = (laws * (support - means[:, None]) ** 2).sum(axis=1).clip(MIN_ROW_MEAN**2)
    expected = (laws * score.at(support, means[:, None], variances[:, None], model.n)).sum(axis=1)
    return np.asarray(score.at(counts, means[where], variances[where], model.n) - expected[where])


def scores(chart: Chart, model: Process, counts: np.ndarray, previous: np.ndarray) -> np.ndarray:
    """Return the chart's score for each count, after its `previous` or NO_COUNT."""
    score = score_of(chart)
    values = score.at(counts, model.mu, variance(model), model.n)
    if is_conditional(chart, model) and (follows := previous > NO_COUNT).any():
        centred = _centred_given_last(score, model, counts[follows], previous[follows])
        values[follows] = centred + mean_score(chart, model)
    return values


def centred_row_scores(chart: Chart, law: RowLaw, counts: np.ndarray) -> np.ndarray:
    """Return each count's score less its mean, under a row's law."""
    score = score_of(chart)
    return np.asarray(score.at(counts, law.mean, law.variance, law.n) - score.mean_under(law))
