"""Dependence, as the share of the recent rows' excess that carries over to the next row."""

import math
from typing import NamedTuple

import numpy as np

from steinsim.fitting.rolling.regression import Counts
from steinsim.processes.time_varying import RowLaw

MEMORY = 60  # rows; earlier ones have next to no weight at any of the smoothings
_SMOOTHINGS = np.array([[1], [0.6], [0.35], [0.2], [0.1]])
_WEIGHTS = _SMOOTHINGS * (1 - _SMOOTHINGS) ** np.arange(MEMORY)
_LEAST_Z = 2.0
_MOST_SHARE = 0.95
_FAR = 5.0  # standard deviations; a higher count is an outbreak, which must not hide its next rows


class CarryOver(NamedTuple):
    """A row's mean is multiplied by 1 + `share`·(⟨counts⟩/⟨means⟩ − 1).

    The brackets are EWMAs up to the row before, with the parameter `smoothing`.
    """

    share: float
    smoothing: float

    def means(self, counts: np.ndarray, law: RowLaw) -> np.ndarray:
        """Return each row's mean given the counts before it. `law` is that without them."""
        means, counted, expected = [], law.mean[0], law.mean[0]
        for count, plain, index in np.array([counts, law.mean, law.variance / law.mean]).T.tolist():
            means.append(mean := plain * (1 + self.share * (counted / expected - 1)))
            if count <= mean + _FAR * math.sqrt(mean * index):
                counted += self.smoothing * (count - counted)
                expected += self.smoothing * (plain - expected)
        return np.array(means)


# A level that has moved before may move again, even if it has since kept to its course.
SLOW_FOLLOWING = CarryOver(0.9, 0.1)


def _before_each_row(values: np.ndarray, start: float) -> np.ndarray:
    """Return the EWMAs of the earlier values, as [smoothing, row]."""
    padded = np.concatenate([np.full(MEMORY, start), values[:-1]])
    return np.array([np.convolve(padded, weights, "valid") for weights in _WEIGHTS])


def fitted_carry_over(data: Counts, law: RowLaw) -> CarryOver | None:
    """Return the carry-over that predicts the counts best, or None if none is significant.

    Its share is raised by a standard error, as the regression has taken up part of the dependence.
    """
    means, residuals = law.mean, data.residuals(law)
    ratios = _before_each_row(data.counts, means[0]) / _before_each_row(means, means[0])
    columns = (ratios - 1) * means / np.sqrt(law.variance)
    norms = np.linalg.norm(columns, axis=1) + 1e-150
    scores = columns @ residuals / norms
    best = int(scores.argmax())
    if scores[best] < _LEAST_Z:
        return None
    share = float((scores[best] + 1) / norms[best])
    return CarryOver(min(share, _MOST_SHARE), float(_SMOOTHINGS[best, 0]))
