"""The choice that `fit` makes, for the many samples of a study: without errors or diagnostics.

Newton's method needs a fifth of the likelihoods that the careful search does, and gives up on a
candidate that cannot win. Where it meets an edge or a ridge, the careful search takes over.
"""

import itertools
import math

import numpy as np

from steinsim.data.series import Series
from steinsim.errors import InputError, PluginError
from steinsim.fitting.candidates import Candidate, FittedCandidate, unchosen_candidates
from steinsim.fitting.likelihood import Likelihood
from steinsim.fitting.mle import Cost, minimum, rough_errors, rounded, start_of
from steinsim.fitting.selection import affordable, moments_of
from steinsim.processes.process import Process

_PROBE = 0.01  # standard errors
# In the log-likelihood. What is left after a last step is about the square of its gain.
_LAST_GAIN, _NO_GAIN = 0.02, 1e-6
_MOST_STEPS = 12


def _gradient_and_hessian(
    cost: Cost, point: np.ndarray, here: float, units: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The gradient and the Hessian, in `units`, from probes on the side that has room."""
    signs = np.where(point + 2 * _PROBE * units < cost.bounds[:, 1], _PROBE, -_PROBE)
    moves = np.diag(signs * units)
    near = np.array([cost(point + move) for move in moves])
    hessian = np.empty((len(point), len(point)))
    for a, b in itertools.combinations_with_replacement(range(len(point)), 2):
        bend = cost(point + moves[a] + moves[b]) - near[a] - near[b] + here
        hessian[a, b] = hessian[b, a] = bend / (signs[a] * signs[b])
    return (near - here) / signs - hessian.diagonal() * signs / 2, hessian


def _by_newton(
    cost: Cost, point: np.ndarray, units: np.ndarray, to_beat: float
) -> np.ndarray | None:
    """The minimum, or a point on the way if that is plainly above `to_beat`; None if it fails."""
    here = cost(point)
    for _ in range(_MOST_STEPS):
        with np.errstate(invalid="ignore"):
            gradient, hessian = _gradient_and_hessian(cost, point, here, units)
        is_free = point != np.where(gradient > 0, *cost.bounds.T)
        if not is_free.any():
            return point
        free = hessian[np.ix_(is_free, is_free)]
        if not np.isfinite(hessian).all() or np.linalg.eigvalsh(free)[0] < 0.01:
            return None
        step = np.zeros(len(point))
        step[is_free] = -np.linalg.solve(free, gradient[is_free])
        gain = -float(step @ gradient) / 2
        if gain < _NO_GAIN or here - 3 * gain - 0.1 > to_beat:
            return point
        for share in (1, 0.5, 0.25, 0.1):
            following = np.clip(point + share * step * units, *cost.bounds.T)
            if (there := cost(following)) <= here:
                break
        else:
            return point if gain < _LAST_GAIN else None
        point, here = following, there
        if gain < _LAST_GAIN:
            return point
    return None


def _fitted(
    cost: Cost, moments: dict[str, float], rows: int, to_beat: float
) -> FittedCandidate[Process]:
    start = start_of(cost, moments)
    units = rough_errors(cost.names, start, moments) / math.sqrt(rows)
    best = _by_newton(cost, start, units, to_beat)
    if best is None:
        best = minimum(cost, start, units)
    return FittedCandidate(rounded(cost, best), tuple(cost.names), -cost(best))


def quick_fit(
    series: Series, tried: list[Candidate], needs_last: bool
) -> list[FittedCandidate[Process]]:
    """Fit the candidates, and return them with the best by BIC first.

    Only the best one's estimates are final and, with `needs_last`, those of the last one tried.
    """
    rows, likelihood = len(series.counts), Likelihood.of(series)
    moments = moments_of(series, tried[0].base.n)
    penalty = math.log(rows) / 2

    # Dependence gains about rows · ρ²/2, and BIC asks several times as much as this would.
    is_independent = rows * max(moments["rho"], 0) ** 2 < penalty / 3

    def score(fitted: FittedCandidate[Process]) -> float:
        return len(fitted.names) * penalty - fitted.loglik

    fits: list[FittedCandidate[Process]] = []
    tried = affordable(series, tried)[0]
    for candidate in tried:
        to_beat = min(map(score, fits), default=math.inf) - len(candidate.ranges) * penalty
        if needs_last and candidate is tried[-1]:
            to_beat = math.inf
        elif fits and "rho" in candidate.ranges and is_independent:
            continue
        try:
            fits.append(_fitted(Cost(likelihood, candidate), moments, rows, to_beat))
        except InputError as error:
            if isinstance(error, PluginError) or (not fits and candidate is tried[-1]):
                raise
    return sorted(fits, key=score)


def fit_unchosen_candidates(
    series: Series, family: str | None, n: int | None
) -> list[FittedCandidate[Process]]:
    """Fit the candidates that the default choice leaves out, and that may still be true."""
    try:
        tried = unchosen_candidates(family, n)
        return quick_fit(series, tried, True) if tried else []
    except InputError:
        return []
