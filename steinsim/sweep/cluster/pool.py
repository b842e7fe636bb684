"""A bounded number of tasks on a Dask client, tried again if their workers die or stall."""

import math
import time
import uuid
from collections.abc import Callable
from concurrent.futures import CancelledError
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, NamedTuple

import cloudpickle

from steinsim.errors import ClusterError, SteinsimError
from steinsim.sweep import entry
from steinsim.sweep.cluster.health import ClusterHealth
from steinsim.sweep.progress import Listener, Notice, duration

if TYPE_CHECKING:  # a run with nothing to compute does not load Dask
    from distributed import Client, Future

TASKS_PER_CORE = 2
MAX_ATTEMPTS = 4  # each of which Dask itself repeats on other workers
TASKS_PER_SECOND = 50  # that tasks are sized for; well below what a coordinator absorbs
_PEAK_TASKS_PER_SECOND = 200  # for the last seconds of a stage
_LEAST_BUDGET = 0.5
# Tasks go to the scheduler many to a message, but the first workers must not wait for the last.
_BATCH_TASKS = 50
_BATCH_BYTES = 2**20
PATIENCE_SECONDS = 10.0  # at least, with a task before we look at the workers, and with a worker
_QUIET_PATIENCES = 3  # without a result, after which the user is told why
_PAUSED_PATIENCES = 6  # with every worker paused, after which the run ends
_REMINDER_SECONDS = 300


class Task(NamedTuple):
    function: Callable[..., Any]
    arguments: tuple[Any, ...]
    on_result: Callable[[Any], None]


@dataclass(eq=False)
class _Assignment:
    """A task whose result is awaited. Of its copies, only the first to finish counts."""

    task: Task
    copies: list["Future"] = field(default_factory=list)
    failures: int = 0
    # Of the latest copy:
    sent: float = 0.0
    is_pinned: bool = False  # to the workers that were sound then


def _pickled(task: Task) -> bytes:
    try:
        return bytes(cloudpickle.dumps((entry.with_versions, (task.function, *task.arguments))))
    except SteinsimError:
        raise
    except Exception as error:
        raise ClusterError(f"a weight function cannot be sent to the workers: {error}") from error


class Load(NamedTuple):
    """What a cluster that can grow and shrink needs to know of the work."""

    in_flight: int
    results: int  # so far
    is_last_stage: bool


class TaskSizer:
    """How much goes into the next task: its budget while much is left, and less toward the end.

    So all cores finish together, without a flood of tiny tasks.
    """

    def __init__(self, pool: "Pool", guess: float) -> None:
        self.pool = pool
        self.item_seconds = guess
        self._is_measured = False
        self._first_share = 0.0

    def measure(self, seconds: float, items: int) -> None:
        found = max(seconds, 1e-6) / items
        # Of the many results of a large cluster, no single one should sway the next task.
        weight = 1 / min(max(self.pool.cores, 2), 20) if self._is_measured else 1
        self.item_seconds *= (found / self.item_seconds) ** weight
        self._is_measured = True

    def seconds(self, seconds_left: float) -> float:
        share = seconds_left / self.pool.cores
        if not self._is_measured:  # they may be far costlier than guessed, so deal them out evenly
            self._first_share = max(self._first_share, share)
            return min(self.pool.budget, self._first_share / TASKS_PER_CORE)
        # Tasks of this length, handed out at the peak rate, all end at the same time.
        together = math.sqrt(2 * max(seconds_left, 0) / _PEAK_TASKS_PER_SECOND)
        budget = self.pool.budget
        return min(budget, max(share / TASKS_PER_CORE, together, budget / 10))

    def count(self, items_left: float) -> int:
        return math.ceil(self.seconds(items_left * self.item_seconds) / self.item_seconds)

    def allowance(self, count: int) -> float:
        """The seconds after which a task gives back what it has not begun."""
        budget = self.pool.budget
        return min(max(1.6 * count * self.item_seconds, budget / 4), 2 * budget)


class Pool:
    """Keeps a few tasks in flight for each core, and passes on their results.

    It keeps more if they would last a core less than `backlog_seconds`. `on_versions` is given
    a worker's library versions before each of its results is passed on.
    """

    def __init__(
        self,
        client: "Client",
        expected_cores: int,
        listener: Listener,
        backlog_seconds: float = 0,
        on_versions: Callable[[dict[str, str]], None] = lambda _: None,
    ) -> None:
        from distributed import as_completed

        self.client, self.expected_cores, self.listener = client, expected_cores, listener
        self.cores, self.submitted, self.most_in_flight = max(1, expected_cores), 0, 0
        self._backlog_seconds, self._on_versions = backlog_seconds, on_versions
        self.in_flight = 0  # when it was last filled up
        self.results = 0
        self._finished = as_completed(with_results=True, raise_errors=False, loop=client.loop)
        self._awaited: set[_Assignment] = set()
        # Outrun copies stay until they end, so that the scheduler knows their workers to be busy.
        self._running: dict[Future, _Assignment] = {}
        self._health = ClusterHealth()
        self._counted = self._surveyed = self._last_result = self._last_unpaused = time.monotonic()
        self._reported: dict[tuple[str, bool], float] = {}
        self._release = entry.release()

    @property
    def budget(self) -> float:
        """The seconds that a task should take."""
        return max(_LEAST_BUDGET, self.cores / TASKS_PER_SECOND)

    @property
    def _patience(self) -> float:
        """It grows with the cluster, as its tasks and the gaps between its heartbeats do."""
        return max(PATIENCE_SECONDS, self.budget)

    def _submit(self, batch: list[tuple[_Assignment, bytes]]) -> None:
        assignments, payloads = zip(*batch, strict=True)
        names = [assignment.task.function.__name__ for assignment in assignments]
        keys = [f"steinsim_{name}-{uuid.uuid4().hex}" for name in names]
        # Dask would go on giving tasks to a worker that is silent or hung.
        workers = self._health.sound if self._health.stuck and self._health.sound else None
        futures = self.client.map(
            entry.execute, [self._release] * len(keys), payloads, key=keys, workers=workers
        )
        for future, assignment in zip(futures, assignments, strict=True):
            self._running[future] = assignment
            assignment.copies.append(future)
            assignment.sent, assignment.is_pinned = time.monotonic(), workers is not None
        self._awaited.update(assignments)
        self._finished.update(futures)
        self.submitted += len(futures)
        self.most_in_flight = max(self.most_in_flight, len(self._awaited))

    def _submit_again(self, assignment: _Assignment) -> None:
        self._submit([(assignment, _pickled(assignment.task))])

    def _fill_up(self, next_task: Callable[[], Task | None]) -> None:
        batch, size = list[tuple[_Assignment, bytes]](), 0
        most = self.cores * max(TASKS_PER_CORE, self._backlog_seconds / self.budget)
        while len(self._awaited) + len(batch) < most and (task := next_task()):
            batch.append((_Assignment(task), payload := _pickled(task)))
            size += len(payload)
            if len(batch) == _BATCH_TASKS or size > _BATCH_BYTES:
                self._submit(batch)
                batch, size = [], 0
        if batch:
            self._submit(batch)

    def _check_scheduler(self) -> None:
        if self.client.status != "running":
            raise ClusterError(
                "the Dask scheduler is gone; a study keeps what was computed, so run again"
            )

    def _count_cores(self) -> None:
        self._counted = time.monotonic()
        try:
            present = sum(self.client.nthreads().values())
        except (OSError, AttributeError):  # the next check of the scheduler reports it
            return
        self.cores = max(1, present, self.expected_cores)

    def _survey(self) -> None:
        """While a task is late or a worker is stuck, look at the workers and act on their state."""
        self._surveyed = now = time.monotonic()
        is_late = any(now - assignment.sent > self._patience for assignment in self._awaited)
        if is_late or self._health.stuck:
            try:
                identities = self.client.scheduler_info(n_workers=-1)["workers"]
                processing = self.client.processing()
            except (OSError, AttributeError):  # the next check of the scheduler reports it
                return
            self._health.update(identities, processing, now, self._patience)
            self._copy_stranded(now)
            self._report(now)
        if not self._health.is_all_paused:
            self._last_unpaused = now
        elif now - max(self._last_unpaused, self._last_result) > _PAUSED_PATIENCES * self._patience:
            raise ClusterError(
                f"no worker can go on: {self._health.report()}. A study keeps what was computed"
            )

    def _copy_stranded(self, now: float) -> None:
        health = self._health
        if not health.sound:
            return
        on_sound, on_stuck = health.keys_on(health.sound), health.keys_on(health.stuck)
        for assignment in list(self._awaited):
            keys = {future.key for future in assignment.copies}
            # The wait doubles, as the task itself may be what silences its workers.
            is_late = now - assignment.sent > self._patience * 2 ** (len(keys) - 1)
            # Dask fetches results in batches, and one silent worker holds up a whole batch.
            is_unfetched = health.silent and assignment.copies[-1].done()
            # Otherwise it waits in the scheduler's queue, for whichever worker comes free.
            is_stranded = keys & on_stuck or assignment.is_pinned or is_unfetched
            if is_late and is_stranded and not keys & on_sound:
                self._submit_again(assignment)

    def _report(self, now: float) -> None:
        health, quiet = self._health, now - self._last_result
        if health.stuck and health.sound:
            text = f"{health.report()}; the tasks go to other workers"
        elif health.stuck or quiet > _QUIET_PATIENCES * self._patience:
            text = f"no result for {duration(quiet)}: {health.report()}"
        else:
            return
        # A worker can pause and resume many times a minute, which is news only once.
        topics = [(address, bool(health.sound)) for address in health.stuck or [""]]
        if any(now - self._reported.get(topic, -math.inf) > _REMINDER_SECONDS for topic in topics):
            self._reported |= dict.fromkeys(topics, now)
            self.listener(Notice(text))

    def _take(self, future: "Future", result: Any) -> None:
        from distributed import KilledWorker

        if future not in self._running:  # its failure has been taken
            return
        assignment = self._running.pop(future)
        error = result[1] if future.status == "error" else result
        future.release()
        if assignment not in self._awaited:  # another copy was faster
            return
        if not isinstance(error, BaseException):
            self._awaited.remove(assignment)
            self.results += 1
            self._last_result = time.monotonic()
            outcome, versions = result
            self._on_versions(versions)
            assignment.task.on_result(outcome)
            return
        assignment.copies.remove(future)
        assignment.failures += 1
        if isinstance(error, SteinsimError):
            raise error
        if isinstance(error, KilledWorker | CancelledError) and assignment.failures < MAX_ATTEMPTS:
            self._check_scheduler()
            self._submit_again(assignment)
        else:
            raise ClusterError(
                f"a task failed on the cluster with {type(error).__name__}: {error}. Check that the"
                " scheduler and the workers have this steinsim and enough memory, and run again"
            ) from error

    def _take_failures(self) -> None:
        # as_completed never yields a task that fails while a lost result is computed again.
        for future in [each for each in self._running if each.status == "error"]:
            self._take(future, (None, future.exception()))

    def drain(self, next_task: Callable[[], Task | None], between: Callable[[], None]) -> None:
        """Run tasks until none is in flight and `next_task` has none. `between` is called often."""
        try:
            while True:
                self._check_scheduler()
                if not self.submitted or time.monotonic() - self._counted > 2:
                    self._count_cores()
                    self._take_failures()
                if time.monotonic() - self._surveyed > self._patience / 4:
                    self._survey()
                self._fill_up(next_task)
                self.in_flight = len(self._awaited)
                if not self._awaited:
                    return
                # On a large cluster, results gather meanwhile and are replaced in one message.
                time.sleep(min(self.cores / 5000, 0.2))
                with self._finished.thread_condition:
                    self._finished.thread_condition.wait_for(self._finished.has_ready, 0.1)
                for future, result in self._finished.next_batch(block=False):
                    self._take(future, result)
                between()
        finally:
            for future in self._running:
                future.release()
            self._running.clear()
            self._awaited.clear()
