"""The limit of `mixture(side=upper)` on a rolling baseline, which needs no simulation."""

import math

import numpy as np

from steinsim._utils.progress import Advance
from steinsim.calibration.overshoot import rise_limits
from steinsim.monitoring.base import LimitLines, Observations, Settings
from steinsim.monitoring.dynamic import DynamicLimits
from steinsim.results import JointArl0


def has_formula(settings: Settings, is_bounded: bool) -> bool:
    """Return whether the only chart is a mixture of rises, whose limit the formula gives."""
    if len(settings.scheme) != 1 or settings.limits or is_bounded:
        return False
    changes = settings.scheme[0].alternatives
    return bool(changes) and all(change.shift > 0 for change in changes)


class RiseLimits(DynamicLimits):
    """Each row's limit follows from its own law, for any ARL₀."""

    def bounds(self, batch: Observations, advance: Advance) -> LimitLines:
        dispersions = np.array([row.law.dispersion for row in batch.rows])
        rises, arl0 = self.scheme[0].alternatives, self.settings.target.arl0
        ucl = rise_limits(rises, batch.means, dispersions, arl0)[None]
        # A limit that falls from one row to the next is no reason for an alarm.
        upper, none = np.where(batch.counts > batch.means, ucl, np.inf), np.full((1, 1), -np.inf)
        return LimitLines(none, ucl, np.zeros((1, 1)), none, upper)

    def joint_arl0(self) -> JointArl0:
        return {"arl0": self.settings.target.arl0, "se": 0.0, "lower_bound": False}

    def false_alarm_chance(self, rows: int) -> tuple[float, float]:
        return -math.expm1(rows * math.log1p(-1 / self.settings.target.arl0)), 0.0
