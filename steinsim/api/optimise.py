"""`choose_lam` and `tune`: the design that finds one change soonest."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from steinsim.api.arl import Number, arl
from steinsim.api.design import checked_problem
from steinsim.calibration.limits import DESIGN_REPLICATIONS, attained_fields, calibrate
from steinsim.charts.chart import DEFAULT_LAM, ChartLike, checked_lam, scheme_label
from steinsim.charts.labels import PAPER_CHARTS, parse_scheme
from steinsim.errors import InputError
from steinsim.notation import as_list
from steinsim.plugins.loading import PluginFiles, load_plugins
from steinsim.processes.labels import model_and_process
from steinsim.processes.markov import stationary_pmf
from steinsim.processes.process import Process, check_counts
from steinsim.processes.tails import marginal_law
from steinsim.results import Delay, LamCandidate, LamChoice, Tuning
from steinsim.runlength.scenario import DEFAULT_SEED, Cell, checked_tau
from steinsim.runlength.target import checked_target
from steinsim.runlength.threads import overlapping

CANDIDATE_LAMS = (0.02, 0.035, 0.05, 0.075, 0.1, 0.15, 0.2, 0.3, 0.5)


def _model_and_change(model: str, process: str) -> tuple[Process, Process]:
    in_control, true = model_and_process(model, process)
    if true.canonical == in_control.canonical:
        raise InputError("the process is the model itself; name the change that is to be found")
    return in_control, true


def choose_lam(
    model: str,
    chart: ChartLike,
    process: str,
    arl0: Number | None = None,
    *,
    mrl0: Number | None = None,
    false_alarm: Number | None = None,
    within: Number | None = None,
    lam: Sequence[Number] | None = None,
    tau: Number = 1,
    replications: int = 100_000,
    seed: int = DEFAULT_SEED,
    plugin: PluginFiles | None = None,
) -> LamChoice:
    """The λ that finds a change soonest, among designs for the same target.

    Parameters
    ----------
    model
        The in-control process, such as ``"poi(mu=2, rho=0.5)"``.
    chart
        A label such as ``"ewma"`` or ``"stein(linear)"``, a chart from `stein`, or a list of them.
    process
        The true process, whose change is to be found.
    arl0
        The target in-control ARL. It is 370 if there is no other target.
    mrl0, false_alarm, within
        Another target, as for `design`.
    lam
        The candidates; by default nine, from 0.02 to 0.5.
    tau
        The first observation of the true process; ``inf`` for the steady state.
    replications
        The runs for each design and each delay.
    seed
        The seed of the random streams.
    plugin
        A Python file with plug-ins, or several.

    Returns
    -------
    The best candidate's `lam`, `limits`, `arl0`, `arl` and `se`, and all `candidates`. In each,
    `too_close` says that simulation error does not separate it from the best one.
    """
    load_plugins(plugin)
    (in_control, true), scheme = _model_and_change(model, process), parse_scheme(chart)
    if not any(member.takes_common_lam for member in scheme):
        raise InputError(
            f"{scheme_label(scheme)} has no lam to choose; use an ewma or stein chart"
            " without lam in its label"
        )
    lams = sorted({checked_lam(value) for value in as_list(CANDIDATE_LAMS if lam is None else lam)})
    if not lams:
        raise InputError("give at least one lam")
    for value in lams:
        Cell(in_control, scheme, value, (), true, checked_tau(tau)).check()
    target = checked_target(arl0, mrl0, false_alarm, within)

    def delay_at(value: float) -> Delay:
        problem = checked_problem(in_control, scheme, value, target, True, seed, replications)
        calibration = calibrate(problem)
        designed = model, calibration.scheme, calibration.limits
        delay = arl(*designed, process, lam=value, tau=tau, replications=replications, seed=seed)
        fields: Delay = {
            "lam": delay["lam"],
            "chart": delay["chart"],
            "limits": delay["limits"],
            "arl": delay["arl"],
            "se": delay["se"],
            "censored": delay["censored"],
            "arl0": calibration.arl0,
        }
        fields.update(attained_fields(target, calibration.scheme, calibration))
        return fields

    delays = list(overlapping(delay_at, lams))
    best = min(delays, key=lambda candidate: candidate["arl"])
    candidates: list[LamCandidate] = []
    for other in delays:
        close = other["arl"] - best["arl"] < 2 * math.hypot(other["se"], best["se"])
        candidates.append({**other, "too_close": other is not best and close})
    return {"model": in_control.label, "process": true.label, **best, "candidates": candidates}


def tune(
    model: str,
    process: str,
    arl0: Number | None = None,
    *,
    mrl0: Number | None = None,
    false_alarm: Number | None = None,
    within: Number | None = None,
    lam: Number = DEFAULT_LAM,
    seed: int = DEFAULT_SEED,
    on_progress: Callable[[float], None] | None = None,
    plugin: PluginFiles | None = None,
) -> Tuning:
    """The weight with which a Stein EWMA chart finds one change soonest.

    Parameters
    ----------
    model
        The in-control process, such as ``"poi(mu=2, rho=0.5)"``.
    process
        The true process, whose change is to be found.
    arl0
        The target in-control ARL. It is 370 if there is no other target.
    mrl0, false_alarm, within
        Another target, as for `design`.
    lam
        The smoothing parameter λ.
    seed
        The seed of the random streams.
    on_progress
        Called with the share of the search that is done.
    plugin
        A Python file with plug-ins, or several.

    Returns
    -------
    The fields of ``steinsim tune --json``: `chart`, `limits`, `weights` (f(0), f(1), …), and
    `arl0` and `arl` with their errors `arl0_se` and `se`, from paths that the search did not see.
    """
    from steinsim.calibration.tuning import WeightSearch

    load_plugins(plugin)
    (in_control, true), scheme = _model_and_change(model, process), parse_scheme(PAPER_CHARTS[2])
    check_counts(in_control, "tune")
    target = checked_target(arl0, mrl0, false_alarm, within)
    problem = checked_problem(in_control, scheme, lam, target, False, seed, DESIGN_REPLICATIONS)
    Cell(in_control, scheme, problem.lam, (), true).check()
    search = WeightSearch(in_control, true, problem.lam, target, problem.seed)
    chart = search.best(on_progress or (lambda _: None))
    designed = calibrate(replace(problem, scheme=(chart,)))
    delay = arl(model, chart, designed.limits, process, lam=lam, seed=seed, replications=100_000)
    assert chart.weight is not None
    counts = np.arange(len(stationary_pmf(in_control)))
    fields: Tuning = {
        "model": delay["model"],
        "process": delay["process"],
        "chart": delay["chart"],
        "lam": delay["lam"],
        "limits": delay["limits"],
        "lcl": delay["lcl"],
        "ucl": delay["ucl"],
        "weights": chart.weight(counts, marginal_law(in_control)).tolist(),
        "arl0": designed.arl0,
        "arl0_se": designed.se,
        "arl": delay["arl"],
        "se": delay["se"],
        "censored": delay["censored"],
    }
    fields.update(attained_fields(target, designed.scheme, designed))
    return fields
