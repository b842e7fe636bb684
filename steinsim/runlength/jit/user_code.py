"""Compiling users' functions with every index checked, and saying why one fails."""

import re
from contextlib import nullcontext
from functools import cache
from pathlib import PurePath
from types import CellType, FunctionType, ModuleType
from typing import Any

import numba
import numpy as np
from numba import types
from numba.extending import intrinsic

from steinsim._utils.usercode import (
    UserFunction,
    helper_of,
    is_users_module,
    outer_values,
    used_members,
)
from steinsim.charts.base import Recursion
from steinsim.errors import InputError
from steinsim.runlength.jit.config import compiling, require_compiler
from steinsim.runlength.jit.user_rng import position_rule, replayed, sets_seed

_CHECKED = {"boundscheck": True, "error_model": "python", "nogil": True, "forceinline": True}
# What a clock holds in the steady state. It stands for infinity, as states must be finite.
STEADY_CLOCK = -1.0


def _with_helpers(function: FunctionType, done: dict[FunctionType, Any]) -> Any:
    """A compiled copy, which calls compiled copies of the user's other functions."""
    names = function.__code__.co_freevars
    outer = outer_values(function)
    scope, cells = dict(function.__globals__), {name: CellType(outer.get(name)) for name in names}
    copy = FunctionType(
        function.__code__, scope, function.__name__, function.__defaults__, tuple(cells.values())
    )
    done[function] = numba.njit(**_CHECKED)(copy)
    for name, value in outer.items():
        if name in cells:
            cells[name].cell_contents = _callable_from(function, value, done)
        else:
            scope[name] = _callable_from(function, value, done)
    return done[function]


def _callable_from(
    function: FunctionType,
    value: Any,
    done: dict[FunctionType, Any],
    within: tuple[ModuleType, ...] = (),
) -> Any:
    if helper := helper_of(function, value):
        return done.get(helper) or _with_helpers(helper, done)
    if not isinstance(value, ModuleType) or not is_users_module(value) or value in within:
        return value
    copy = ModuleType(value.__name__)
    for name, member in used_members(value, function).items():
        setattr(copy, name, _callable_from(function, member, done, (*within, value)))
    return copy


def _refusal(user: UserFunction, error: Exception, files: set[str]) -> Exception:
    """numba's message runs to pages. Its first place in the user's files is the innermost."""
    text = re.sub(r"\x1b\[\d*m", "", str(error))
    own = {PurePath(file).name: file for file in files}
    places = [
        (own[PurePath(file).name], int(line))
        for file, line in re.findall(r'File "([^"]+)", line (\d+)', text)
        if PurePath(file).name in own
    ]
    lines = [line for line in map(str.strip, text.splitlines()) if line]
    causes = [line for line in lines if not line.startswith("Failed in")] or [type(error).__name__]
    cause = " ".join(causes[:2]) if causes[0].endswith(":") else causes[0]
    advice = "Keep to numbers, arrays, math and numpy"
    if user.generators:
        advice += (
            ". For random numbers, call functions such as np.random.binomial or random.random,"
            " which follow the seed; a Generator or scipy.stats cannot be used here"
        )
    return user.fault(
        f"cannot be compiled by numba: {cause[:300]}. {advice}", places[0] if places else None
    )


def compile_user(user: UserFunction, leading: tuple[Any, ...], gives_number: bool = True) -> Any:
    """Compile a user's function. Its first arguments have the `leading` types, the rest floats."""
    require_compiler()
    arguments = leading + (types.float64,) * (len(user.arguments) - len(leading))
    copies: dict[FunctionType, Any] = {}
    try:
        compiled = _with_helpers(user.function, copies)
        compiled.compile(arguments)
    except Exception as error:
        raise _refusal(user, error, {copy.__code__.co_filename for copy in copies}) from None
    compiled.disable_compile()
    returned = compiled.nopython_signatures[0].return_type
    if gives_number and not isinstance(returned, types.Float | types.Integer | types.Boolean):
        raise user.fault(f"must always return one number, but returns {returned}")
    if sets_seed(compiled):
        raise user.fault(
            "sets a seed, so its runs would repeat each other's random numbers; remove that call,"
            " as each run is given a stream of its own"
        )
    return compiled


@cache
def compiled_step(user: UserFunction, takes_floats: bool) -> Any:
    """Return a plug-in chart's ``step(state, x, …)``, compiled."""
    with compiling():
        return compile_user(
            user, (types.float64[:], types.float64 if takes_floats else types.int64)
        )


def with_tuple(compiled: Any) -> Any:
    """Takes the arguments after its first two as one tuple: numba cannot unpack within a `try`."""

    @numba.njit(forceinline=True)
    def call(first: Any, second: Any, further: tuple[float, ...]) -> Any:
        return compiled(first, second, *further)

    return call


def _tick(state: np.ndarray, clock: int) -> float:
    """Count one more observation in this part of the state, and return its time t."""
    if state[clock] == STEADY_CLOCK:
        return np.inf
    state[clock] += 1
    return float(state[clock])


def with_time(call: Any, clock: int) -> Any:
    """Wrap what `with_tuple` gave, so that the step is given the time, and not its clock."""
    tick = numba.njit(forceinline=True)(_tick)

    @numba.njit(forceinline=True)
    def call_in_time(state: Any, count: int, values: tuple[float, ...]) -> Any:
        return call(state[:clock], count, (tick(state, clock),) + values)  # noqa: RUF005

    return call_in_time


def unpacker(count: int) -> Any:
    """A compiled function from an array and a position to a tuple of `count` numbers from there."""

    @intrinsic
    def unpack(_: Any, array: Any, at: Any) -> Any:
        def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            data = arguments[0]
            if not isinstance(array, types.CPointer):
                data = context.make_array(array)(context, builder, data).data
            places = [builder.add(arguments[1], arguments[1].type(item)) for item in range(count)]
            items = [builder.load(builder.gep(data, [place])) for place in places]
            return context.make_tuple(builder, signature.return_type, items)

        return types.Tuple([types.float64] * count)(array, types.intp), build

    return unpack


def _when(observation: str, times: list[float], state: np.ndarray) -> str:
    shown = ", ".join(f"{part:.6g}" for part in state[:8])
    at = " and ".join([observation, *(f"t = {t:.0f}" for t in times)])
    return f"at {at}, from the state [{shown}{', …' if len(state) > 8 else ''}],"


def chart_fault(rule: Recursion, state: np.ndarray, counts: np.ndarray) -> InputError:
    """Return why a plug-in chart failed at its last observation, by repeating it in Python."""
    user, state = rule.step, state.copy()
    assert isinstance(user, UserFunction)
    visible = (state[:-1] if rule.stream else state)[: rule.clock]
    try:
        for time, count in enumerate(counts.tolist(), 1):
            if rule.stream:
                with np.errstate(over="ignore"):
                    state[-1] = position_rule(rule.takes_floats)(state[-1], count)
            call = user.call_strictly if time == len(counts) else user.call
            times = [] if rule.clock is None else [_tick(state, rule.clock)]
            observation = f"the value {count:.6g}" if rule.takes_floats else f"the count {count}"
            when = _when(observation, times, visible)
            with replayed(int(state[-1])) if rule.stream else nullcontext():
                statistic = call(when, visible, count, *times, *rule.parameters)
    except InputError as error:
        return error
    if np.isfinite(statistic) and rule.stream:  # NumPy draws some laws in another way than numba
        return user.fault(f"fails at {observation} for some of its random numbers")
    if np.isfinite(statistic):
        return user.fault(f"fails {when} though only when compiled; does an integer overflow?")
    problem = "infinite" if np.isinf(statistic) else "NaN"
    return user.fault(f"gives a statistic that is {problem} {when[:-1]}")
