"""Laws whose mean changes from row to row, or is too large for a table.

Their parameters are arrays, and the distributions are SciPy's and NumPy's. A family's record names
its class, as `row_law`.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import scipy  # which loads its slow `stats` only on first use

MIN_ROW_MEAN, MAX_ROW_MEAN = 1e-6, 1e8
_NEGLIGIBLE = 1e-13
MOST_POINTS = 4096  # of a sum over a law


@dataclass(frozen=True)
class RowLaw(ABC):
    """The law of one row, or of many: its parameters are numbers, or arrays of one shape."""

    mean: Any
    n: Any = None
    dispersion: Any = 0.0

    @abstractmethod
    def scipy(self) -> tuple[Any, tuple[Any, ...]]:
        """Return SciPy's distribution and its arguments. Freezing it would take longer."""

    @property
    @abstractmethod
    def variance(self) -> Any: ...

    @abstractmethod
    def factor(self, counts: np.ndarray) -> np.ndarray:
        """Return the Stein factor d(x) = (x+1)·p(x+1) / p(x) at these counts."""

    @abstractmethod
    def draw(self, random: np.random.Generator, size: int) -> np.ndarray: ...

    @property
    def link_slope(self) -> Any:
        """The derivative of the mean in its log or, for bounded counts, in its log-odds."""
        return self.mean * (1 if self.n is None else 1 - self.mean / self.n)

    def logpmf(self, counts: np.ndarray) -> np.ndarray:
        distribution, arguments = self.scipy()
        return np.asarray(distribution.logpmf(counts, *arguments))

    def log_ratio(self, counts: np.ndarray, mean: Any) -> np.ndarray:
        """Return the counts' log likelihood ratios for a move to another mean.

        Where the family has a closed form for it, that move is the exponential tilt of this law.
        """
        return np.asarray(replace(self, mean=mean).logpmf(counts) - self.logpmf(counts))

    def cumulative(self) -> tuple[np.ndarray, np.ndarray]:
        """Return counts and P(X ≤ count) for a single law. A wide law gets evenly spaced counts."""
        counts, chances = self._points()
        stride = counts[1] - counts[0]
        return np.minimum(counts + stride // 2, self.n or counts[-1] + stride), np.cumsum(chances)

    def limits(self, below: float, above: float) -> tuple[np.ndarray, np.ndarray]:
        """Return the tightest limits that a count passes with at most these two chances."""
        distribution, arguments = self.scipy()
        lower = np.maximum(distribution.ppf(below, *arguments), 0)
        return lower, distribution.isf(above, *arguments)

    def _points(self) -> tuple[np.ndarray, np.ndarray]:
        lowest, highest = self.span()
        stride = 1 + (highest - lowest) // MOST_POINTS
        counts = np.arange(lowest + stride // 2, highest + 1, stride)
        chances = np.exp(self.logpmf(counts))
        return counts, chances / chances.sum()

    def span(self) -> tuple[int, int]:
        """Return two counts between which nearly all of a single law lies."""
        mean, sd = float(self.mean), math.sqrt(self.variance)
        highest = mean + 8 * sd - math.log(_NEGLIGIBLE) * min(sd * sd / mean, sd + 1)
        if sd * sd > mean * mean + mean:  # a tail that is heavier than a geometric one
            highest = mean - math.log(_NEGLIGIBLE) * sd * sd / mean
        lowest = mean - 8 * sd - (32 * sd * sd / (self.n - mean) if self.n else 0)
        return max(0, int(lowest)), int(min(highest + 8, self.n or math.inf))

    def mean_of(self, function: Callable[[np.ndarray], np.ndarray]) -> float:
        """Return E[function(X)] for a single law. A wide law is summed at evenly spaced counts."""
        counts, chances = self._points()
        return float(function(counts) @ chances)


class Poisson(RowLaw):
    def scipy(self) -> tuple[Any, tuple[Any, ...]]:
        return scipy.stats.poisson, (self.mean,)

    @property
    def variance(self) -> Any:
        return self.mean

    def factor(self, counts: np.ndarray) -> np.ndarray:
        return np.asarray(self.mean + 0.0 * counts)

    def log_ratio(self, counts: np.ndarray, mean: Any) -> np.ndarray:
        return np.asarray(counts * np.log(mean / self.mean) - (mean - self.mean))

    def draw(self, random: np.random.Generator, size: int) -> np.ndarray:
        return random.poisson(self.mean, size)


class NegativeBinomial(RowLaw):
    """The variance is μ + `dispersion`·μ², as in regression."""

    @property
    def nu(self) -> Any:
        return 1 / self.dispersion

    def scipy(self) -> tuple[Any, tuple[Any, ...]]:
        return scipy.stats.nbinom, (self.nu, self.nu / (self.nu + self.mean))

    @property
    def variance(self) -> Any:
        return self.mean * (1 + self.mean / self.nu)

    def factor(self, counts: np.ndarray) -> np.ndarray:
        return np.asarray((self.nu + counts) * (self.mean / (self.nu + self.mean)))

    def log_ratio(self, counts: np.ndarray, mean: Any) -> np.ndarray:
        growth = np.log1p((mean - self.mean) / (self.nu + self.mean))
        return np.asarray(counts * np.log(mean / self.mean) - (counts + self.nu) * growth)

    def draw(self, random: np.random.Generator, size: int) -> np.ndarray:
        return random.negative_binomial(self.nu, self.nu / (self.nu + self.mean), size)


class FixedIndex(NegativeBinomial):
    """The variance is μ·(1 + `dispersion`), as in a label."""

    @property
    def nu(self) -> Any:
        return self.mean / self.dispersion


class Binomial(RowLaw):
    """The number of successes among `n` items, each with the chance `mean` / `n`."""

    def scipy(self) -> tuple[Any, tuple[Any, ...]]:
        return scipy.stats.binom, (self.n, self.mean / self.n)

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
        total, share = 1 / self.dispersion - 1, self.mean / self.n
        return scipy.stats.betabinom, (self.n, share * total, (1 - share) * total)

    def factor(self, counts: np.ndarray) -> np.ndarray:
        n, successes, failures = self.scipy()[1]
        rest = n - counts
        return np.asarray(rest * (counts + successes) / (np.maximum(rest, 1) - 1 + failures))

    def draw(self, random: np.random.Generator, size: int) -> np.ndarray:
        n, successes, failures = self.scipy()[1]
        return random.binomial(n, random.beta(successes, failures, size))

    def limits(self, below: float, above: float) -> tuple[np.ndarray, np.ndarray]:
        """SciPy would sum from 0 for every step of its search."""
        ends = []
        for mean, n in np.broadcast(self.mean, self.n):
            counts, sums = replace(self, mean=float(mean), n=int(n)).cumulative()
            ends.append(counts[sums.searchsorted([below, 1 - above])])
        lower, upper = np.array(ends, float).T
        return lower.reshape(np.shape(self.mean)), upper.reshape(np.shape(self.mean))


def with_mean(law: RowLaw, mean: Any) -> RowLaw:
    """Return the same law at another mean, which is clipped to the law's range."""
    highest = MAX_ROW_MEAN if law.n is None else law.n * (1 - 1e-9)
    return replace(law, mean=np.clip(mean, MIN_ROW_MEAN, highest))


def given_last(law: RowLaw, rho: float, last_counts: Any, last_means: Any) -> RowLaw:
    """Return the law given the last counts, where -1 stands for one that is unknown.

    This is an INARCH(1) around a moving mean: ρ of the last count's relative excess carries over.
    """
    if not np.any(rho):
        return law
    ratios = np.where(last_counts < 0, 1.0, last_counts / last_means)
    return with_mean(law, law.mean * (1 - rho + rho * ratios))


class Row(NamedTuple):
    """What is known of one row before its count comes."""

    law: RowLaw  # at its own mean
    rho: float
    last_mean: float
    smoothed_means: Mapping[float, float]  # by λ, the EWMA of the means up to this one
    follows: bool = False  # whether the count of the row before is known
    lead: float = 0.0  # how far a trend has been carried beyond the baseline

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
