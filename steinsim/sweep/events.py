"""What a run reports while it goes on."""

from collections.abc import Callable
from typing import NamedTuple

from steinsim.results import CellCounts


class Planned(NamedTuple):
    """Sent once, before any work: the counts of each grid, as `status` gives them."""

    grids: dict[str, CellCounts]


class Progress(NamedTuple):
    stage: str  # "designs" or "replications"
    done: int
    total: int  # grows while a precision target is not met


class Notice(NamedTuple):
    text: str


Event = Planned | Progress | Notice
Listener = Callable[[Event], None]
