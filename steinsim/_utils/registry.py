"""The plug-ins that this process knows, by the name that labels use.

A plug-in keeps its name when a later release builds in the same one. So only the RESERVED names
are sure to be built in. Any other means the plug-in wherever one is defined, and a store or a saved
monitor records which of the two it meant.
"""

from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any, NamedTuple

from steinsim.errors import InputError, unknown

# By role, what release 0.2.0 had built in. Never add a name here: users may have taken it since.
RESERVED = {
    "family": ("poi", "nb", "bin", "zip", "good", "bb", "zib", "zinb", "cmp"),
    "chart": ("shewhart", "ewma", "stein", "cusum", "stein_cusum", "lr_cusum", "reflected_ewma"),
    "weight": ("linear", "root", "inverse", "pmf_shift", "power", "knots"),
}


def place(role: str, name: str) -> int:
    """Return where a name sorts. Later built-in ones sort as plug-ins do, so no order changes."""
    return [*RESERVED[role], name].index(name)


class Description(NamedTuple):
    """How a plug-in is shown to a reader. None of it counts in its fingerprint."""

    display_name: str = ""  # plain text; without one, the name in its label is shown
    latex_name: str = ""  # LaTeX for text mode; without one, the display name is shown
    # Its own parameters as it declares them, each with its default, or None if it has none.
    parameters: tuple[tuple[str, float | None], ...] = ()

    def kept(self) -> dict[str, Any]:
        return self._asdict() | {"parameters": dict(self.parameters)}

    @classmethod
    def from_kept(cls, kept: Mapping[str, Any]) -> "Description":
        """Read what `kept` gave. Release 0.2.0 kept none of it."""
        defaults = dict(kept.get("parameters", {}))
        return cls(
            str(kept.get("display_name", "")),
            str(kept.get("latex_name", "")),
            tuple((name, None if v is None else float(v)) for name, v in defaults.items()),
        )


class Code(NamedTuple):
    """What a store or a saved monitor keeps of a plug-in."""

    name: str
    fingerprint: str
    source: str
    description: Description

    def kept(self) -> dict[str, Any]:
        return {"fingerprint": self.fingerprint, "source": self.source, **self.description.kept()}


def not_at_hand(name: str) -> Code:
    """Return what marks a record that was read from a stored label, and so cannot be run."""
    return Code(name, "", "", Description())


# A record is made anew for each use, as the values that its function refers to may have changed.
_plugins: dict[str, tuple[str, Callable[[], Any]]] = {}
_lent: ContextVar[Mapping[tuple[str, str], Any]] = ContextVar("lent")


def register(role: str, name: str, make_record: Callable[[], Any]) -> None:
    """Make a plug-in known by its name. Its `role` is family, chart or weight."""
    _plugins[name] = role, make_record


def unknown_name(
    role: str, name: str, built_in: Iterable[str], spellings: Mapping[str, str] | None = None
) -> InputError:
    """Return the error for a name that is neither built in nor a known plug-in of this role."""
    defined = [plugin for plugin, (its_role, _) in _plugins.items() if its_role == role]
    error = unknown(role, name, [*built_in, *defined], spellings)
    return InputError(f"{error}. If it is a plug-in, name its file with --plugin")


def is_defined(role: str, name: str) -> bool:
    return name in _plugins and _plugins[name][0] == role


def record(role: str, name: str) -> Any:
    """Return a plug-in's record, made anew, or None if no plug-in has this role and name."""
    if (role, name) in _lent.get({}):
        return _lent.get()[role, name]
    return _plugins[name][1]() if is_defined(role, name) else None


def records(role: str) -> dict[str, Any]:
    """Return the records of all plug-ins with this role, by name."""
    return {name: record(role, name) for name in _plugins if is_defined(role, name)}


@contextmanager
def lent(role: str, by_name: Mapping[str, Any]) -> Iterator[None]:
    """Let one task on a worker find the coordinator's records, and leave none behind."""
    token = _lent.set({(role, name): own for name, own in by_name.items()})
    try:
        yield
    finally:
        _lent.reset(token)


def snapshot() -> dict[str, object]:
    """Return a copy of the registry, by which to tell later what a file has defined."""
    return dict(_plugins)
