"""How many replications a cell is to have: a fixed number, or enough for a precision."""

from typing import NamedTuple

import numpy as np

from steinsim.errors import InputError
from steinsim.notation import number
from steinsim.runlength import estimates, tally

DEFAULT_MAX_REPLICATIONS = 10**6
# Precision is judged only at these counts, so the outcome cannot depend on how work was split.
_LADDER = np.array(
    [
        step * 10**power
        for power in range(1, 8)
        for step in (100, 125, 160, 200, 250, 315, 400, 500, 630, 800)
    ]
)


def checked_precision(value: object) -> float:
    precision = number(value, "precision")
    if not 1e-5 <= precision < 1:
        raise InputError(
            "precision is a relative standard error from 1e-05 to below 1, such as 0.01, not"
            f" {precision:g}"
        )
    return precision


class Goal(NamedTuple):
    replications: int  # with a precision, the most that a cell gets
    precision: float | None = None

    def wanted(self, tallies: np.ndarray) -> np.ndarray:
        """The count that each cell is to reach next; its own if it is finished."""
        have = tallies[:, tally.REPLICATIONS]
        wanted = np.full(len(have), self.replications)
        if self.precision is not None:
            found = estimates.moments(tallies)
            met = np.isin(have, _LADDER) & (found["se"] <= self.precision * found["arl"])
            following = _LADDER[np.searchsorted(_LADDER, have, side="right")]
            wanted = np.where(met, have, np.minimum(following, wanted))
        return np.where(tallies[:, tally.IMPOSSIBLE] > 0, have, np.maximum(wanted, have))
