"""The compiled loops around the two functions of a process with a longer memory.

A loop that meets a fault stops and says where, so that Python can take that step again.
"""

from functools import cache
from typing import Any, NamedTuple

import numba
import numpy as np
from numba import types

from steinsim._utils.usercode import UserFunction
from steinsim.runlength.jit import config
from steinsim.runlength.jit.user_code import compile_user, unpacker, with_tuple
from steinsim.runlength.jit.user_rng import addressed, draws
from steinsim.runlength.rng import PRECISION_BITS

SUM_TOLERANCE = 1e-9
_NOTHING_LEFT = 1e-20
# Where the state takes few values, as in an INAR(p), most laws are found among recent ones.
_SLOT_BITS, _KEPT_COUNTS = 12, 64
_MIX = np.uint64(0x9E3779B97F4A7C15)


class Loops(NamedTuple):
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
        return last < 0 or updates_at(state, last, for_update(arguments, at), np.uint64(position))

    @numba.njit(forceinline=True)
    def chance(x: int, state: Any, arguments: Any, at: int) -> float:
        try:
            return float(pmf(x, state, for_pmf(arguments, at + skipped)))
        except Exception:
            return np.nan

    return take_in, chance, update_draws


@numba.njit(forceinline=True)
def _slot_of(state: Any, law: float, keys: Any, lengths: Any) -> Any:
    """The slot for the law in this state. If it held another, it is emptied."""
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


def _loops(take_in: Any, chance: Any, update_draws: bool) -> Loops:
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
                    visited[step] = state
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
    return Loops(compiled(draw), compiled(add_laws), compiled(follow), update_draws)


@cache
def compiled_loops(update: UserFunction, pmf: UserFunction) -> Loops:
    with config.compiling():
        return _loops(*_guarded(update, pmf))
