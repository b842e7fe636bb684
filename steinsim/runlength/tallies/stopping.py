"""How many replications a cell is to have: a fixed number, or what a precision or a budget says."""

from typing import NamedTuple

import numpy as np

from steinsim.errors import InputError
from steinsim.notation import number, whole_number
from steinsim.runlength.tallies import estimates, tally

DEFAULT_MAX_REPLICATIONS = 10**6
# Precision is judged only at these counts, so the outcome cannot depend on how work was split.
_DECADE = 100, 125, 160, 200, 250, 315, 400, 500, 630, 800
_LADDER = np.array([step * 10**power for power in range(1, 8) for step in _DECADE])
_BUDGET_LADDER = np.array([step * 10**power for power in range(2, 10) for step in (1, 2, 5)])


def checked_budget(value: object) -> int:
    """Return a user's budget of observations for a cell, or raise InputError."""
    return whole_number(value, "budget", 10**4, 10**15)


def checked_precision(value: object) -> float:
    """Return a user's relative standard error, or raise InputError."""
    precision = number(value, "precision")
    if not 1e-5 <= precision < 1:
        raise InputError(
            "precision is a relative standard error from 1e-05 to below 1, such as 0.01, not"
            f" {precision:g}"
        )
    return precision


class Goal(NamedTuple):
    """The rule that says when a cell has enough replications."""

    replications: int  # with a precision or a budget, the most that a cell gets
    precision: float | None = None
    budget: int | None = None  # of observations

    def wanted(self, tallies: np.ndarray) -> np.ndarray:
        """Return the replications that each cell is to reach next, or its own if it is finished."""
        have = tallies[:, tally.REPLICATIONS]
        wanted = np.full(len(have), self.replications)
        if self.precision is not None:
            moments = estimates.moments(tallies)
            met = np.isin(have, _LADDER) & (moments["se"] <= self.precision * moments["arl"])
            following = _LADDER[np.searchsorted(_LADDER, have, side="right")]
            wanted = np.where(met, have, np.minimum(following, wanted))
        if self.budget is not None:
            following = _BUDGET_LADDER[np.searchsorted(_BUDGET_LADDER, have, side="right")]
            foreseen = tallies[:, tally.TOTAL] / np.maximum(have, 1) * following
            is_spent = np.isin(have, _BUDGET_LADDER) & (foreseen > self.budget)
            wanted = np.where(is_spent, have, np.minimum(following, wanted))
        return np.where(tallies[:, tally.IMPOSSIBLE] > 0, have, np.maximum(wanted, have))
