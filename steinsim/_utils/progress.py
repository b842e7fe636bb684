"""How a long fit or watch tells its caller how far it has come."""

from collections.abc import Callable

Advance = Callable[[float], None]  # is told the share of some work that is done


def ignore_progress(share: float) -> None:
    """Do nothing with the share that is done, for a caller who wants no progress."""
