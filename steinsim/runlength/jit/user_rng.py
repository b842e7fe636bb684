"""Addressed random numbers for a plug-in's compiled step, which calls `np.random` or `random`.

numba serves those calls from two Mersenne Twisters in each thread. Before a step, their next words
are replaced by words that follow from one number, the step's position. This uses numba's private
accessors and layout, as its public `seed` takes 32 bits and many times as long as a step. The tests
of random plug-ins notice a change in either.
"""

import random
import threading
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from functools import cache
from typing import Any

import numba
import numpy as np
from numba import types

from steinsim.charts.base import Recursion
from steinsim.runlength.jit import config
from steinsim.runlength.rng import split_mix, stream_key

_ACCESSORS = "numba_get_np_random_state", "numba_get_py_random_state"
_numpy_twister, _python_twister = (
    types.ExternalFunction(name, types.CPointer(types.uint32)()) for name in _ACCESSORS
)
# A twister has the index of its next word, its words, and whether a normal number is left over.
_WORDS = 624
_INDEX, _HAS_NORMAL = 0, 1 + _WORDS
_FEW_WORDS = 16  # are enough for most steps
_SPARE_BITS = np.uint64(11)  # a position has 53 bits, so that a state's float holds it exactly
_replaying = threading.Lock()

config.allow_calls_to(split_mix)


@cache
def draws(compiled: Any) -> bool:
    """Return whether a compiled function, or any that it calls, takes random numbers."""
    code = compiled.inspect_llvm(compiled.signatures[0])
    return any(name in code for name in _ACCESSORS)


def sets_seed(compiled: Any) -> bool:
    return "numba_rnd_init" in compiled.inspect_llvm(compiled.signatures[0])


def seeded(
    rules: Sequence[Recursion], states: np.ndarray, key: np.ndarray, addresses: np.ndarray
) -> np.ndarray:
    """Return a copy of `states`, [run, part], in which charts that draw have their positions."""
    states, end = states.copy(), 0
    for rule in rules:
        end += len(rule.start)
        if rule.stream:
            own_key = stream_key(0, rule.stream, *map(str, key))[:1]
            states[:, end - 1] = split_mix(own_key, addresses) >> _SPARE_BITS
    return states


def next_position(position: Any, count: Any) -> Any:
    """The count goes in, so that two series that are monitored with one seed draw differently."""
    return split_mix(np.uint64(position), np.uint64(count + 1)) >> _SPARE_BITS


def _next_measured_position(position: Any, value: Any) -> Any:
    """A value goes in with single precision, as its last bits may differ between machines."""
    return next_position(position, np.int64(np.float32(value).view(np.uint32)))


def position_rule(takes_floats: bool) -> Any:
    """Return the function from a position and a count, or a measurement, to the next position."""
    return _next_measured_position if takes_floats else next_position


def _word(position: Any, twister: int, number: Any) -> Any:
    return split_mix(position, np.uint64(1 + twister * _WORDS) + number) >> np.uint64(32)


config.allow_calls_to(next_position)
config.allow_calls_to(_next_measured_position)
config.allow_calls_to(_word)


def addressed(call: Any) -> Any:
    """Wrap ``call(state, x, values)``, which must not raise, so that it also takes a position."""

    @numba.njit(nogil=True)
    def call_at(state: Any, x: int, values: Any, position: Any) -> Any:
        twisters, words, size = (_numpy_twister(), _python_twister()), _FEW_WORDS, len(state)
        while True:
            # The caller's own compiled code may use the twisters too, so they are put back.
            kept = np.empty(size + 2 * (1 + words))
            for part in range(size):
                kept[part] = state[part]
            for which in range(2):
                twister, first = twisters[which], size + which * (1 + words)
                for at in range(1 + words):
                    kept[first + at] = twister[at]
                for at in range(words):
                    twister[1 + at] = _word(position, which, np.uint64(at))
                twister[_INDEX] = twister[_HAS_NORMAL] = 0
            result, had_enough = call(state, x, values), True
            for which in range(2):
                twister, first = twisters[which], size + which * (1 + words)
                has_twisted = twister[1] != _word(position, which, np.uint64(0))
                had_enough &= twister[_INDEX] <= words and not has_twisted
                for at in range(1 + words):
                    twister[at] = np.uint32(kept[first + at])
                twister[_HAS_NORMAL] = 0
            if had_enough or words == _WORDS:
                return result
            # The step is taken again with all the words, which begin with the same few.
            for part in range(size):
                state[part] = kept[part]
            words = _WORDS

    return call_at


@contextmanager
def replayed(position: int) -> Iterator[None]:
    """Give Python's own twisters the words of a position, to follow a step that failed."""
    numbers = np.arange(_WORDS, dtype=np.uint64)
    for_numpy, for_python = (_word(np.uint64(position), which, numbers) for which in range(2))
    with _replaying:
        before = np.random.get_state(), random.getstate()  # noqa: NPY002
        np.random.set_state(("MT19937", for_numpy.astype(np.uint32), 0, 0, 0.0))  # noqa: NPY002
        random.setstate((3, (*for_python.tolist(), 0), None))
        try:
            yield
        finally:
            np.random.set_state(before[0])  # noqa: NPY002
            random.setstate(before[1])
