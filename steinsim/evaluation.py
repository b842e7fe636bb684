"""The public functions that need no cluster and no store: one cell, one design, one search."""

import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from steinsim.calibration.limits import (
    DEFAULT_ARL0,
    DESIGN_REPLICATIONS,
    Target,
    calibrate,
    checked_arl0,
    checked_design_replications,
    is_on_target,
)
from steinsim.charts.labels import PAPER_CHARTS, is_joint, parse_scheme
from steinsim.charts.spec import (
    DEFAULT_LAM,
    ChartLike,
    Scheme,
    checked_lam,
    checked_limits,
    scheme_label,
)
from steinsim.errors import InputError
from steinsim.notation import as_list, finite_or_none
from steinsim.processes.chain import stationary_pmf
from steinsim.processes.spec import Process, model_and_process
from steinsim.runlength import estimates
from steinsim.runlength.cell import (
    DEFAULT_CAP,
    DEFAULT_REPLICATIONS,
    DEFAULT_SEED,
    Cell,
    checked_cap,
    checked_replications,
    checked_seed,
    checked_tau,
)
from steinsim.runlength.exact import MAX_ARL, exact_run_length
from steinsim.runlength.simulate import Simulation

Number = float | str  # "5/3" is a number too
CANDIDATE_LAMS = (0.02, 0.035, 0.05, 0.075, 0.1, 0.15, 0.2, 0.3, 0.5)


def _limit_fields(model: Process, scheme: Scheme, limits: Sequence[float]) -> dict[str, Any]:
    bounds = [chart.bounds(model, limit) for chart, limit in zip(scheme, limits, strict=True)]
    return {
        "model": model.label,
        "chart": scheme_label(scheme),
        "charts": [chart.label for chart in scheme],
        "limits": list(limits),
        "lcl": [finite_or_none(lower) for lower, _ in bounds],
        "ucl": [finite_or_none(upper) for _, upper in bounds],
    }


def _exact_fields(cell: Cell) -> dict[str, Any]:
    found = exact_run_length(cell)
    if math.isinf(found.arl):
        raise InputError(
            f"the ARL is above {MAX_ARL:g}, or the chart cannot signal; use a narrower limit"
        )
    return {"method": "exact", "se": 0.0, "replications": 0, "censored": 0, **found._asdict()}


def _simulated_fields(cell: Cell, seed: int, cap: int, replications: int) -> dict[str, Any]:
    tally = Simulation(cell, seed, cap).tally(0, replications)
    found = {
        name: values.tolist()[0] for name, values in estimates.summarise(tally[None], cap).items()
    }

    def by(keys: Sequence[float], name: str) -> dict[str, float | None]:
        return dict(zip(map(str, keys), map(finite_or_none, found[name]), strict=True))

    return {
        "method": "simulation",
        **{name: found[name] for name in ("arl", "se", "sdrl", "replications", "censored")},
        "lower_bound": found["censored"] > 0,
        **{name: finite_or_none(found[name]) for name in ("arl_tail", "arl_low", "arl_high")},
        "quantiles": by(estimates.PROBABILITIES, "quantiles"),
        "early": by(estimates.EARLY, "early"),
        **{name: found[name][: len(cell.scheme)] for name in ("first", "alone")},
        "seed": seed,
        "cap": cap,
    }


def arl(
    model: str,
    chart: ChartLike,
    limit: Number | Sequence[Number],
    process: str | None = None,
    *,
    lam: Number = DEFAULT_LAM,
    tau: Number = 1,
    replications: int = DEFAULT_REPLICATIONS,
    seed: int = DEFAULT_SEED,
    cap: int = DEFAULT_CAP,
    exact: bool = False,
) -> dict[str, Any]:
    """The average run length of a chart or a scheme; with `tau`, the conditional expected delay.

    Parameters
    ----------
    model, process
        The in-control and the true process. By default the true one is the model.
    chart, limit
        A chart and the distance of its limits from the centre line, or a list of each.
    tau
        The first observation of the true process; ``inf`` for the steady state.
    cap
        Runs end here. If any does, `censored` counts them and `arl` is only a lower bound.
    exact
        Use a Markov chain instead of simulation, for one Shewhart or ordinary EWMA chart.

    Returns
    -------
    The fields of ``steinsim arl --json``, among them `arl`, `se`, `sdrl`, `replications` and
    `censored`.

    Examples
    --------
    >>> round(arl("poi(mu=2.1, rho=0.78)", "shewhart", 3.9, exact=True)["arl"], 1)
    326.2
    """
    (in_control, true), scheme = model_and_process(model, process), parse_scheme(chart)
    cell = Cell(
        in_control, scheme, checked_lam(lam), checked_limits(limit, scheme), true, checked_tau(tau)
    )
    settings = checked_seed(seed), checked_cap(cap), checked_replications(replications)
    return {
        **_limit_fields(in_control, scheme, cell.limits),
        "lam": cell.lam,
        "process": true.label,
        "tau": "inf" if math.isinf(cell.tau) else int(cell.tau),
        **(_exact_fields(cell) if exact else _simulated_fields(cell, *settings)),
    }


def _target(
    model: Process,
    scheme: Scheme,
    lam: object,
    arl0: object,
    joint: bool,
    seed: object,
    replications: object,
) -> Target:
    settings = checked_seed(seed), checked_design_replications(replications)
    return Target(model, scheme, checked_lam(lam), checked_arl0(arl0), joint, *settings)


def design(
    model: str,
    chart: ChartLike,
    arl0: Number = DEFAULT_ARL0,
    *,
    lam: Number = DEFAULT_LAM,
    joint: bool = False,
    replications: int = DESIGN_REPLICATIONS,
    seed: int = DEFAULT_SEED,
) -> dict[str, Any]:
    """Limits that give a chart, or each of several, a target in-control ARL.

    Parameters
    ----------
    joint
        Aim at the first signal of any chart instead, with equal ARLs for the charts alone.
        Charts joined by ``+`` in one label are a scheme, and are always designed so.

    Returns
    -------
    The fields of ``steinsim design --json``: `limits`, one for each chart, and `arl0` and `se`
    of the first signal, from fresh paths. For a discrete chart, `nearest` lists the attainable
    designs on either side of the target.

    Examples
    --------
    >>> design("poi(mu=2.1, rho=0.78)", "shewhart")["ucl"]
    [6.0]
    """
    scheme = parse_scheme(chart)
    joint = is_joint(chart, joint)
    target = _target(model_and_process(model)[0], scheme, lam, arl0, joint, seed, replications)
    found = calibrate(target)
    return {
        **_limit_fields(target.model, found.scheme, found.limits),
        "lam": target.lam,
        "target": target.arl0,
        "joint": joint,
        "arl0": found.arl0,
        "se": found.se,
        "on_target": is_on_target(target, found),
        "individual_arl0": [finite_or_none(member.arl0) for member in found.members],
        "nearest": [
            [{"limit": at, "arl0": value} for at, value in m.nearest] for m in found.members
        ],
        "replications": target.replications,
        "seed": target.seed,
    }


def choose_lam(
    model: str,
    chart: ChartLike,
    process: str,
    arl0: Number = DEFAULT_ARL0,
    *,
    lam: Sequence[Number] = CANDIDATE_LAMS,
    tau: Number = 1,
    replications: int = 100_000,
    seed: int = DEFAULT_SEED,
) -> dict[str, Any]:
    """The λ that finds a change soonest, among designs with the same in-control ARL.

    Returns
    -------
    The best candidate's `lam`, `limits`, `arl0`, `arl` and `se`, and all `candidates`. In each,
    `too_close` says that simulation error does not separate it from the best one.
    """
    (in_control, true), scheme = model_and_process(model, process), parse_scheme(chart)
    if true == in_control:
        raise InputError("the process is the model itself; name the change that is to be found")
    if not any(member.uses_lam for member in scheme):
        raise InputError(f"{scheme_label(scheme)} has no lam to choose; use an ewma or stein chart")
    lams = sorted({checked_lam(each) for each in as_list(lam)})
    if not lams:
        raise InputError("give at least one lam")
    for each in lams:
        Cell(in_control, scheme, each, (), true, checked_tau(tau)).check()
    candidates = []
    for each in lams:
        found = calibrate(_target(in_control, scheme, each, arl0, True, seed, replications))
        delay = arl(
            model,
            found.scheme,
            found.limits,
            process,
            lam=each,
            tau=tau,
            replications=replications,
            seed=seed,
        )
        fields = ("lam", "chart", "limits", "arl", "se", "censored")
        candidates.append({name: delay[name] for name in fields} | {"arl0": found.arl0})
    best = min(candidates, key=lambda candidate: candidate["arl"])
    for other in candidates:
        close = other["arl"] - best["arl"] < 2 * math.hypot(other["se"], best["se"])
        other["too_close"] = other is not best and close
    chosen = {name: value for name, value in best.items() if name != "too_close"}
    return {"model": in_control.label, "process": true.label, **chosen, "candidates": candidates}


def tune(
    model: str,
    process: str,
    arl0: Number = DEFAULT_ARL0,
    *,
    lam: Number = DEFAULT_LAM,
    seed: int = DEFAULT_SEED,
    on_progress: Callable[[float], None] | None = None,
) -> dict[str, Any]:
    """The weight with which a Stein EWMA chart finds one change soonest.

    Parameters
    ----------
    on_progress
        Called with the share of the search that is done.

    Returns
    -------
    The fields of ``steinsim tune --json``: `chart`, `limits`, `weights` (f(0), f(1), …), and
    `arl0` and `arl` with their errors `arl0_se` and `se`, from paths that the search did not see.
    """
    from steinsim.calibration.tuning import Search

    (in_control, true), scheme = model_and_process(model, process), parse_scheme(PAPER_CHARTS[2])
    if true == in_control:
        raise InputError("the process is the model itself; name the change that is to be found")
    target = _target(in_control, scheme, lam, arl0, False, seed, DESIGN_REPLICATIONS)
    Cell(in_control, scheme, target.lam, (), true).check()
    search = Search(in_control, true, target.lam, target.arl0, target.seed)
    chart = search.best(on_progress or (lambda _: None))
    designed = design(model, chart, arl0, lam=lam, seed=seed)
    delay = arl(model, chart, designed["limits"], process, lam=lam, seed=seed, replications=100_000)
    assert chart.weight is not None
    counts = np.arange(len(stationary_pmf(in_control)))
    return {
        **{
            name: delay[name]
            for name in ("model", "process", "chart", "lam", "limits", "lcl", "ucl")
        },
        "weights": chart.weight(counts, in_control).tolist(),
        "arl0": designed["arl0"],
        "arl0_se": designed["se"],
        **{name: delay[name] for name in ("arl", "se", "censored")},
    }
