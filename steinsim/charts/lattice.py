"""An ordinary EWMA in units of which its limits and its start value are whole numbers.

The statistic is then a whole part, which is exact, and a remainder, which keeps its sign however
small it gets. So a tie is told from a statistic that is beyond a limit by next to nothing.
"""

import math
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from steinsim.charts.records import TIE_TOLERANCE, Recursion
from steinsim.charts.recursion import recursion
from steinsim.charts.spec import Chart
from steinsim.notation import fraction
from steinsim.processes.spec import Process

_MOST_UNITS = 2**50  # floats hold whole numbers up to eight times as large
_LEAST_REMAINDER = 2.0**-60  # of which only the sign matters


def _step(
    state: np.ndarray,
    count: int,
    units: float,
    kept: float,
    out_of: float,
    lower: float,
    upper: float,
    centre: float,
) -> float:
    groups = np.floor(state[0] / out_of)
    remainder = (state[1] + (state[0] - groups * out_of)) * (kept / out_of)
    carried = np.rint(remainder)
    whole = count * (units / out_of * (out_of - kept)) + groups * kept + carried
    remainder -= carried
    if 0 < abs(remainder) < _LEAST_REMAINDER:
        remainder = np.copysign(_LEAST_REMAINDER, remainder)
    state[0], state[1] = whole, remainder
    if whole - upper + remainder > 0:
        return np.inf
    return -np.inf if whole - lower + remainder < 0 else centre


class Lattice(NamedTuple):
    """Whole numbers, held as floats. Of every `out_of` units, a step keeps `kept`."""

    units: float  # in one count
    kept: float
    out_of: float
    start: float
    lower: float
    upper: float

    def recursion(self, centre: float) -> Recursion:
        """It tells only the signals: its statistic is the centre line, or an infinity."""
        return Recursion(_step, (self.start, 0, 0, 0), (*self[:3], self.lower, self.upper, centre))

    def split(self, statistic: float) -> tuple[float, float]:
        """The whole part and the remainder of a rounded statistic."""
        exact = Fraction(statistic) * int(self.units)
        whole = round(exact)
        remainder = float(exact - whole)
        return float(whole), remainder if abs(remainder) > TIE_TOLERANCE * whole else 0.0


def exact_bounds(
    chart: Chart, model: Process, limit: float
) -> tuple[Fraction | None, Fraction | None]:
    """The control limits as fractions; None where a statistic above 0 can never pass one."""

    def bound(rounded: float, reach: float, sign: int) -> Fraction | None:
        if not 0 < rounded < math.inf:
            return None
        unrounded = fraction(model.mu) + sign * fraction(reach) * fraction(limit)
        # The simpler one is meant: a difference of floats can have noise among its 12 digits.
        return min(unrounded, fraction(rounded), key=lambda value: value.denominator)

    (lower, upper), (below, above) = chart.bounds(model, limit), chart.reach
    return bound(lower, below, -1), bound(upper, above, 1)


def lattice_of(chart: Chart, model: Process, lam: float, limit: float) -> Lattice | None:
    """None for other charts, and where the numbers have too many digits between them."""
    smoothing = recursion(chart, model, lam).smoothing
    if smoothing is None or smoothing.lam == 1:
        return None
    lower, upper = exact_bounds(chart, model, limit)
    decay, start = 1 - fraction(lam), fraction(smoothing.start)
    values = [value for value in (start, lower, upper) if value is not None]
    units = math.lcm(decay.denominator, *(value.denominator for value in values))
    if units * max(values) > _MOST_UNITS or units > 2**53:
        return None
    return Lattice(
        float(units),
        float(decay.numerator),
        float(decay.denominator),
        float(start * units),
        -math.inf if lower is None else float(lower * units),
        math.inf if upper is None else float(upper * units),
    )
