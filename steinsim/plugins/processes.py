"""The decorators `family`, `markov` and `process`, and the checks on a user's pmf."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from types import SimpleNamespace
from typing import Any, TypeVar, overload

import numpy as np

from steinsim._utils.usercode import UserFunction
from steinsim.errors import PluginError
from steinsim.plugins.definitions import Definition, numbers_from
from steinsim.processes import distributions
from steinsim.processes.base import Family, Parameter, SerialLaw, detail, index_above
from steinsim.processes.distributions import Law
from steinsim.processes.process import Process
from steinsim.processes.serial.inar import INAR
from steinsim.processes.serial.stationary import from_rows
from steinsim.processes.tails import ByTable

SUM_TOLERANCE = 1e-9
MOMENT_TOLERANCE = 1e-6
_EMPTY_TAIL = distributions.LOST_MASS / 100
_FURTHER = 8  # times its bulk, a pmf is tried for the Stein factor of rare counts

Evaluate = Callable[[np.ndarray], object]


def _values(user: UserFunction, evaluate: Evaluate, size: int, when: str) -> np.ndarray:
    """Evaluate a pmf below `size`. If it overflows where no mass is left, the table ends there."""
    returned = evaluate(np.arange(size))
    try:
        values = np.array(returned, float)
    except (TypeError, ValueError):
        values = np.empty(0)
    if values.shape != (size,):
        raise user.fault(f"must return a chance for each count of the array x, but does not {when}")
    if (is_sound := np.isfinite(values) & (values >= 0)).all():
        return values
    end = int(is_sound.argmin())
    if values[:end].sum() > 1 - SUM_TOLERANCE and values[end - 1] < _EMPTY_TAIL:
        return values[:end]
    raise user.fault(f"gives the chance {values[end]:g} at x = {end} {when}")


def _has_ended(values: np.ndarray, size: int) -> bool:
    return len(values) < size or values[-size // 8 :].sum() < _EMPTY_TAIL


def tabulated(
    user: UserFunction, evaluate: Evaluate, around: float, n: int | None, when: str
) -> np.ndarray:
    """Return a user's pmf as a checked table. `around` is a guess at the mean."""
    most = min(distributions.MAX_SUPPORT, (n or math.inf) + 1)
    size = int(min(most, max(64, 2 * around)))
    values = _values(user, evaluate, size, when)
    while size < most and not (_has_ended(values, size) and values.sum() > 1 - SUM_TOLERANCE):
        seems_whole, size = _has_ended(values, size), int(min(most, 2 * size))
        try:
            values = _values(user, evaluate, size, when)
        except PluginError:
            if not seems_whole:
                raise
            break  # no second mode was found, so the sum is what is wrong
    is_whole = size - 1 == n or _has_ended(values, size)
    if values.sum() > 1 + SUM_TOLERANCE or (is_whole and values.sum() < 1 - SUM_TOLERANCE):
        raise user.fault(f"gives chances that sum to {values.sum():.10g}, not 1, {when}")
    if not is_whole:
        raise distributions.SupportTooLong
    try:
        longer = _values(user, evaluate, int(min(most, _FURTHER * size)), when)
    except PluginError:
        longer = values
    if longer.sum() > 1 + SUM_TOLERANCE:
        raise user.fault(f"gives chances that sum to {longer.sum():.10g}, not 1, {when}")
    return np.asarray(longer / longer.sum())


def check_moments(user: UserFunction, process: Process, pmf: np.ndarray) -> None:
    """Charts are centred at `mu`, and results are filed under it and under `index`."""
    mean, variance = distributions.mean_and_variance(pmf)
    if abs(mean - process.mu) > MOMENT_TOLERANCE * process.mu:
        raise user.fault(f"has the mean {mean:.7g} for {process.label}; mu must be the mean")
    index = variance / (process.mu * process.binomial_share())
    if process.family.has_index and abs(index - process.index) > MOMENT_TOLERANCE * index:
        raise user.fault(
            f"has the dispersion index {index:.7g} for {process.label}; a parameter named index"
            " must be that"
        )


Function = TypeVar("Function", bound=Callable[..., Any])
_Parts = Callable[[dict[str, UserFunction]], dict[str, Any]]


def check_model_parameters(
    definition: Definition, parameters: dict[str, Parameter], from_model: tuple[str, ...]
) -> None:
    """Refuse a family without `mu`, or with a default for what a process takes from the model."""
    if "mu" not in parameters:
        raise definition.user().fault("needs a parameter mu, which is its mean")
    for name in parameters.keys() & from_model:
        if parameters[name].default is not None:
            raise definition.user().fault(f"cannot have a default for {name}, which a model sets")


def _register(definition: Definition, parameters: dict[str, Parameter], parts: _Parts) -> None:
    """`parts` gives the fields of the record that run the user's functions."""
    check_model_parameters(definition, parameters, ("mu", "n", "rho"))
    own = tuple(
        index_above(0)._replace(default=parameter.default) if name == "index" else parameter
        for name, parameter in parameters.items()
        if name not in ("mu", "n", "rho")
    )

    def make_record() -> Family:
        code, users = definition.current()
        fields: dict[str, Any] = {"takes_rho": "rho" in parameters} | parts(users)
        return Family(code.name, parameters=own, is_bounded="n" in parameters, code=code, **fields)

    definition.register(own, make_record)


def _independent_law(user: UserFunction, process: Process) -> Law:
    when = f"for {process.label}"
    evaluate = partial(user.evaluate, when, **user.picked(process.values, 1))
    pmf = tabulated(user, evaluate, process.mu, process.n, when)
    check_moments(user, process, pmf)
    return ByTable(pmf, process.label, process.n)


@overload
def family(pmf: Function, *, display_name: str = "", latex_name: str = "") -> Function: ...
@overload
def family(*, display_name: str = "", latex_name: str = "") -> Callable[[Function], Function]: ...
def family(pmf: Any = None, *, display_name: str = "", latex_name: str = "") -> Any:
    """Make a function a family of counts, whose label is its name: ``geometric(mu=2)``.

    With ``rho``, it is an INAR(1) with such arrivals, or takes ``serial=inarch``.

    Parameters
    ----------
    pmf
        ``pmf(x, mu, …)`` gives P(X = x) for an array x. `mu` must be the mean, an `index` the
        dispersion index, and an `n` the largest count. It may raise `InputError` for parameters
        that are impossible.
    display_name, latex_name
        What tables and figures call it, as plain text and as LaTeX. Labels stay as they are.

    Raises
    ------
    InputError
        With the file and the line, here or on first use, if it is no such function.

    Examples
    --------
    >>> import steinsim
    >>> @steinsim.family
    ... def geometric(x, mu):
    ...     return (mu / (1 + mu)) ** x / (1 + mu)
    >>> round(steinsim.arl("geometric(mu=1)", "shewhart", 4, exact=True)["arl"])
    64
    """
    if pmf is None:
        return partial(family, display_name=display_name, latex_name=latex_name)
    definition = Definition("family", "family", pmf, {}, (display_name, latex_name))
    parameters = definition.parameters("", ("x",), reserved=("rho", "serial"))

    def parts(users: dict[str, UserFunction]) -> dict[str, Any]:
        serial = None if "n" in parameters else INAR
        return {"law": partial(_independent_law, users[""]), "serial": serial, "takes_rho": True}

    _register(definition, parameters, parts)
    return pmf


@dataclass(frozen=True)
class _UsersChain(SerialLaw):
    user: UserFunction = detail()

    def _row(self, process: Process, last: int) -> np.ndarray:
        when = f"for {process.label} after the count {last}"
        values = self.user.picked(process.values, 2)

        def evaluate(x: np.ndarray) -> object:
            return self.user.evaluate(when, x, last, **values)

        return tabulated(self.user, evaluate, max(process.mu, last), process.n, when)

    def rows(self, process: Process, lasts: np.ndarray, size: int) -> np.ndarray:
        rows = np.zeros((len(lasts), size))
        for at in np.flatnonzero(lasts <= (process.n or np.inf)):
            rows[at] = distributions.resized(self._row(process, int(lasts[at])), size)
        return rows

    def rare_steps(self, process: Process, last: int, counts: np.ndarray) -> np.ndarray:
        if last > (process.n or np.inf):
            return np.full(len(counts), -np.inf)
        return ByTable(self._row(process, last), process.label, process.n).logpmf(counts)

    def stationary(self, process: Process) -> np.ndarray:
        try:
            pmf = from_rows(process)
        except np.linalg.LinAlgError:
            raise self.user.fault(f"has no single stationary law for {process.label}") from None
        check_moments(self.user, process, pmf)
        return pmf

    def next_means(self, process: Process, lasts: np.ndarray) -> None:
        return None


@overload
def markov(transition: Function, *, display_name: str = "", latex_name: str = "") -> Function: ...
@overload
def markov(*, display_name: str = "", latex_name: str = "") -> Callable[[Function], Function]: ...
def markov(transition: Any = None, *, display_name: str = "", latex_name: str = "") -> Any:
    """Make a function a Markov chain of counts, whose label is its name.

    Parameters
    ----------
    transition
        ``transition(x, last, mu, …)`` gives P(X_t = x | X_(t-1) = last) for an array x and one
        `last`. `mu` must be the stationary mean. `index` and `n` are as for `family`, and a `rho`
        comes from the model or the axis of that name.
    display_name, latex_name
        What tables and figures call it, as plain text and as LaTeX. Labels stay as they are.

    Raises
    ------
    InputError
        With the file and the line, here or on first use, if it is no such function.
    """
    if transition is None:
        return partial(markov, display_name=display_name, latex_name=latex_name)
    definition = Definition("family", "Markov law", transition, {}, (display_name, latex_name))
    parameters = definition.parameters("", ("x", "last"), reserved=("serial",))
    _register(definition, parameters, lambda users: {"serial": _UsersChain("markov", users[""])})
    return transition


def _start_of(user: UserFunction, process: Process) -> tuple[float, ...]:
    when = f"for {process.label}"
    return numbers_from(user, user.evaluate(when, SimpleNamespace(**process.values)), when)


def process(
    *,
    start: Callable[[Any], Sequence[float]],
    update: Callable[..., None],
    display_name: str = "",
    latex_name: str = "",
) -> Callable[[Function], Function]:
    """Make a function a process with a longer memory, such as an INAR(2) or an INGARCH(1, 1).

    The function, ``pmf(x, state, …)``, gives P(X_t = x | the past) for one count x. It and `update`
    are compiled by numba. Their further parameters are the label's, and as for `markov`.

    Parameters
    ----------
    start
        From an object with the parameters as attributes to a first state: a list of numbers.
    update
        ``update(state, last, …)`` changes the array `state` to take in the last count. It may
        call the functions of `np.random` and `random`, which then follow the seed.
    display_name, latex_name
        What tables and figures call it, as plain text and as LaTeX. Labels stay as they are.

    Raises
    ------
    InputError
        With the file and the line, here or on first use, if they are no such functions.
    """

    def parts(users: dict[str, UserFunction]) -> dict[str, Any]:
        from steinsim.runlength.sources.long_memory import LongMemory

        begin = partial(_start_of, users["start"])
        return {"serial": LongMemory("memory", users[""], users["update"], begin)}

    def decorate(pmf: Function) -> Function:
        others: dict[str, object] = {"start": start, "update": update}
        definition = Definition("family", "process", pmf, others, (display_name, latex_name))
        of_update = definition.parameters("update", ("state", "last"), reserved=("serial",))
        of_pmf = definition.parameters("", ("x", "state"), reserved=("serial",))
        parameters = of_update | of_pmf
        for name, parameter in of_update.items():
            if parameter.default is None:
                continue
            if parameters[name].default not in (None, parameter.default):
                raise definition.user().fault("has another default for a parameter than its update")
            parameters[name] = parameter
        _register(definition, parameters, parts)
        return pmf

    return decorate
