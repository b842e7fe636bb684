"""Maximum likelihood for one candidate, some of whose parameter values may be impossible."""

import itertools
import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import scipy

from steinsim.data.series import Series
from steinsim.errors import InputError
from steinsim.fitting.candidates import INSIDE, Candidate
from steinsim.fitting.likelihood import Likelihood
from steinsim.processes.distributions import SupportTooLong
from steinsim.processes.markov import check_parameters, too_long
from steinsim.processes.process import Process

_FURTHER_STARTS = (0.5, 0.1, 0.25, 0.9, 2.0, 10.0, -0.5)  # where no moment gives a guess
_SPARE_STARTS = {"index": (1.05, 1.5, 0.8), "rho": (0.3, 0.05)}
_MOST_STARTS = 400
_NO_GAIN = 1e-4  # in the log-likelihood; about 0.014 standard errors


class Estimate(NamedTuple):
    process: Process  # rounded, so that its label is the model
    errors: dict[str, float]  # by estimated parameter; NaN where there is none
    at_edge: list[str]
    loglik: float
    bic: float


class Cost:
    """Minus the log-likelihood; infinite where the parameters are impossible."""

    def __init__(self, likelihood: Likelihood, candidate: Candidate) -> None:
        self.likelihood = likelihood
        self.candidate = candidate
        self.names = list(candidate.ranges)
        self.bounds = np.array(list(candidate.ranges.values())).reshape(-1, 2)
        self.refusal: InputError | None = None  # the first
        self.met_edge = False
        self._known: dict[bytes, float] = {}

    def process(self, values: np.ndarray) -> Process:
        return self.candidate.process(dict(zip(self.names, values.tolist(), strict=True)))

    def __call__(self, values: np.ndarray) -> float:
        if (key := values.tobytes()) not in self._known:
            self._known[key] = self._at(values)
        return self._known[key]

    def _at(self, values: np.ndarray) -> float:
        model = self.process(values)
        try:
            check_parameters(model)
            with np.errstate(all="ignore"):
                if math.isfinite(loglik := self.likelihood(model)):
                    return -loglik
            refusal = InputError(f"{model.label} cannot give these counts; try another family")
        except SupportTooLong:
            refusal = too_long(model)
        except InputError as error:
            refusal = error
        self.refusal = self.refusal or refusal
        self.met_edge = True
        return math.inf

    def allowed(self, values: np.ndarray) -> np.ndarray:
        """Move the index to the nearest possible value, so that a search slides along the edge."""
        if "index" not in self.names:
            return values
        model = self.process(values)
        probes = [replace(model, index=model.index * (1 + side)) for side in (-INSIDE, INSIDE)]
        try:
            owner = model.serial_law if model.is_dependent else model.family
            ends = owner.index_outside(probes[0]) or owner.index_outside(probes[1])
        except InputError:  # the cost reports it
            return values
        if ends is None:
            return values
        lowest, highest = ends[0] / (1 - INSIDE), ends[1] / (1 + INSIDE)
        self.met_edge = True
        moved = values.copy()
        moved[self.names.index("index")] = min(max(model.index, lowest), highest)
        return np.asarray(np.clip(moved, *self.bounds.T))


def start_of(cost: Cost, guess: dict[str, float]) -> np.ndarray:
    """The moment estimates if they are possible, with the best of a few values for the rest."""
    for spares in ({}, _SPARE_STARTS):
        choices = [
            (guess[name], *spares.get(name, ())) if name in guess else _FURTHER_STARTS
            for name in cost.names
        ]
        points = itertools.islice(itertools.product(*choices), _MOST_STARTS)
        starts = [cost.allowed(np.clip(point, *cost.bounds.T)) for point in points]
        costs = [cost(start) for start in starts]
        if math.isfinite(min(costs)):
            return starts[int(np.argmin(costs))]
    assert cost.refusal is not None
    raise cost.refusal


def rough_errors(names: list[str], start: np.ndarray, guess: dict[str, float]) -> np.ndarray:
    """Rough standard errors from one count. In these the cost is about equally steep every way."""
    values = dict(zip(names, start.tolist(), strict=True))
    spread = max(guess["index"], 1)
    rough = {"mu": math.sqrt(values.get("mu", 1) * spread), "index": spread, "rho": 0.7}
    return np.array([rough.get(name, max(abs(value), 0.5)) for name, value in values.items()])


def minimum(cost: Cost, start: np.ndarray, units: np.ndarray) -> np.ndarray:
    """Minimise by gradients where all is smooth, and by a simplex once an edge has been met."""
    bounds = cost.bounds / units[:, None]
    at_start = cost(start)

    def objective(scaled: np.ndarray) -> float:
        values = scaled * units
        allowed = cost.allowed(values)
        penalised = cost(allowed) + float((((values - allowed) / units) ** 2).sum())
        return min(penalised, 2 * at_start + 1e3)  # a line search cannot back away from infinity

    options = {"eps": 1e-4, "ftol": 1e-13, "gtol": 1e-3, "maxfun": 400}
    result = scipy.optimize.minimize(
        objective, start / units, method="L-BFGS-B", bounds=bounds, options=options
    )
    best, lowest = result.x, result.fun
    for _ in range(5 if cost.met_edge or not result.success else 0):  # a simplex can collapse
        sides = np.where(best + 0.5 < bounds[:, 1], 0.5, -0.5)
        simplex = np.clip(np.vstack([best, best + np.diag(sides)]), *bounds.T)
        settings = {"initial_simplex": simplex, "xatol": 2e-3, "fatol": _NO_GAIN / 10}
        result = scipy.optimize.minimize(
            objective, best, method="Nelder-Mead", bounds=bounds, options=settings
        )
        if lowest - result.fun < _NO_GAIN:
            break
        best, lowest = result.x, result.fun
    if len(start) == 1 and at_start - lowest < _NO_GAIN:  # often the mean is the very estimate
        return start
    return cost.allowed(np.clip(best * units, *cost.bounds.T))


def _standard_errors(cost: Cost, best: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return errors from the observed information, and which parameters are off their edges."""
    room = np.minimum(best - cost.bounds[:, 0], cost.bounds[:, 1] - best)
    steps = 1e-3 * np.minimum(room * 100, np.maximum(np.abs(best), 0.1))
    is_inside = steps > 1e-7
    centre = best.copy()
    if "index" in cost.names and is_inside[at := cost.names.index("index")]:
        for move in np.diag(steps)[at] * [[1], [-1]]:
            if (cost.allowed(best + move) != best + move).any():
                is_inside[at] = False
                centre = best + 100 * move  # well beyond the edge, so that the index stays on it

    def near(move: np.ndarray) -> float:
        return cost(cost.allowed(centre + move))

    for at, move in enumerate(np.diag(steps)):
        is_inside[at] = is_inside[at] and math.isfinite(near(2 * move) + near(-2 * move))
    moves, sizes = np.diag(steps)[is_inside], steps[is_inside]
    information = np.array(
        [[near(a + b) - near(a - b) - near(b - a) + near(-a - b) for b in moves] for a in moves]
    ).reshape(len(moves), len(moves)) / (4 * np.outer(sizes, sizes))
    errors = np.full(len(best), np.nan)
    if len(moves) and np.isfinite(information).all() and np.linalg.eigvalsh(information)[0] > 0:
        errors[is_inside] = np.sqrt(np.diag(np.linalg.inv(information)))
    return errors, is_inside


def rounded(cost: Cost, best: np.ndarray) -> Process:
    """Return the process with its estimates rounded to six digits, unless that crosses an edge."""
    short = np.array([float(f"{value:.6g}") for value in best])
    if cost.process(short).mu == cost.candidate.base.n:
        return replace(cost.process(short), mu=cost.process(best).mu)
    return cost.process(short if math.isfinite(cost(short)) else best)


def estimate(series: Series, candidate: Candidate, guess: dict[str, float]) -> Estimate:
    """Fit a candidate, from the moment estimates in `guess`, or refuse if none is possible."""
    cost = Cost(Likelihood.of(series), candidate)
    best = start_of(cost, guess)
    if cost.names:
        units = rough_errors(cost.names, best, guess) / math.sqrt(len(series.counts))
        best = minimum(cost, best, units)
    loglik = -cost(best)
    errors, is_inside = _standard_errors(cost, best)
    return Estimate(
        rounded(cost, best),
        dict(zip(cost.names, errors.tolist(), strict=True)),
        [name for name, inside in zip(cost.names, is_inside, strict=True) if not inside],
        loglik,
        len(cost.names) * math.log(len(series.counts)) - 2 * loglik,
    )
