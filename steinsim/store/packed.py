"""Tallies in memory or on their way from a worker, in about a tenth of the room."""

import numpy as np
from numcodecs import Blosc, blosc

blosc.use_threads = False  # as zarr sets it; a worker has one core
_CODEC = Blosc("lz4", 1, Blosc.SHUFFLE)


class Packed:
    """A compressed copy of an array of tallies."""

    def __init__(self, tallies: np.ndarray) -> None:
        self.shape = tallies.shape
        self._data = _CODEC.encode(np.ascontiguousarray(tallies, "<i8"))

    def unpacked(self) -> np.ndarray:
        tallies = np.empty(self.shape, "<i8")
        _CODEC.decode(self._data, tallies)
        return tallies
