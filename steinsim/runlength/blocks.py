"""Each recursion as machine code that takes LANES runs through a block of observations.

The kernel calls these by address, so it knows no chart, and a new recursion is compiled alone.
A block function returns a mask of the lanes that crossed a bound, or had no statistic.
"""

from collections.abc import Callable
from functools import cache
from typing import Any

import numba
import numpy as np
from llvmlite import ir
from numba import carray, int64, types
from numba.extending import intrinsic

from steinsim.charts.records import Recursion
from steinsim.runlength import jit
from steinsim.runlength.compiler import compile_user, unpacker, with_tuple
from steinsim.runlength.simd import (
    LANES,
    lanes_above,
    lanes_without_number,
    load,
    look_up,
    maximum,
    minimum,
    splat,
    store,
)
from steinsim.usercode import UserFunction

_NUMBERS = types.CPointer(types.float64)
# Terms, offsets, steps, state [part, lane], statistics [step, lane], bounds and parameters.
_SIGNATURE = int64(_NUMBERS, types.CPointer(types.uint64), int64, *[_NUMBERS] * 4)


@intrinsic
def call_block(_: Any, address: Any, arguments: Any) -> Any:
    def build(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        items = [builder.extract_value(values[1], at) for at in range(len(_SIGNATURE.args))]
        kind = ir.FunctionType(ir.IntType(64), [item.type for item in items])
        return builder.call(builder.inttoptr(values[0], kind.as_pointer()), items)

    return int64(int64, types.Tuple(_SIGNATURE.args)), build


@jit.helper
def _crossed(bounds: Any, lowest: Any, highest: Any) -> int:
    return lanes_above(load(bounds, 0), lowest) | lanes_above(highest, load(bounds, LANES))


def _on_vectors(step: Callable[..., Any]) -> Callable[..., int]:
    def block(
        terms: Any, offsets: Any, steps: int, state: Any, out: Any, bounds: Any, own: Any
    ) -> int:
        parts = load(state, 0), load(state, LANES), load(state, 2 * LANES), load(state, 3 * LANES)
        decay, lowest, highest = splat(own[0]), splat(np.inf), splat(-np.inf)
        for row in range(0, steps * LANES, LANES):
            parts, z = step(parts, look_up(terms, offsets, row), decay)
            store(out, row, z)
            lowest, highest = minimum(lowest, z), maximum(highest, z)
        store(state, 0, parts[0])
        store(state, LANES, parts[1])
        store(state, 2 * LANES, parts[2])
        store(state, 3 * LANES, parts[3])
        return _crossed(bounds, lowest, highest)

    return block


def _lane_by_lane(step: Any, size: int, parameters: int, is_users: bool) -> Callable[..., int]:
    call, unpack = with_tuple(step), unpacker(parameters)

    @numba.njit(forceinline=True)
    def statistic(state: np.ndarray, count: int, values: tuple[float, ...]) -> float:
        try:
            return float(call(state, count, values))
        except Exception:  # the run is followed again in Python, which says why
            return np.nan

    def block(
        terms: Any, offsets: Any, steps: int, state_at: Any, out: Any, bounds: Any, own: Any
    ) -> int:
        state = carray(state_at, (size, LANES))
        values = unpack(own, 0)
        for row in range(0, steps * LANES, LANES):
            for lane in range(LANES):
                count = int64(terms[offsets[row + lane]])
                out[row + lane] = statistic(state[:, lane], count, values)
        lowest, highest, faulty = splat(np.inf), splat(-np.inf), 0
        for row in range(0, steps * LANES, LANES):
            z = load(out, row)
            if is_users:  # an infinity is then a fault, and becomes NaN; a lattice signals by it
                z = z + z * splat(0.0)
                store(out, row, z)
            lowest, highest = minimum(lowest, z), maximum(highest, z)
            faulty |= lanes_without_number(z)
        return _crossed(bounds, lowest, highest) | faulty

    return block


@cache
def _vector_block(step: Callable[..., Any]) -> Any:
    jit.allow_calls_to(step)
    return jit.callback(_on_vectors(step), _SIGNATURE, f"{step.__module__}.{step.__name__}")


@cache
def _scalar_block(step: Callable[..., Any] | UserFunction, size: int, parameters: int) -> Any:
    if isinstance(step, UserFunction):
        compiled = compile_user(step, (types.float64[:], int64))
    else:
        compiled = jit.helper(step)
    block = _lane_by_lane(compiled, size, parameters, isinstance(step, UserFunction))
    return numba.cfunc(_SIGNATURE)(block)


def block_address(rule: Recursion) -> int:
    with jit.compiling:
        jit.require_compiler()
        if rule.terms is None:
            return int(_scalar_block(rule.step, len(rule.start), len(rule.parameters)).address)
        return int(_vector_block(rule.step).address)
