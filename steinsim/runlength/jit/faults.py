"""Why a plug-in's compiled recursion gave no statistic: the same steps in Python tell."""

from contextlib import nullcontext

import numpy as np

from steinsim._utils.usercode import UserFunction
from steinsim.charts.base import Recursion
from steinsim.errors import InputError
from steinsim.runlength.jit.user_rng import next_position, replayed


def _when(count: int, state: np.ndarray) -> str:
    shown = ", ".join(f"{part:.6g}" for part in state[:8])
    return f"at the count {count}, from the state [{shown}{', …' if len(state) > 8 else ''}],"


def chart_fault(rule: Recursion, state: np.ndarray, counts: np.ndarray) -> InputError:
    """The fault came with the last of these counts."""
    user, state = rule.step, state.copy()
    assert isinstance(user, UserFunction)
    own = state[:-1] if rule.stream else state
    try:
        for time, count in enumerate(counts.tolist(), 1):
            if rule.stream:
                with np.errstate(over="ignore"):
                    state[-1] = next_position(state[-1], count)
            call, when = user.call_strictly if time == len(counts) else user.call, _when(count, own)
            with replayed(int(state[-1])) if rule.stream else nullcontext():
                statistic = call(when, own, count, *rule.parameters)
    except InputError as error:
        return error
    if np.isfinite(statistic) and rule.stream:  # NumPy draws some laws in another way than numba
        return user.fault(f"fails at the count {count} for some of its random numbers")
    if np.isfinite(statistic):
        return user.fault(f"fails {when} though only when compiled; does an integer overflow?")
    problem = "infinite" if np.isinf(statistic) else "NaN"
    return user.fault(f"gives a statistic that is {problem} {when[:-1]}")
