"""What charts with fixed limits and charts with limits by row have in common."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from steinsim.charts.base import Recursion
from steinsim.charts.chart import Scheme, checked_lam, checked_limits
from steinsim.charts.labels import PAPER_CHARTS, is_joint, parse_scheme
from steinsim.errors import InputError
from steinsim.runlength.jit.user_rng import seeded
from steinsim.runlength.rng import stream_key
from steinsim.runlength.scenario import checked_arl0, checked_seed


class Settings(NamedTuple):
    scheme: Scheme  # empty for those of the paper's six that the model allows
    limits: tuple[float, ...] | None  # None if they are to be calibrated
    arl0: float
    joint: bool
    lam: float
    seed: int

    @classmethod
    def checked(
        cls, chart: object, limit: object, arl0: object, joint: bool, lam: object, seed: object
    ) -> "Settings":
        if limit is not None and (chart is None or joint):
            raise InputError(
                "limits go with their charts, one for each, and leave nothing to calibrate jointly"
            )
        scheme = () if chart is None else parse_scheme(chart)
        if len({each.label for each in scheme}) < len(scheme):
            raise InputError("a chart is named twice; keep one")
        limits = None if limit is None else checked_limits(limit, scheme)
        joint = is_joint(PAPER_CHARTS if chart is None else chart, joint)
        return cls(scheme, limits, checked_arl0(arl0), joint, checked_lam(lam), checked_seed(seed))


class Watched(NamedTuple):
    """Each is [chart, row], but for `expected`."""

    statistics: np.ndarray
    alarms: np.ndarray
    lcl: np.ndarray
    ucl: np.ndarray
    centre: np.ndarray
    expected: np.ndarray


def first_states(rules: Sequence[Recursion], seed: int) -> list[np.ndarray]:
    key, address = stream_key(seed, "monitor"), np.zeros(1, np.uint64)
    return [seeded([rule], np.array([rule.start], float), key, address)[0] for rule in rules]


def restored_chart_states(
    saved: Sequence[Any], rules: Sequence[Recursion], seed: int
) -> list[np.ndarray]:
    """Release 0.2.0 saved no position for a chart that draws, so its stream begins at the load."""
    first = first_states(rules, seed)
    whole = [
        [*each, own[-1]] if rule.stream and len(each) == len(own) - 1 else each
        for each, own, rule in zip(saved, first, rules, strict=True)
    ]
    return restored_states(whole, first)


def restored_states(saved: Sequence[Any], like: Sequence[np.ndarray]) -> list[np.ndarray]:
    states = [
        np.array(each, float).reshape(own.shape) for each, own in zip(saved, like, strict=True)
    ]
    if not all(np.isfinite(state).all() for state in states):
        raise ValueError("states")
    return states
