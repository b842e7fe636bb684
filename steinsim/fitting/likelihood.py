"""The likelihood of a series, on the laws that the simulator draws from."""

from typing import NamedTuple

import numpy as np

from steinsim.data.series import Series
from steinsim.processes.base import NO_COUNT
from steinsim.processes.markov import build_chain, stationary_pmf
from steinsim.processes.process import Process
from steinsim.processes.tails import marginal_law, transition_logpmf

MAX_AR_COUNT = 1500  # the transition matrix reaches the largest count
_IN_THE_BULK = 1e-6
_UNSEEN = 1e-10


def marginal_logpmf(model: Process, counts: np.ndarray) -> np.ndarray:
    if not model.has_family_marginal:  # its far tail is costly, and seldom needed
        pmf = stationary_pmf(model)
        if counts.max() < len(pmf) and pmf[counts].min() > _IN_THE_BULK:
            return np.asarray(np.log(pmf[counts]))
    return marginal_law(model).logpmf(counts)


class Likelihood(NamedTuple):
    """How often each count follows each other. One after NO_COUNT has the stationary law."""

    previous: np.ndarray
    counts: np.ndarray
    times: np.ndarray

    @classmethod
    def of(cls, series: Series) -> "Likelihood":
        base = int(series.counts.max()) + 1
        keys, times = np.unique((series.previous() + 1) * base + series.counts, return_counts=True)
        return cls(keys // base - 1, keys % base, times)

    @classmethod
    def expected(cls, model: Process, rows: int, in_pairs: bool) -> "Likelihood":
        """Return the likelihood that so many rows from the model have on average."""
        marginal, transition = build_chain(model)
        chances = rows * marginal[None]
        if in_pairs:
            pairs = marginal[:, None] * (marginal if transition is None else transition)
            chances = np.vstack([marginal, (rows - 1) * pairs])
        previous, counts = np.nonzero(chances > _UNSEEN * rows)
        return cls(previous - 1, counts, chances[previous, counts])

    def logpmf(self, model: Process) -> np.ndarray:
        if not model.is_dependent:
            return marginal_logpmf(model, self.counts)
        follows, logs = self.previous != NO_COUNT, np.empty(len(self.counts))
        if not follows.all():
            logs[~follows] = marginal_logpmf(model, self.counts[~follows])
        if follows.any():
            size = int(self.counts.max()) + 1
            logs[follows] = transition_logpmf(
                model, self.previous[follows], self.counts[follows], size
            )
        return logs

    def __call__(self, model: Process) -> float:
        return float((self.logpmf(model) * self.times).sum())
