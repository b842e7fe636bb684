"""The changes that `mixture` looks for, and their likelihood ratios on any model.

Each alternative is a proper law for a count given the past. For a model with a table it is a tilt
of the model's own law. For a row with a law of its own it is a law of the usual families, whose
ratios have closed forms. For measurements it is a law of their normal scores.
"""

from collections.abc import Sequence
from dataclasses import replace
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
import scipy

from steinsim.processes.base import NO_COUNT
from steinsim.processes.distributions import mean_and_variance, resized
from steinsim.processes.markov import stationary_pmf, whole_rows
from steinsim.processes.process import Process, distribution, family_pmf
from steinsim.processes.time_varying import BetaBinomial, Binomial, FixedIndex, RowLaw

_FURTHEST = 0.85  # of its way to the lowest or the highest possible count, a mean moves at most
_LEAST_PROBABILITY = 1e-100
_LOG_IMPOSSIBLE = -np.log(_LEAST_PROBABILITY)  # stands for infinity, at a count that is ruled out
_NEWTON_STEPS = 60
_LEAST_OF = 25  # among measurements, an extra "zero" is the least of so many from the model


class Alternative(NamedTuple):
    """One change, with its weight in the mixture. It differs from the model in one field."""

    weight: float
    shift: float = 0.0  # of the mean, in standard deviations
    spread: float = 1.0  # roughly the factor of the variance, at the same mean
    zeros: float = 0.0  # the share of extra zeros, at the same mean


def _moved_means(
    alternatives: Sequence[Alternative], mean: Any, variance: Any, lowest: Any, highest: Any
) -> np.ndarray:
    """Return each alternative's mean, leaving its extra zeros aside, along a last axis."""
    _, shifts, _, zeros = np.array(alternatives).T
    sd = np.sqrt(variance)
    # Without this bound, extra zeros at a large mean would mostly be a large rise of that mean.
    moves = shifts * sd + np.minimum(mean * zeros / (1 - zeros), sd)
    moves = np.clip(moves, _FURTHEST * (lowest - mean), _FURTHEST * (highest - mean))
    return np.asarray(mean + moves)


def _with_zeros(
    alternatives: Sequence[Alternative], logs: np.ndarray, counts: np.ndarray, log_zero: Any
) -> np.ndarray:
    """Add the extra zeros to log ratios. `log_zero` is the model's log P(0) for each count."""
    for column, alternative in zip(logs.T, alternatives, strict=True):
        if alternative.zeros:
            extra = np.where(counts == 0, np.log(alternative.zeros) - log_zero, -np.inf)
            column[:] = np.logaddexp(column + np.log1p(-alternative.zeros), extra)
    return logs


def _half_squared_scores(pmf: np.ndarray) -> np.ndarray:
    """Return z²/2 for each count, where z is the normal quantile of its mid-probability."""
    tails = np.minimum(np.cumsum(pmf), np.cumsum(pmf[::-1])[::-1]) - pmf / 2
    return np.where(pmf < _LEAST_PROBABILITY, _LOG_IMPOSSIBLE, scipy.special.ndtri(tails) ** 2 / 2)


def _tilted(
    logs: np.ndarray, counts: np.ndarray, means: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return θ and c with which each row of exp(`logs` + θ·count − c) is a law with its mean."""
    slopes, low, high = (np.full(len(means), value) for value in (0.0, -np.inf, np.inf))
    for _ in range(_NEWTON_STEPS):
        exponents = logs + slopes[:, None] * counts
        laws = np.exp(exponents - exponents.max(axis=1, keepdims=True))
        laws /= laws.sum(axis=1, keepdims=True)
        reached = (laws * counts).sum(axis=1)
        variances = (laws * (counts - reached[:, None]) ** 2).sum(axis=1) + _LEAST_PROBABILITY
        if (is_done := (means - reached) ** 2 <= 1e-20 * variances).all():
            break
        # Newton's method overshoots on a long tail, so it is kept within what is known of θ.
        low, high = np.where(reached < means, slopes, low), np.where(reached < means, high, slopes)
        ahead = slopes + np.clip((means - reached) / variances, -1, 1)
        ahead = np.where((low < ahead) & (ahead < high), ahead, (low + high) / 2)
        slopes = np.where(is_done | np.isinf(ahead), slopes, ahead)
    return slopes, np.logaddexp.reduce(logs + slopes[:, None] * counts, axis=1)


class Tilts(NamedTuple):
    """A model's alternatives, which are p(x)·exp(a·z²/2 + θ·x − c) before any extra zeros.

    Row 0 of each array is for a first or an independent count, and row i + 1 follows the count i.
    """

    alternatives: tuple[Alternative, ...]
    pmfs: np.ndarray  # p, as [row, count]; the last column stands for all counts beyond the table
    scores: np.ndarray  # z²/2, likewise
    widenings: np.ndarray  # a, by alternative
    slopes: np.ndarray  # θ, as [row, alternative]
    constants: np.ndarray  # c, likewise

    def log_ratios(self, counts: np.ndarray, previous: np.ndarray) -> np.ndarray:
        """Return the log likelihood ratios, as [observation, alternative]."""
        rows = np.minimum(previous - NO_COUNT, len(self.pmfs) - 1)
        beyond = self.pmfs.shape[1] - 1
        counts = np.minimum(counts, beyond)
        logs = self.scores[rows, counts][:, None] * self.widenings
        logs += self.slopes[rows] * counts[:, None] - self.constants[rows]
        rises = np.array([alternative.shift > 0 for alternative in self.alternatives])
        logs[np.ix_(counts == beyond, rises)] = _LOG_IMPOSSIBLE
        log_zero = np.log(np.maximum(self.pmfs[rows, 0], np.finfo(float).tiny))
        return _with_zeros(self.alternatives, logs, counts, log_zero)


def _conditional_pmfs(model: Process) -> np.ndarray:
    marginal = family_pmf(model) if model.has_family_marginal else stationary_pmf(model)
    pmfs = [marginal]
    if model.is_dependent:
        pmfs += list(whole_rows(model, np.arange(len(stationary_pmf(model)))))
    size = max(map(len, pmfs)) + 1
    return np.array([resized(pmf, size) for pmf in pmfs])


@lru_cache(maxsize=32)
def tilts(alternatives: tuple[Alternative, ...], model: Process) -> Tilts:
    """Return the alternatives to a model that has a table."""
    pmfs = _conditional_pmfs(model)
    scores = np.array([*map(_half_squared_scores, pmfs)])
    widenings = np.array([1 - 1 / alternative.spread for alternative in alternatives])
    solutions = []
    for pmf, own_scores in zip(pmfs, scores, strict=True):
        counts = np.flatnonzero(pmf >= _LEAST_PROBABILITY)
        means = _moved_means(alternatives, *mean_and_variance(pmf), counts[0], counts[-1])
        logs = np.log(pmf[counts]) + widenings[:, None] * own_scores[counts]
        solutions.append(_tilted(logs, counts, means))
    slopes, constants = np.array(solutions).swapaxes(0, 1)
    return Tilts(alternatives, pmfs, scores, widenings, slopes, constants)


def _measured_log_ratios(
    alternatives: Sequence[Alternative], model: Process, values: np.ndarray
) -> np.ndarray:
    """Shift and spread z = Φ⁻¹(F(x)), which is standard normal whatever the model's tails are."""
    law, (_, shifts, spreads, zeros) = distribution(model), np.array(alternatives).T
    with np.errstate(all="ignore"):
        below, above = np.maximum([law.cdf(values), law.sf(values)], _LEAST_PROBABILITY)[..., None]
        z = np.where(below < above, scipy.special.ndtri(below), -scipy.special.ndtri(above))
    logs = (z**2 - (z - shifts) ** 2 / spreads - np.log(spreads)) / 2
    return np.asarray(logs + np.log1p(zeros * (_LEAST_OF * above ** (_LEAST_OF - 1) - 1)))


def log_ratios(
    alternatives: tuple[Alternative, ...], model: Process, values: np.ndarray, previous: np.ndarray
) -> np.ndarray:
    """Return the log likelihood ratios of counts or measurements, as [observation, alternative]."""
    if model.is_continuous:
        return _measured_log_ratios(alternatives, model, values)
    return tilts(alternatives, model).log_ratios(values, previous)


def _logpmf_at_variance(law: RowLaw, variance: np.ndarray, counts: np.ndarray) -> np.ndarray:
    """Return the log pmf of the usual law with this variance, and the mean and bound of `law`.

    Less variance than a Poisson or binomial law has comes from a binomial law of fewer items. Where
    no such law is narrow or wide enough, the nearest one is taken.
    """
    mean, most = law.mean, law.n or np.inf
    excess = variance / (mean * (1 - mean / most)) - 1
    least = 1e-3  # nearer to the Poisson or the binomial law, SciPy's logs lose their digits
    wide: RowLaw = FixedIndex(mean, None, np.maximum(excess, least))
    if law.n is not None:
        wide = BetaBinomial(mean, most, np.clip(excess / max(most - 1, 1), least / most, _FURTHEST))
    items = np.minimum(np.ceil(mean / np.maximum(1 - variance / mean, least)), most)
    return np.where(excess > 0, wide.logpmf(counts), Binomial(mean, items).logpmf(counts))


def row_log_ratios(
    alternatives: Sequence[Alternative], law: RowLaw, counts: np.ndarray
) -> np.ndarray:
    """Return the log likelihood ratios at one row, as [observation, alternative].

    The mean of `law` is one number, or one for each count.
    """
    columns = replace(law, mean=np.reshape(law.mean, (-1, 1)))
    means = _moved_means(alternatives, columns.mean, columns.variance, 0, law.n or np.inf)
    logs = columns.log_ratio(counts[:, None], means)
    if all(alternative.shift for alternative in alternatives):
        return logs  # without the model's pmf, which takes far longer
    spreads = np.array([alternative.spread for alternative in alternatives])
    own, is_spread = law.logpmf(counts), spreads != 1
    changed = _logpmf_at_variance(columns, columns.variance * spreads[is_spread], counts[:, None])
    logs[:, is_spread] = changed - own[:, None]
    return _with_zeros(alternatives, logs, counts, own)
