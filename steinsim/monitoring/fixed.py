"""Limits that are the same in every row."""

from contextlib import suppress
from typing import Any

import numpy as np

from steinsim._utils.progress import Advance
from steinsim.calibration.early_alarms import alarms_on_ordinary_zeros, early_alarms
from steinsim.calibration.guarantee import PosteriorSample, draws_for, guaranteed_limits
from steinsim.calibration.limits import (
    DESIGN_REPLICATIONS,
    Calibration,
    DesignProblem,
    attained_fields,
    calibrate,
    is_on_target,
    unequal_tails,
)
from steinsim.charts.chart import Scheme, checked_limits
from steinsim.charts.labels import PAPER_CHARTS, parse_scheme
from steinsim.charts.recursion import recursion, signal_bounds
from steinsim.charts.ties import lattice_of
from steinsim.data.series import Series
from steinsim.errors import InputError, PluginError
from steinsim.monitoring.base import (
    ControlLimits,
    Draw,
    LimitLines,
    Observations,
    Settings,
    UnconditionalFalseAlarms,
    Widened,
)
from steinsim.phase1 import conditional_arl
from steinsim.phase1.detection_delay import delay_costs
from steinsim.processes.continuous import is_signed
from steinsim.processes.process import Process
from steinsim.results import EarlyAlarms, JointArl0
from steinsim.runlength.scenario import Cell
from steinsim.runlength.simulate import Simulation, rough_arl
from steinsim.runlength.tallies import tally
from steinsim.runlength.tallies.estimates import share_error
from steinsim.runlength.target import Target
from steinsim.runlength.threads import overlapping
from steinsim.runlength.ties import ties_of

_OBSERVATIONS = 5 * 10**7  # about as many are simulated
_LEAST_RUNS, _MOST_RUNS = 500, 1_000_000
_FOR_SIGNED = ("shewhart", "ewma", "stein(linear, side=equal)", "stein(cube, side=upper)")
# The laws of positive values are skewed, so that symmetric limits would never signal a fall.
_FOR_POSITIVE = ("shewhart(side=upper)", "ewma(side=equal)", "stein(log, side=equal)")


def event_charts(model: Process, outbreaks: bool) -> Scheme:
    """Return the default charts of the time between events: for the rate, and for clustering."""
    if outbreaks:  # They shorten the intervals.
        return parse_scheme("reflected_ewma(side=lower)")
    weight = "linear" if is_signed(model) else "log"
    return parse_scheme(["ewma(side=equal)", f"stein({weight}, side=upper)"])


def _default_charts(model: Process, lam: float) -> tuple[Scheme, list[str]]:
    """Return those of the usual charts that suit the model, and warnings about the others."""
    usable, warnings = [], []
    usual: tuple[str, ...] = PAPER_CHARTS
    if model.is_continuous:
        usual = _FOR_SIGNED if is_signed(model) else _FOR_POSITIVE
    for chart in parse_scheme(usual):
        with suppress(InputError):
            recursion(chart, model, lam)
            usable.append(chart)
    if len(usable) < len(usual):
        charts = "charts" if model.is_continuous else "Stein charts"
        warnings.append(f"the {charts} that are undefined for {model.label} are left out")
    if model.is_continuous:
        return tuple(usable), warnings
    if unfit := [chart for chart in usable if alarms_on_ordinary_zeros(chart, model)]:
        warnings.append(
            f"{' and '.join(chart.label for chart in unfit)} are left out, as on counts this rare"
            " an ordinary run of zeros can set them off"
        )
    return tuple(chart for chart in usable if chart not in unfit), warnings


def _off_target(target: Target, charts: Scheme, design: Calibration) -> str:
    name = "the scheme" if len(charts) > 1 else charts[0].label
    value = format(design.attained, {"arl0": ".1f", "mrl0": ".0f"}.get(target.quantity, ".3g"))
    return f"{name} is discrete; its nearest {target.name} to {target.value:g} is {value}"


class FixedLimits(ControlLimits):
    """They are given, or calibrated at once to the target."""

    is_constant = True

    def __init__(self, model: Process, settings: Settings, is_guaranteed: bool = False) -> None:
        super().__init__(settings)
        self.model, lam = model, settings.lam
        self._is_guaranteed = is_guaranteed
        self._designs: list[tuple[DesignProblem, Calibration]] = []  # none for given limits
        self._joint_arl0: JointArl0 | None = None
        if not self.scheme:
            self.scheme, self.warnings = _default_charts(model, lam)
        self._left_out = list(self.warnings)  # the warnings that hold for widened limits too
        limits = settings.limits or self._calibrate()
        self.values = list(checked_limits(limits, self.scheme))
        self.cell = Cell(model, self.scheme, lam, tuple(self.values), model)
        self.cell.check()
        if refusal := ties_of(self.cell).refusal:
            self.warnings.append(refusal)  # not an error, so that saved monitors keep opening
        charts = list(zip(self.scheme, self.values, strict=True))
        lines = [(*chart.bounds(model, limit), chart.centre(model)) for chart, limit in charts]
        table = np.hstack([lines, signal_bounds(self.scheme, model, self.values)])
        self._bounds = LimitLines(*table.T[:, :, None])
        self.rules = self.recursions = [recursion(chart, model, lam) for chart in self.scheme]
        self.lattices = {
            position: lattice
            for position, (chart, limit) in enumerate(charts)
            if (lattice := lattice_of(chart, model, lam, limit))
        }

    def _design(self, problem: DesignProblem) -> Calibration | InputError:
        """A chart that was not asked for by name is left out if it cannot reach the target."""
        try:
            return calibrate(problem, needs_arl0=len(problem.scheme) == len(self.scheme))
        except InputError as error:
            chart = problem.scheme[0]
            # The EWMA of the counts is never left out, so that some chart remains.
            is_ewma = chart.is_on_counts and chart.uses_lam
            if problem.joint or self.settings.scheme or is_ewma or isinstance(error, PluginError):
                raise
            return error

    def _calibrate(self) -> list[float]:
        settings = self.settings
        teams = [self.scheme] if settings.joint else [(chart,) for chart in self.scheme]
        aim = (
            settings.lam,
            settings.target,
            settings.joint,
            settings.seed,
            DESIGN_REPLICATIONS,
        )
        problems = [DesignProblem(self.model, charts, *aim) for charts in teams]
        for problem, design in zip(problems, overlapping(self._design, problems), strict=True):
            charts = problem.scheme
            if isinstance(design, InputError):
                self._left_out.append(f"{charts[0]} is left out, as {design.cause}")
                self.warnings.append(self._left_out[-1])
                continue
            self._designs.append((problem, design))
            self.attained += attained_fields(settings.target, design.scheme, design).values()
            self.warnings += unequal_tails(problem, design)
            if not is_on_target(problem, design):
                self.warnings.append(_off_target(settings.target, charts, design))
            if len(charts) == len(self.scheme):
                self._joint_arl0 = {
                    "arl0": design.arl0,
                    "se": design.se,
                    "lower_bound": design.lower_bound,
                }
        self.scheme = tuple(chart for _, design in self._designs for chart in design.scheme)
        return [limit for _, design in self._designs for limit in design.limits]

    def joint_arl0(self) -> JointArl0:
        if self._joint_arl0 is None:
            self._joint_arl0 = rough_arl(self.cell, self.settings.seed)
        return self._joint_arl0.copy()

    def bounds(self, batch: Observations, advance: Advance) -> LimitLines:
        return self._bounds

    def early_alarms(self) -> list[EarlyAlarms]:
        """Only the ARL₀s that are known so far are checked: the designs', and the joint one."""
        if self.attained:  # Such a target says itself how early the false alarms come.
            return []
        settings, together = self.settings, self._joint_arl0 and self._joint_arl0["arl0"]
        alone = [design.members[0].arl0 for _, design in self._designs]
        if self._is_guaranteed:
            alone = [settings.target.arl0] * len(self.scheme)
        return early_alarms(self.cell, settings.seed, together, () if settings.joint else alone)

    def false_alarm_chance(self, rows: int) -> tuple[float, float]:
        simulation = Simulation(self.cell, self.settings.seed, rows)
        length = simulation.runs(0, 32).lengths.mean()
        runs = int(np.clip(_OBSERVATIONS / length, _LEAST_RUNS, _MOST_RUNS))
        alarms = runs - int(simulation.tally(0, runs)[tally.CENSORED])
        return alarms / runs, share_error(alarms, runs)

    def widened(self, draw: Draw, share: float, baseline: Any, monitored: Series) -> Widened:
        truths, settings = draw(draws_for(DESIGN_REPLICATIONS, share)), self.settings
        values = tuple(
            limit
            for problem, design in self._designs
            for limit in guaranteed_limits(problem, design.scheme, design.members, truths, share)
        )
        wide = FixedLimits(self.model, settings._replace(scheme=self.scheme, limits=values), True)
        wide.warnings += self._left_out
        factors = [limit / plain for limit, plain in zip(values, self.values, strict=True)]
        delays = delay_costs(wide.cell, self.values, settings.joint, settings.seed)
        return wide, factors, delays

    def false_alarms_under(
        self, truths: PosteriorSample[Process], baseline: Any, monitored: Series
    ) -> UnconditionalFalseAlarms:
        alarms, chances = conditional_arl.fixed_alarms(
            self.cell, truths, len(monitored.rows), self.joint_arl0()["arl0"], self.settings.seed
        )
        chance = conditional_arl.mean_chance(truths, chances, alarms.paths)
        return UnconditionalFalseAlarms(conditional_arl.likely_range(truths, alarms), *chance)

    def saved(self) -> dict[str, Any]:
        return {"joint_arl0": self._joint_arl0}

    def restore(self, fields: dict[str, Any]) -> None:
        self._joint_arl0 = fields["joint_arl0"]
