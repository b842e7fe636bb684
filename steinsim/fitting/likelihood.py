"""The likelihood of a series, on the laws that the simulator draws from."""

import numpy as np

from steinsim.processes.chain import stationary_pmf
from steinsim.processes.spec import Process
from steinsim.processes.tails import marginal_law, step_logs
from steinsim.reading.counts import Series

MAX_AR_COUNT = 1500  # the transition matrix reaches the largest count
_IN_THE_BULK = 1e-6


def marginal_logs(model: Process, counts: np.ndarray) -> np.ndarray:
    if not model.has_family_marginal:  # its far tail is costly, and seldom needed
        pmf = stationary_pmf(model)
        if counts.max() < len(pmf) and pmf[counts].min() > _IN_THE_BULK:
            return np.asarray(np.log(pmf[counts]))
    return marginal_law(model).logs(counts)


class Likelihood:
    """The first count, and one after a gap, comes from the stationary law."""

    def __init__(self, series: Series) -> None:
        base = int(series.counts.max()) + 1
        keys, self.times = np.unique(
            (series.previous() + 1) * base + series.counts, return_counts=True
        )
        self.previous, self.counts = keys // base - 1, keys % base

    def __call__(self, model: Process) -> float:
        follows = (self.previous >= 0) & model.is_dependent
        logs = np.empty(len(self.counts))
        logs[~follows] = marginal_logs(model, self.counts[~follows])
        if follows.any():
            size = int(self.counts.max()) + 1
            logs[follows] = step_logs(model, self.previous[follows], self.counts[follows], size)
        return float((logs * self.times).sum())
