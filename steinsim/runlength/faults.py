"""Why a plug-in's compiled recursion gave no statistic: the same steps in Python tell."""

import numpy as np

from steinsim.charts.records import Recursion
from steinsim.errors import InputError
from steinsim.usercode import UserFunction


def _when(count: int, state: np.ndarray) -> str:
    shown = ", ".join(f"{part:.6g}" for part in state[:8])
    return f"at the count {count}, from the state [{shown}{', …' if len(state) > 8 else ''}],"


def chart_fault(rule: Recursion, state: np.ndarray, counts: np.ndarray) -> InputError:
    """The fault came with the last of these counts."""
    user, state = rule.step, state.copy()
    assert isinstance(user, UserFunction)
    try:
        for count in counts[:-1].tolist():
            user.call(_when(count, state), state, count, *rule.parameters)
        when = _when(counts[-1], state)
        statistic = user.call_strictly(when, state, int(counts[-1]), *rule.parameters)
    except InputError as error:
        return error
    if np.isfinite(statistic):
        return user.fault(f"fails {when} though only when compiled; does an integer overflow?")
    problem = "infinite" if np.isinf(statistic) else "NaN"
    return user.fault(f"gives a statistic that is {problem} {when[:-1]}")
