"""A function of a user's: it travels to workers by value, and its faults name its file and line."""

import copy
import inspect
import io
import marshal
import pickle
import random
import site
import sys
import sysconfig
import threading
import traceback
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, suppress
from dataclasses import dataclass, field
from functools import cache, cached_property
from types import CodeType, FunctionType, ModuleType
from typing import Any

import cloudpickle
import numpy as np

from steinsim.errors import InputError, PluginError

_LIBRARIES = (
    *(sysconfig.get_path(name) for name in ("stdlib", "platstdlib", "purelib", "platlib")),
    *site.getsitepackages(),
    site.getusersitepackages(),
    "<frozen",
)
_GENERATORS = np.random.Generator, np.random.RandomState, np.random.BitGenerator, random.Random
_RANDOM_NAMES = {"random", "rvs", "default_rng", "RandomState", "secrets"}
_FIRST_REPEATS = 20  # a count that is drawn at random may well come twice
_pickling, _repeating = threading.Lock(), threading.RLock()
_repeated: set["UserFunction"] = set()


def is_library(file: str | None) -> bool:
    return file is None or file.startswith(_LIBRARIES) or "site-packages" in file


def plain_function(value: object) -> FunctionType | None:
    """Return the Python function under numba's or functools' decorators, or None if it is none."""
    if isinstance(value, ModuleType | type) or not callable(value):
        return None
    inner = getattr(value, "py_func", None) or value
    inner = inner if isinstance(inner, FunctionType) else inspect.unwrap(inner)
    return inner if isinstance(inner, FunctionType) else None


def helper_of(function: FunctionType, value: object) -> FunctionType | None:
    """Return `value` as a function if the same user wrote it, and else None."""
    if (helper := plain_function(value)) is None:
        return None
    file = helper.__code__.co_filename
    is_own = file == function.__code__.co_filename or not is_library(file)
    return helper if is_own and not str(helper.__module__).startswith("steinsim.") else None


def names_in(code: CodeType) -> list[str]:
    """Return the globals and the attributes that some code mentions."""
    inner = (names_in(constant) for constant in code.co_consts if isinstance(constant, CodeType))
    return sorted(set(code.co_names).union(*inner))


def used_members(module: ModuleType, function: FunctionType) -> dict[str, Any]:
    """Return, by name, what a function may take from a user's module. A library gives nothing."""
    names = names_in(function.__code__) if is_users_module(module) else []
    return {name: vars(module)[name] for name in names if name in vars(module)}


def outer_values(function: FunctionType) -> dict[str, Any]:
    """Return, by name, what a function takes from its module and from the functions around it."""
    known = function.__globals__
    values = {name: known[name] for name in names_in(function.__code__) if name in known}
    for name, cell in zip(function.__code__.co_freevars, function.__closure__ or (), strict=True):
        with suppress(ValueError):  # not yet assigned
            values[name] = cell.cell_contents
    return values


def _generators_in(value: Any, user: FunctionType, seen: set[int]) -> Iterator[Any]:
    """The random generators that a function may reach through `value`.

    NumPy's module stands for its global generator, and for any that the function makes itself.
    """
    if id(value) in seen:
        return
    seen.add(id(value))
    inner: Iterable[Any] = ()
    if value is random or value is np.random or isinstance(value, _GENERATORS):
        yield value
    elif helper := helper_of(user, value):
        if _RANDOM_NAMES.intersection(names_in(helper.__code__)):
            yield np.random
        user, inner = helper, [*outer_values(helper).values(), *(helper.__defaults__ or ())]
    elif isinstance(value, ModuleType):
        inner = used_members(value, user).values()
    elif isinstance(owner := getattr(value, "__self__", None), _GENERATORS):
        yield owner
    elif str(getattr(value, "__module__", "")).startswith(("numpy.random", "random")):
        yield np.random
    for item in inner:
        yield from _generators_in(item, user, seen)


def _state_of(generator: Any) -> bytes:
    if isinstance(generator, random.SystemRandom):  # it has none, and never repeats itself
        return generator.randbytes(16)
    if generator is np.random:
        return pickle.dumps(generator.get_state())
    return pickle.dumps(random.getstate() if generator is random else generator)


def _own_modules(function: FunctionType) -> set[ModuleType]:
    """Return the modules that a worker may lack. Only what the function refers to is sent."""
    return {
        module
        for name, module in sys.modules.copy().items()
        if type(module) is ModuleType
        and module.__name__ == name
        and (name == function.__module__ or is_users_module(module))
    }


def is_users_module(module: ModuleType) -> bool:
    """Return whether a module belongs neither to steinsim nor to an installed library."""
    is_ours = module.__name__.partition(".")[0] == "steinsim"
    return not is_ours and not is_library(vars(module).get("__file__"))


class _Pickler(cloudpickle.Pickler):
    def reducer_override(self, value: object) -> Any:
        if isinstance(value, CodeType):  # cloudpickle drops its file's name, which faults need
            return marshal.loads, (marshal.dumps(value),)
        return super().reducer_override(value)


def _dumps(function: FunctionType) -> bytes:
    """Pickle a function by value, with all that it takes from the user's modules."""
    with _pickling, ExitStack() as restoring, io.BytesIO() as file:
        for module in _own_modules(function):
            if module.__name__ not in cloudpickle.list_registry_pickle_by_value():
                cloudpickle.register_pickle_by_value(module)
                restoring.callback(cloudpickle.unregister_pickle_by_value, module)
        _Pickler(file).dump(function)
        return file.getvalue()


@dataclass(frozen=True)
class UserFunction:
    """A function of a plug-in, with what is needed to identify it and to report its faults."""

    function: FunctionType = field(compare=False)
    fingerprint: str
    place: tuple[str, int]  # its file, and the line of its `def`
    title: str  # such as "the family geometric"

    @cached_property
    def arguments(self) -> list[str]:
        return list(inspect.signature(self.function).parameters)

    def fault(self, problem: str, place: tuple[str, int] | None = None) -> PluginError:
        """Return the error that states a problem, after the function's file, line and title."""
        file, line = place or self.place
        return PluginError(f"{file}, line {line}: {self.title} {problem}")

    def _call(self, when: str, values: Any, named: Any, arithmetic: np.errstate) -> Any:
        try:
            with arithmetic:
                return self.function(*values, **named)
        except InputError:
            raise
        except (Exception, SystemExit) as error:
            frames = traceback.extract_tb(error.__traceback__)[1:]
            own = [f for f in frames if f.filename == self.place[0] or not is_library(f.filename)]
            place = (own[-1].filename, own[-1].lineno or 0) if own else None
            raise self.fault(f"fails {when} with {type(error).__name__}: {error}", place) from error

    def call(self, when: str, *values: Any, **named: Any) -> Any:
        """Call the function. An InputError passes, as a plug-in refuses its parameters with it."""
        return self._call(when, values, named, np.errstate(all="ignore"))

    def call_strictly(self, when: str, *values: Any) -> Any:
        """Call it so that NumPy's arithmetic fails too, where it first gives no finite number."""
        return self._call(when, values, {}, np.errstate(all="raise", under="ignore"))

    @cached_property
    def generators(self) -> list[Any]:
        """The random generators that the function may reach, of which most have none."""
        return list(_generators_in(self.function, self.function, set()))

    def evaluate(self, when: str, *values: Any, **named: Any) -> Any:
        """Call a function whose result serves all runs, and so must not be random.

        One that sets its own seed at each call passes, as it repeats itself.
        """
        if not self.generators:
            return self.call(when, *values, **named)
        with _repeating:
            outcomes = set()
            for _ in range(2 if self in _repeated else _FIRST_REPEATS):
                result = self.call(when, *copy.deepcopy(values), **named)
                with suppress(TypeError, ValueError):  # the caller says that it is no number
                    numbers = np.asarray(result, float).tobytes()
                    outcomes.add((numbers, *map(_state_of, self.generators)))
                if len(outcomes) > 1:
                    raise self.fault(
                        "draws random numbers, but what it gives is computed once and serves every"
                        " run; only a chart's step and a process's update may draw"
                    )
            _repeated.add(self)
        return result

    def picked(self, values: dict[str, Any], leading: int) -> dict[str, Any]:
        """Return the `values` that it takes after its `leading` arguments. Labels ignore case."""
        return {name: values[name.lower()] for name in self.arguments[leading:]}

    @cached_property
    def _pickled(self) -> bytes:
        try:
            return _dumps(self.function)
        except Exception as error:
            raise self.fault(f"cannot be sent to the workers: {error}") from error

    def __reduce__(self) -> tuple[Callable[..., "UserFunction"], tuple[Any, ...]]:
        return _received, (self._pickled, self.fingerprint, self.place, self.title)


@cache
def _received(pickled: bytes, fingerprint: str, place: tuple[str, int], title: str) -> UserFunction:
    try:
        return UserFunction(pickle.loads(pickled), fingerprint, place, title)
    except ImportError as error:
        raise PluginError(
            f"{place[0]}, line {place[1]}: {title} needs a package that a worker lacks: {error}"
        ) from error
