"""A stored grid as an xarray Dataset that reads only the chunks of the cells that are used.

Values come from the ledger, so a cell is consistent even while a writer is at work.
"""

import itertools
import math
import threading
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import numpy as np
import xarray as xr
from xarray.backends import BackendArray
from xarray.core import indexing

from steinsim.runlength import estimates, tally
from steinsim.store.grid import StoredGrid
from steinsim.store.manifest import ChunkKey
from steinsim.store.variables import CELL_VARIABLES, Variable, frame

_Estimator = Callable[[np.ndarray, int], dict[str, np.ndarray]]
_MOST_KEPT_CELLS = 2**15
_READERS = 3
_CDF = Variable("chance of a signal by this observation", extra="run_length")


def gathered(grid: StoredGrid, positions: Sequence[np.ndarray]) -> Iterator[tuple[Any, np.ndarray]]:
    """Chunk by chunk: an index into the outer selection `positions`, and the tallies there.

    A position of -1 selects nothing.
    """
    chunks = grid.manifest.chunks
    numbers = [at // size for at, size in zip(positions, chunks, strict=True)]

    def part(key: ChunkKey) -> tuple[Any, np.ndarray]:
        places = [np.flatnonzero(n == number) for n, number in zip(numbers, key, strict=True)]
        inside = [
            at[place] % size for at, place, size in zip(positions, places, chunks, strict=True)
        ]
        return np.ix_(*places), grid.read_chunk(key)[np.ravel_multi_index(np.ix_(*inside), chunks)]

    keys = itertools.product(*(np.unique(n[n >= 0]).tolist() for n in numbers))
    with ThreadPoolExecutor(_READERS) as readers:
        while batch := list(itertools.islice(keys, 4 * _READERS)):  # which bounds the memory
            yield from readers.map(part, batch)


class _Ledger:
    """Keeps the tallies of the last selection if it is small, as each estimator will ask for it."""

    def __init__(self, grid: StoredGrid) -> None:
        self.grid, self.lock = grid, threading.Lock()
        self.selection: list[bytes] | None = None
        self.tallies: np.ndarray = np.empty(0, np.int64)

    def parts(self, positions: Sequence[np.ndarray]) -> Iterable[tuple[Any, np.ndarray]]:
        shape = tuple(map(len, positions))
        if math.prod(shape) > _MOST_KEPT_CELLS:
            return gathered(self.grid, positions)
        if (selection := [at.tobytes() for at in positions]) != self.selection:
            tallies = np.empty((*shape, self.grid.width), np.int64)
            for index, part in gathered(self.grid, positions):
                tallies[index] = part
            self.selection, self.tallies = selection, tallies
        return [(..., self.tallies)]


class _Reader:
    """Computes related variables together, and keeps them for the last selection."""

    def __init__(self, ledger: _Ledger, estimator: _Estimator) -> None:
        self.ledger, self.grid, self.estimator = ledger, ledger.grid, estimator
        self.samples = self._estimates(np.zeros((0, self.grid.width), np.int64))
        self.selection: list[bytes] | None = None
        self.values: dict[str, np.ndarray] = {}

    def __deepcopy__(self, _: object) -> "_Reader":
        return self

    def _estimates(self, tallies: np.ndarray) -> dict[str, np.ndarray]:
        return self.estimator(tallies.reshape(-1, self.grid.width), self.grid.cap)

    def read(self, positions: Sequence[np.ndarray]) -> dict[str, np.ndarray]:
        with self.ledger.lock:
            if (selection := [at.tobytes() for at in positions]) != self.selection:
                shape = tuple(map(len, positions))
                values = {
                    n: np.empty(shape + s.shape[1:], s.dtype) for n, s in self.samples.items()
                }
                for index, tallies in self.ledger.parts(positions):
                    for name, found in self._estimates(tallies).items():
                        values[name][index] = found.reshape(tallies.shape[:-1] + found.shape[1:])
                self.selection, self.values = selection, values
            return self.values


class _LazyVariable(BackendArray):
    def __init__(self, reader: _Reader, name: str, shape: tuple[int, ...]) -> None:
        self.reader, self.name, self.shape, self.dtype = (
            reader,
            name,
            shape,
            reader.samples[name].dtype,
        )

    def __getitem__(self, key: indexing.ExplicitIndexer) -> Any:
        return indexing.explicit_indexing_adapter(
            key, self.shape, indexing.IndexingSupport.OUTER, self._outer
        )

    def _outer(self, key: tuple[Any, ...]) -> np.ndarray:
        picked = [np.arange(size)[part] for size, part in zip(self.shape, key, strict=True)]
        positions, dims = [np.atleast_1d(at) for at in picked], len(self.reader.grid.manifest.axes)
        values = self.reader.read(positions[:dims])[self.name]
        values = values[..., positions[-1]] if len(key) > dims else values.copy()
        return values.reshape([len(at) for at in picked if np.ndim(at)])


def lazy_dataset(grid: StoredGrid, with_cdf: bool = False) -> xr.Dataset:
    """The grid, with its axes in stored order."""
    dataset = frame(grid.manifest)
    estimators: list[_Estimator] = [
        estimates.headline,
        estimates.distribution,
        lambda tallies, _: estimates.first_signals(tallies),
    ]
    if with_cdf:
        dataset = dataset.assign_coords(run_length=tally.bin_edges(grid.cap))
        estimators.append(lambda tallies, _: {"cdf": estimates.cumulative(tallies)})
    ledger = _Ledger(grid)
    for reader in (_Reader(ledger, estimator) for estimator in estimators):
        for name in reader.samples:
            long_name, _, extra = CELL_VARIABLES.get(name, _CDF)
            dims = [*grid.manifest.axes, *([extra] if extra else [])]
            lazy = _LazyVariable(reader, name, tuple(dataset.sizes[dim] for dim in dims))
            dataset[name] = xr.Variable(
                dims, indexing.LazilyIndexedArray(lazy), {"long_name": long_name}
            )
    return dataset
