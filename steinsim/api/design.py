"""`design`: limits for a target, also for a model that was estimated."""

import math
from dataclasses import replace

from steinsim.api.arl import Number, limit_fields
from steinsim.calibration.early_alarms import early_alarms, early_warning
from steinsim.calibration.guarantee import draws_for, guaranteed_limits
from steinsim.calibration.limits import (
    DESIGN_REPLICATIONS,
    Calibration,
    ChartLimit,
    DesignProblem,
    attained_fields,
    calibrate,
    checked_design_replications,
    is_on_target,
    tail_fields,
    unequal_tails,
)
from steinsim.charts.chart import DEFAULT_LAM, Chart, ChartLike, Scheme, checked_lam
from steinsim.charts.labels import is_joint, parse_scheme
from steinsim.errors import InputError
from steinsim.fitting.candidates import FittedCandidate, candidate_of
from steinsim.fitting.diagnostics import too_short_to_guarantee
from steinsim.fitting.posterior import plausible_processes
from steinsim.notation import finite_or_none
from steinsim.phase1 import conditional_arl
from steinsim.phase1.detection_delay import delay_costs
from steinsim.plugins.loading import PluginFiles, load_plugins
from steinsim.processes.labels import model_and_process
from steinsim.processes.moments import autocorrelation
from steinsim.processes.process import Process, check_counts
from steinsim.results import Attainable, Design
from steinsim.runlength.scenario import (
    DEFAULT_SEED,
    Cell,
    checked_guarantee,
    checked_phase1,
    checked_seed,
)
from steinsim.runlength.simulate import rough_arl
from steinsim.runlength.target import Target, checked_target


def _widened(fields: Design, cell: Cell, share: float, covers: str) -> Design:
    plain, seed = fields["limits"], fields["seed"]
    pairs = list(zip(cell.scheme, cell.limits, strict=True))
    alone = [rough_arl(replace(cell, scheme=(c,), limits=(at,)), seed) for c, at in pairs]
    together = rough_arl(cell, seed) if len(pairs) > 1 else alone[0]
    return {
        **fields,
        **limit_fields(cell.model, cell.scheme, cell.limits),
        **together,
        "individual_arl0": [None if single["lower_bound"] else single["arl0"] for single in alone],
        "nearest": [[] for _ in pairs],
        "on_target": True,
        "guarantee": {
            "share": share,
            "arl0": fields["target"],
            "joint": fields["joint"],
            "covers": covers,
            "widening": [wide / own for wide, own in zip(cell.limits, plain, strict=True)],
            "delays": delay_costs(cell, plain, fields["joint"], seed),
        },
    }


def _allowing_for_estimates(
    fields: Design, problem: DesignProblem, plain: Calibration, rows: int, share: float
) -> Design:
    """Add what `rows` Phase-I rows do to a design. `share` is that of the guarantee, or 0."""
    model, seed = problem.model, problem.seed
    warnings = list(fields["warnings"])
    rival = FittedCandidate(model, tuple(candidate_of(model).ranges), 0.0)
    cell = Cell(model, plain.scheme, problem.lam, plain.limits, model)
    if share:
        truths = plausible_processes(rival, rows, draws_for(problem.replications, share), seed)
        wide = guaranteed_limits(problem, plain.scheme, plain.members, truths, share)
        cell = replace(cell, limits=wide)
        fields = _widened(fields, cell, share, rival.scope)
        warnings += too_short_to_guarantee(rows, autocorrelation(model))
    truths = plausible_processes(rival, rows, 2 * conditional_arl.DRAWS, seed)
    alarms, _ = conditional_arl.fixed_alarms(cell, truths, 1, plain.arl0, seed)
    likely = conditional_arl.likely_range(truths, alarms)
    return {**fields, "phase1": rows, "real_arl0": likely, "warnings": warnings}


def _nearest(target: Target, chart: Chart, member: ChartLimit) -> list[Attainable]:
    sides: list[Attainable] = []
    for side in member.nearest:
        sides.append({"limit": side.limit, "arl0": side.arl0})
        sides[-1].update(attained_fields(target, (chart,), side))
    return sides


def checked_problem(
    model: Process,
    scheme: Scheme,
    lam: object,
    target: Target,
    joint: bool,
    seed: object,
    replications: object,
) -> DesignProblem:
    settings = checked_seed(seed), checked_design_replications(replications)
    return DesignProblem(model, scheme, checked_lam(lam), target, joint, *settings)


def design(
    model: str,
    chart: ChartLike,
    arl0: Number | None = None,
    *,
    mrl0: Number | None = None,
    false_alarm: Number | None = None,
    within: Number | None = None,
    lam: Number = DEFAULT_LAM,
    joint: bool = False,
    phase1: Number | None = None,
    guarantee: Number | None = None,
    replications: int = DESIGN_REPLICATIONS,
    seed: int = DEFAULT_SEED,
    plugin: PluginFiles | None = None,
) -> Design:
    """Limits that give a chart, or each of several, a target in-control ARL or the like.

    Parameters
    ----------
    model
        The in-control process, such as ``"poi(mu=2, rho=0.5)"``.
    chart
        A label such as ``"ewma"`` or ``"stein(linear)"``, a chart from `stein`, or a list of them.
    arl0
        The target in-control ARL. It is 370 if there is no other target.
    mrl0
        Instead of `arl0`: the target median of the in-control run length.
    false_alarm, within
        Instead of `arl0`: the target chance of a false alarm within so many observations.
    lam
        The smoothing parameter λ.
    joint
        Aim at the first signal of any chart instead, with equal ARLs for the charts alone.
        Charts joined by ``+`` in one label are a scheme, and are always designed so.
    phase1
        The number of rows that the model was estimated from. Its family is taken as known, and so
        is independence if it has no `rho`.
    guarantee
        With `phase1`: widen the limits, so that this share of such samples, such as 0.9, gives at
        least `arl0`.
    replications
        The paths that choose the limits; as many others check them.
    seed
        The seed of the random streams.
    plugin
        A Python file with plug-ins, or several.

    Returns
    -------
    The fields of ``steinsim design --json``: `limits`, one for each chart, and `arl0` and `se`
    of the first signal, from fresh paths. For a discrete chart, `nearest` lists the attainable
    designs on either side of the target. `early_alarms` and `warnings` name the median run length
    where it is below half of the ARL₀. With `phase1`, `real_arl0` has the likely range of the true
    in-control ARL, and `guarantee` what the wider limits cost. With `mrl0` or `false_alarm`,
    `attained` has that quantity on fresh paths. With ``side=equal``, `lower_share` has the lower
    limit's share of the false alarms.

    Examples
    --------
    >>> design("poi(mu=2.1, rho=0.78)", "shewhart")["ucl"]
    [6.0]
    """
    load_plugins(plugin)
    scheme = parse_scheme(chart)
    joint = is_joint(chart, joint)
    in_control = model_and_process(model)[0]
    target = checked_target(arl0, mrl0, false_alarm, within)
    problem = checked_problem(in_control, scheme, lam, target, joint, seed, replications)
    rows = math.inf if phase1 is None else checked_phase1(phase1)
    share = 0.0 if guarantee is None else checked_guarantee(guarantee)
    if share or math.isfinite(rows):
        check_counts(in_control, "guarantee" if share else "phase1")
    if share and phase1 is None:
        raise InputError("guarantee needs phase1: the number of rows that the model was fitted to")
    if share:
        target.check_is_arl0("a guarantee")
    calibration = calibrate(problem)
    pairs = list(zip(calibration.scheme, calibration.members, strict=True))
    fields: Design = {
        **limit_fields(problem.model, calibration.scheme, calibration.limits),
        "lam": problem.lam,
        "target": target.value,
        "joint": joint,
        "arl0": calibration.arl0,
        "se": calibration.se,
        "on_target": is_on_target(problem, calibration),
        "individual_arl0": [finite_or_none(member.arl0) for member in calibration.members],
        "nearest": [_nearest(target, chart, member) for chart, member in pairs],
        "replications": problem.replications,
        "seed": problem.seed,
        "early_alarms": [],
        "warnings": unequal_tails(problem, calibration),
    }
    fields.update(attained_fields(target, calibration.scheme, calibration))
    fields.update(tail_fields(calibration))
    if math.isfinite(rows):
        fields = _allowing_for_estimates(fields, problem, calibration, int(rows), share)
    if target.horizon:  # Such a target says itself how early the false alarms come.
        own = [attained_fields(target, (chart,), member)["attained"] for chart, member in pairs]
        return {**fields, "individual_attained": own}
    cell = problem.cell(calibration.scheme, tuple(fields["limits"]))
    alone = () if joint else fields["individual_arl0"]
    fields["early_alarms"] = early_alarms(cell, problem.seed, fields["arl0"], alone)
    fields["warnings"] += map(early_warning, fields["early_alarms"])
    return fields
