"""An EWMA whose limits widen from the start as its standard deviation does.

At time t they are √v times as far from the centre line as in the end, with v = 1 − (1−λ)^(2t).
The chart carries v in its state, and divides its distance from the centre line by √v. So it is
simulated and calibrated with fixed limits like any other chart, and only a monitor shows the curve.
"""

from typing import Any

import numpy as np

from steinsim.charts.base import ByRow, Parts, Recursion, minimum, square_root
from steinsim.processes.time_varying import Row

# Added to v at each step. Rounding would otherwise stall it below 1, and an EWMA that approaches a
# limit of 0 would seem to pass it.
_NUDGE = 2.0**-52


def _step(state: Parts, terms: Parts, decay: Any) -> tuple[Parts, Any]:
    smoothed, centre = terms[0] + decay * state[0], terms[1]
    kept = decay * decay
    share = minimum(kept * state[1] + (kept * -1.0 + 1.0 + _NUDGE), 1.0)
    return (smoothed, share, state[2], state[3]), centre + (smoothed - centre) / square_root(share)


def _with_centre(terms: np.ndarray, centre: float) -> np.ndarray:
    return np.column_stack([terms, np.full(len(terms), centre)])


def rescaled(plain: Recursion, centre: float) -> Recursion:
    """Return the recursion for exact limits, from that of the EWMA with fixed limits."""

    def terms(counts: np.ndarray, previous: np.ndarray) -> np.ndarray:
        assert plain.terms is not None
        return _with_centre(plain.terms(counts, previous), centre)

    return plain._replace(step=_step, start=(plain.start[0], 0, 1, 1), terms=terms, smoothing=None)


def rescaled_by_row(plain: ByRow, lam: float) -> ByRow:
    """Return the same for rows with laws of their own, where the centre line may move."""

    def terms(row: Row, counts: np.ndarray, previous: np.ndarray) -> np.ndarray:
        centre = row.smoothed_means[lam] if plain.centre is None else plain.centre
        return _with_centre(plain.terms(row, counts, previous), centre)

    return ByRow(rescaled(plain.recursion, 0.0), terms, plain.centre)


def widths(state: np.ndarray, lam: float, rows: int) -> np.ndarray:
    """Return √v at each of the rows that follow a state, with the bits that the step gives it."""
    kept, share = (1 - lam) * (1 - lam), float(state[1])
    shares = np.ones(rows)
    for row in range(rows):
        if (share := kept * share + (1.0 - kept + _NUDGE)) >= 1:
            break
        shares[row] = share
    return np.asarray(np.sqrt(shares))
