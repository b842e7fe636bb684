"""Laws whose mean changes from row to row, or is too large for a table.

Their parameters are arrays, and the distributions are SciPy's and NumPy's.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

MIN_ROW_MEAN, MAX_ROW_MEAN = 1e-6, 1e8
_NEGLIGIBLE = 1e-13
_MOST_POINTS = 4096  # of a sum over a law


@dataclass(frozen=True)
class RowLaw:
    """Poisson laws. `mean` and `n` are numbers, or arrays of one shape."""

    mean: Any
    n: Any = None
    dispersion: float = 0.0

    def scipy(self) -> tuple[Any, tuple[Any, ...]]:
        """The distribution and its arguments; freezing one takes longer than using it."""
        from scipy import stats

        return stats.poisson, (self.mean,)

    @property
    def variance(self) -> Any:
        return self.mean

    def factor(self, counts: np.ndarray) -> np.ndarray:
        """d(x) = (x+1)·p(x+1) / p(x)."""
        return np.asarray(self.mean + 0.0 * counts)

    def draw(self, random: np.random.Generator, size: int) -> np.ndarray:
        return random.poisson(self.mean, size)

    def logs(self, counts: np.ndarray) -> np.ndarray:
        law, arguments = self.scipy()
        return np.asarray(law.logpmf(counts, *arguments))

    def tails(self, counts: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """P(X ≤ x) and P(X ≥ x)."""
        law, arguments = self.scipy()
        return law.cdf(counts, *arguments), law.sf(counts - 1, *arguments)

    def limits(self, below: Any, above: Any) -> tuple[np.ndarray, np.ndarray]:
        """The narrowest counts that are passed, downward and upward, with at most these chances."""
        law, arguments = self.scipy()
        return np.maximum(law.ppf(below, *arguments), 0), law.isf(above, *arguments)

    def span(self) -> tuple[int, int]:
        """Of one law: counts between which nearly all of it lies."""
        mean, sd = float(self.mean), math.sqrt(self.variance)
        highest = mean + 8 * sd - math.log(_NEGLIGIBLE) * min(sd * sd / mean, sd + 1)
        if sd * sd > mean * mean + mean:  # a tail that is heavier than a geometric one
            highest = mean - math.log(_NEGLIGIBLE) * sd * sd / mean
        lowest = mean - 8 * sd - (32 * sd * sd / (self.n - mean) if self.n else 0)
        return max(0, int(lowest)), int(min(highest + 8, self.n or math.inf))

    def mean_of(self, function: Callable[[np.ndarray], np.ndarray]) -> float:
        """Of one law. Where it covers many counts, evenly spaced ones stand for them."""
        lowest, highest = self.span()
        counts = np.arange(lowest, highest + 1, 1 + (highest - lowest) // _MOST_POINTS)
        chances = np.exp(self.logs(counts))
        return float(function(counts) @ chances / chances.sum())


class NegativeBinomial(RowLaw):
    """The variance is μ + `dispersion`·μ², as in regression."""

    @property
    def nu(self) -> Any:
        return 1 / self.dispersion

    def scipy(self) -> tuple[Any, tuple[Any, ...]]:
        from scipy import stats

        return stats.nbinom, (self.nu, self.nu / (self.nu + self.mean))

    @property
    def variance(self) -> Any:
        return self.mean * (1 + self.mean / self.nu)

    def factor(self, counts: np.ndarray) -> np.ndarray:
        return np.asarray((self.nu + counts) * (self.mean / (self.nu + self.mean)))

    def draw(self, random: np.random.Generator, size: int) -> np.ndarray:
        return random.negative_binomial(self.nu, self.nu / (self.nu + self.mean), size)


class FixedIndex(NegativeBinomial):
    """The variance is μ·(1 + `dispersion`), as in a label."""

    @property
    def nu(self) -> Any:
        return self.mean / self.dispersion


class Binomial(RowLaw):
    def scipy(self) -> tuple[Any, tuple[Any, ...]]:
        from scipy import stats

        return stats.binom, (self.n, self.mean / self.n)

    @property
    def variance(self) -> Any:
        return self.mean * (1 - self.mean / self.n) * (1 + (self.n - 1) * self.dispersion)

    def factor(self, counts: np.ndarray) -> np.ndarray:
        return np.asarray((self.n - counts) * (self.mean / (self.n - self.mean)))

    def draw(self, random: np.random.Generator, size: int) -> np.ndarray:
        return random.binomial(self.n, self.mean / self.n, size)


class BetaBinomial(Binomial):
    """`dispersion` is the intraclass correlation."""

    def scipy(self) -> tuple[Any, tuple[Any, ...]]:
        from scipy import stats

        total, share = 1 / self.dispersion - 1, self.mean / self.n
        return stats.betabinom, (self.n, share * total, (1 - share) * total)

    def factor(self, counts: np.ndarray) -> np.ndarray:
        n, successes, failures = self.scipy()[1]
        rest = n - counts
        return np.asarray(rest * (counts + successes) / (np.maximum(rest, 1) - 1 + failures))

    def draw(self, random: np.random.Generator, size: int) -> np.ndarray:
        n, successes, failures = self.scipy()[1]
        return random.binomial(n, random.beta(successes, failures, size))

    def _cumulative(self) -> list[tuple[np.ndarray, np.ndarray]]:
        """For each law, counts and P(X ≤ count). SciPy would sum from 0 for every question."""
        found = []
        for mean, n in np.broadcast(self.mean, self.n):
            one = replace(self, mean=float(mean), n=int(n))
            lowest, highest = one.span()
            stride = 1 + (highest - lowest) // _MOST_POINTS
            counts = np.arange(lowest, highest + 1, stride)
            sums = np.cumsum(np.exp(one.logs(counts)))
            found.append((np.minimum(counts + stride // 2, n), sums / sums[-1]))
        return found

    def tails(self, counts: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        pairs = zip(np.atleast_1d(counts), self._cumulative(), strict=True)
        sums = np.array([np.interp([x, x - 1], *table, left=0) for x, table in pairs])
        return sums[:, 0].reshape(np.shape(counts)), 1 - sums[:, 1].reshape(np.shape(counts))

    def limits(self, below: Any, above: Any) -> tuple[np.ndarray, np.ndarray]:
        tables = self._cumulative()
        chances = np.broadcast_to(np.array([below, 1 - np.asarray(above)]).T, (len(tables), 2))
        ends = np.array(
            [x[sums.searchsorted(p)] for (x, sums), p in zip(tables, chances, strict=True)]
        )
        return ends[:, 0].reshape(np.shape(self.mean)), ends[:, 1].reshape(np.shape(self.mean))


def with_mean(law: RowLaw, mean: Any) -> RowLaw:
    """The same law at another mean, held within its range."""
    highest = MAX_ROW_MEAN if law.n is None else law.n * (1 - 1e-9)
    return replace(law, mean=np.clip(mean, MIN_ROW_MEAN, highest))


def given_last(law: RowLaw, rho: float, last_counts: Any, last_means: Any) -> RowLaw:
    """INARCH(1) around a moving mean: ρ of the last count's relative excess is carried over.

    A last count of -1 is unknown.
    """
    if not rho:
        return law
    ratios = np.where(last_counts < 0, 1.0, last_counts / last_means)
    return with_mean(law, law.mean * (1 - rho + rho * ratios))


class Row(NamedTuple):
    """What is known of one row before its count comes."""

    law: RowLaw  # at its own mean
    rho: float
    last_mean: float
    smoothed_mean: float  # the EWMA of the means up to this one

    def given(self, previous: np.ndarray) -> RowLaw:
        return given_last(self.law, self.rho, previous, self.last_mean)


class RowLaws(NamedTuple):
    """The laws of a series' rows."""

    law: RowLaw  # its mean, and its n if it has one, are arrays over the rows
    rho: float = 0.0

    def given(self, previous: np.ndarray) -> RowLaw:
        """Each row's law given the count of the row before it, or -1."""
        return given_last(self.law, self.rho, previous, np.roll(self.law.mean, 1))

    @property
    def is_constant(self) -> bool:
        return not np.ptp(self.law.mean) and (self.law.n is None or not np.ptp(self.law.n))

    def part(self, rows: Any) -> "RowLaws":
        n = None if self.law.n is None else self.law.n[rows]
        return RowLaws(replace(self.law, mean=self.law.mean[rows], n=n), self.rho)
