"""Tallies from wherever they lie in a grid's chunks."""

import itertools
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import numpy as np

from steinsim.store.layout.manifest import ChunkKey, Manifest, positions_in

ReadChunk = Callable[[ChunkKey], np.ndarray]
_READERS = 3


def gather(
    read: ReadChunk, chunks: Sequence[int], positions: Sequence[np.ndarray]
) -> Iterator[tuple[Any, np.ndarray]]:
    """Chunk by chunk: an index into the outer selection `positions`, and the tallies there.

    A position of -1 selects nothing.
    """
    numbers = [at // size for at, size in zip(positions, chunks, strict=True)]

    def part(key: ChunkKey) -> tuple[Any, np.ndarray]:
        places = [np.flatnonzero(n == number) for n, number in zip(numbers, key, strict=True)]
        inside = [
            at[place] % size for at, place, size in zip(positions, places, chunks, strict=True)
        ]
        return np.ix_(*places), read(key)[np.ravel_multi_index(np.ix_(*inside), chunks)]

    keys = itertools.product(*(np.unique(n[n >= 0]).tolist() for n in numbers))
    with ThreadPoolExecutor(_READERS) as readers:
        while batch := list(itertools.islice(keys, 4 * _READERS)):  # which bounds the memory
            yield from readers.map(part, batch)


def _padded(key: ChunkKey, has_axis: list[bool]) -> ChunkKey:
    numbers = iter(key)
    return tuple(next(numbers) if has else 0 for has in has_axis)


class Rechunker:
    """One grid's tallies in the chunks of another, matched by their labels."""

    def __init__(self, source: Manifest, target: Manifest) -> None:
        # An axis of one value moves no cell within its chunk, so only the keys have to follow.
        self.source = source.with_axes(target.axes)
        self.target = target.with_axes(source.axes)
        self._width = target.width
        self._source_has = [axis in source.axes for axis in self.source.axes]
        self._target_has = [axis in target.axes for axis in self.target.axes]
        self._origins = [
            positions_in(self.source.axes[a], to) for a, to in self.target.axes.items()
        ]

    def keys(self, stored: set[ChunkKey]) -> set[ChunkKey]:
        """The target's chunks that have cells from these chunks of the source."""
        along = list(zip(self._origins, self.source.chunks, self.target.chunks, strict=True))
        found: set[ChunkKey] = set()
        for key in stored:
            numbers = [
                set((np.flatnonzero(origins // size == number) // new_size).tolist())
                for number, (origins, size, new_size) in zip(
                    _padded(key, self._source_has), along, strict=True
                )
            ]
            found.update(itertools.product(*numbers))
        return {tuple(itertools.compress(key, self._target_has)) for key in found}

    def chunk(self, read: ReadChunk, key: ChunkKey) -> np.ndarray:
        by_position = np.zeros((*self.target.chunks, self._width), np.int64)
        region = self.target.region(_padded(key, self._target_has))
        positions = [origins[part] for origins, part in zip(self._origins, region, strict=True)]

        def read_padded(padded: ChunkKey) -> np.ndarray:
            return read(tuple(itertools.compress(padded, self._source_has)))

        for index, found in gather(read_padded, self.source.chunks, positions):
            # Where only one grid has the fields of Phase-I samples, they are 0 in these cells.
            shared = min(self._width, found.shape[-1])
            by_position[..., :shared][index] = found[..., :shared]
        return by_position.reshape(-1, self._width)
