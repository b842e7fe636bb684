"""Charts with fixed limits, on a model that is the same in every row."""

from contextlib import suppress
from typing import Any

import numpy as np

from steinsim._utils.progress import Advance
from steinsim.calibration.early_alarms import alarms_on_ordinary_zeros, early_alarms
from steinsim.calibration.limits import (
    DESIGN_REPLICATIONS,
    Calibration,
    DesignProblem,
    calibrate,
    is_on_target,
)
from steinsim.charts.chart import Chart, Scheme, checked_limits
from steinsim.charts.labels import PAPER_CHARTS, parse_scheme
from steinsim.charts.recursion import recursion, signal_bounds
from steinsim.charts.ties import Lattice, lattice_of
from steinsim.data.series import Series
from steinsim.errors import InputError, PluginError
from steinsim.monitoring.base import (
    Settings,
    Watched,
    first_states,
    restored_chart_states,
    restored_states,
)
from steinsim.processes.process import Process
from steinsim.results import EarlyAlarms, JointArl0
from steinsim.runlength.kernels.updates import trace
from steinsim.runlength.scenario import Cell
from steinsim.runlength.simulate import Simulation, rough_arl
from steinsim.runlength.tallies import tally
from steinsim.runlength.tallies.estimates import share_error
from steinsim.runlength.threads import overlapping
from steinsim.runlength.ties import ties_of

_OBSERVATIONS = 5 * 10**7  # about as many are simulated
_LEAST_RUNS, _MOST_RUNS = 500, 1_000_000


def false_alarm_chance(cell: Cell, rows: int, seed: int) -> tuple[float, float]:
    """The share of simulated runs that signal within `rows`, and its standard error."""
    simulation = Simulation(cell, seed, rows)
    length = simulation.runs(0, 32).lengths.mean()
    runs = int(np.clip(_OBSERVATIONS / length, _LEAST_RUNS, _MOST_RUNS))
    alarms = runs - int(simulation.tally(0, runs)[tally.CENSORED])
    return alarms / runs, share_error(alarms, runs)


_MOST_UNCOMPILED = 20_000  # rows; Python takes them in less time than compiling does


def _lattice_alarms(
    lattice: Lattice, parts: np.ndarray, counts: np.ndarray, previous: np.ndarray
) -> np.ndarray:
    """Moves `parts` along. The compiled step does the same arithmetic."""
    rule = lattice.recursion(0.0)
    if len(counts) > _MOST_UNCOMPILED:
        sides, parts[:] = trace(rule, parts, counts, previous)
    else:
        assert callable(rule.step)
        sides = np.array([rule.step(parts, count, *rule.parameters) for count in counts.tolist()])
    return np.asarray(sides != 0)


def _default_charts(model: Process, lam: float) -> tuple[Scheme, list[str]]:
    """Those of the paper's six that suit the model, and warnings about the others."""
    usable, warnings = [], []
    for chart in parse_scheme(PAPER_CHARTS):
        with suppress(InputError):
            recursion(chart, model, lam)
            usable.append(chart)
    if len(usable) < len(PAPER_CHARTS):
        warnings.append(f"the Stein charts that are undefined for {model.label} are left out")
    if unfit := [chart for chart in usable if alarms_on_ordinary_zeros(chart, model)]:
        warnings.append(
            f"{' and '.join(chart.label for chart in unfit)} are left out, as on counts this rare"
            " an ordinary run of zeros can set them off"
        )
    return tuple(chart for chart in usable if chart not in unfit), warnings


class FixedCharts:
    format_version = 1

    def __init__(self, model: Process, settings: Settings) -> None:
        self.model = self.stand_in = model
        self.settings = settings
        self.warnings: list[str] = []
        self.designs: list[tuple[DesignProblem, Calibration]] = []  # of the calibrated limits
        self._joint_arl0: JointArl0 | None = None
        lam = settings.lam
        self.scheme = settings.scheme
        if not self.scheme:
            self.scheme, self.warnings = _default_charts(model, lam)
        limits = settings.limits or self._calibrate()
        self.limits = list(checked_limits(limits, self.scheme))
        self.cell = Cell(model, self.scheme, lam, tuple(self.limits), model)
        self.cell.check()
        if refusal := ties_of(self.cell).refusal:
            self.warnings.append(refusal)  # not an error, so that saved monitors keep opening
        self._bounds = signal_bounds(self.scheme, model, self.limits)
        self._recursions = [recursion(each, model, lam) for each in self.scheme]
        self._states = first_states(self._recursions, settings.seed)
        self._lattices = {
            position: lattice
            for position, each in enumerate(self.scheme)
            if (lattice := lattice_of(each, model, lam, self.limits[position]))
        }
        self._lattice_states = self._split_states()

    @property
    def left_out(self) -> list[str]:
        return [warning for warning in self.warnings if "left out" in warning]

    def _split_states(self) -> np.ndarray:
        """For each chart with a lattice, the whole part and the remainder of its statistic."""
        parts = [each.split(self._states[chart][0]) for chart, each in self._lattices.items()]
        return np.array(parts).reshape(-1, 2)

    def _design(self, target: DesignProblem) -> Calibration | InputError:
        """A chart that was not asked for by name is left out if it cannot reach the target."""
        try:
            return calibrate(target, needs_arl0=len(target.scheme) == len(self.scheme))
        except InputError as error:
            is_needed = target.joint or self.settings.scheme or target.scheme[0].label == "ewma"
            if is_needed or isinstance(error, PluginError):
                raise
            return error

    def _calibrate(self) -> list[float]:
        given, scheme, limits = self.settings, list[Chart](), list[float]()
        teams = [self.scheme] if given.joint else [(each,) for each in self.scheme]
        aim = given.lam, given.arl0, given.joint, given.seed, DESIGN_REPLICATIONS
        targets = [DesignProblem(self.model, charts, *aim) for charts in teams]
        for target, found in zip(targets, overlapping(self._design, targets), strict=True):
            charts = target.scheme
            if isinstance(found, InputError):
                self.warnings.append(f"{charts[0]} is left out, as {str(found).partition(';')[0]}")
                continue
            self.designs.append((target, found))
            scheme, limits = [*scheme, *found.scheme], [*limits, *found.limits]
            if not is_on_target(target, found):
                name = "the scheme" if len(charts) > 1 else charts[0].label
                self.warnings.append(
                    f"{name} is discrete; its nearest ARL₀ to {target.arl0:g} is {found.arl0:.1f}"
                )
            if len(charts) == len(self.scheme):
                self._joint_arl0 = {"arl0": found.arl0, "se": found.se, "lower_bound": False}
        self.scheme = tuple(scheme)
        return limits

    def joint_arl0(self) -> JointArl0:
        if self._joint_arl0 is None:
            self._joint_arl0 = rough_arl(self.cell, self.settings.seed)
        return self._joint_arl0.copy()

    def early_alarms(self, is_guaranteed: bool = False) -> list[EarlyAlarms]:
        """Against the ARL₀s that are known so far: the designs', and the joint one."""
        given, together = self.settings, self._joint_arl0 and self._joint_arl0["arl0"]
        alone = [found.members[0].arl0 for _, found in self.designs]
        if is_guaranteed:
            alone = [given.arl0] * len(self.scheme)
        return early_alarms(self.cell, given.seed, together, () if given.joint else alone)

    def false_alarm_chance(self, rows: int) -> tuple[float, float]:
        return false_alarm_chance(self.cell, rows, self.settings.seed)

    def take(self, series: Series, previous: np.ndarray, advance: Advance) -> Watched:
        if series.exposure is not None or series.n is not None or series.covariates:
            raise InputError(
                f"{series.place(0)}: {self.model.label} has been the same in every row, and takes"
                " no exposure, n or covariate; give those from the first row on"
            )
        series.check_bound(self.model.n)
        counts = np.array(series.counts, np.int64)
        rules = zip(self._recursions, self._states, strict=True)
        traces = [trace(rule, state, counts, previous) for rule, state in rules]
        statistics = np.array([each[0] for each in traces])
        self._states = [each[1] for each in traces]
        alarms = (statistics < self._bounds[:, :1]) | (statistics > self._bounds[:, 1:])
        for (chart, lattice), parts in zip(
            self._lattices.items(), self._lattice_states, strict=True
        ):
            alarms[chart] = _lattice_alarms(lattice, parts, counts, previous)
        lines = [
            (*chart.bounds(self.model, limit), chart.centre(self.model))
            for chart, limit in zip(self.scheme, self.limits, strict=True)
        ]
        lcl, ucl, centre = (np.broadcast_to(x[:, None], alarms.shape) for x in np.array(lines).T)
        return Watched(statistics, alarms, lcl, ucl, centre, np.full(len(counts), self.model.mu))

    def saved(self) -> dict[str, Any]:
        return {
            "joint_arl0": self._joint_arl0,
            "states": [state.tolist() for state in self._states],
            "lattice_states": self._lattice_states.tolist(),
        }

    def restore(self, fields: dict[str, Any]) -> None:
        self._states = restored_chart_states(fields["states"], self._recursions, self.settings.seed)
        split = self._split_states()  # all that release 0.1.0 saved
        (self._lattice_states,) = restored_states([fields.get("lattice_states", split)], [split])
        self._joint_arl0 = fields["joint_arl0"]
