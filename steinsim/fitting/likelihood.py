"""Maximum likelihood for one family, on the laws that the simulator draws from."""

import math
from typing import NamedTuple

import numpy as np
from scipy import optimize

from steinsim.processes.families import FAMILIES
from steinsim.processes.records import MAX_INDEX
from steinsim.processes.spec import MAX_MEAN, MAX_RHO, MIN_MEAN, Process
from steinsim.processes.tails import marginal_law, step_logs
from steinsim.reading.counts import Series

MAX_AR_COUNT = 1500  # the transition matrix reaches the largest count


class Estimate(NamedTuple):
    process: Process
    errors: dict[str, float]  # by parameter; NaN at the edge of its range
    loglik: float
    bic: float


def marginal_logs(model: Process, counts: np.ndarray) -> np.ndarray:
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
        logs, follows = marginal_logs(model, self.counts), self.previous >= 0
        if model.is_dependent and follows.any():
            size = int(self.counts.max()) + 1
            logs[follows] = step_logs(model, self.previous[follows], self.counts[follows], size)
        return float((logs * self.times).sum())


class _Cost:
    def __init__(
        self, likelihood: Likelihood, family: str, names: list[str], n: int | None
    ) -> None:
        self.likelihood, self.family, self.names, self.n = likelihood, family, names, n

    def process(self, values: np.ndarray) -> Process:
        return Process(
            FAMILIES[self.family], **dict(zip(self.names, values.tolist(), strict=True)), n=self.n
        )

    def __call__(self, values: np.ndarray) -> float:
        return -self.likelihood(self.process(values))


def _standard_errors(cost: _Cost, best: np.ndarray, bounds: np.ndarray) -> np.ndarray:
    """From the observed information of the parameters that are inside their ranges."""
    steps = 1e-3 * np.minimum(
        np.minimum(best - bounds[:, 0], bounds[:, 1] - best) * 100, np.maximum(best, 0.1)
    )
    inside, errors = np.flatnonzero(steps > 1e-7), np.full(len(best), np.nan)
    moves = np.diag(steps)[inside]
    information = np.array(
        [
            [
                cost(best + a + b) - cost(best + a - b) - cost(best - a + b) + cost(best - a - b)
                for b in moves
            ]
            for a in moves
        ]
    ).reshape(len(inside), len(inside)) / (4 * np.outer(steps[inside], steps[inside]))
    if len(inside) and (np.linalg.eigvalsh(information) > 0).all():
        errors[inside] = np.sqrt(np.diag(np.linalg.inv(information)))
    return errors


def estimate(
    series: Series, family: str, dependent: bool, n: int | None, guess: dict[str, float]
) -> Estimate:
    """`guess` holds the moment estimates, from which the search starts."""
    ranges = {"mu": (MIN_MEAN, min(MAX_MEAN, (n or math.inf) * (1 - 1e-6)))}
    ranges |= {"index": (1.0001, MAX_INDEX)} if family == "nb" else {}
    ranges |= {"rho": (0.0, MAX_RHO)} if dependent else {}
    cost, bounds = (
        _Cost(Likelihood(series), family, list(ranges), n),
        np.array(list(ranges.values())),
    )
    best = np.clip([guess[name] for name in ranges], *bounds.T)
    if len(ranges) > 1:  # else the mean is the estimate
        # In units of rough standard errors, the likelihood is about equally steep every way.
        rough = {
            "mu": math.sqrt(best[0] * max(guess["index"], 1)),
            "index": max(guess["index"], 1),
            "rho": 0.7,
        }
        units = np.array([rough[name] for name in ranges]) / math.sqrt(len(series.counts))
        found = optimize.minimize(
            lambda scaled: cost(scaled * units),
            best / units,
            method="L-BFGS-B",
            bounds=bounds / units[:, None],
            options={"eps": 1e-4, "ftol": 1e-13, "gtol": 1e-3, "maxfun": 400},
        )
        best = np.clip(found.x * units, *bounds.T)
    loglik, errors = -cost(best), _standard_errors(cost, best, bounds)
    bic = len(ranges) * math.log(len(series.counts)) - 2 * loglik
    return Estimate(
        cost.process(best), dict(zip(ranges, errors.tolist(), strict=True)), loglik, bic
    )
