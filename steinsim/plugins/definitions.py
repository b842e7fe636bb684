"""What every plug-in has: a name, parameters, and functions with a fingerprint."""

import inspect
import math
import numbers
import re
from collections.abc import Callable, Collection, Iterable
from typing import Any

import numpy as np

from steinsim._utils import registry
from steinsim._utils.usercode import UserFunction, plain_function
from steinsim.errors import PluginError
from steinsim.notation import number
from steinsim.plugins.fingerprints import Fingerprinter, digest, written
from steinsim.processes.base import Parameter

MAX_STATE = 256
_NAME = r"[a-z][a-z0-9_]{0,39}"


class Definition:
    """A plug-in as it was decorated. Its main function is the part "", and `others` are by name.

    `role` is family, chart or weight, and `noun` is what messages call it. `settings` are the
    decorator's other arguments, which count in its fingerprint, as the `names` for readers do not.
    """

    def __init__(
        self,
        role: str,
        noun: str,
        main: object,
        others: dict[str, object],
        names: tuple[str, str],
        settings: object = (),
    ) -> None:
        self.role = role
        self.settings = noun, settings
        self.name = str(getattr(main, "__name__", "")).lower()
        self._functions = {}
        self._titles = {}
        for part, candidate in {"": main, **others}.items():
            title = f"the {part} of the {noun} {self.name}" if part else f"the {noun} {self.name}"
            if (function := plain_function(candidate)) is None:
                raise PluginError(f"{title.strip()} must be a Python function, not {candidate!r}")
            Fingerprinter().add(function)  # reads its helpers too, before their files can change
            self._functions[part], self._titles[part] = function, title
        if not re.fullmatch(_NAME, self.name) or self.name == "inf":
            raise self.user().fault(
                "needs a name that can be a label: up to 40 letters, digits and '_', from a letter"
            )
        if self.name in registry.RESERVED[role]:
            raise self.user().fault("has the name of a built-in one; rename it")
        for key, name in zip(("display_name", "latex_name"), names, strict=True):
            if not isinstance(name, str) or re.search(r"[\x00-\x1f\x7f-\x9f]", name):
                raise self.user().fault(
                    f"has {key}={name!r}; it must be one line of text, written as r'…' if it has"
                    " a backslash"
                )
        self._description = registry.Description(names[0].strip(), names[1].strip())

    def user(self, part: str = "", fingerprint: str = "") -> UserFunction:
        function = self._functions[part]
        place = function.__code__.co_filename, written(function).line
        return UserFunction(function, fingerprint, place, self._titles[part])

    def current(self) -> tuple[registry.Code, dict[str, UserFunction]]:
        """Return its code and its functions, with the values that they refer to now."""
        fingerprinter = Fingerprinter()
        for function in reversed(self._functions.values()):
            fingerprinter.add(function)
        fingerprint = digest(self.settings, fingerprinter.parts)
        source = "\n\n".join(dict.fromkeys(fingerprinter.sources))
        code = registry.Code(self.name, fingerprint, source, self._description)
        return code, {part: self.user(part, fingerprint) for part in self._functions}

    def parameters(
        self, part: str, leading: tuple[str, ...], reserved: Collection[str] = ()
    ) -> dict[str, Parameter]:
        """Return the parameters that one function has after its `leading` arguments."""
        user = self.user(part)
        arguments = list(inspect.signature(user.function).parameters.values())
        is_plain = all(argument.kind is argument.POSITIONAL_OR_KEYWORD for argument in arguments)
        if len(arguments) < len(leading) or not is_plain:
            first = f"({', '.join(leading)}) and then " if leading else ""
            raise user.fault(f"must take {first}its parameters, with no *")
        parameters = {}
        for argument in arguments[len(leading) :]:
            name, default = argument.name.lower(), argument.default
            if not re.fullmatch(_NAME, name) or name in reserved or name in parameters:
                raise user.fault(f"cannot have a parameter named {argument.name}; rename it")
            if default is argument.empty:
                parameters[name] = Parameter(name)
            elif isinstance(default, numbers.Real) and math.isfinite(default):
                parameters[name] = Parameter(name, default=number(float(default)))
            else:
                raise user.fault(f"has a default for {name} that is not a number: {default!r}")
        return parameters

    def register(self, own: Iterable[Parameter], make_record: Callable[[], Any]) -> None:
        """Make it known by its name, with the parameters that are its `own` in a label."""
        defaults = tuple((parameter.name, parameter.default) for parameter in own)
        self._description = self._description._replace(parameters=defaults)
        registry.register(self.role, self.name, make_record)


def numbers_from(user: UserFunction, returned: object, when: str) -> tuple[float, ...]:
    """Check what a user's function returned as a state's start values, and return them."""
    try:
        values = np.atleast_1d(np.asarray(returned, float))
    except (TypeError, ValueError):
        values = np.empty(0)
    if values.ndim != 1 or not 0 < len(values) <= MAX_STATE or not np.isfinite(values).all():
        raise user.fault(
            f"must give 1 to {MAX_STATE} finite numbers, but gives {returned!r} {when}"
        )
    return tuple(values.tolist())
