"""A bounded number of tasks on a Dask client, tried again when their workers die."""

import math
import time
import uuid
from collections.abc import Callable
from concurrent.futures import CancelledError
from typing import TYPE_CHECKING, Any, NamedTuple

import cloudpickle

from steinsim.errors import ClusterError, SteinsimError
from steinsim.sweep import entry
from steinsim.sweep.progress import Listener, Notice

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


class Task(NamedTuple):
    function: Callable[..., Any]
    arguments: tuple[Any, ...]
    on_result: Callable[[Any], None]


def _pickled(task: Task) -> bytes:
    try:
        return bytes(cloudpickle.dumps(task[:2]))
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
    """Keeps a few tasks in flight for each core, and passes on their results."""

    def __init__(self, client: "Client", expected_cores: int, listener: Listener) -> None:
        from distributed import as_completed

        self.client, self.expected_cores, self.listener = client, expected_cores, listener
        self.cores, self.submitted, self.most_in_flight = max(1, expected_cores), 0, 0
        self.in_flight = 0  # when it was last filled up
        self.results = 0
        self._finished = as_completed(with_results=True, raise_errors=False, loop=client.loop)
        self._running: dict[Future, tuple[Task, int]] = {}
        self._counted = self._last_seen = time.monotonic()
        self._release = entry.release()

    @property
    def budget(self) -> float:
        """The seconds that a task should take."""
        return max(_LEAST_BUDGET, self.cores / TASKS_PER_SECOND)

    def _submit(self, batch: list[tuple[Task, bytes]], attempt: int = 1) -> None:
        tasks, payloads = zip(*batch, strict=True)
        keys = [f"steinsim_{task.function.__name__}-{uuid.uuid4().hex}" for task in tasks]
        futures = self.client.map(entry.execute, [self._release] * len(keys), payloads, key=keys)
        for future, task in zip(futures, tasks, strict=True):
            self._running[future] = task, attempt
        self._finished.update(futures)
        self.submitted += len(futures)
        self.most_in_flight = max(self.most_in_flight, len(self._running))

    def _fill_up(self, next_task: Callable[[], Task | None]) -> None:
        batch, size = list[tuple[Task, bytes]](), 0
        while len(self._running) + len(batch) < TASKS_PER_CORE * self.cores and (
            task := next_task()
        ):
            batch.append((task, payload := _pickled(task)))
            size += len(payload)
            if len(batch) == _BATCH_TASKS or size > _BATCH_BYTES:
                self._submit(batch)
                batch, size = [], 0
        if batch:
            self._submit(batch)

    def _check_scheduler(self) -> None:
        if self.client.status != "running":
            raise ClusterError(
                "the Dask scheduler is gone; what was computed is stored, so run again"
            )

    def _count_cores(self) -> None:
        self._counted = now = time.monotonic()
        try:
            present = sum(self.client.nthreads().values())
        except (OSError, AttributeError):  # the next check of the scheduler reports it
            return
        self.cores = max(1, present, self.expected_cores)
        if present:
            self._last_seen = now
        elif now - self._last_seen > 30:
            self._last_seen = now + 270
            self.listener(Notice("waiting for workers"))

    def _take(self, future: "Future", result: Any) -> None:
        from distributed import KilledWorker

        if future not in self._running:  # its failure has been taken
            return
        task, attempt = self._running.pop(future)
        error = result[1] if future.status == "error" else result
        future.release()
        if not isinstance(error, BaseException):
            self.results += 1
            task.on_result(result)
        elif isinstance(error, SteinsimError):
            raise error
        elif isinstance(error, KilledWorker | CancelledError) and attempt < MAX_ATTEMPTS:
            self._check_scheduler()
            self._submit([(task, _pickled(task))], attempt + 1)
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
                self._fill_up(next_task)
                self.in_flight = len(self._running)
                if not self._running:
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
