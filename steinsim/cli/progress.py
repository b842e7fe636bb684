"""Progress on stderr: bars on a terminal, and an occasional line in a log."""

import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING

from rich.console import Console
from rich.progress import BarColumn, Progress, TaskID, TaskProgressColumn, TimeElapsedColumn

from steinsim.cli.options import tell
from steinsim.results import CellCounts

if TYPE_CHECKING:
    from steinsim.sweep.events import Event

_LOG_SECONDS = 5.0
_LONG_SECONDS = 10.0


def plan_line(name: str, counts: CellCounts) -> str:
    to_do, reused = counts["missing"] + counts["partial"], counts["complete"] + counts["impossible"]
    line = f"{name}: {counts['cells']:,} cells; reuse {reused:,}, compute {to_do:,}"
    if counts["partial"]:
        line += f", of which {counts['partial']:,} are topped up"
    if to_do:
        line += f" ({counts['replications_to_do']:,} replications)"
    if counts["designs_to_do"]:
        line += f"; calibrate {counts['designs_to_do']:,} of {counts['designs']:,} designs"
    if counts["kept"]:
        line += f"; {counts['kept']:,} other cells stay stored"
    return line


class Display:
    def __init__(self) -> None:
        console = Console(stderr=True)
        columns = "{task.description}", BarColumn(), TaskProgressColumn(), TimeElapsedColumn()
        self._bars = (
            Progress(*columns, console=console, transient=True) if console.is_terminal else None
        )
        self._stages: dict[str, TaskID] = {}
        self._began = self._logged = time.monotonic()
        self._finished: set[str] = set()

    def __enter__(self) -> "Display":
        if self._bars:
            self._bars.start()
        return self

    def __exit__(self, *_: object) -> None:
        if self._bars:
            self._bars.stop()

    def advance(self, stage: str, done: float, total: float) -> None:
        now = time.monotonic()
        if self._bars:
            if stage not in self._stages:
                self._stages[stage] = self._bars.add_task(stage)
            self._bars.update(self._stages[stage], completed=done, total=total)
        elif stage not in self._finished and (
            done >= total or now - self._logged > max(_LOG_SECONDS, (now - self._began) / 20)
        ):
            self._logged = now
            self._finished |= {stage} if done >= total else set()
            tell(f"{stage}: {min(done / max(total, 1), 1):.0%} after {now - self._began:.0f} s")

    def __call__(self, event: "Event") -> None:
        from steinsim.sweep.events import Notice, Planned

        if isinstance(event, Planned):
            for name, counts in event.grids.items():
                tell(plan_line(name, counts))
        elif isinstance(event, Notice):
            tell(event.text)
        else:
            self.advance(*event)


@contextmanager
def progress_if_long(stage: str) -> Iterator[Callable[[float], None]]:
    """A function that takes the share done, and is silent about work that ends soon."""
    began = time.monotonic()
    with Display() as display:

        def advance(share: float) -> None:
            if share < 1 and time.monotonic() - began > _LONG_SECONDS:
                display.advance(stage, share, 1)

        yield advance
