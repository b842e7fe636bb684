"""Chunks written by threads of their own, so that no one waits for a disk or a network."""

from concurrent.futures import FIRST_COMPLETED, Future, ThreadPoolExecutor, wait

import numpy as np

from steinsim.store.grid import StoredGrid
from steinsim.store.layout.manifest import ChunkKey

MAX_WAITING_BYTES = 2**26
_WRITERS = 4


class BackgroundWriter:
    """Writes chunks in threads. A write that fails is raised by the next call, or on leaving."""

    def __init__(self) -> None:
        self._writers = ThreadPoolExecutor(_WRITERS)
        self._waiting: dict[tuple[str, ChunkKey], tuple[Future[None], int]] = {}

    def check(self) -> None:
        for place, (write, _) in list(self._waiting.items()):
            if write.done():
                write.result()
                del self._waiting[place]

    def save(self, grid: StoredGrid, key: ChunkKey, tallies: np.ndarray) -> Future[None]:
        """Waits only for room, and for an earlier write of this chunk. Keeps `tallies`."""
        self.check()
        while (grid.name, key) in self._waiting or self._is_full():
            wait([write for write, _ in self._waiting.values()], return_when=FIRST_COMPLETED)
            self.check()
        write = self._writers.submit(grid.write_chunk, key, tallies)
        self._waiting[grid.name, key] = write, tallies.nbytes
        return write

    def _is_full(self) -> bool:
        return sum(size for _, size in self._waiting.values()) >= MAX_WAITING_BYTES

    def finish(self) -> None:
        for write, _ in self._waiting.values():
            write.result()
        self._waiting.clear()

    def __enter__(self) -> "BackgroundWriter":
        return self

    def __exit__(self, error: type[BaseException] | None, *_: object) -> None:
        try:
            if error is None:
                self.finish()
        finally:  # the lock must outlast every write
            self._writers.shutdown()
