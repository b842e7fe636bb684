"""The limit of a mixture of Shiryaev–Roberts statistics for rises, from a formula.

In control such a statistic grows by 1 a row on average, so the ARL₀ is its mean value at the alarm:
the limit, times the factor by which it overshoots. Pollak (1987, Annals of Statistics 15, 749–779)
gives that factor by the ladder heights of the log likelihood ratio. Here the ratio's positive part
in a single row stands in for the ladder height.
"""

from collections.abc import Sequence

import numpy as np

from steinsim.charts.alternatives import Alternative
from steinsim.processes.time_varying import NegativeBinomial


def rise_limits(
    rises: Sequence[Alternative], means: np.ndarray, dispersions: np.ndarray, arl0: float
) -> np.ndarray:
    """Return the limit for each row, whose law is negative binomial with this mean and 1/ν."""
    weights, shifts = np.array([(rise.weight, rise.shift) for rise in rises]).T[:, :, None]
    law = NegativeBinomial(means, None, dispersions)
    risen = NegativeBinomial(means + shifts * np.sqrt(law.variance), None, dispersions)
    # The log ratio is a straight line in the count, and is positive beyond `last`.
    at_zero, at_mean = (law.log_ratio(x, risen.mean) for x in (0 * means, risen.mean))
    slope = (at_mean - at_zero) / risen.mean
    last = np.floor(-at_zero / slope)
    tail, risen_tail = (own.scipy()[0].sf(last, *own.scipy()[1]) for own in (law, risen))
    # By Stein's identity, this is E[X − μ; X > last] under the rise.
    beyond = (last + 1) * np.exp(risen.logpmf(last + 1)) * risen.variance / risen.mean
    shares = (risen_tail - tail) / (slope * beyond + at_mean * risen_tail)
    return np.asarray(arl0 * sum(weights * shares))
