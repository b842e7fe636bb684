"""Progress on stderr: bars on a terminal, and an occasional line in a log."""

import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from rich.console import Console
from rich.progress import (
    BarColumn,
    Progress,
    TaskID,
    TaskProgressColumn,
    TextColumn,
    TimeElapsedColumn,
)
from rich.table import Column

from steinsim.cli.options import tell
from steinsim.sweep.progress import Event, Notice, Planned, pace_line, plan_line, share_done

_LOG_SECONDS = 5.0
_LONG_SECONDS = 10.0


class Display:
    """Shows the progress of named stages. It can be passed as a sweep's `on_event`."""

    def __init__(self) -> None:
        console = Console(stderr=True)
        # The bar gives way first, where the terminal is narrow.
        detail = TextColumn("{task.fields[detail]}", table_column=Column(no_wrap=True))
        columns = BarColumn(), TaskProgressColumn(), TimeElapsedColumn(), detail
        bars = Progress("{task.description}", *columns, console=console, transient=True)
        self._bars = bars if console.is_terminal else None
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

    def advance(self, stage: str, share: float, detail: str = "") -> None:
        now = time.monotonic()
        if self._bars:
            if stage not in self._stages:
                self._stages[stage] = self._bars.add_task(stage, total=1, detail=detail)
            self._bars.update(self._stages[stage], completed=share, detail=detail)
        elif stage not in self._finished and (
            share >= 1 or now - self._logged > max(_LOG_SECONDS, (now - self._began) / 20)
        ):
            self._logged = now
            if share >= 1:
                self._finished.add(stage)
            line = f"{stage}: {min(share, 1):.0%} after {now - self._began:.0f} s"
            tell(f"{line}; {detail}" if detail else line)

    def __call__(self, event: Event) -> None:
        if isinstance(event, Planned):
            for name, counts in event.grids.items():
                tell(plan_line(name, counts))
        elif isinstance(event, Notice):
            tell(event.text)
        else:
            self.advance(event.stage, share_done(event), pace_line(event))


@contextmanager
def progress_if_long(stage: str) -> Iterator[Callable[[float], None]]:
    """Yield a function that takes the share done, and shows it only if the work takes long."""
    began = time.monotonic()
    with Display() as display:

        def advance(share: float) -> None:
            if share < 1 and time.monotonic() - began > _LONG_SECONDS:
                display.advance(stage, share)

        yield advance
