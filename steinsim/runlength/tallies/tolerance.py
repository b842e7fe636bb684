"""When an in-control ARL counts as on target, for a design and for a comparison of charts."""

from typing import Any


def is_near(arl0: Any, se: Any, target: Any, share: float = 0.01) -> Any:
    """Within a `share` of the target, plus four standard errors. It takes numbers or arrays.

    >>> is_near(366.0, 0.8, 370), is_near(220.6, 0, 370)
    (True, False)
    """
    return abs(arl0 - target) <= share * target + 4 * se
