"""The changes that are tried, whatever the model: their kinds, and ladders of sizes."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple, Protocol

import numpy as np

from steinsim.monitoring.verdict.kinds import OVER

WILD_CHANCE = 1e-7  # a count that is rarer weighs no more than one as rare as this
# The most that one row can give, in logs. A wild count would suit all three, so their order makes
# a run of them a shift of the mean, and scattered zeros zero inflation.
_MOST_OF_A_ROW, _MOST_OF_A_ZERO, _MOST_TO_OVERDISPERSION = 20.0, 11.0, 6.0
_FINE_STEPS = 9


class Alternative(NamedTuple):
    kind: str
    log_ratios: Callable[[], np.ndarray]  # made when asked for, so that only one is held at a time

    def ratios(self) -> np.ndarray:
        """For each row, the log of its count's chance after the change over that in control."""
        most = _MOST_TO_OVERDISPERSION if self.kind == OVER else _MOST_OF_A_ROW
        return np.asarray(np.clip(self.log_ratios(), -_MOST_OF_A_ROW, most))


class Expectation(Protocol):
    """What the model says of each row of a series."""

    means: np.ndarray  # whatever the last count was
    zero_chances: np.ndarray
    residuals: np.ndarray  # given the last count, in standard deviations

    @property
    def variance(self) -> float | None:
        """The variance of a count, where all are independent and have the same."""

    def design(self) -> tuple[np.ndarray, np.ndarray]:
        """Return the design matrix of the mean, and each row's information on its level."""

    def alternatives(self) -> list[Alternative]: ...


def _ladder(largest: float, smallest: float) -> list[float]:
    sizes = [largest]
    while sizes[-1] > smallest:
        sizes.append(sizes[-1] / (1.45 if len(sizes) < _FINE_STEPS else 1.8))
    return sizes


def mean_factors(rows: int, variation: float) -> list[float]:
    """Above 1, on the mean or the odds. `variation` is one standard deviation, in their logs."""
    return [(1 + size * variation / 2) ** 2 for size in _ladder(10, 2 / math.sqrt(rows))]


def variance_factors(rows: int) -> list[float]:
    """Above 1."""
    return [math.exp(size) for size in _ladder(2.7, 4 / math.sqrt(rows))]


def zero_shares(rows: int) -> list[float]:
    return _ladder(0.65, 3 / rows)


def scaled(mean: Any, factor: float, n: Any) -> Any:
    """For bounded counts, the factor is on the odds."""
    return mean * factor / (1 if n is None else 1 + (factor - 1) * mean / n)


def with_zeros(share: float, as_extra: np.ndarray, as_other: Any) -> np.ndarray:
    """The log ratios of a mixture, from those of its extra zeros and of its other counts."""
    extra = math.log(share) + np.minimum(as_extra, _MOST_OF_A_ZERO)
    return np.asarray(np.logaddexp(extra, math.log1p(-share) + as_other))
