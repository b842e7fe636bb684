"""A stored grid as an xarray Dataset that reads only the chunks of the cells that are used.

Values come from the ledger, so a cell is consistent even while a writer is at work.
"""

import itertools
import threading
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np
import xarray as xr
from xarray.backends import BackendArray
from xarray.core import indexing

from steinsim.runlength import estimates, tally
from steinsim.store.grid import StoredGrid
from steinsim.store.variables import CELL_VARIABLES, Variable, frame

_Estimator = Callable[[np.ndarray, int], dict[str, np.ndarray]]
_CDF = Variable("chance of a signal by this observation", extra="run_length")


def gathered(grid: StoredGrid, positions: Sequence[np.ndarray]) -> Iterator[tuple[Any, np.ndarray]]:
    """Chunk by chunk: an index into the outer selection `positions`, and the tallies there.

    A position of -1 selects nothing.
    """
    chunks = grid.manifest.chunks
    numbers = [at // size for at, size in zip(positions, chunks, strict=True)]
    for key in itertools.product(*(np.unique(n[n >= 0]).tolist() for n in numbers)):
        places = [np.flatnonzero(n == number) for n, number in zip(numbers, key, strict=True)]
        inside = [
            at[place] % size for at, place, size in zip(positions, places, chunks, strict=True)
        ]
        yield np.ix_(*places), grid.read_chunk(key)[np.ravel_multi_index(np.ix_(*inside), chunks)]


class _Reader:
    """Computes related variables together, and keeps them for the last selection."""

    def __init__(self, grid: StoredGrid, estimator: _Estimator) -> None:
        self.grid, self.estimator, self.lock = grid, estimator, threading.Lock()
        self.samples = estimator(np.zeros((0, grid.width), np.int64), grid.cap)
        self.selection: list[bytes] | None = None
        self.values: dict[str, np.ndarray] = {}

    def __deepcopy__(self, _: object) -> "_Reader":
        return self

    def read(self, positions: Sequence[np.ndarray]) -> dict[str, np.ndarray]:
        with self.lock:
            if (selection := [at.tobytes() for at in positions]) != self.selection:
                shape = tuple(map(len, positions))
                values = {
                    n: np.empty(shape + s.shape[1:], s.dtype) for n, s in self.samples.items()
                }
                for index, tallies in gathered(self.grid, positions):
                    for name, found in self.estimator(
                        tallies.reshape(-1, self.grid.width), self.grid.cap
                    ).items():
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
    for reader in (_Reader(grid, estimator) for estimator in estimators):
        for name in reader.samples:
            long_name, _, extra = CELL_VARIABLES.get(name, _CDF)
            dims = [*grid.manifest.axes, *([extra] if extra else [])]
            lazy = _LazyVariable(reader, name, tuple(dataset.sizes[dim] for dim in dims))
            dataset[name] = xr.Variable(
                dims, indexing.LazilyIndexedArray(lazy), {"long_name": long_name}
            )
    return dataset
