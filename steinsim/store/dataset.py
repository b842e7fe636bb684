"""A stored grid as an xarray Dataset that reads only the chunks of the cells that are used.

Values come from the ledger, so a cell is consistent even while a writer is at work.
"""

import math
import threading
import uuid
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
import xarray as xr
from xarray.backends import BackendArray
from xarray.core import indexing

from steinsim.runlength.tallies import tally
from steinsim.store.grid import StoredGrid
from steinsim.store.layout.variables import (
    CDF,
    Estimator,
    cell_variables,
    coordinates_and_designs,
    estimators,
)
from steinsim.store.ledgers.rechunk import gather

_MOST_KEPT_CELLS = 2**15


class _TallyCache:
    """Keeps the tallies of the last selection if it is small, as each estimator will ask for it."""

    def __init__(self, grid: StoredGrid, opening: str) -> None:
        self.grid = grid
        self.opening = opening  # so that Dask does not take a later opening's values for these
        self.lock = threading.Lock()
        self.selection: list[bytes] | None = None
        self.tallies: np.ndarray = np.empty(0, np.int64)

    def __reduce__(self) -> tuple[Any, ...]:
        return _TallyCache, (self.grid, self.opening)

    def parts(self, positions: Sequence[np.ndarray]) -> Iterable[tuple[Any, np.ndarray]]:
        shape = tuple(map(len, positions))
        parts = gather(self.grid.read_chunk, self.grid.manifest.chunks, positions)
        if math.prod(shape) > _MOST_KEPT_CELLS:
            return parts
        if (selection := [at.tobytes() for at in positions]) != self.selection:
            tallies = np.empty((*shape, self.grid.width), np.int64)
            for index, part in parts:
                tallies[index] = part
            self.selection, self.tallies = selection, tallies
        return [(..., self.tallies)]


class _Reader:
    """Computes related variables together, and keeps them for the last selection."""

    def __init__(self, ledger: _TallyCache, estimator: Estimator) -> None:
        self.ledger, self.grid, self.estimator = ledger, ledger.grid, estimator
        self.samples = self._estimates(np.zeros((0, self.grid.width), np.int64))
        self.selection: list[bytes] | None = None
        self.values: dict[str, np.ndarray] = {}

    def __reduce__(self) -> tuple[Any, ...]:
        return _Reader, (self.ledger, self.estimator)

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
    """A stored grid as a Dataset, with its axes in stored order, and `cdf` if it is asked for."""
    dataset = coordinates_and_designs(grid.manifest)
    variables = cell_variables(grid.manifest) | ({"cdf": CDF} if with_cdf else {})
    if with_cdf:
        dataset = dataset.assign_coords(run_length=tally.bin_edges(grid.cap))
    ledger = _TallyCache(grid, uuid.uuid4().hex)
    for reader in (_Reader(ledger, estimator) for estimator in estimators(variables)):
        for name in reader.samples:
            long_name, _, _, extra = variables[name]
            dims = [*grid.manifest.axes, *([extra] if extra else [])]
            lazy = _LazyVariable(reader, name, tuple(dataset.sizes[dim] for dim in dims))
            dataset[name] = xr.Variable(
                dims, indexing.LazilyIndexedArray(lazy), {"long_name": long_name}
            )
    return dataset
