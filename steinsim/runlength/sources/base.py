"""Counts of many runs, drawn in step from the same random numbers as the kernel's."""

import copy
from typing import Any, Protocol

import numpy as np
from numba import int64, uint64

from steinsim.errors import PluginError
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


class Source(Protocol):
    """A process that can be followed step by step."""

    streams: int  # how many uniform numbers an observation may take
    start: np.ndarray  # what it remembers besides the last count, before any observation

    def draw(
        self, uniforms: np.ndarray, time: int, last: np.ndarray, memory: np.ndarray
    ) -> np.ndarray:
        """Counts [run, step] after `time` observations, from uniforms [stream, run, step].

        It updates `memory`, which is always as it was before the last count came.
        """


allow_calls_to(sfc64)
allow_calls_to(whole_uniform)


@Kernel
def _fill_uniforms(key: Any, addresses: Any, generators: Any, time: int, uniforms: Any) -> None:
    for run in range(len(uniforms)):
        if time == 0:
            seed_lane(key, addresses[run], generators, run)
        own = generators[:, run]
        a, b, c, counter = own[0], own[1], own[2], own[3]
        for first in range(0, uniforms.shape[1], DRAWS):
            word, a, b, c, counter = sfc64(a, b, c, counter)
            for step in range(first, min(first + DRAWS, uniforms.shape[1])):
                uniforms[run, step] = whole_uniform(word & _LEADING, own[4], uint64(time + step))
                word >>= uint64(LEADING_BITS)
        own[0], own[1], own[2], own[3] = a, b, c, counter


class SamplePaths:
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
        """The next counts, [run, step]. Only the last call may take a part of a random word."""
        assert self.time % DRAWS == 0
        uniforms = np.empty((len(self._keys), len(self.addresses), steps), np.int64)
        for key, generators, own in zip(self._keys, self._generators, uniforms, strict=True):
            _fill_uniforms(key, self.addresses, generators, self.time, own)
        counts = self.source.draw(uniforms, self.time, self.last, self.memory)
        if steps:
            self.time += steps
            self.last = counts[:, -1].copy()
        return counts

    def ahead(self, steps: int) -> tuple["SamplePaths", np.ndarray, PluginError | None]:
        """A copy that has taken these steps, and its counts; or as many as come before a fault."""
        sound, tried, fault = 0, steps, None
        while True:
            walk = copy.copy(self)
            walk.keep(np.arange(len(self.addresses)))
            try:
                counts = walk.take(tried)
            except PluginError as error:
                if tried == 1:
                    raise
                steps, fault = tried - 1, error
            else:
                if tried == steps:
                    return walk, counts, fault
                sound = tried
            tried = (sound + steps + 1) // 2

    def keep(self, runs: np.ndarray) -> None:
        self.addresses = self.addresses[runs]
        self.last = self.last[runs]
        self.memory = self.memory[runs]
        self._generators = np.ascontiguousarray(self._generators[:, :, runs])


@Kernel
def _invert(sampler: Any, uniforms: Any, last: Any, counts: Any) -> None:
    for run in range(len(counts)):
        row = last[run] if sampler.dependent and last[run] >= 0 else sampler.first_row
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


class TableSource:
    streams = 1
    start = np.zeros(0)

    def __init__(self, sampler: Sampler) -> None:
        self.sampler = sampler

    def draw(
        self, uniforms: np.ndarray, time: int, last: np.ndarray, memory: np.ndarray
    ) -> np.ndarray:
        assert last.max(initial=0) < self.sampler.size
        counts = np.empty(uniforms.shape[1:], np.int64)
        _invert(self.sampler, uniforms[0], last, counts)
        return counts
