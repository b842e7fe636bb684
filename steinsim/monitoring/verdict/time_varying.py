"""Changes of a model that gives each row a law of its own."""

from functools import partial
from statistics import NormalDist

import numpy as np

from steinsim.data.series import Series
from steinsim.fitting.regression.model import RowModel
from steinsim.monitoring.verdict.alternatives import (
    WILD_CHANCE,
    ZEROS,
    Alternative,
    mean_changes,
    scaled,
    variance_changes,
    with_zeros,
    zero_shares,
)
from steinsim.processes.base import NO_COUNT
from steinsim.processes.time_varying import BetaBinomial, Binomial, FixedIndex, RowLaw, with_mean

_WILD_SDS = -NormalDist().inv_cdf(WILD_CHANCE)


def _reach(mean: np.ndarray, variance: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """About where wild counts begin: by Wilson and Hilferty below, by Cornish and Fisher above."""
    sd = np.sqrt(variance)
    third = sd / mean / 3
    skew = np.maximum(2 * variance / mean - 1, 1)
    lowest = mean * np.maximum(1 - third**2 - _WILD_SDS * third, 0) ** 3
    return lowest, mean + _WILD_SDS * sd + (_WILD_SDS**2 - 1) / 6 * skew


def _tamed(counts: np.ndarray, law: RowLaw) -> np.ndarray:
    lowest, highest = _reach(law.mean, law.variance)
    if law.n is not None:
        fewest_others, most_others = _reach(law.n - law.mean, law.variance)
        lowest = np.maximum(lowest, law.n - most_others)
        highest = np.minimum(highest, law.n - fewest_others)
    return np.asarray(np.clip(counts, np.floor(lowest), np.ceil(highest)).astype(np.int64))


def _narrower(law: RowLaw, factor: float) -> RowLaw:
    """A binomial law on fewer items has the same mean and a smaller variance."""
    items = np.ceil(law.mean / np.maximum(1 - factor * law.variance / law.mean, 1e-3))
    return Binomial(law.mean, items if law.n is None else np.minimum(items, law.n))


def _logs_at_variance(law: RowLaw, factor: float, counts: np.ndarray) -> np.ndarray:
    """Under laws of the same means, and about `factor` times the variance."""
    if law.n is None:
        excess = factor * law.variance / law.mean - 1
        wider: RowLaw = FixedIndex(law.mean, None, np.maximum(excess, 1e-3))
    else:
        excess = factor * (1 + (law.n - 1) * law.dispersion) - 1
        intraclass = np.clip(np.maximum(excess, 1e-3) / np.maximum(law.n - 1, 1), 0, 0.99)
        wider = BetaBinomial(law.mean, law.n, intraclass)
    if (excess > 0).all():
        return wider.logpmf(counts)
    narrower = _narrower(law, factor).logpmf(counts)
    return np.where(excess > 0, wider.logpmf(counts), narrower) if (excess > 0).any() else narrower


class RowExpectation:
    variance = None

    def __init__(self, series: Series, model: RowModel) -> None:
        self._series, self._terms = series, model.terms
        self._laws = model.laws(series)
        self._is_zero = series.counts == 0
        # A wild count says little of the next, and must not make that one look wild too.
        previous = series.previous()
        is_wild = _tamed(series.counts, self._laws.given(previous)) != series.counts
        self._previous = np.where(np.roll(is_wild, 1), NO_COUNT, previous)
        self._law = self._laws.given(self._previous)
        self._counts = _tamed(series.counts, self._law)
        self._logs = self._law.logpmf(self._counts)
        self._zero_logs = self._law.logpmf(0 * self._counts)
        self.means = self._laws.law.mean
        self.zero_chances = np.exp(self._zero_logs)
        self.residuals = (series.counts - self._law.mean) / np.sqrt(self._law.variance)

    def design(self) -> tuple[np.ndarray, np.ndarray]:
        law, columns = self._laws.law, self._terms.columns(self._series)
        return np.column_stack([*columns.values()]), law.link_slope**2 / law.variance

    def _at_mean(self, factor: float) -> np.ndarray:
        law = self._laws.law
        shifted = self._laws._replace(law=with_mean(law, scaled(law.mean, factor, law.n)))
        return np.asarray(shifted.given(self._previous).logpmf(self._counts) - self._logs)

    def _at_variance(self, factor: float) -> np.ndarray:
        return np.asarray(_logs_at_variance(self._law, factor, self._counts) - self._logs)

    def _with_zeros(self, share: float, keeps_mean: bool) -> np.ndarray:
        as_zero = np.where(self._is_zero, -self._zero_logs, -np.inf)
        if not keeps_mean:
            return with_zeros(share, as_zero, 0.0)
        others = with_mean(self._law, self._law.mean / (1 - share))
        return with_zeros(share, as_zero, others.logpmf(self._counts) - self._logs)

    def alternatives(self) -> list[Alternative]:
        law, rows = self._laws.law, len(self._counts)
        variation = float(np.mean(law.link_slope**2 / law.variance)) ** -0.5
        means, variances = mean_changes(rows, variation), variance_changes(rows)
        changes = [Alternative(kind, partial(self._at_mean, by)) for kind, by in means]
        changes += [Alternative(kind, partial(self._at_variance, by)) for kind, by in variances]
        return changes + [
            Alternative(ZEROS, partial(self._with_zeros, share, keeps_mean))
            for keeps_mean in (True, False)
            for share in zero_shares(rows)
        ]
