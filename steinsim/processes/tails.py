"""A model's chances and Stein factors at any counts, also far beyond its table."""

from functools import lru_cache

import numpy as np

from steinsim.errors import InputError, PluginError
from steinsim.processes import distributions
from steinsim.processes.distributions import Law
from steinsim.processes.markov import stationary_pmf
from steinsim.processes.process import MAX_AR_STATES, Process, family_law
from steinsim.processes.serial.stationary import open_matrix, settled

_LEAST_TABULATED = 1e-80  # the tables drop terms not far below it
_VANISHING = 1e-30  # a 0 beside a smaller chance is taken for underflow, and not for a gap


class ByTable(Law):
    """A law that is known only where a float can hold its chances. Beyond, d(x) is continued.

    To the right it goes on as a straight line if it rises, which is exact for poi and nb.
    """

    def __init__(self, pmf: np.ndarray, label: str, n: int | None, least: float = 1e-290) -> None:
        self.n = n
        self.pmf = pmf
        self.label = label
        self.mean = distributions.mean_and_variance(pmf)[0]
        self._known = np.flatnonzero(pmf > least)

    def table(self, size: int) -> np.ndarray:
        return self.pmf[:size]

    def whole(self, at_least: int = 0) -> np.ndarray:
        return self.pmf

    def _first_gap(self) -> int | None:
        is_zero, is_sure = self.pmf[: self._known[-1]] == 0, self.pmf > _VANISHING
        beside_sure = is_sure[1:] | np.append(False, is_sure[:-2])
        gaps = np.flatnonzero(is_zero & beside_sure[: len(is_zero)])
        return None if not len(gaps) else 0 if is_zero[0] else int(gaps[0])

    @property
    def _ends(self) -> bool:
        """Whether the support ends with the last count that is known."""
        last = self._known[-1]
        is_cut = last + 1 < len(self.pmf) and self.pmf[last + 1] == 0
        return bool(last == self.n or (is_cut and self.pmf[last] > _VANISHING))

    def _continued(self, counts: np.ndarray) -> np.ndarray:
        x = self._known[:-1][np.diff(self._known) == 1]
        if not len(x):
            return np.zeros(counts.shape)
        known = (x + 1) * self.pmf[x + 1] / self.pmf[x]
        if self._ends or self.n:
            end = self.n if self.n and not self._ends else self._known[-1]
            return np.interp(counts, [*x, end], [*known, 0])
        if np.ptp(known) <= 1e-9 * known[0]:  # Poisson but for rounding
            return np.full(counts.shape, self.mean)
        slope = max(0, (known[-1] - known[-2]) / (x[-1] - x[-2]))
        return np.asarray(np.interp(counts, x, known) + slope * np.maximum(counts - x[-1], 0))

    def factor(self, counts: np.ndarray) -> np.ndarray:
        if (gap := self._first_gap()) is not None:
            raise InputError(
                f"{self.label} cannot give the count {gap}, and a Stein chart needs a law that can"
                " give every count from 0 to its largest",
                "use another chart",
            )
        if self._ends and counts.max() > self._known[-1]:
            raise InputError(
                f"{self.label} cannot give a count above {self._known[-1]}, where its Stein charts"
                " are undefined",
                "use a process within that range, or another chart",
            )
        return self._continued(counts) / self.mean

    def logpmf(self, counts: np.ndarray) -> np.ndarray:
        chances = np.append(self.pmf, 0.0)[np.where(counts < 0, -1, counts.clip(0, len(self.pmf)))]
        with np.errstate(divide="ignore"):
            logs = np.log(chances)
        last = self._known[-1]
        if not self._ends and counts.max(initial=0) > last:
            x = np.arange(
                last, min(counts.max(), self.n or np.inf, 4 * distributions.MAX_SUPPORT), dtype=int
            )
            further = np.log(self.pmf[last]) + np.cumsum(np.log(self._continued(x) / (x + 1)))
            logs[counts > last] = further[np.minimum(counts[counts > last] - last, len(x)) - 1]
        return np.where(counts > (self.n or np.inf), -np.inf, logs)


@lru_cache(maxsize=256)
def marginal_law(model: Process) -> Law:
    """Return the stationary law, in a form that answers for any count."""
    if model.has_family_marginal:
        return family_law(model)
    pmf = stationary_pmf(model)
    near = ByTable(pmf, model.label, model.n, distributions.LOST_MASS)
    if not model.has_table:
        return near
    size = int(min(len(pmf) + min(4 * len(pmf) + 32, 1500), (model.n or np.inf) + 1))
    try:
        far = settled(distributions.resized(pmf, size), open_matrix(model, size), _LEAST_TABULATED)
    except PluginError:  # its formula overflows after counts that it never gives
        return near
    if size - 1 != model.n:  # the last counts feel the end of the table
        far = far[: -min(len(pmf), 500)]
    return ByTable(far, model.label, model.n, _LEAST_TABULATED)


def transition_logpmf(
    model: Process, previous: np.ndarray, counts: np.ndarray, at_least: int = 0
) -> np.ndarray:
    """log P(count | previous), right however rare the step is. `at_least` covers the bulk."""
    law = model.serial_law
    lasts, where = np.unique(previous, return_inverse=True)
    size = max(at_least, min(int(counts.max()) + 1, MAX_AR_STATES))
    chances = law.rows(model, lasts, size)[where, np.minimum(counts, size - 1)]
    logs = np.log(np.maximum(chances, _LEAST_TABULATED))
    rare = np.flatnonzero((chances < _LEAST_TABULATED) | (counts >= size))
    rare = rare[np.argsort(where[rare], kind="stable")]
    for pairs in np.split(rare, np.flatnonzero(np.diff(where[rare])) + 1) if len(rare) else ():
        logs[pairs] = law.rare_steps(model, int(previous[pairs[0]]), counts[pairs])
    return logs
