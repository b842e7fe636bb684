"""The one place that sets numba's options. Importing compiles nothing."""

import hashlib
import logging
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cache
from pathlib import Path
from types import FunctionType
from typing import Any

import numba
from llvmlite import binding
from numba.core import event
from numba.extending import register_jitable

from steinsim.errors import SteinsimError
from steinsim.release import source_digest

# No fastmath: it would let results differ between processors. The kernels never allocate, so
# reference counting (_nrt) is off, which keeps atomic operations out of their loops.
_OPTIONS: dict[str, Any] = {"error_model": "numpy", "_nrt": False, "nogil": True}

helper = numba.njit(forceinline=True, no_cpython_wrapper=True, no_cfunc_wrapper=True, **_OPTIONS)
_compiling, _compiled = threading.RLock(), threading.local()


@cache
def processor() -> tuple[str, str]:
    """Return the name and features to compile for: this processor's, or numba's settings."""
    features = numba.config.CPU_FEATURES
    if features is None:
        try:
            own = binding.get_host_cpu_features()
        except RuntimeError:  # LLVM cannot tell on every platform
            own = {}
        barred = () if numba.config.ENABLE_AVX else ("avx",)
        features = ",".join(
            f"{'+' if own[f] and not f.startswith(barred) else '-'}{f}" for f in sorted(own)
        )
    return numba.config.CPU_NAME or binding.get_host_cpu_name(), features


def has_avx512() -> bool:
    return "+avx512f" in processor()[1].split(",")


def working_time() -> float:
    """Return the seconds on a clock that stands still while this thread compiles."""
    return time.perf_counter() - getattr(_compiled, "seconds", 0.0)


@contextmanager
def _off_the_clock() -> Iterator[None]:
    began = working_time()
    try:
        yield
    finally:
        _compiled.seconds = time.perf_counter() - began


@contextmanager
def compiling() -> Iterator[None]:
    """Hold the compiler's lock, and stop this thread's clock, while code is made."""
    with _off_the_clock(), _compiling:
        require_compiler()
        yield


def require_compiler() -> None:
    if numba.config.DISABLE_JIT:
        # Not an InputError, which a sweep would store as the cell's own fault.
        raise SteinsimError(
            "NUMBA_DISABLE_JIT is set, but steinsim's kernels run only when compiled; unset it"
            " (or disable_jit in .numba_config.yaml), also where a sweep's workers run"
        )


def cache_name(name: str) -> str:
    """Return a name for files of compiled code that also stands for the source and the processor.

    numba would not notice a change to a helper in another file, and numbers the files of one name
    without a lock, so that two nodes on one disk could load each other's machine code.
    """
    target = repr((binding.get_process_triple(), processor())).encode()
    parts = name, source_digest(), hashlib.blake2b(target, digest_size=6).hexdigest()
    return "_".join(parts).replace(".", "_")


@cache
def cache_folder() -> Path | None:
    """Return the folder in which numba keeps the kernels, or None if none is writable."""
    try:
        return Path(numba.njit(cache=True)(cache_name).stats.cache_path)
    except RuntimeError:  # no folder is writable
        return None


@cache
def allow_calls_to(function: Callable[..., Any]) -> None:
    """Let compiled code call a plain function, and those of its module that it calls in turn."""
    register_jitable(forceinline=True, **_OPTIONS)(function)
    for name in function.__code__.co_names:
        called = function.__globals__.get(name)
        if isinstance(called, FunctionType) and called.__module__ == function.__module__:
            allow_calls_to(called)


@cache
def _announce() -> None:
    logging.getLogger("steinsim").info("compiling for this processor; later runs skip this")


class _Announcer(event.Listener):
    """numba tells it of each compilation, and not of what comes from its cache."""

    def on_start(self, started: Any) -> None:
        if started.data["dispatcher"].py_func in _kernels:
            _announce()

    def on_end(self, ended: Any) -> None:
        return None


_kernels: set[Callable[..., Any]] = set()
event.register("numba:compile", _Announcer())


class Kernel:
    """A function that is compiled on first use, through numba's disk cache where that works."""

    def __init__(self, function: Callable[..., Any]) -> None:
        function.__qualname__ = cache_name(function.__name__)  # which names its files
        _kernels.add(function)
        self._is_ready = False
        self.uncached = numba.njit(**_OPTIONS)(function)
        try:
            self._dispatcher = numba.njit(cache=True, **_OPTIONS)(function)
        except RuntimeError:  # no writable cache folder
            self._dispatcher = self.uncached

    def __call__(self, *arguments: Any) -> Any:
        require_compiler()
        if self._is_ready:
            return self._call(arguments)
        with _off_the_clock():  # and its first work with it, which is then a short slice
            result = self._call(arguments)
        self._is_ready = True
        return result

    def _call(self, arguments: tuple[Any, ...]) -> Any:
        try:
            return self._dispatcher(*arguments)
        except Exception:
            # Kernels raise nothing themselves, so the cache is full, torn or unreadable.
            if self._dispatcher is self.uncached:
                raise
            self._dispatcher = self.uncached
            return self.uncached(*arguments)
