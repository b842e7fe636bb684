"""Limits that change from row to row, around a mean that moves."""

import itertools
import math
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

import numpy as np

from steinsim._utils.progress import Advance, ignore_progress
from steinsim.calibration.dynamic import PATHS, RowCalibration, Step, in_control_runs
from steinsim.calibration.early_alarms import early_alarms_by_row
from steinsim.calibration.guarantee import PosteriorSample, draws_for
from steinsim.charts.chart import Chart
from steinsim.charts.labels import PAPER_CHARTS, parse_scheme
from steinsim.charts.recursion import RowRule, row_rule
from steinsim.data.series import Series
from steinsim.errors import InputError, PluginError
from steinsim.fitting.regression.model import RowModel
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
from steinsim.phase1.detection_delay import delay_costs_by_row
from steinsim.phase1.dynamic import Widening, alarms_by_row, future_rows, true_rows, widening_for
from steinsim.processes.time_varying import Row
from steinsim.results import EarlyAlarms, JointArl0, RealArl0
from steinsim.runlength.tallies.estimates import share_error

_ROW_DRAWS, _ROW_PATHS = 256, 64
_MOST_ROWS = 5000  # of the monitored ones; later ones are taken to go on at the same rate
_LARGER = 1.5  # times the mean count that the guarantee was found for
_MUCH_WIDER = 1.5  # times the first row's widening


def _with_equal_tails(chart: Chart) -> Chart:
    """Return the chart as limits by row take it. They have equal tails without any ratio."""
    if chart.side == "equal":
        return chart.with_ratio(1)
    if chart.needs_ratio or chart.ratio != 1:
        raise InputError(
            f"{chart}: limits by row give both sides the same chance of a false alarm;"
            " leave out ratio and side=unbiased"
        )
    return chart


class DynamicLimits(ControlLimits):
    """They are simulated row by row, or lie at a given distance from the moving centre line.

    They follow from the rows' laws and the seed, so after a load they are found again.
    """

    is_constant = False

    def __init__(
        self, model: RowModel, history: Sequence[Row], settings: Settings, paths: int = PATHS
    ) -> None:
        """`history` is the in-control model's own list of the rows so far, which it extends."""
        super().__init__(settings)
        self.model = model
        self.scheme = settings.scheme or parse_scheme(PAPER_CHARTS)
        self.widening: Widening | None = None
        if not self.values:
            self.scheme = tuple(map(_with_equal_tails, self.scheme))
        if settings.restart and not self.values:
            self.warnings += [
                f"limits by row allow for the start of {chart} in the first rows only, so after a"
                " restart its false alarms may come sooner than the target"
                for chart in self.scheme
                if chart.head_start or chart.kind.code
            ]
        self._history = history
        self._paths = paths
        self._plain: list[Step] = []  # before any widening
        self._calibration: RowCalibration | None = None
        self._runs: dict[int, tuple[np.ndarray, np.ndarray]] = {}  # by the number of rows

    def _settle_charts(self, first: Row) -> None:
        rules = {}
        for chart in self.scheme:
            try:
                rules[chart] = row_rule(chart, first.law, self.settings.lam)
            except InputError as error:
                if self.settings.scheme or isinstance(error, PluginError):
                    raise
                self.warnings.append(f"{chart} is left out, as {error.cause}")
        self.scheme, self.rules = tuple(rules), list(rules.values())
        self.recursions = [rule.recursion for rule in self.rules]

    def begin(self, batch: Observations) -> None:
        if not self._history:
            self._settle_charts(batch.rows[0])

    def _next_step(self, row: Row) -> Step:
        if self.values:
            charts = zip(self.scheme, self.rules, self.values, strict=True)
            bounds = [
                rule.centre_at(row) + np.multiply(c.reach, (-at, at)) for c, rule, at in charts
            ]
            return Step(row, np.array(bounds))
        if self._calibration is None:
            asked = self.settings
            self._calibration = RowCalibration(
                self.rules,
                asked.target.arl0,
                asked.joint,
                self.model.rho > 0,
                asked.seed,
                self._paths,
            )
        return Step(row, self._calibration.next(row))

    def _plain_steps(self, rows: Sequence[Row], advance: Advance = ignore_progress) -> list[Step]:
        """`rows` has all the rows from the first. Only the new ones are calibrated."""
        if len(self._plain) > len(self._history):  # A chart refused the rows that these are for.
            self._plain, self._calibration = [], None
        try:
            for row in rows[len(self._plain) :]:
                self._plain.append(self._next_step(row))
                advance(len(self._plain) / len(rows))
        except BaseException:
            self._plain, self._calibration = [], None
            raise
        return self._plain

    def with_widening(self, rules: list[RowRule], steps: Iterable[Step]) -> Iterator[Step]:
        if (widening := self.widening) is None:
            return iter(steps)
        return (step._replace(bounds=widening.applied(rules, step)) for step in steps)

    def bounds(self, batch: Observations, advance: Advance) -> LimitLines:
        plain = self._plain_steps([*self._history, *batch.rows], advance)[len(self._history) :]
        lcl, ucl = np.array([step.bounds for step in self.with_widening(self.rules, plain)]).T
        centre = np.array([[rule.centre_at(row) for row in batch.rows] for rule in self.rules])
        return LimitLines(lcl, ucl, centre, lcl, ucl)

    def _steps_so_far(self) -> Iterator[Step]:
        return self.with_widening(self.rules, self._plain_steps(self._history))

    def preview(self, series: Series) -> tuple[list[RowRule], Iterator[Step]]:
        """Return the charts' rules on other rows, and rougher limits that are found as needed."""
        settings = self.settings._replace(scheme=self.scheme)
        other = DynamicLimits(self.model, (), settings, PATHS // 4)
        rows = self.model.rows(series, series.previous(), settings.lams)
        other._settle_charts(rows[0])
        return other.rules, self.with_widening(other.rules, map(other._next_step, rows))

    def _in_control_runs(self) -> tuple[np.ndarray, np.ndarray]:
        if not (rows := len(self._history)):
            raise InputError("the false alarms depend on the rows' means, and no row has come yet")
        if rows not in self._runs:
            least = 1 / 4000  # with fewer paths left, the chance of an alarm is 1 to its digits
            runs = in_control_runs(self.rules, self._steps_so_far(), self.settings.seed, least)
            self._runs = {rows: runs}
        return self._runs[rows]

    def joint_arl0(self) -> JointArl0:
        lengths, is_quiet = self._in_control_runs()
        signals = int((~is_quiet).sum())
        arl0 = int(lengths.sum()) / max(signals, 3)
        return {"arl0": arl0, "se": arl0 / math.sqrt(max(signals, 3)), "lower_bound": signals < 3}

    def false_alarm_chance(self, rows: int) -> tuple[float, float]:
        assert rows == len(self._history)
        is_quiet = self._in_control_runs()[1]
        signals = int((~is_quiet).sum())
        return signals / len(is_quiet), share_error(signals, len(is_quiet))

    def early_alarms(self) -> list[EarlyAlarms]:
        """Simulated limits have none, since no row gets more than its share of the alarms."""
        if not self.values or not self._history:
            return []
        steps, arl0 = self._steps_so_far(), self.joint_arl0()["arl0"]
        return early_alarms_by_row(self.scheme, self.rules, steps, self.settings.seed, arl0)

    def _future(self, baseline: Series) -> Series:
        return future_rows(baseline, int(np.clip(1.5 * self.settings.target.arl0, 150, 1500)))

    def widened(self, draw: Draw, share: float, baseline: Series, monitored: Series) -> Widened:
        settings, future = self.settings, self._future(baseline)
        first = monitored.part(np.arange(1))
        self._settle_charts(self.model.rows(first, first.previous(), settings.lams)[0])
        rules, ahead = self.preview(future)
        plain, truths = list(ahead), draw(max(_ROW_DRAWS, draws_for(0, share)))
        aim = share, settings.target.arl0, settings.joint
        self.widening = widening_for(rules, plain, future, truths, aim, settings.seed)
        steps = plain, list(self.with_widening(rules, plain))
        delays = delay_costs_by_row(
            self.model, future, self.scheme, rules, steps, settings.joint, settings.seed
        )
        self.warnings += self._caveats(self.widening, future, monitored)
        return self, self.widening.factors.tolist(), delays

    def _caveats(self, widening: Widening, future: Series, monitored: Series) -> Iterator[str]:
        """Warn where the monitored rows are unlike those that the guarantee was found for."""
        model, covered = self.model, int(future.rows[-1])
        last = widening.factors_at(model.terms.leads(monitored)[-1])
        if (last > _MUCH_WIDER * widening.factors).any():
            yield (
                "the guaranteed limits widen as the trend is carried further, to as much as"
                f" {last.max():,.1f} times the plain ones at row {monitored.rows[-1]:,}. The stated"
                " delays are for a change right after the baseline, and a later one may be missed;"
                " fit again on more recent rows"
            )
        if model.terms.trend_origin is not None and monitored.rows[-1] > covered:
            yield f"the guarantee ends at row {covered:,}, as the trend's error goes on growing"
        ratio = model.means(monitored).mean() / model.means(future).mean()
        has_sizes = model.has_exposure or monitored.n is not None or monitored.covariates
        if ratio > _LARGER and has_sizes:
            yield (
                f"these rows expect {ratio:.2g} times the counts of the baseline's, so an error in"
                " the rate weighs more than the guarantee allows for"
            )

    def _real_arl0(self, truths: PosteriorSample[RowModel], future: Series) -> RealArl0 | None:
        try:
            rules, ahead = self.preview(future)
        except InputError:  # a trend that leaves the range of means
            return None
        true = true_rows(truths.models, future, _ROW_PATHS)
        alarms, _ = alarms_by_row(rules, ahead, true, self.settings.seed, 0.1)
        return conditional_arl.likely_range(truths, alarms)

    def false_alarms_under(
        self, truths: PosteriorSample[RowModel], baseline: Series, monitored: Series
    ) -> UnconditionalFalseAlarms:
        first = monitored.part(np.arange(min(len(monitored.rows), _MOST_ROWS)))
        true = true_rows(truths.models, first, _ROW_PATHS)
        steps = itertools.islice(self._steps_so_far(), _MOST_ROWS)
        alarms, rows = alarms_by_row(self.rules, steps, true, self.settings.seed, 0.01)
        chances = alarms.chances(len(monitored.rows) - rows)
        chance = conditional_arl.mean_chance(truths, chances, alarms.paths)
        return UnconditionalFalseAlarms(self._real_arl0(truths, self._future(baseline)), *chance)

    def saved(self) -> dict[str, Any]:
        return {"arl0": self.settings.target.arl0, "joint": self.settings.joint}

    def restore(self, fields: dict[str, Any]) -> None:
        if self._history:
            self._settle_charts(self._history[0])
