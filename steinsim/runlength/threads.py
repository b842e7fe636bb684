"""The cores that a call may use. The kernels release the GIL, and results never depend on this."""

import threading
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import CancelledError, Future, ThreadPoolExecutor
from contextlib import contextmanager
from typing import TypeVar

import numba

Item = TypeVar("Item")
Result = TypeVar("Result")
_LEAST_PIECE = 500  # runs
_own = threading.local()


def thread_count() -> int:
    """Return the threads to use: the cores that this process is bound to, or NUMBA_NUM_THREADS."""
    return 1 if getattr(_own, "is_alone", False) else int(numba.config.NUMBA_NUM_THREADS)


@contextmanager
def one_thread() -> Iterator[None]:
    """Keep the work in this context to one thread, because it is itself one of many at once."""
    before, _own.is_alone = getattr(_own, "is_alone", False), True
    try:
        yield
    finally:
        _own.is_alone = before


def in_threads(work: Callable[[Item], Result], items: Iterable[Item]) -> Iterator[Result]:
    """Return the results as `map` does, working on one item on each core."""
    count = thread_count()
    return _mapped(one_thread()(work), items, count) if count > 1 else map(work, items)


def overlapping(work: Callable[[Item], Result], items: Iterable[Item]) -> Iterator[Result]:
    """Return the results as `map` does, two at a time, so that one fills the gaps of the other."""
    return _mapped(work, items, 2) if thread_count() > 1 else map(work, items)


def _mapped(work: Callable[[Item], Result], items: Iterable[Item], count: int) -> Iterator[Result]:
    given_up, ahead = threading.Event(), deque[Future[Result]]()
    pool = ThreadPoolExecutor(count, initializer=setattr, initargs=(_own, "given_up", given_up))
    try:
        for item in items:
            ahead.append(pool.submit(work, item))
            if len(ahead) > 2 * count:
                yield ahead.popleft().result()
        while ahead:
            yield ahead.popleft().result()
    finally:
        given_up.set()
        pool.shutdown(cancel_futures=True)


def in_pieces(
    work: Callable[[int, int], Result], start: int, stop: int, most: int, may_share: bool
) -> Iterator[Result]:
    """Yield `work(first, end)` for consecutive ranges of at most `most` runs, in order."""
    shares = 4 * thread_count() if may_share and thread_count() > 1 else 1
    size = min(most, max(-(-(stop - start) // shares), _LEAST_PIECE))
    firsts = range(start, stop, size)

    def piece(first: int) -> Result:
        return work(first, min(first + size, stop))

    for result in (in_threads if may_share and len(firsts) > 1 else map)(piece, firsts):
        # Or Ctrl-C, or a neighbour's error, would wait for all of a long item.
        if hasattr(_own, "given_up") and _own.given_up.is_set():
            raise CancelledError
        yield result
