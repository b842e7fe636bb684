"""Why a plug-in's compiled recursion gave no statistic: the same steps in Python tell."""

import numpy as np

from steinsim.charts.records import Recursion
from steinsim.errors import InputError
from steinsim.usercode import UserFunction


def chart_fault(rule: Recursion, state: np.ndarray, counts: np.ndarray) -> InputError:
    """The fault came with the last of these counts."""
    user, state = rule.step, state.copy()
    assert isinstance(user, UserFunction)
    for count in counts.tolist():
        before = ", ".join(f"{part:.6g}" for part in state[:8])
        when = f"at the count {count}, from the state [{before}{', …' if len(state) > 8 else ''}],"
        try:
            statistic = user.call(when, state, count, *rule.parameters)
        except InputError as error:
            return error
    problem = "divides by zero" if np.isinf(statistic) else "gives a statistic that is NaN"
    return user.fault(f"{problem} {when[:-1]}")
