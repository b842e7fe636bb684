"""`arl`: the run length of one cell."""

import logging
import math
from collections.abc import Sequence
from typing import Any, cast

from steinsim.calibration.limits import (
    DESIGN_REPLICATIONS,
    DesignProblem,
    attained_fields,
    calibrate,
    is_on_target,
    tail_fields,
    unequal_tails,
)
from steinsim.charts.chart import (
    DEFAULT_LAM,
    ChartLike,
    Scheme,
    checked_lam,
    checked_limits,
    scheme_label,
)
from steinsim.charts.labels import parse_scheme
from steinsim.errors import InputError
from steinsim.notation import finite_or_none
from steinsim.plugins.loading import PluginFiles, load_plugins
from steinsim.processes.labels import model_and_process
from steinsim.processes.process import Process, at_first_observation, check_counts
from steinsim.results import Arl, Limits, RunLength, Scenario
from steinsim.runlength.exact.solver import MAX_ARL, exact_run_length
from steinsim.runlength.scenario import (
    DEFAULT_CAP,
    DEFAULT_REPLICATIONS,
    DEFAULT_SEED,
    DEFAULT_SHIFT_UNIT,
    Cell,
    absolute_change,
    check_drift,
    checked_cap,
    checked_change,
    checked_replications,
    checked_seed,
    checked_shift_unit,
    checked_tau,
    is_held_at_once,
)
from steinsim.runlength.simulate import Simulation
from steinsim.runlength.tallies import estimates
from steinsim.runlength.target import checked_target

Number = float | str  # "5/3" is a number too


def limit_fields(model: Process, scheme: Scheme, limits: Sequence[float]) -> Limits:
    bounds = [chart.bounds(model, limit) for chart, limit in zip(scheme, limits, strict=True)]
    return {
        "model": model.label,
        "chart": scheme_label(scheme),
        "charts": [chart.label for chart in scheme],
        "limits": list(limits),
        "lcl": [finite_or_none(lower) for lower, _ in bounds],
        "ucl": [finite_or_none(upper) for _, upper in bounds],
    }


def _scenario(
    model: object, process: object, shift: object, drift: object, shift_unit: object
) -> tuple[Process, Process, float]:
    """Return the model, the true process with its shift, and what the drift adds to its mean."""
    unit, in_control = checked_shift_unit(shift_unit), model_and_process(model)[0]
    added = absolute_change(checked_change(shift, "shift"), unit, in_control)
    true = model_and_process(model, process, added)[1]
    return in_control, true, absolute_change(checked_change(drift, "drift"), unit, in_control)


def cell_of(
    model: object,
    chart: object,
    limit: object,
    process: object,
    lam: object,
    tau: object,
    shift: object,
    drift: object,
    shift_unit: object = DEFAULT_SHIFT_UNIT,
) -> Cell:
    """Return the cell that a user's arguments describe, or raise InputError."""
    in_control, true, slope = _scenario(model, process, shift, drift, shift_unit)
    scheme = parse_scheme(chart)
    design = scheme, checked_lam(lam), checked_limits(limit, scheme)
    cell = Cell(in_control, *design, true, checked_tau(tau), slope)
    if is_held_at_once(true, cell.drift):
        check_drift(true, cell.drift)
        logging.getLogger("steinsim").warning(
            "the mean is held at its bound of %g from the first observation, so this drift is a"
            " single shift",
            at_first_observation(true, cell.drift).mu,
        )
    return cell


def scenario_fields(cell: Cell) -> Scenario:
    return {
        "lam": cell.lam,
        "process": cell.process.label,
        "drift": cell.drift,
        "tau": "inf" if math.isinf(cell.tau) else int(cell.tau),
    }


def _exact_fields(cell: Cell) -> RunLength:
    exact = exact_run_length(cell)
    if math.isinf(exact.arl):
        raise InputError(
            f"the ARL is above {MAX_ARL:g}, or the chart cannot signal; use a narrower limit"
        )
    return {
        "method": "exact",
        "se": 0.0,
        "replications": 0,
        "censored": 0,
        "arl": exact.arl,
        "sdrl": exact.sdrl,
        "error": exact.error,
        "states": exact.states,
    }


def _simulated_fields(cell: Cell, seed: int, cap: int, replications: int) -> RunLength:
    tally = Simulation(cell, seed, cap).tally(0, replications)
    summary = {
        name: values.tolist()[0] for name, values in estimates.summarise(tally[None], cap).items()
    }

    def by(keys: Sequence[float], name: str) -> dict[str, float | None]:
        return dict(zip(map(str, keys), map(finite_or_none, summary[name]), strict=True))

    return {
        "method": "simulation",
        "arl": summary["arl"],
        "se": summary["se"],
        "sdrl": summary["sdrl"],
        "replications": summary["replications"],
        "censored": summary["censored"],
        "lower_bound": summary["censored"] > 0,
        "arl_tail": finite_or_none(summary["arl_tail"]),
        "arl_low": finite_or_none(summary["arl_low"]),
        "arl_high": finite_or_none(summary["arl_high"]),
        "quantiles": by(estimates.PROBABILITIES, "quantiles"),
        "early": by(estimates.EARLY, "early"),
        "first": summary["first"][: len(cell.scheme)],
        "alone": summary["alone"][: len(cell.scheme)],
        "seed": seed,
        "cap": cap,
    }


def arl(
    model: str,
    chart: ChartLike,
    limit: Number | Sequence[Number] | None = None,
    process: str | None = None,
    *,
    arl0: Number | None = None,
    mrl0: Number | None = None,
    false_alarm: Number | None = None,
    within: Number | None = None,
    lam: Number = DEFAULT_LAM,
    tau: Number = 1,
    shift: Number = 0,
    drift: Number = 0,
    shift_unit: str = DEFAULT_SHIFT_UNIT,
    replications: int = DEFAULT_REPLICATIONS,
    seed: int = DEFAULT_SEED,
    cap: int = DEFAULT_CAP,
    exact: bool = False,
    plugin: PluginFiles | None = None,
) -> Arl:
    """The average run length of a chart or a scheme; with `tau`, the conditional expected delay.

    Parameters
    ----------
    model, process
        The in-control and the true process. By default the true one is the model.
    chart, limit
        A chart and the distance of its limits from the centre line, or a list of each.
    arl0
        Instead of `limit`: the in-control ARL to design the limits for, as `design` does by
        default. For several charts it is that of their first signal.
    mrl0, false_alarm, within
        Another target, as for `design`.
    lam
        The smoothing parameter λ.
    tau
        The first observation of the true process; ``inf`` for the steady state.
    shift, drift
        Added to the mean of the true process: the first once, the second at every observation.
    shift_unit
        With ``"sd"``, `shift` and `drift` count in standard deviations of the model.
    replications
        The number of runs to simulate.
    seed
        The seed of the random streams.
    cap
        Runs end here. If any does, `censored` counts them and `arl` is only a lower bound.
    exact
        Use a Markov chain instead of simulation, for one Shewhart or ordinary EWMA chart.
    plugin
        A Python file with plug-ins, or several.

    Returns
    -------
    The fields of ``steinsim arl --json``, among them `arl`, `se`, `sdrl`, `replications` and
    `censored`. With `arl0`, also that `target`, the attained `arl0`, its `arl0_se`, and
    `on_target`; with another target, `attained` too. `se` leaves out the error of the limits.

    Examples
    --------
    >>> round(arl("poi(mu=2.1, rho=0.78)", "shewhart", 3.9, exact=True)["arl"], 1)
    326.2
    """
    load_plugins(plugin)
    targets = arl0, mrl0, false_alarm, within
    if (limit is None) == all(value is None for value in targets):
        raise InputError(
            "give either limit, or arl0 to have the limits designed (or mrl0, or false_alarm with"
            " within)"
        )
    settings = checked_seed(seed), checked_cap(cap), checked_replications(replications)
    design: dict[str, Any] = {}
    if limit is None:
        # Whatever is wrong with the scenario is said before the long work.
        in_control, true, slope = _scenario(model, process, shift, drift, shift_unit)
        checked_tau(tau)
        check_drift(true, slope)
        aim = parse_scheme(chart), checked_lam(lam), checked_target(*targets)
        if exact:
            check_counts(in_control, "an exact result")
        if in_control.is_continuous:
            Cell(in_control, aim[0], aim[1], (), true).check()
        problem = DesignProblem(in_control, *aim, True, settings[0], DESIGN_REPLICATIONS)
        designed = calibrate(problem)
        chart, limit = list(designed.scheme), designed.limits
        design = {
            "target": problem.target.value,
            "arl0": designed.arl0,
            "arl0_se": designed.se,
            "on_target": is_on_target(problem, designed),
            **attained_fields(problem.target, designed.scheme, designed),
            **tail_fields(designed),
        }
        for warning in unequal_tails(problem, designed):
            logging.getLogger("steinsim").warning(warning)
    cell = cell_of(model, chart, limit, process, lam, tau, shift, drift, shift_unit)
    run_length = _exact_fields(cell) if exact else _simulated_fields(cell, *settings)
    fields: Arl = {
        **limit_fields(cell.model, cell.scheme, cell.limits),
        **scenario_fields(cell),
        **run_length,
    }
    return cast(Arl, fields | design)
