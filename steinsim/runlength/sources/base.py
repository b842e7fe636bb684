"""The interface of a source, the paths that it yields, and the source that is a fixed table."""

import copy
from typing import Any

import numpy as np
from numba import int64, uint64

from steinsim.errors import PluginError
from steinsim.processes.base import NO_COUNT
from steinsim.processes.continuous import grid_values
from steinsim.processes.process import Process
from steinsim.runlength.jit.config import Kernel, allow_calls_to
from steinsim.runlength.kernels.lanes import seed_lane
from steinsim.runlength.kernels.sampler import OFFSET_BITS, Sampler
from steinsim.runlength.rng import (
    DRAWS,
    GENERATOR_WORDS,
    LEADING_BITS,
    PRECISION_BITS,
    sfc64,
    stream_key,
    whole_uniform,
)

_LEADING = np.uint64(2**LEADING_BITS - 1)


class Source:
    """Yields the observations of many runs at once. A subclass writes `draw`.

    An observation may depend only on the run's own uniform numbers and past, so that a run is the
    same in any batch.
    """

    streams = 1  # the uniform numbers that one observation may take
    start = np.zeros(0)  # what a run remembers besides its last count, before any observation
    size = 0  # a source that takes over at a change must be ready for last counts below this
    sampler: Sampler | None = None  # if there is one, the kernel can draw the counts itself
    # For measurements, the process. A count is then the number of a bin on that process's grid.
    measured: Process | None = None

    def draw(
        self, uniforms: np.ndarray, time: int, last: np.ndarray, memory: np.ndarray
    ) -> np.ndarray:
        """Return the next observations as [run, step], for runs that have had `time` of them.

        `uniforms` is [stream, run, step], in whole numbers below 2**PRECISION_BITS. `last` has each
        run's last count, or NO_COUNT. `memory` is [run, part], as it was before that count came,
        and is updated in place.
        """
        raise NotImplementedError

    def values(self, counts: np.ndarray) -> np.ndarray:
        """Return the observations that the numbers from `draw` stand for."""
        return grid_values(self.measured)[counts] if self.measured else counts


allow_calls_to(sfc64)
allow_calls_to(whole_uniform)


@Kernel
def _fill_uniforms(key: Any, addresses: Any, generators: Any, time: int, uniforms: Any) -> None:
    """Fill `uniforms`, [run, step], with the very numbers that the kernel would draw."""
    for run in range(len(uniforms)):
        if time == 0:
            seed_lane(key, addresses[run], generators, run)
        words = generators[:, run]
        a, b, c, counter = words[0], words[1], words[2], words[3]
        for first in range(0, uniforms.shape[1], DRAWS):
            word, a, b, c, counter = sfc64(a, b, c, counter)
            for step in range(first, min(first + DRAWS, uniforms.shape[1])):
                uniforms[run, step] = whole_uniform(word & _LEADING, words[4], uint64(time + step))
                word >>= uint64(LEADING_BITS)
        words[0], words[1], words[2], words[3] = a, b, c, counter


class SamplePaths:
    """The observations of many runs from one source, drawn a stretch at a time.

    A run's random numbers follow from `key` and its address. `last` and `memory` say where each run
    stands, as in `Source.draw`.
    """

    def __init__(
        self,
        source: Source,
        key: np.ndarray,
        addresses: np.ndarray,
        last: np.ndarray,
        memory: np.ndarray,
    ) -> None:
        self.source = source
        self.addresses = addresses
        self.last = last
        self.memory = memory.copy()
        self.time = 0
        further = [stream_key(stream, *map(str, key)) for stream in range(1, source.streams)]
        self._keys = [key, *further]
        shape = source.streams, GENERATOR_WORDS, len(addresses)
        self._generators = np.zeros(shape, np.uint64)

    def take(self, steps: int) -> np.ndarray:
        """Return the next observations, [run, step]. Earlier steps must be a multiple of DRAWS."""
        assert self.time % DRAWS == 0
        uniforms = np.empty((len(self._keys), len(self.addresses), steps), np.int64)
        for key, generators, numbers in zip(self._keys, self._generators, uniforms, strict=True):
            _fill_uniforms(key, self.addresses, generators, self.time, numbers)
        counts = self.source.draw(uniforms, self.time, self.last, self.memory)
        if steps:
            self.time += steps
            self.last = counts[:, -1].copy()
        return counts

    def ahead(self, steps: int) -> tuple["SamplePaths", np.ndarray, PluginError | None]:
        """Return a copy that has taken these steps, its counts, and any fault that cut it short."""
        sound, tried, fault = 0, steps, None
        while True:
            paths = copy.copy(self)
            paths.keep(np.arange(len(self.addresses)))
            try:
                counts = paths.take(tried)
            except PluginError as error:
                if tried == 1:
                    raise
                steps, fault = tried - 1, error
            else:
                if tried == steps:
                    return paths, counts, fault
                sound = tried
            tried = (sound + steps + 1) // 2

    def keep(self, runs: np.ndarray) -> None:
        """Drop all runs but those at these positions."""
        self.addresses = self.addresses[runs]
        self.last = self.last[runs]
        self.memory = self.memory[runs]
        self._generators = np.ascontiguousarray(self._generators[:, :, runs])


@Kernel
def _invert(sampler: Any, uniforms: Any, last: Any, counts: Any) -> None:
    for run in range(len(counts)):
        row = last[run] if sampler.dependent and last[run] > NO_COUNT else sampler.first_row
        for step in range(counts.shape[1]):
            uniform = uniforms[run, step]
            slot = (row << sampler.bits) + (uniform >> (PRECISION_BITS - sampler.bits))
            offset = int64(sampler.guide[slot])
            count = offset >> OFFSET_BITS
            if offset < 0:
                edge = sampler.open_slots[~offset, 0]
                while uniform >= sampler.edges[edge]:
                    edge += 1
                count = edge - sampler.open_slots[~offset, 1]
            counts[run, step] = count
            row = count if sampler.dependent else row


class TableSource(Source):
    """Independent observations or a Markov chain, drawn from a fixed table."""

    def __init__(self, sampler: Sampler, measured: Process | None = None) -> None:
        self.sampler, self.size, self.measured = sampler, sampler.size, measured

    def draw(
        self, uniforms: np.ndarray, time: int, last: np.ndarray, memory: np.ndarray
    ) -> np.ndarray:
        assert last.max(initial=0) < self.size
        counts = np.empty(uniforms.shape[1:], np.int64)
        _invert(self.sampler, uniforms[0], last, counts)
        return counts
