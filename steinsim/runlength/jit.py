"""The one place that sets numba's options. Importing compiles nothing."""

from collections.abc import Callable
from typing import Any

import numba

from steinsim.release import source_digest

# No fastmath: it would let results differ between processors. The kernels never allocate, so
# reference counting (_nrt) is off, which keeps atomic operations out of their loops.
_OPTIONS: dict[str, Any] = {"error_model": "numpy", "_nrt": False, "nogil": True}

helper = numba.njit(forceinline=True, no_cpython_wrapper=True, no_cfunc_wrapper=True, **_OPTIONS)


class Kernel:
    """A function that is compiled on first use, through numba's disk cache where that works."""

    def __init__(self, function: Callable[..., Any]) -> None:
        # numba's cache would not notice a change to a helper in another file.
        function.__qualname__ += "_" + source_digest("charts", "runlength")
        self.uncached = numba.njit(**_OPTIONS)(function)
        try:
            self._dispatcher = numba.njit(cache=True, **_OPTIONS)(function)
        except RuntimeError:  # no writable cache folder
            self._dispatcher = self.uncached

    def __call__(self, *arguments: Any) -> Any:
        try:
            return self._dispatcher(*arguments)
        except Exception:
            # Kernels raise nothing themselves, so the cache is full, torn or unreadable.
            if self._dispatcher is self.uncached:
                raise
            self._dispatcher = self.uncached
            return self.uncached(*arguments)
