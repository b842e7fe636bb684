"""Charts on a model that gives each row a law of its own, with limits that are set row by row."""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from steinsim._utils.progress import Advance, ignore_progress
from steinsim.calibration.dynamic import PATHS, FalseAlarms, RowLimits, Step, false_alarms
from steinsim.charts.labels import PAPER_CHARTS, parse_scheme
from steinsim.charts.recursion import RowRule, nearest_process, row_rule
from steinsim.data.series import Series
from steinsim.errors import InputError, PluginError
from steinsim.fitting.regression.model import RowModel
from steinsim.monitoring.base import Settings, Watched, first_states, restored_chart_states
from steinsim.phase1.dynamic import Widening
from steinsim.processes.process import Process
from steinsim.processes.time_varying import Row
from steinsim.results import JointArl0
from steinsim.runlength.jit.simd import LANES
from steinsim.runlength.stepwise import Population
from steinsim.runlength.tallies.estimates import share_error

_ONE_ROW = np.zeros(LANES, np.int64)


class MovingCharts:
    """The limits follow from the rows' laws and the seed, so after a load they are found again."""

    format_version = 2

    def __init__(self, model: RowModel, settings: Settings, paths: int = PATHS) -> None:
        self.model = model
        self.settings = settings
        self.scheme = settings.scheme or parse_scheme(PAPER_CHARTS)
        self.limits = list(settings.limits or ())
        self.warnings: list[str] = []
        self.widening: Widening | None = None
        self._paths = paths
        for chart in () if self.limits else self.scheme:
            if chart.side == "unbiased" or chart.ratio != 1:
                raise InputError(
                    f"{chart}: limits by row give both sides the same chance of a false alarm;"
                    " leave out ratio and side=unbiased"
                )
        self._rows: list[tuple[Row, bool]] = []  # each with whether the count before it is known
        self._leads: list[float] = []  # of each row, for a widening that grows with a trend
        self._bounds: list[np.ndarray] = []  # before any widening
        self._rules: list[RowRule] = []
        self._states: list[np.ndarray] = []
        self._calibration: RowLimits | None = None
        self._false_alarms: FalseAlarms | None = None

    @property
    def stand_in(self) -> Process:
        return nearest_process(self._rows[0][0].law)

    def _begin(self, first: Row) -> None:
        rules = {}
        for chart in self.scheme:
            try:
                rules[chart] = row_rule(chart, first.law, self.settings.lam)
            except InputError as error:
                if self.settings.scheme or isinstance(error, PluginError):
                    raise
                self.warnings.append(f"{chart} is left out, as {str(error).partition(';')[0]}")
        self.scheme, self._rules = tuple(rules), list(rules.values())
        self._states = first_states([rule.recursion for rule in self._rules], self.settings.seed)

    def begin(self, series: Series) -> None:
        """Settle which charts there are, for a series that is yet to be taken."""
        self._begin(self._rows_of(series.part(np.arange(1)))[0])

    def _rows_of(self, series: Series) -> list[Row]:
        law = self.model.laws(series).law
        items = [None] * len(series.rows) if law.n is None else law.n.tolist()
        return self._following(law.mean.tolist(), items)

    def rehearsal(self, series: Series) -> tuple[list[RowRule], Iterator[Step]]:
        """The same charts on other rows, with rougher limits, found as they are needed."""
        other = MovingCharts(self.model, self.settings._replace(scheme=self.scheme), PATHS // 4)
        rows = other._rows_of(series)
        other._begin(rows[0])
        steps = (Step(row, at > 0, other._bounds_at(row, at > 0)) for at, row in enumerate(rows))
        return other._rules, self.widened(other._rules, steps, self.model.terms.leads(series))

    def taken(self) -> tuple[list[RowRule], Iterator[Step]]:
        bounds = self._bounds_of(self._rows, ignore_progress)
        steps = (Step(*row, own) for row, own in zip(self._rows, bounds, strict=True))
        return self._rules, self.widened(self._rules, steps, self._leads)

    def widened(
        self, rules: list[RowRule], steps: Iterable[Step], leads: Iterable[float]
    ) -> Iterator[Step]:
        if (widening := self.widening) is None:
            return iter(steps)
        return (
            step._replace(bounds=widening.applied(rules, step, lead))
            for step, lead in zip(steps, leads, strict=True)
        )

    def _following(self, means: list[float], items: list[Any]) -> list[Row]:
        lam, law = self.settings.lam, self.model.law(0.0, None)
        last = self._rows[-1][0] if self._rows else Row(replace(law, mean=means[0]), 0, 0, means[0])
        rows = []
        for mean, n in zip(means, items, strict=True):
            smoothed = last.smoothed_mean + lam * (mean - last.smoothed_mean)
            last = Row(replace(law, mean=mean, n=n), self.model.rho, last.law.mean, smoothed)
            rows.append(last)
        return rows

    def _bounds_at(self, row: Row, follows: bool) -> np.ndarray:
        if self.limits:
            charts = zip(self.scheme, self._rules, self.limits, strict=True)
            return np.array(
                [rule.centre_at(row) + np.multiply(c.reach, (-at, at)) for c, rule, at in charts]
            )
        if self._calibration is None:
            given = self.settings
            self._calibration = RowLimits(
                self._rules, given.arl0, given.joint, self.model.rho > 0, given.seed, self._paths
            )
        return self._calibration.next(row, follows)

    def _bounds_of(self, rows: list[tuple[Row, bool]], advance: Advance) -> np.ndarray:
        """[row, chart, lower or upper], for all the rows from the first."""
        try:
            for row in rows[len(self._bounds) :]:
                self._bounds.append(self._bounds_at(*row))
                advance(len(self._bounds) / len(rows))
        except BaseException:
            self._bounds, self._calibration = [], None
            raise
        return np.array(self._bounds)

    def _traced(
        self, rows: list[Row], counts: np.ndarray, previous: np.ndarray
    ) -> tuple[np.ndarray, list[np.ndarray]]:
        statistics, states = np.empty((len(self._rules), len(rows))), []
        for rule, state, values in zip(self._rules, self._states, statistics, strict=True):
            path = Population(rule.recursion, LANES, keep_in_range=True)
            path.states[:] = state[:, None]
            for at, row in enumerate(rows):
                terms = rule.terms_at(row, counts[at : at + 1], previous[at : at + 1])
                values[at] = path.advance(terms, _ONE_ROW)[0]
            states.append(path.states[:, 0].copy())
        return statistics, states

    def take(self, series: Series, previous: np.ndarray, advance: Advance) -> Watched:
        rows = self._rows_of(series)
        series.check_bound(self.model.items(series))
        if not self._rows:
            self._begin(rows[0])
        statistics, states = self._traced(rows, np.array(series.counts, np.int64), previous)
        new_rows = list(zip(rows, (previous >= 0).tolist(), strict=True))
        plain = self._bounds_of(self._rows + new_rows, advance)[len(self._rows) :]
        steps = (Step(*row, own) for row, own in zip(new_rows, plain, strict=True))
        leads = self.model.terms.leads(series).tolist()
        lcl, ucl = np.array([step.bounds for step in self.widened(self._rules, steps, leads)]).T
        self._rows, self._leads = self._rows + new_rows, self._leads + leads
        self._states, self._false_alarms = states, None
        centre = np.array([[rule.centre_at(row) for row in rows] for rule in self._rules])
        alarms = (statistics < lcl) | (statistics > ucl)
        return Watched(
            statistics, alarms, lcl, ucl, centre, np.array([row.law.mean for row in rows])
        )

    def _checked(self) -> FalseAlarms:
        if not self._rows:
            raise InputError("the false alarms depend on the rows' means, and no row has come yet")
        if self._false_alarms is None:
            self._false_alarms = false_alarms(*self.taken(), self.settings.seed)
        return self._false_alarms

    def joint_arl0(self) -> JointArl0:
        found = self._checked()
        return {"arl0": found.arl0, "se": found.arl0_se, "lower_bound": found.is_lower_bound}

    def false_alarm_chance(self, rows: int) -> tuple[float, float]:
        assert rows == len(self._rows)
        found = self._checked()
        return found.signals / found.paths, share_error(found.signals, found.paths)

    def saved(self) -> dict[str, Any]:
        return {
            "regression": self.model.to_json(),
            "arl0": self.settings.arl0,
            "joint": self.settings.joint,
            "means": [row.law.mean for row, _ in self._rows],
            "items": [row.law.n for row, _ in self._rows],
            "follows": [follows for _, follows in self._rows],
            "states": [state.tolist() for state in self._states] if self._rows else [],
        }

    def restore(self, fields: dict[str, Any]) -> None:
        if means := [float(mean) for mean in fields["means"]]:
            if not all(0 < mean < np.inf for mean in means):
                raise ValueError("means")
            rows = self._following(means, [n if n is None else int(n) for n in fields["items"]])
            self._begin(rows[0])
            self._rows = list(zip(rows, map(bool, fields["follows"]), strict=True))
            recursions = [rule.recursion for rule in self._rules]
            self._states = restored_chart_states(fields["states"], recursions, self.settings.seed)
