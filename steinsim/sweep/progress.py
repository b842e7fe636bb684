"""What a run reports while it goes on: its events, their pace, and their words."""

import html
import sys
import time
from collections import Counter, defaultdict, deque
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

from steinsim.results import CellCounts


class Planned(NamedTuple):
    """Sent once, before any work: the counts of each grid, as `status` gives them."""

    grids: dict[str, CellCounts]


class Pace(NamedTuple):
    """How far a stage has come in whole cells, or designs."""

    done: int
    total: int
    per_second: float | None  # None, like the time left, until there are results to go by
    seconds_left: float | None
    may_grow: bool = False  # a precision or a budget can ask for more than is counted so far


class _Counts(NamedTuple):
    stage: str  # "designs" or "replications"
    done: int
    total: int  # grows while a precision target is not met


class Progress(_Counts):
    """Listeners unpack its three fields, so `pace` is only an attribute."""

    pace: Pace | None = None

    def at(self, pace: Pace) -> "Progress":
        paced = Progress(*self)
        paced.pace = pace
        return paced


class Notice(NamedTuple):
    text: str


Event = Planned | Progress | Notice
Listener = Callable[[Event], None]


_WINDOW_SECONDS = 60.0  # so that the pace follows a cluster that grows or shrinks


class Kind(NamedTuple):
    """Replications that are taken to cost alike."""

    grid: str
    runs: int  # in each; more than one in a Phase-I sample


class Backlog:
    """The replications that are left, at the cost that each kind has had so far."""

    def __init__(self) -> None:
        self._total = Counter[Kind]()
        self._done = Counter[Kind]()
        self._seconds = defaultdict[Kind, float](float)

    @property
    def done(self) -> int:
        return self._done.total()

    @property
    def total(self) -> int:
        return self._total.total()

    def add(self, counts: Mapping[Kind, int]) -> None:
        self._total.update(counts)

    def finish(self, counts: Mapping[Kind, int], seconds: float) -> None:
        runs = sum(kind.runs * count for kind, count in counts.items())
        for kind, count in counts.items():
            self._seconds[kind] += seconds * kind.runs * count / runs
        self._done.update(counts)

    def core_seconds(self, foreseen: Mapping[Kind, float]) -> float:
        """With these further ones. A kind that has not begun costs the mean of all runs so far."""
        runs = sum(kind.runs * count for kind, count in self._done.items())
        run_seconds = sum(self._seconds.values()) / max(runs, 1)

        def cost(kind: Kind) -> float:
            done = self._done[kind]
            return self._seconds[kind] / done if done else kind.runs * run_seconds

        left = [*(self._total - self._done).items(), *foreseen.items()]
        return sum(cost(kind) * count for kind, count in left)


class Ladders:
    """With a precision or a budget, only a cell's next step is known. Chunks that are complete
    show how many times that the unopened ones will need."""

    def __init__(self) -> None:
        self.unopened = Counter[Kind]()  # their first steps
        self._first = 0
        self._further = 0

    def note(self, first: int, further: int) -> None:
        self._first += first
        self._further += further

    def foreseen(self) -> dict[Kind, float]:
        growth = self._further / max(self._first, 1)
        return {kind: growth * count for kind, count in self.unopened.items() if kind.runs == 1}


class Speedometer:
    """Items and work that have come back lately. Work has any unit."""

    def __init__(self, clock: Callable[[], float] = time.monotonic) -> None:
        self._clock = clock
        self._marks: deque[tuple[float, int, float]] = deque()  # when, and the totals by then
        self._items = 0
        self._work = 0.0

    def add(self, items: int, work: float, task_seconds: float) -> None:
        now = self._clock()
        if not self._marks:  # from when the first task began, and not the wait for its worker
            self._marks.append((now - max(task_seconds, 1e-3), 0, 0.0))
        self._items += items
        self._work += work
        self._marks.append((now, self._items, self._work))
        while now - self._marks[1][0] > _WINDOW_SECONDS:
            self._marks.popleft()

    def pace(self, done: int, total: int, work_left: float) -> Pace:
        if not self._marks or self._work == self._marks[0][2]:
            return Pace(done, total, None, None)
        since, items, work = self._marks[0]
        seconds = self._clock() - since
        left = work_left * seconds / (self._work - work)
        return Pace(done, total, (self._items - items) / seconds, left)


_REFRESH_SECONDS = 0.5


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


def _duration(seconds: float) -> str:
    if seconds < 100:
        return f"{max(seconds, 1):.0f} s"
    if seconds < 6000:
        return f"{seconds / 60:.0f} min"
    return f"{seconds / 3600:,.1f} h"


def _rate(per_second: float) -> str:
    for unit, seconds in (("s", 1), ("min", 60)):
        if (rate := per_second * seconds) >= 1:
            return f"{rate:,.{0 if rate >= 10 else 1}f}/{unit}"
    return f"{per_second * 3600:.1f}/h"


def pace_line(event: Progress) -> str:
    if (pace := event.pace) is None:
        return ""
    parts = [f"{pace.done:,}/{pace.total:,} {'designs' if event.stage == 'designs' else 'cells'}"]
    if pace.per_second:
        parts.append(_rate(pace.per_second))
    if pace.seconds_left is not None and pace.done < pace.total:
        parts.append(f"{_duration(pace.seconds_left)}{' or more' if pace.may_grow else ''} left")
    return ", ".join(parts)


def share_done(event: Progress) -> float:
    """Of the cells, where replications would mislead: with a precision or a budget they grow."""
    if event.pace and event.pace.may_grow:
        return event.pace.done / max(event.pace.total, 1)
    return event.done / max(event.total, 1)


class NotebookDisplay:
    """One output that is kept up to date. It needs no widgets, and stays in a saved notebook."""

    def __init__(self) -> None:
        self._lines: list[str] = []
        self._stages: dict[str, Progress] = {}
        self._notice = ""
        self._handle: Any = None
        self._shown = 0.0

    def _show(self) -> None:
        from IPython.display import display

        texts = [*self._lines, self._notice] if self._notice else self._lines.copy()
        rows = [html.escape(text) for text in texts]
        for event in self._stages.values():
            texts.append(pace_line(event))
            rows.append(f'<progress value="{share_done(event):.3f}"></progress> {texts[-1]}')
        output = {"text/plain": "\n".join(texts), "text/html": "<br>".join(rows)}
        if self._handle is None:
            self._handle = display(output, raw=True, display_id=True)
        else:
            self._handle.update(output, raw=True)
        self._shown = time.monotonic()

    def __call__(self, event: Event) -> None:
        if isinstance(event, Planned):
            self._lines += [plan_line(name, counts) for name, counts in event.grids.items()]
        elif isinstance(event, Notice):
            if event.text.startswith("jobs: "):  # each outdates the one before
                self._notice = event.text
            else:
                self._lines.append(event.text)
        else:
            self._stages[event.stage] = event
            if event.done < event.total and time.monotonic() < self._shown + _REFRESH_SECONDS:
                return
        self._show()


def default_listener() -> Listener:
    ipython = sys.modules.get("IPython")
    if ipython and hasattr(ipython.get_ipython(), "kernel"):
        return NotebookDisplay()
    return lambda _: None
