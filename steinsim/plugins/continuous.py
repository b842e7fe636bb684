"""The decorator `continuous`, and the checks on a user's law of measurements."""

import math
from collections.abc import Callable
from functools import partial
from typing import Any, overload

import numpy as np
import scipy

from steinsim._utils.usercode import UserFunction
from steinsim.plugins.definitions import Definition
from steinsim.plugins.processes import MOMENT_TOLERANCE, Function, check_model_parameters
from steinsim.processes.base import Family
from steinsim.processes.families.measurements import ANY_MEAN, SD
from steinsim.processes.process import Process

_QUARTILES = 0.25, 0.5, 0.75


def _frozen(user: UserFunction, process: Process) -> Any:
    when = f"for {process.label}"
    law = user.call(when, **user.picked(process.values, 0))
    if not isinstance(getattr(law, "dist", None), scipy.stats.rv_continuous):
        raise user.fault(
            "must return a continuous SciPy distribution with its parameters, such as"
            f" scipy.stats.laplace(mu, 1), but returns a {type(law).__name__} {when}"
        )
    return law


def _summary(user: UserFunction, law: Any, when: str) -> list[float]:
    """Return the mean, the standard deviation and the quartiles."""
    try:
        with np.errstate(all="ignore"):
            return [float(value) for value in (law.mean(), law.std(), *map(law.ppf, _QUARTILES))]
    except Exception as error:
        problem = f"gives a law that fails {when} with {type(error).__name__}: {error}"
        raise user.fault(problem) from error


def _checked_law(user: UserFunction, process: Process) -> Any:
    """Charts are centred at `mu`, and results are filed under it and under `sd`."""
    law, when = _frozen(user, process), f"for {process.label}"
    mean, sd, *quartiles = summary = _summary(user, law, when)
    if not all(map(math.isfinite, quartiles)):
        raise user.fault(
            f"gives SciPy impossible parameters {when}; raise steinsim.InputError if there is no"
            " such law"
        )
    if not math.isfinite(sd):
        raise user.fault(f"has no finite variance {when}")
    if user.generators and summary != _summary(user, _frozen(user, process), when):
        raise user.fault("draws random numbers, but must return the same law at every call")
    if not abs(mean - process.mu) <= MOMENT_TOLERANCE * sd:
        raise user.fault(f"has the mean {mean:.10g} {when}; mu must be the mean")
    if abs(sd - process.values.get("sd", sd)) > MOMENT_TOLERANCE * sd:
        raise user.fault(
            f"has the standard deviation {sd:.7g} {when}; a parameter named sd must be that"
        )
    return law


@overload
def continuous(law: Function, *, display_name: str = "", latex_name: str = "") -> Function: ...
@overload
def continuous(
    *, display_name: str = "", latex_name: str = ""
) -> Callable[[Function], Function]: ...
def continuous(law: Any = None, *, display_name: str = "", latex_name: str = "") -> Any:
    """Make a function a family of measurements, whose label is its name: ``laplace(mu=0, sd=1)``.

    Parameters
    ----------
    law
        ``law(mu, …)`` returns a frozen continuous distribution of `scipy.stats`, with a finite
        variance. `mu` must be its mean, and an `sd` its standard deviation. A process takes both
        from the model unless its label gives them. It may raise `InputError` for parameters that
        are impossible.
    display_name, latex_name
        What tables and figures call it, as plain text and as LaTeX. Labels stay as they are.

    Raises
    ------
    InputError
        With the file and the line, here or on first use, if it is no such function.

    Examples
    --------
    >>> import scipy.stats
    >>> import steinsim
    >>> @steinsim.continuous
    ... def uniform(mu, width):
    ...     return scipy.stats.uniform(mu - width / 2, width)
    >>> round(steinsim.arl("uniform(mu=0, width=2)", "shewhart", 0.8)["arl"])
    5
    """
    if law is None:
        return partial(continuous, display_name=display_name, latex_name=latex_name)
    definition = Definition("family", "continuous law", law, {}, (display_name, latex_name))
    parameters = definition.parameters("", (), reserved=("rho", "serial", "n", "index"))
    check_model_parameters(definition, parameters, ("mu", "sd"))
    own = tuple(
        SD if name == "sd" else parameter for name, parameter in parameters.items() if name != "mu"
    )

    def make_record() -> Family:
        code, users = definition.current()
        return Family(
            code.name,
            parameters=own,
            takes_rho=False,
            mean_range=ANY_MEAN,
            continuous=partial(_checked_law, users[""]),
            code=code,
        )

    definition.register(own, make_record)
    return law
