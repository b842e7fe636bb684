"""The plug-ins that this process knows, by the name that labels use."""

from collections.abc import Callable, Iterable, Mapping
from typing import Any, NamedTuple

from steinsim.errors import InputError, unknown


class Code(NamedTuple):
    """What a store or a saved monitor keeps of a plug-in."""

    name: str
    fingerprint: str
    source: str

    def kept(self) -> dict[str, str]:
        return {"fingerprint": self.fingerprint, "source": self.source}


# A record is made anew for each use, as the values that its function refers to may have changed.
_plugins: dict[str, tuple[str, Callable[[], Any]]] = {}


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


def record(role: str, name: str) -> Any:
    """Return a plug-in's record, made anew, or None if no plug-in has this role and name."""
    its_role, make_record = _plugins.get(name, ("", None))
    return make_record() if make_record and its_role == role else None


def snapshot() -> dict[str, object]:
    """Return a copy of the registry, by which to tell later what a file has defined."""
    return dict(_plugins)
