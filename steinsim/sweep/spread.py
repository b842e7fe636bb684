"""One function on many items, such as the groups of a table, on every core or on a cluster."""

import logging
import multiprocessing
import statistics
import time
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from functools import partial
from typing import Any

from steinsim._utils import registry
from steinsim._utils.progress import Advance, MapItems, ignore_progress, in_turn
from steinsim.errors import SteinsimError
from steinsim.runlength.threads import thread_count
from steinsim.sweep.cluster.connect import ClusterLike, Connect, connector
from steinsim.sweep.cluster.pool import Load, Pool, Task, TaskSizer
from steinsim.sweep.progress import Event, Notice

START_SECONDS = 8.0  # that local workers take to start and to load their libraries, with a margin
_TIMED_ITEMS = 5  # the latest ones, whose median is not swayed by the few that compile code
_GUESSED_SECONDS = 0.1  # for an item, until a worker has timed some

Work = Callable[[Any, Advance], Any]


def _log(event: Event) -> None:
    if isinstance(event, Notice):
        logging.getLogger("steinsim").warning(event.text)


def work_through(work: Work, items: Sequence[Any], families: Mapping[str, Any]) -> Any:
    """Return the results and the seconds that they took. This is what a worker runs."""
    began = time.perf_counter()
    with registry.lent("family", families):
        results = [work(item, ignore_progress) for item in items]
    return results, time.perf_counter() - began


def _on_cluster(
    connect: Connect, work: Work, items: Sequence[Any], advance: Advance, results: dict[int, Any]
) -> None:
    """Add to `results`, which holds those of the first items, the others by their positions."""
    # Charts and weights travel inside `work`, but a model is named by its label.
    families, sent = registry.records("family"), len(results)
    with connect() as cluster:
        pool = Pool(cluster.client, cluster.cores, _log, cluster.backlog_seconds)
        sizer = TaskSizer(pool, _GUESSED_SECONDS)

        def take(first: int, outcome: tuple[list[Any], float]) -> None:
            own, seconds = outcome
            results.update(enumerate(own, first))
            sizer.measure(seconds, len(own))

        def next_task() -> Task | None:
            nonlocal sent
            if sent >= len(items):
                return None
            first, sent = sent, sent + sizer.count(len(items) - sent)
            return Task(work_through, (work, items[first:sent], families), partial(take, first))

        def between() -> None:
            advance(len(results) / len(items))
            cluster.maintain(Load(pool.in_flight, pool.results, True))

        pool.drain(next_task, between)


def _all_on_cluster(
    connect: Connect, work: Work, items: Sequence[Any], advance: Advance
) -> list[Any]:
    results: dict[int, Any] = {}
    _on_cluster(connect, work, items, advance, results)
    return [results[at] for at in range(len(items))]


def _free_cores() -> int:
    """A process that is itself a worker of some pool leaves the other cores to its fellows."""
    if multiprocessing.parent_process() or thread_count() == 1:
        return 1
    from dask.system import CPU_COUNT  # It knows a container's quota.

    return min(thread_count(), int(CPU_COUNT))


def _workers_worth_starting(seconds: list[float], items_left: int) -> int:
    """Return how many workers would save more time than their start costs, or else 0."""
    if len(seconds) < _TIMED_ITEMS:
        return 0
    left = statistics.median(seconds[-_TIMED_ITEMS:]) * items_left
    if left <= START_SECONDS:
        return 0
    count = min(_free_cores(), items_left)
    return count if left - left / count > START_SECONDS else 0


def _here_or_on_every_core(work: Work, items: Sequence[Any], advance: Advance) -> list[Any]:
    """Begin in this process, and start local workers once the items prove slow enough."""
    results: dict[int, Any] = {}
    seconds: list[float] = []
    has_tried = False
    for at, item in enumerate(items):
        if not has_tried and (count := _workers_worth_starting(seconds, len(items) - at)):
            has_tried = True
            # Nobody asked for workers, so what they cannot do is done here. A true fault recurs.
            with suppress(SteinsimError, OSError):
                _on_cluster(connector(None, count, True, _log), work, items, advance, results)
        if at not in results:
            began = time.perf_counter()
            results[at] = work(item, lambda share: advance((len(results) + share) / len(items)))
            seconds.append(time.perf_counter() - began)
            advance(len(results) / len(items))
    return [results[at] for at in range(len(items))]


def spread_over(cluster: ClusterLike | None, workers: int | None) -> MapItems:
    """Return a function like `in_turn` that works on this cluster, or on so many local workers.

    With neither, it uses every core if that pays. The choice is checked now, and nothing starts.
    """
    if cluster is None and workers is None:
        return _here_or_on_every_core
    connect = connector(cluster, workers, True, _log)
    return in_turn if workers == 1 else partial(_all_on_cluster, connect)
