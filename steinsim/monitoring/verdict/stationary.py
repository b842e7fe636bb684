"""Changes of a process that has a table.

Each is a tilt of the model's own law given the last count, so any family or plug-in will do:
p(x)^γ·exp(θx), where γ sets the dispersion and θ the mean.
"""

import math
from functools import partial

import numpy as np

from steinsim.data.series import Series
from steinsim.monitoring.verdict.alternatives import (
    WILD_CHANCE,
    ZEROS,
    Alternative,
    mean_changes,
    scaled,
    variance_changes,
    with_zeros,
    zero_shares,
)
from steinsim.processes import distributions
from steinsim.processes.markov import stationary_pmf
from steinsim.processes.moments import autocorrelation, variance
from steinsim.processes.process import Process

_MOST_BINS = 100
_LEAST_CHANCE = 1e-100
_CELLS_AT_ONCE = 50_000
_MOST_STEPS = 40


def _bin_starts(pmf: np.ndarray) -> np.ndarray:
    """A wide law is taken in bins. The first and the last stand for all wild counts too."""
    lowest = max(int(np.cumsum(pmf).searchsorted(WILD_CHANCE)) - 1, 0)
    highest = min(len(distributions.cut_tail(pmf, WILD_CHANCE)), len(pmf) - 1)
    if highest - lowest < _MOST_BINS:
        return np.arange(lowest, highest + 1)
    roots = np.linspace(math.sqrt(lowest), math.sqrt(highest), _MOST_BINS)
    return np.unique(np.rint(roots**2).astype(int))


def _moments(laws: np.ndarray, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    means = laws @ values
    return means, np.maximum(laws @ values**2 - means**2, 1e-9)


def _tilted(logs: np.ndarray, values: np.ndarray, targets: np.ndarray) -> np.ndarray:
    """The logs of laws ∝ exp(logs + θ·values) with these means, by damped Newton steps."""
    for _ in range(_MOST_STEPS):
        logs = logs - logs.max(axis=-1, keepdims=True)
        weights = np.exp(logs)
        totals = weights.sum(axis=-1, keepdims=True)
        normalised = logs - np.log(totals)
        means, variances = _moments(weights / totals, values)
        sds = np.sqrt(variances)
        if (np.abs(targets - means) < 1e-4 * sds).all():
            break
        longest = 1.5 / np.maximum(sds, 1)
        logs = logs + np.clip((targets - means) / variances, -longest, longest)[..., None] * values
    return np.asarray(normalised)


class TableExpectation:
    def __init__(self, series: Series, model: Process) -> None:
        pmf = stationary_pmf(model)
        starts = _bin_starts(pmf)
        previous = series.previous()
        # A wild count says little of the next, and must not make that one look wild too.
        is_known = (previous >= starts[0]) & (previous <= starts[-1]) & model.is_dependent
        self._lasts = np.unique(previous[is_known])
        self._law_of_row = np.where(is_known, self._lasts.searchsorted(previous) + 1, 0)
        self._model = model
        self._counts = series.counts
        self._laws = pmf[None]  # the marginal one, and then one for each last count
        if len(self._lasts):
            self._laws = np.vstack([pmf, model.serial_law.rows(model, self._lasts, len(pmf))])
        self._widths = np.append(np.diff(starts), 1)
        self._values = starts + (self._widths - 1) / 2
        binned = np.add.reduceat(self._laws, np.append(0, starts[1:]), axis=1)
        binned[:, -1] += np.maximum(1 - binned.sum(axis=1), 0)
        self._logs = np.log(np.maximum(binned, _LEAST_CHANCE))
        bins = np.maximum(starts.searchsorted(series.counts, "right") - 1, 0)
        self._cells = self._law_of_row * len(starts) + bins
        self._next_means, variances = _moments(binned, self._values)
        self.means = np.full(len(bins), model.mu)
        self.zero_chances = np.full(len(bins), pmf[0])
        deviations = series.counts - self._next_means[self._law_of_row]
        self.residuals = deviations / np.sqrt(variances[self._law_of_row])

    @property
    def variance(self) -> float | None:
        return None if self._model.is_dependent else variance(self._model)

    def design(self) -> tuple[np.ndarray, np.ndarray]:
        return np.ones((len(self._counts), 1)), np.ones(len(self._counts))

    def _ratio_tables(self, powers: list[float], shifts: list[np.ndarray]) -> list[np.ndarray]:
        """For each power and shift of the next means, log ratios by law and bin."""
        means, values, log_widths = self._next_means, self._values, np.log(self._widths)
        reach = 0.98 * (values[0] - means), 0.98 * (values[-1] - means)
        targets = means + np.clip(shifts, *reach)
        tables: list[np.ndarray] = []
        step = max(_CELLS_AT_ONCE // self._logs.size, 1)
        for at in range(0, len(powers), step):
            some = np.array(powers[at : at + step])[:, None, None]
            logs = some * (self._logs - log_widths) + log_widths
            tables.extend(_tilted(logs, values, targets[at : at + step]) - self._logs)
        return tables

    def _by_row(self, table: np.ndarray) -> np.ndarray:
        return np.asarray(table.ravel()[self._cells])

    def _zero_laws(self) -> np.ndarray:
        """The laws where nothing new comes. Under thinning, the survivors are still counted."""
        laws = np.zeros(self._laws.shape)
        laws[:, 0] = 1
        if len(self._lasts) and (serial := self._model.serial_law).is_additive:
            laws[1:] = serial.survivors(self._model, self._lasts, len(laws[0]))
        return laws

    def _zero_alternatives(self) -> list[Alternative]:
        """Extra zeros that leave the mean as it was, and ones that replace counts."""
        zero_laws = self._zero_laws()
        size = len(zero_laws[0])
        at = self._law_of_row, np.minimum(self._counts, size - 1)
        logs = np.log(np.maximum(self._laws[at], _LEAST_CHANCE))
        with np.errstate(divide="ignore"):
            as_nothing_new = np.log(zero_laws[at]) - logs
        as_zero = np.where(self._counts == 0, -logs, -np.inf)
        shares = zero_shares(len(logs))
        lost = self._next_means - zero_laws @ np.arange(size)
        tables = self._ratio_tables([1.0] * len(shares), [lost * w / (1 - w) for w in shares])

        def at_same_mean(share: float, table: np.ndarray) -> np.ndarray:
            return with_zeros(share, as_nothing_new, self._by_row(table))

        logs_of = [partial(at_same_mean, *each) for each in zip(shares, tables, strict=True)]
        logs_of += [partial(with_zeros, share, as_zero, 0.0) for share in shares]
        return [Alternative(ZEROS, each) for each in logs_of]

    def alternatives(self) -> list[Alternative]:
        model, rows = self._model, len(self._counts)
        variation = math.sqrt(variance(model)) / (model.mu * model.binomial_share())
        # Of a shift, the last count already carries a share ρ.
        fresh = np.append(1, np.full(len(self._lasts), 1 - autocorrelation(model)))
        changes = [
            (kind, 1.0, (scaled(model.mu, factor, model.n) - model.mu) * fresh)
            for kind, factor in mean_changes(rows, variation)
        ]
        changes += [(kind, 1 / factor, 0 * fresh) for kind, factor in variance_changes(rows)]
        kinds, powers, shifts = map(list, zip(*changes, strict=True))
        tables = self._ratio_tables(powers, shifts)
        return [
            Alternative(kind, partial(self._by_row, table))
            for kind, table in zip(kinds, tables, strict=True)
        ] + self._zero_alternatives()
