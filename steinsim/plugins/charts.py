"""The decorators for charts: `weight` and `chart`."""

import math
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, overload

import numpy as np

from steinsim._utils.usercode import UserFunction
from steinsim.charts.base import DESIGNED_SIDES, SLOW_MEMORY, ChartKind, Recursion
from steinsim.charts.chart import Chart
from steinsim.charts.labels import PLUGIN_OPTIONS
from steinsim.charts.weights import FunctionWeight
from steinsim.errors import InputError, unknown
from steinsim.notation import Term, number
from steinsim.plugins.definitions import Definition, numbers_from
from steinsim.plugins.processes import Function
from steinsim.processes import moments
from steinsim.processes.base import Parameter, defaults, own_values
from steinsim.processes.markov import stationary_pmf
from steinsim.processes.process import Process, distribution, standard_deviation

_SIDES = ("both", "upper", "lower")


class Model:
    """The model as `start` and `centre` see it: its parameters, `variance` and its law."""

    def __init__(self, process: Process) -> None:
        self.n = None
        vars(self).update(process.values)
        self.variance = moments.variance(process)
        if process.is_continuous:
            self.sd, self.distribution = standard_deviation(process), distribution(process)
        else:
            self.pmf = stationary_pmf(process).copy()


def _weight_at(user: UserFunction, values: dict[str, float], x: float) -> float:
    returned = user.evaluate(f"at x = {x}", x, **values)
    try:
        value = float(returned)
    except (TypeError, ValueError):
        value = math.nan
    if not abs(value) < 1e100:
        raise user.fault(f"gives {returned!r} at x = {x}; it must be a number below 1e100 in size")
    return value


def _weight(
    definition: Definition, parameters: tuple[Parameter, ...], term: Term
) -> FunctionWeight:
    known = [parameter.name for parameter in parameters]
    if term.positional:
        raise InputError(f"{term}: {term.name} takes only named parameters: {', '.join(known)}")
    for key, _ in term.keywords:
        if key not in known:
            raise unknown(f"parameter of {term.name}", key, known)
    own = own_values(term.name, parameters, {key: number(v, key) for key, v in term.keywords})
    code, users = definition.current()
    function = partial(_weight_at, users[""], users[""].picked(defaults(parameters) | own, 1))
    return FunctionWeight(Term(term.name, (), tuple(own.items())), code.fingerprint, function, code)


@overload
def weight(function: Function, *, display_name: str = "", latex_name: str = "") -> Function: ...
@overload
def weight(*, display_name: str = "", latex_name: str = "") -> Callable[[Function], Function]: ...
def weight(function: Any = None, *, display_name: str = "", latex_name: str = "") -> Any:
    """Make a function a weight of the Stein charts, whose label is its name: ``stein(log)``.

    Parameters
    ----------
    function
        ``function(x, …)`` is called with one count x ≥ 1 at a time. It must be finite, and not
        constant. Further parameters are the label's, as in ``stein(tilt(a=0.5))``. On
        measurements x is a float, which is standardised if the model can give values below 0.
    display_name, latex_name
        What tables and figures call it, as plain text and as LaTeX. Labels stay as they are.

    Raises
    ------
    InputError
        With the file and the line, here or on first use, if it is no such function.
    """
    if function is None:
        return partial(weight, display_name=display_name, latex_name=latex_name)
    definition = Definition("weight", "weight", function, {}, (display_name, latex_name))
    parameters = tuple(definition.parameters("", ("x",)).values())
    definition.register(parameters, lambda: partial(_weight, definition, parameters))
    return function


def _for_model(user: UserFunction, values: dict[str, float], model: Process) -> tuple[float, ...]:
    when = f"for {model.label}"
    return numbers_from(user, user.evaluate(when, Model(model), **user.picked(values, 1)), when)


def _recursion(
    users: dict[str, UserFunction], timed: bool, chart: Chart, model: Process, lam: float
) -> Recursion:
    from steinsim.runlength.jit.user_code import compiled_step
    from steinsim.runlength.jit.user_rng import draws

    values = chart.values | {"lam": lam}
    parameters = tuple(users[""].picked(values, 3 if timed else 2).values())
    start = _for_model(users["start"], values, model)
    rule = Recursion(users[""], start, parameters, takes_floats=model.is_continuous)
    if timed:
        rule = rule._replace(start=(*rule.start, 0.0), clock=len(rule.start))
    if draws(compiled_step(users[""], rule.takes_floats)):
        rule = rule._replace(start=(*rule.start, 0.0), stream=chart.kind.name)
    return rule


def _centre(user: UserFunction, chart: Chart, model: Process) -> float:
    centre, *others = _for_model(user, chart.values, model)
    if others:
        raise user.fault(f"must give one number, but gives {1 + len(others)} for {model.label}")
    return centre


def chart(
    *,
    start: Callable[..., Sequence[float] | np.ndarray],
    centre: Callable[..., float],
    side: str = "both",
    timed: bool = False,
    display_name: str = "",
    latex_name: str = "",
) -> Callable[[Function], Function]:
    """Make a function a control chart, whose label is its name.

    The function, ``step(state, x, …)``, changes the array `state` to take in the count x, and
    returns the statistic. It is compiled by numba. A parameter `lam` is the smoothing parameter,
    and the others are the label's. The label also takes ``side`` and ``ratio``. It may call the
    functions of `np.random` and `random`, which then follow the seed. For a model of measurements,
    x is a float.

    Parameters
    ----------
    start
        From the in-control model to the first state: a list of numbers. The model has its
        parameters as attributes, such as `mu`, and also `variance` and the marginal `pmf`.
        A model of measurements has `sd` and its frozen SciPy `distribution` in place of `pmf`.
        After the model, it may take any of the chart's parameters.
    centre
        From the model to the centre line, from which the limits are measured. It may take the
        chart's parameters but for `lam`.
    side
        Which limits are watched unless the label says otherwise: both, upper or lower.
    timed
        The function is ``step(state, x, t, …)``, and t is 1 at the first observation. It is a
        float, because in the steady state (``tau=inf``) it is infinite throughout.
    display_name, latex_name
        What tables and figures call it, as plain text and as LaTeX. Labels stay as they are.

    Raises
    ------
    InputError
        With the file and the line, here or on first use, if they are no such functions.

    Examples
    --------
    >>> import steinsim
    >>> @steinsim.chart(start=lambda model: [model.mu], centre=lambda model: model.mu)
    ... def pair_mean(state, x):
    ...     before, state[0] = state[0], x
    ...     return (before + x) / 2
    >>> steinsim.Monitor("poi(mu=2)", "pair_mean", limit=3).update(6)["statistics"]
    {'pair_mean': 4.0}
    """

    def decorate(step: Function) -> Function:
        others: dict[str, object] = {"start": start, "centre": centre}
        settings = (side, "timed") if timed else side  # a released chart keeps its fingerprint
        names = display_name, latex_name
        definition = Definition("chart", "chart", step, others, names, settings)
        if side not in _SIDES:
            raise definition.user().fault(f"has side={side!r}; it is one of {', '.join(_SIDES)}")
        if not isinstance(timed, bool):
            raise definition.user().fault(f"has timed={timed!r}; it is True or False")
        time = ("t",) if timed else ()
        reserved = (*PLUGIN_OPTIONS, *time)
        parameters = {
            **definition.parameters("centre", ("model",), (*reserved, "lam")),
            **definition.parameters("start", ("model",), reserved),
            **definition.parameters("", ("state", "x", *time), reserved),
        }
        if timed and (third := definition.user().arguments[2]).lower() != "t":
            raise definition.user().fault(f"is timed, so its third argument must be t, not {third}")
        if "t" in parameters:
            meaning = "parameter t (which is the time only with timed=True)"
            parameters["t"] = parameters["t"]._replace(meaning=meaning)
        if "lam" in parameters and parameters["lam"].default is not None:
            raise definition.user().fault("cannot have a default for lam, which is an axis")
        own = tuple(parameter for name, parameter in parameters.items() if name != "lam")
        definition.register(own, partial(_kind, definition, own, side, "lam" in parameters, timed))
        return step

    return decorate


def _kind(
    definition: Definition, own: tuple[Parameter, ...], side: str, uses_lam: bool, timed: bool
) -> ChartKind:
    code, users = definition.current()
    return ChartKind(
        code.name,
        partial(_recursion, users, timed),
        partial(_centre, users["centre"]),
        PLUGIN_OPTIONS,
        own,
        tuple(dict.fromkeys([side, *_SIDES, *DESIGNED_SIDES])),
        uses_lam=uses_lam,
        memory=SLOW_MEMORY,
        code=code,
    )
