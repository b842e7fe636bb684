"""The built-in families, in the order in which they are listed."""

from importlib import import_module

from steinsim.processes.base import Family

_NAMES = (
    "poi",
    "nb",
    "bin",
    "zip",
    "good",
    "bb",
    "zib",
    "zinb",
    "cmp",
)
FAMILIES: dict[str, Family] = {name: import_module(f"{__name__}.{name}").FAMILY for name in _NAMES}
