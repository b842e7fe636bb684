"""The one place that sets numba's options. Importing compiles nothing."""

import hashlib
import threading
from collections.abc import Callable
from functools import cache
from types import FunctionType
from typing import Any

import numba
from llvmlite import binding
from numba.extending import register_jitable

from steinsim.errors import SteinsimError
from steinsim.release import source_digest

# No fastmath: it would let results differ between processors. The kernels never allocate, so
# reference counting (_nrt) is off, which keeps atomic operations out of their loops.
_OPTIONS: dict[str, Any] = {"error_model": "numpy", "_nrt": False, "nogil": True}

helper = numba.njit(forceinline=True, no_cpython_wrapper=True, no_cfunc_wrapper=True, **_OPTIONS)
compiling = threading.RLock()  # held while code is made whose address will be kept


@cache
def _processor_digest() -> str:
    """A short hash of what numba compiles for: this processor, unless its settings name another."""
    try:
        features = binding.get_host_cpu_features().flatten()
    except RuntimeError:  # LLVM cannot tell on every platform
        features = ""
    host = binding.get_process_triple(), binding.get_host_cpu_name(), features
    settings = numba.config.CPU_NAME, numba.config.CPU_FEATURES, bool(numba.config.ENABLE_AVX)
    return hashlib.blake2b(repr((host, settings)).encode(), digest_size=6).hexdigest()


def require_compiler() -> None:
    if numba.config.DISABLE_JIT:
        # Not an InputError, which a sweep would store as the cell's own fault.
        raise SteinsimError(
            "NUMBA_DISABLE_JIT is set, but steinsim's kernels run only when compiled; unset it"
            " (or disable_jit in .numba_config.yaml), also where a sweep's workers run"
        )


def _name_for_cache(function: Callable[..., Any], variant: str = "") -> None:
    """The cache's files are named after the function.

    numba would not notice a change to a helper in another file, and numbers the files of one name
    without a lock, so that two nodes on one disk could load each other's machine code.
    """
    parts = variant, source_digest("charts", "runlength"), _processor_digest()
    function.__qualname__ = "_".join([function.__name__, *parts]).replace(".", "_")


@cache
def allow_calls_to(function: Callable[..., Any]) -> None:
    """Let compiled code call a plain function, and those of its module that it calls in turn."""
    register_jitable(forceinline=True, **_OPTIONS)(function)
    for name in function.__code__.co_names:
        called = function.__globals__.get(name)
        if isinstance(called, FunctionType) and called.__module__ == function.__module__:
            allow_calls_to(called)


def callback(function: Callable[..., Any], signature: Any, variant: str) -> Any:
    """Machine code with an address, through the disk cache where that works."""
    _name_for_cache(function, variant)
    options = {name: value for name, value in _OPTIONS.items() if name != "nogil"}
    try:
        return numba.cfunc(signature, cache=True, **options)(function)
    except Exception:  # the cache is missing, full, torn or unreadable
        return numba.cfunc(signature, **options)(function)


class Kernel:
    """A function that is compiled on first use, through numba's disk cache where that works."""

    def __init__(self, function: Callable[..., Any]) -> None:
        _name_for_cache(function)
        self.uncached = numba.njit(**_OPTIONS)(function)
        try:
            self._dispatcher = numba.njit(cache=True, **_OPTIONS)(function)
        except RuntimeError:  # no writable cache folder
            self._dispatcher = self.uncached

    def __call__(self, *arguments: Any) -> Any:
        require_compiler()
        try:
            return self._dispatcher(*arguments)
        except Exception:
            # Kernels raise nothing themselves, so the cache is full, torn or unreadable.
            if self._dispatcher is self.uncached:
                raise
            self._dispatcher = self.uncached
            return self.uncached(*arguments)
