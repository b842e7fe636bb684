"""The in-control models: a process that is the same in every row, and a regression."""

import math
from collections.abc import Mapping, Set
from functools import cached_property
from typing import Any

import numpy as np

from steinsim.calibration.guarantee import PosteriorSample
from steinsim.charts.base import Recursion
from steinsim.charts.recursion import RowRule, nearest_process
from steinsim.data.series import Series
from steinsim.errors import InputError
from steinsim.fitting.candidates import FittedCandidate, candidates_of
from steinsim.fitting.fit import ONLY_FOR_COUNTS, refuse_options
from steinsim.fitting.measurements import check_support, names_measurements
from steinsim.fitting.posterior import is_cheap, plausible_processes, plausible_regressions
from steinsim.fitting.regression.model import RowModel, is_beyond_tables, row_model_of
from steinsim.monitoring.base import InControlModel, Observations, Settings
from steinsim.monitoring.dynamic import DynamicLimits
from steinsim.monitoring.fixed import FixedLimits
from steinsim.monitoring.verdict.stationary import TableExpectation
from steinsim.monitoring.verdict.time_varying import RowExpectation
from steinsim.notation import whole_number
from steinsim.processes.labels import parse_process
from steinsim.processes.moments import variance
from steinsim.processes.process import MAX_N, Process
from steinsim.processes.time_varying import Row
from steinsim.results import Fit
from steinsim.runlength.kernels.updates import trace
from steinsim.runlength.stepwise import trace_rows


class StationaryModel(InControlModel):
    """All rows share one law, so a chart looks its terms up by the count."""

    format_version = 1
    max_rows = math.inf

    def __init__(self, process: Process) -> None:
        self.process, self.has_long_memory = process, not process.has_table
        self.label, self.family, self.n = process.label, process.family, process.n

    def limits(self, settings: Settings) -> FixedLimits:
        return FixedLimits(self.process, settings)

    def observations(self, series: Series, previous: np.ndarray, lams: Set[float]) -> Observations:
        if series.exposure is not None or series.n is not None or series.covariates:
            raise InputError(
                f"{series.place(0)}: {self.label} has been the same in every row, and takes"
                " no exposure, n or covariate; give those from the first row on"
            )
        series.check_bound(self.n)
        counts = np.array(series.counts, np.int64)
        return Observations(counts, previous, np.full(len(counts), self.process.mu))

    def trace(
        self, rule: Recursion, state: np.ndarray, batch: Observations
    ) -> tuple[np.ndarray, np.ndarray]:
        return trace(rule, state, batch.counts, batch.previous)

    def start_after(self, rule: Recursion, batch: Observations, at: int) -> tuple[float, ...]:
        return rule.start

    def variances(self, count: int) -> np.ndarray:
        return np.full(count, variance(self.process))

    def expectation(self, series: Series) -> TableExpectation:
        return TableExpectation(series, self.process)

    def posterior(
        self, fitted: FittedCandidate[Process], count: int, baseline: Series | int, seed: int
    ) -> PosteriorSample[Process]:
        return plausible_processes(fitted, baseline, count, seed)

    def is_cheap(self, fitted: FittedCandidate[Process]) -> bool:
        return is_cheap(fitted)

    def candidates_in(self, fit: Fit) -> list[FittedCandidate[Process]]:
        return candidates_of(fit)

    def with_sizes(self, has_exposure: bool, has_n: bool) -> InControlModel:
        return model_of(self.label, has_exposure, n_by_row=has_n)


class MeasuredModel(StationaryModel):
    """Independent measurements of one law. The limits take it as true, even if it was fitted."""

    def observations(self, series: Series, previous: np.ndarray, lams: Set[float]) -> Observations:
        of_counts = {"exposure": series.exposure, "n": series.n, "covariate": series.covariates}
        refuse_options(of_counts, ONLY_FOR_COUNTS)
        check_support(series, self.process, self.label)
        return Observations(series.counts, previous, np.full(len(series.rows), self.process.mu))

    def candidates_in(self, fit: Fit) -> list[FittedCandidate[Process]]:
        return []

    def update(self, batch: Observations) -> None:
        """No measurement depends on the one before."""


class MovingModel(InControlModel):
    """A regression gives each row its own law. `history` has the rows so far."""

    format_version = 2
    max_rows = 100_000

    def __init__(self, regression: RowModel) -> None:
        self.regression = regression
        self.label, self.family, self.n = regression.label, regression.family, regression.n
        self.terms = regression.terms
        self.history: list[Row] = []

    @cached_property
    def process(self) -> Process:  # type: ignore[override]  # it is known after the first row
        return nearest_process(self.history[0].law)

    def limits(self, settings: Settings) -> DynamicLimits:
        return DynamicLimits(self.regression, self.history, settings)

    def observations(self, series: Series, previous: np.ndarray, lams: Set[float]) -> Observations:
        last = self.history[-1] if self.history else None
        rows = self.regression.rows(series, previous, lams, last)
        series.check_bound(self.regression.items(series))
        means = np.array([row.law.mean for row in rows])
        return Observations(np.array(series.counts, np.int64), previous, means, rows)

    def trace(
        self, rule: RowRule, state: np.ndarray, batch: Observations
    ) -> tuple[np.ndarray, np.ndarray]:
        return trace_rows(rule, state, batch.rows, batch.counts, batch.previous)

    def start_after(self, rule: RowRule, batch: Observations, at: int) -> tuple[float, ...]:
        return rule.start_after(batch.rows[at]) if rule.start_after else rule.recursion.start

    def variances(self, count: int) -> np.ndarray:
        return np.array([row.law.variance for row in self.history[-count:]])

    def expectation(self, series: Series) -> RowExpectation:
        return RowExpectation(series, self.regression)

    def posterior(
        self, fitted: FittedCandidate[RowModel], count: int, baseline: Series, seed: int
    ) -> PosteriorSample[RowModel]:
        return plausible_regressions(fitted, baseline, count, seed)

    def update(self, batch: Observations) -> None:
        super().update(batch)
        self.history.extend(batch.rows)

    def saved(self) -> dict[str, Any]:
        return super().saved() | {
            "regression": self.regression.to_json(),
            "means": [row.law.mean for row in self.history],
            "items": [row.law.n for row in self.history],
            "follows": [row.follows for row in self.history],
        }

    def restore(self, fields: dict[str, Any], lams: Set[float]) -> None:
        super().restore(fields, lams)
        saved = zip(fields["means"], fields["items"], fields["follows"], strict=True)
        # Only a guarantee needs a row's lead, and a saved monitor has none.
        values = [(float(mean), n and int(n), bool(follows), 0.0) for mean, n, follows in saved]
        if not all(0 < mean < math.inf for mean, *_ in values):
            raise ValueError("means")
        self.history.extend(self.regression.rows_from(values, lams, None))


def model_of(
    source: object, has_exposure: bool = False, n: int | None = None, n_by_row: bool = False
) -> InControlModel:
    """Return the model that a label or a result of `fit` describes."""
    if isinstance(source, Mapping) and "model" in source:
        if "regression" not in source:
            return model_of(source["model"], has_exposure, n, n_by_row)
        try:
            return MovingModel(RowModel.from_json(source["regression"]))
        except (KeyError, TypeError, ValueError):
            raise InputError("the model is not a result of fit, or it is damaged") from None
    if not isinstance(source, str):
        raise InputError(f"a model is written like 'poi(mu=2)', or comes from fit, not {source!r}")
    if " regression on " in source:
        raise InputError(f"{source!r} is only a name; give the whole result of fit, or phase1")
    if names_measurements(source):
        refuse_options({"exposure": has_exposure, "n": n or n_by_row}, ONLY_FOR_COUNTS)
        return MeasuredModel(parse_process(source).complete())
    model: InControlModel
    if has_exposure or n_by_row or is_beyond_tables(source) or (n or 0) > MAX_N:
        model = MovingModel(row_model_of(source, has_exposure, n))
    else:
        items = None if n is None else whole_number(n, "n", 1, MAX_N)
        model = StationaryModel(parse_process(source).complete(n=items))
    if (n is not None and model.n != n) or (n_by_row and model.n is None):
        raise InputError(f"n does not agree with the model {model.label}")
    return model
