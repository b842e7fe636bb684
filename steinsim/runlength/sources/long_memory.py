"""Processes with a longer memory: plug-ins that keep a state, and give the pmf from it.

Their stationary law is not known, so one long path stands for it. That path has a fixed stream:
it belongs to the process, whatever the seed.

A compiled loop that meets a fault stops and says where, so that Python can take that step again.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, lru_cache
from typing import Any, NamedTuple

import numba
import numpy as np
from numba import types

from steinsim._utils.usercode import UserFunction
from steinsim.errors import InputError
from steinsim.processes import distributions
from steinsim.processes.base import NO_COUNT, SerialLaw, detail
from steinsim.processes.markov import stationary_pmf
from steinsim.processes.process import Process, at_first_observation, drifted_means
from steinsim.runlength.jit import config
from steinsim.runlength.jit.user_code import compile_user, unpacker, with_tuple
from steinsim.runlength.jit.user_rng import addressed, draws
from steinsim.runlength.rng import PRECISION_BITS, addresses, stream_key
from steinsim.runlength.sources.base import SamplePaths, Source

SUM_TOLERANCE = 1e-9
_NOTHING_LEFT = 1e-20
# Where the state takes few values, as in an INAR(p), most laws are found among recent ones.
_SLOT_BITS, _KEPT_COUNTS = 12, 64
_MIX = np.uint64(0x9E3779B97F4A7C15)


class _Loops(NamedTuple):
    draw: Any
    add_laws: Any
    follow: Any
    update_draws: bool


def _guarded(update_code: UserFunction, pmf_code: UserFunction) -> tuple[Any, Any, bool]:
    state_type = types.float64[::1]
    compiled_update = compile_user(update_code, (state_type, types.int64), gives_number=False)
    compiled_pmf = compile_user(pmf_code, (types.int64, state_type.copy(readonly=True)))
    if draws(compiled_pmf):
        raise pmf_code.fault(
            "draws random numbers, but a state must have one pmf; draw them in its update, and keep"
            " them in the state"
        )
    update, pmf = with_tuple(compiled_update), with_tuple(compiled_pmf)
    skipped = len(update_code.arguments) - 2
    for_update, for_pmf = unpacker(skipped), unpacker(len(pmf_code.arguments) - 2)

    @numba.njit(forceinline=True)
    def updates(state: Any, last: int, values: Any) -> bool:
        try:
            update(state, last, values)
        except Exception:
            return False
        return True

    @numba.njit(forceinline=True)
    def without_stream(state: Any, last: int, values: Any, position: Any) -> Any:
        return updates(state, last, values)

    update_draws = draws(compiled_update)
    updates_at = addressed(updates) if update_draws else without_stream

    @numba.njit(forceinline=True)
    def take_in(state: Any, last: int, arguments: Any, at: int, position: int, before: Any) -> Any:
        before[0] = last
        for part in range(len(state)):
            before[1 + part] = state[part]
        return last == NO_COUNT or updates_at(
            state, last, for_update(arguments, at), np.uint64(position)
        )

    @numba.njit(forceinline=True)
    def chance(x: int, state: Any, arguments: Any, at: int) -> float:
        try:
            return float(pmf(x, state, for_pmf(arguments, at + skipped)))
        except Exception:
            return np.nan

    return take_in, chance, update_draws


@numba.njit(forceinline=True)
def _slot_of(state: Any, law: float, keys: Any, lengths: Any) -> Any:
    """Return the slot that caches the law in this state. If it held another law, it is emptied."""
    mixed = np.uint64(0)
    for part in range(len(state)):
        mixed = (mixed ^ np.float64(state[part]).view(np.uint64)) * _MIX
        mixed ^= mixed >> np.uint64(32)
    slot = np.int64(mixed * _MIX >> np.uint64(64 - _SLOT_BITS))
    is_same = keys[slot, 0] == law
    keys[slot, 0] = law
    for part in range(len(state)):
        is_same &= keys[slot, 1 + part] == state[part]
        keys[slot, 1 + part] = state[part]
    if not is_same:
        lengths[slot] = 0
    return slot


@cache
@config.compiling()
def _compiled_loops(update: UserFunction, pmf: UserFunction) -> _Loops:
    take_in, chance, update_draws = _guarded(update, pmf)

    def draw(
        uniforms: Any,
        positions: Any,
        arguments: Any,
        end: int,
        lasts: Any,
        memory: Any,
        counts: Any,
        before: Any,
        visited: Any,
    ) -> int:
        """Fill `counts` by inversion. Gives the step of a fault, or -1.

        An update that draws random numbers takes those of its run's and step's position.
        """
        keys = np.zeros((1 << _SLOT_BITS, 1 + memory.shape[1]))
        sums, lengths = np.empty((len(keys), _KEPT_COUNTS)), np.zeros(len(keys), np.int64)
        is_drifting = len(arguments) > 0 and (arguments[0] != arguments[-1]).any()
        for run in range(len(counts)):
            state, last = memory[run], lasts[run]
            for step in range(counts.shape[1]):
                at = step * arguments.shape[1]
                if not take_in(state, last, arguments, at, positions[run, step], before):
                    return step
                slot = _slot_of(state, step if is_drifting else 0, keys, lengths)
                # As the tables round their cumulative chances.
                uniform, x, total = (uniforms[run, step] + 0.5) / 2.0**PRECISION_BITS, 0, 0.0
                while x < lengths[slot] and sums[slot, x] < uniform:
                    total = sums[slot, x]
                    x += 1
                while x >= lengths[slot]:
                    further = chance(x, state, arguments, at)
                    total += further
                    if not further >= 0 or total > 1 + SUM_TOLERANCE:
                        return step
                    if x < _KEPT_COUNTS:
                        sums[slot, x], lengths[slot] = total, x + 1
                    is_last = x + 1 == end or further < _NOTHING_LEFT
                    if total >= uniform or (is_last and total > 1 - SUM_TOLERANCE):
                        break
                    x += 1
                    if x == end:
                        return step
                counts[run, step] = last = x
                if len(visited):
                    for part in range(len(state)):  # assigning a whole row is slow to compile
                        visited[step, part] = state[part]
        return -1

    def add_laws(states: Any, shares: Any, arguments: Any, marginal: Any) -> int:
        """Gives the first state whose chances are no pmf, or -1."""
        for row in range(len(states)):
            state, total = states[row], 0.0
            for x in range(len(marginal)):
                further = chance(x, state, arguments, 0)
                if not further >= 0:
                    return row
                total += further
                marginal[x] += shares[row] * further
                if further < _NOTHING_LEFT and total > 1 - SUM_TOLERANCE:
                    break
            if abs(total - 1) > SUM_TOLERANCE:
                return row
        return -1

    def follow(lasts: Any, positions: Any, arguments: Any, memory: Any, before: Any) -> bool:
        for run in range(len(lasts)):
            for step, last in enumerate(lasts[run]):
                if not take_in(memory[run], last, arguments, 0, positions[run, step], before):
                    return False
        return True

    compiled = numba.njit(nogil=True)
    return _Loops(compiled(draw), compiled(add_laws), compiled(follow), update_draws)


_PATH_BITS = 18  # the long path has 2**18 counts
BURN_IN = 2**13
_BATCHES = 64


@dataclass(frozen=True)
class LongMemory(SerialLaw):
    """``update(state, last, …)`` takes in the last count; ``pmf(x, state, …)`` is then the law."""

    pmf: UserFunction = detail()
    update: UserFunction = detail()
    start: Callable[[Process], tuple[float, ...]] = detail()
    has_table = False

    def stationary(self, process: Process) -> np.ndarray:
        return _long_path(process).marginal


class _CompiledProcess:
    """A process's compiled functions, with its parameters."""

    def __init__(self, process: Process) -> None:
        law = process.serial_law
        assert isinstance(law, LongMemory)
        self.process = process
        self.law = law
        self.loops = _compiled_loops(law.update, law.pmf)
        self.streams = int(self.loops.update_draws)  # that it needs after a source's own
        self.start = np.array(law.start(process), float)
        self.end = int(min(distributions.MAX_SUPPORT, (process.n or np.inf) + 1))

    def arguments(self, means: np.ndarray) -> np.ndarray:
        """Return, for each of these means, the update's parameters and then the pmf's."""
        names = [*map(str.lower, self.law.update.arguments[2:] + self.law.pmf.arguments[2:])]
        arguments = np.tile([float(self.process.values[name]) for name in names], (len(means), 1))
        arguments[:, [name == "mu" for name in names]] = means[:, None]
        return arguments

    def fault(self, state: np.ndarray, last: int, mean: float) -> InputError:
        """Repeat a failed step in Python, and return the error that says why it failed."""
        update, pmf, state = self.law.update, self.law.pmf, state.copy()
        values = self.process.values | {"mu": mean}
        try:
            if last != NO_COUNT:
                when = f"for {self.process.label} at the count {last}"
                update.call(when, state, last, **update.picked(values, 2))
            shown = ", ".join(f"{part:.6g}" for part in state[:8])
            when, total = f"for {self.process.label} in the state [{shown}]", 0.0
            for x in range(self.end):
                chance = pmf.call(f"at x = {x}, {when},", x, state, **pmf.picked(values, 2))
                if not chance >= 0:
                    return pmf.fault(f"gives the chance {chance:g} at x = {x}, {when}")
                total += chance
                if total > 0.01 and chance < distributions.LOST_MASS / 1e5:
                    break
        except InputError as error:
            return error
        if self.streams and abs(total - 1) <= SUM_TOLERANCE:  # Python drew other numbers
            return update.fault(
                f"fails, or leaves a state that has no pmf, for {self.process.label} at the count"
                f" {last} for some of its random numbers"
            )
        return pmf.fault(
            f"gives chances that sum to {total:.10g}, not 1, {when}; if the counts have grown"
            " without end, the process is not stationary"
        )

    def draw(
        self,
        uniforms: np.ndarray,
        means: np.ndarray,
        last: np.ndarray,
        memory: np.ndarray,
        visited: np.ndarray | None = None,
    ) -> np.ndarray:
        """Return counts as a source does. The first stream serves them, and the last the update."""
        counts, before = np.empty(uniforms.shape[1:], np.int64), np.empty(len(self.start) + 1)
        visited = np.empty((0, len(self.start))) if visited is None else visited
        arguments = self.arguments(means)
        step = self.loops.draw(
            uniforms[0], uniforms[-1], arguments, self.end, last, memory, counts, before, visited
        )
        if step >= 0:
            raise self.fault(before[1:], int(before[0]), float(means[step]))
        return counts


def has_same_state(model: Process, process: Process) -> bool:
    """Return whether the process can go on from the state of the model."""
    if model.family != process.family:
        return False
    return len(_CompiledProcess(model).start) == len(_CompiledProcess(process).start)


class _LongPath(NamedTuple):
    counts: np.ndarray
    states: np.ndarray  # each as it was before that count came
    marginal: np.ndarray


class _LongPathSource(Source):
    def __init__(self, functions: _CompiledProcess, steps: int) -> None:
        self.functions = functions
        self.streams = 1 + functions.streams
        self.start = functions.start
        self.states = np.empty((steps, len(self.start)))

    def draw(
        self, uniforms: np.ndarray, time: int, last: np.ndarray, memory: np.ndarray
    ) -> np.ndarray:
        means = np.full(uniforms.shape[2], self.functions.process.mu)
        return self.functions.draw(uniforms, means, last, memory, self.states)


def _mean_law(functions: _CompiledProcess, states: np.ndarray) -> np.ndarray:
    """Return the mean of the pmfs in these states, and check each of them in full."""
    rows = np.ascontiguousarray(states).view(f"V{states[0].nbytes}").ravel()
    _, first, times = np.unique(rows, return_index=True, return_counts=True)
    marginal, mean = np.zeros(functions.end), functions.process.mu
    arguments = functions.arguments(np.array([mean]))
    at = functions.loops.add_laws(states[first], times / len(states), arguments, marginal)
    if at >= 0:
        raise functions.fault(states[first[at]], NO_COUNT, mean)
    return marginal


@lru_cache(maxsize=16)
def _long_path(process: Process) -> _LongPath:
    functions, steps = _CompiledProcess(process), BURN_IN + 2**_PATH_BITS
    _mean_law(functions, functions.start[None])
    source, key = _LongPathSource(functions, steps), stream_key(0, "stationary", process.label)
    paths = SamplePaths(source, key, addresses(0, 1), np.array([NO_COUNT]), source.start[None])
    counts, states = paths.take(steps)[0, BURN_IN:], source.states[BURN_IN:]
    marginal = _mean_law(functions, states)
    means = counts.reshape(_BATCHES, -1).mean(axis=1)
    error = means.std(ddof=1) / np.sqrt(_BATCHES)
    if abs(means.mean() - process.mu) > 6 * error + SUM_TOLERANCE:
        raise functions.law.pmf.fault(
            f"has the mean {means.mean():.4g} ± {error:.2g} for {process.label};"
            " mu must be the mean"
        )
    return _LongPath(counts, states, np.trim_zeros(marginal, "b") / marginal.sum())


class MemorySource(Source):
    """A process with a longer memory. A run without a past begins somewhere on the long path."""

    def __init__(self, process: Process, drift: float) -> None:
        self.process = process
        self.drift = drift
        self._functions = _CompiledProcess(process)
        # The second picks where on the long path a run without a past begins.
        self.streams = 2 + self._functions.streams
        self.start = self._functions.start
        self.size = 0 if drift else 2 * len(stationary_pmf(process))

    def draw(
        self, uniforms: np.ndarray, time: int, last: np.ndarray, memory: np.ndarray
    ) -> np.ndarray:
        if uniforms.size and last[0] == NO_COUNT:
            path = _long_path(at_first_observation(self.process, self.drift))
            places = uniforms[1, :, 0] >> (PRECISION_BITS - _PATH_BITS)
            last, memory[:] = path.counts[places], path.states[places]
        means = drifted_means(self.process, self.drift, time + 1, uniforms.shape[2])
        return self._functions.draw(uniforms, means, last, memory)


class FollowedSource(Source):
    """A source whose counts a process with a longer memory takes in, to go on from them later."""

    def __init__(self, source: Source, follower: Process) -> None:
        self.source, self.size = source, source.size
        self._functions = _CompiledProcess(follower)
        self.streams = source.streams + self._functions.streams
        self._width = len(self._functions.start)
        self.start = np.concatenate([self._functions.start, source.start])

    def draw(
        self, uniforms: np.ndarray, time: int, last: np.ndarray, memory: np.ndarray
    ) -> np.ndarray:
        functions, mean = self._functions, self._functions.process.mu
        followers, own = (part.copy() for part in np.hsplit(memory, [self._width]))
        counts = self.source.draw(uniforms[: self.source.streams], time, last, own)
        lasts, before = np.column_stack([last, counts])[:, :-1], np.empty(self._width + 1)
        arguments = functions.arguments(np.array([mean]))
        lasts = np.ascontiguousarray(lasts)
        if not functions.loops.follow(lasts, uniforms[-1], arguments, followers, before):
            raise functions.fault(before[1:], int(before[0]), mean)
        memory[:] = np.hstack([followers, own])
        return counts
