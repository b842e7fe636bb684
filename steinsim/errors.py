"""The errors that steinsim raises on purpose. Each message names the cause and the remedy."""

import difflib
from collections.abc import Iterable, Mapping


class SteinsimError(Exception):
    """Anything that steinsim refuses or cannot finish."""


class InputError(SteinsimError, ValueError):
    """A parameter, label or file is not valid. The message is the `cause`, and then any remedy."""

    def __init__(self, cause: str = "", remedy: str = "") -> None:
        super().__init__(f"{cause}; {remedy}" if remedy else cause)
        self.cause = cause


class PluginError(InputError):
    """A plug-in's own code is at fault, and not the parameters that it was given."""


class StoreError(SteinsimError):
    """A store cannot be read or written."""


class ClusterError(SteinsimError):
    """A cluster cannot be reached or cannot do the work."""


def unknown(
    kind: str, name: str, known: Iterable[str], spellings: Mapping[str, str] | None = None
) -> InputError:
    """An error for a name that is not among the known ones, with the closest as a hint."""
    choices = list(known)
    meant = {**(spellings or {}), **{choice: choice for choice in choices}}
    close = difflib.get_close_matches(name.lower(), meant, n=1)
    hint = f"did you mean {meant[close[0]]!r}? Known" if close else "known"
    return InputError(f"unknown {kind} {name!r}; {hint}: {', '.join(choices) or 'none'}")
