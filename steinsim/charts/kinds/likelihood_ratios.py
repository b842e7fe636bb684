"""The likelihood ratios of a named change to the model, which `lr_cusum` and `sr` gather."""

from dataclasses import replace
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from steinsim.charts import measured
from steinsim.charts.base import Terms
from steinsim.charts.chart import Chart
from steinsim.charts.kinds.sums import anticipated, independent_law, moving_change
from steinsim.errors import InputError
from steinsim.processes import distributions
from steinsim.processes.base import MAX_MEAN, MIN_MEAN, NO_COUNT
from steinsim.processes.markov import check_parameters, stationary_pmf
from steinsim.processes.process import Process, family_pmf
from steinsim.processes.serial.stationary import open_matrix
from steinsim.processes.time_varying import Row, RowLaw, with_mean

MAX_PAIR_STATES = 3000
LEAST_PROBABILITY = 1e-100


class RatioTable(NamedTuple):
    """Row 0 is for a first or an independent count, and row i + 1 follows the count i."""

    logs: np.ndarray  # [row, count], as far as either process reaches
    # By row, the first and the last count whose ratio the floor on probabilities cannot blunt.
    lowest: np.ndarray
    highest: np.ndarray

    @property
    def pair_states(self) -> int:
        return MAX_PAIR_STATES if len(self.logs) > 1 else 0

    def _rows(self, previous: np.ndarray) -> np.ndarray:
        return np.minimum(previous - NO_COUNT, len(self.logs) - 1)

    def at(self, counts: np.ndarray, previous: np.ndarray) -> np.ndarray:
        """Return the log ratios. A count beyond the table is read as its last one."""
        return self.logs[self._rows(previous), np.minimum(counts, self.logs.shape[1] - 1)]

    def extended(self, counts: np.ndarray, previous: np.ndarray) -> np.ndarray:
        """Return the log ratios. Where they grow at an end of the table, they go on in a line."""
        rows = self._rows(previous)
        ends = self.lowest[rows], self.highest[rows]
        nearest = counts.clip(*ends)
        logs = self.logs[rows, nearest]
        steps = logs - self.logs[rows, (nearest + np.sign(nearest - counts)).clip(*ends)]
        return np.asarray(logs + np.where(steps * logs > 0, steps, 0) * np.abs(counts - nearest))


@lru_cache(maxsize=32)
def ratio_table(chart: Chart, model: Process) -> RatioTable:
    """Return the log likelihood ratios of the chart's change, or refuse it if it has no table."""
    processes = anticipated(chart, model), model
    for process in processes:
        if not process.has_table:
            raise InputError(
                f"{chart} needs Markov chains, and {process.label} has a longer memory"
            )
    size = max(len(stationary_pmf(process)) for process in processes)
    dependent = any(process.is_dependent for process in processes)
    if dependent and size > MAX_PAIR_STATES:
        raise InputError(f"{chart} covers {MAX_PAIR_STATES:,} counts at most when rho is above 0")
    logs = []
    for process in processes:
        pmf = family_pmf(process, size) if process.has_family_marginal else stationary_pmf(process)
        laws = np.tile(distributions.resized(pmf, size), (1 + size * dependent, 1))
        if process.is_dependent:
            laws[1:] = open_matrix(process, size)
        logs.append(np.log(np.maximum(laws, LEAST_PROBABILITY)))
    is_known = np.maximum(*logs) > np.log(LEAST_PROBABILITY) / 2
    highest = size - 1 - is_known[:, ::-1].argmax(axis=1)
    return RatioTable(logs[0] - logs[1], is_known.argmax(axis=1), highest)


def ratio_terms(chart: Chart, model: Process, is_extended: bool) -> tuple[Terms, int]:
    """Return the function that gives the log ratios, and the `pair_states` of its recursion."""
    if model.is_continuous:
        change = anticipated(chart, model)
        return lambda values, _: measured.log_ratios(chart, model, change, values), 0

    def logs(counts: np.ndarray, previous: np.ndarray) -> np.ndarray:
        table = ratio_table(chart, model)  # Only the latest tables are kept, as they can be large.
        return (table.extended if is_extended else table.at)(counts, previous)

    return logs, ratio_table(chart, model).pair_states


def row_logpmfs(
    chart: Chart, first: RowLaw, row: Row, counts: np.ndarray, previous: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return the counts' log probabilities at one row, after the change and in control.

    The change keeps the model's dependence. Its shift is for the first row, whose law is `first`,
    and in proportion to the mean elsewhere.
    """
    change, factor = moving_change(chart), 1 + chart.shift / first.mean
    mean, n = row.law.mean * factor, row.law.n and int(row.law.n)
    moved = row._replace(law=replace(row.law, mean=mean), last_mean=row.last_mean * factor)
    means, own = moved.given(previous).mean, row.given(previous).logpmf(counts)
    family = change.family
    row_law = family.fixed_index_row_law or family.row_law
    if row_law and mean > 0 and (row.rho or not MIN_MEAN <= mean <= MAX_MEAN):
        n = (change.n or n) if family.is_bounded else None
        check_parameters(change.complete(min(max(mean, MIN_MEAN), MAX_MEAN), 0.0, n))
        law = row_law(means, n, (change.index - 1) / max((n or 0) - 1, 1))
        return with_mean(law, means).logpmf(counts), own
    changed = np.empty(len(counts))
    for one_mean in np.unique(means):
        has_it = np.broadcast_to(means == one_mean, counts.shape)
        changed[has_it] = independent_law(change, float(one_mean), n).logpmf(counts[has_it])
    return changed, own
