"""How a long fit or watch tells its caller how far it has come."""

from collections.abc import Callable, Sequence
from typing import Any

Advance = Callable[[float], None]  # is told the share of some work that is done
MapItems = Callable[[Callable[[Any, Advance], Any], Sequence[Any], Advance], list[Any]]


def ignore_progress(share: float) -> None:
    """Do nothing with the share that is done, for a caller who wants no progress."""


def in_turn(
    work: Callable[[Any, Advance], Any], items: Sequence[Any], advance: Advance
) -> list[Any]:
    """Return the result of `work` for one item after another. Each reports its own progress."""
    results: list[Any] = []
    for item in items:
        results.append(work(item, lambda share: advance((len(results) + share) / len(items))))
        advance(len(results) / len(items))
    return results
