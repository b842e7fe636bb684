"""The one place that sets numba's options. Importing compiles nothing."""

import hashlib
from collections.abc import Callable
from typing import Any

import numba
from llvmlite import binding

from steinsim.errors import SteinsimError
from steinsim.release import source_digest

# No fastmath: it would let results differ between processors. The kernels never allocate, so
# reference counting (_nrt) is off, which keeps atomic operations out of their loops.
_OPTIONS: dict[str, Any] = {"error_model": "numpy", "_nrt": False, "nogil": True}

helper = numba.njit(forceinline=True, no_cpython_wrapper=True, no_cfunc_wrapper=True, **_OPTIONS)


def _processor_digest() -> str:
    """A short hash of what numba compiles for: this processor, unless its settings name another."""
    try:
        features = binding.get_host_cpu_features().flatten()
    except RuntimeError:  # LLVM cannot tell on every platform
        features = ""
    host = binding.get_process_triple(), binding.get_host_cpu_name(), features
    settings = numba.config.CPU_NAME, numba.config.CPU_FEATURES, bool(numba.config.ENABLE_AVX)
    return hashlib.blake2b(repr((host, settings)).encode(), digest_size=6).hexdigest()


class Kernel:
    """A function that is compiled on first use, through numba's disk cache where that works."""

    def __init__(self, function: Callable[..., Any]) -> None:
        # The cache's files are named after the function. numba would not notice a change to a
        # helper in another file, and numbers the files of one name without a lock, so that two
        # nodes on one disk could load each other's machine code.
        function.__qualname__ += f"_{source_digest('charts', 'runlength')}_{_processor_digest()}"
        self.uncached = numba.njit(**_OPTIONS)(function)
        try:
            self._dispatcher = numba.njit(cache=True, **_OPTIONS)(function)
        except RuntimeError:  # no writable cache folder
            self._dispatcher = self.uncached

    def __call__(self, *arguments: Any) -> Any:
        if numba.config.DISABLE_JIT:
            # Not an InputError, which a sweep would store as the cell's own fault.
            raise SteinsimError(
                "NUMBA_DISABLE_JIT is set, but steinsim's kernels run only when compiled; unset it"
                " (or disable_jit in .numba_config.yaml), also where a sweep's workers run"
            )
        try:
            return self._dispatcher(*arguments)
        except Exception:
            # Kernels raise nothing themselves, so the cache is full, torn or unreadable.
            if self._dispatcher is self.uncached:
                raise
            self._dispatcher = self.uncached
            return self.uncached(*arguments)
