"""The true models that may lie behind a fitted one, as a weighted sample of the posterior."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from steinsim.calibration.guarantee import PosteriorSample
from steinsim.data.series import Series
from steinsim.errors import InputError
from steinsim.fitting.candidates import FittedCandidate, Model, akaike_weights, candidate_of
from steinsim.fitting.likelihood import Likelihood
from steinsim.fitting.regression.fit import dispersion_range
from steinsim.fitting.regression.model import RowModel
from steinsim.processes.base import NO_COUNT
from steinsim.processes.distributions import SupportTooLong
from steinsim.processes.markov import check_parameters, check_process, stationary_pmf
from steinsim.processes.process import MAX_RHO, Process
from steinsim.processes.time_varying import RowLaws
from steinsim.runlength.rng import stream_key

_WIDTH = 0.75  # of the logistic law, in standard errors; its own deviation is 1.8 times that
_PROBE = 1e-4
_NEGLIGIBLE = 1e-4  # of the mean weight
_PRIMES = (5, 2, 3, 7, 11, 13, 17, 19, 23, 29, 31, 37)

Values = dict[str, float]
# The log-likelihood of each observation at some values; None where they are impossible.
Logpmf = Callable[[Values], np.ndarray | None]


class Scale(NamedTuple):
    to: Callable[[float], float]
    back: Callable[[float], float]


def scale_of(name: str, n: int | None) -> Scale:
    if name == "mu" and n:
        return Scale(lambda mu: math.asin(math.sqrt(mu / n)), lambda at: n * math.sin(at) ** 2)
    known = {
        "mu": Scale(math.sqrt, lambda at: at * at),
        "index": Scale(math.log, math.exp),
        "rho": Scale(math.asin, math.sin),
    }
    return known.get(name, Scale(float, float))


def even_uniforms(count: int, dimensions: int, seed: int, stream: str) -> np.ndarray:
    """Return a randomly shifted lattice in the unit cube, as [point, dimension]."""
    strides = [1 / count, (math.sqrt(5) - 1) / 2, *np.sqrt(_PRIMES[1:])]
    shifts = [int(stream_key(seed, stream, str(at))[0]) / 2**64 for at in range(dimensions)]
    points = np.arange(count)[:, None] * np.resize(strides, dimensions) + shifts
    return np.asarray((points % 1).clip(1e-9, 1 - 1e-9))


def _logistic_within(uniform: float, low: float, high: float) -> tuple[float, float]:
    """A quantile of the logistic law that is cut to a range, and the log of its density there."""
    first, last = ((1 + math.tanh(end / 2)) / 2 for end in (low, high))
    mass = max(last - first, 1e-12)
    chance = min(max(first + uniform * mass, 1e-12), 1 - 1e-12)
    value = min(max(math.log(chance / (1 - chance)), low), high)
    return value, math.log(chance * (1 - chance) / mass)


@dataclass
class Posterior:
    """`times` says how often each observation of `logpmf` was made, and `n` bounds a mean."""

    estimates: Mapping[str, float]
    ranges: Mapping[str, tuple[float, float]]
    logpmf: Logpmf
    times: np.ndarray
    n: int | None = None

    def __post_init__(self) -> None:
        self.scales = [scale_of(name, self.n) for name in self.ranges]
        along = list(zip(self.ranges, self.scales, strict=True))
        self.centre = np.array([scale.to(self.estimates[name]) for name, scale in along])
        self.ends = np.array([[*map(scale.to, self.ranges[name])] for name, scale in along])

    def _values(self, point: np.ndarray) -> Values:
        """Return the parameters, rounded to hide the last bits in which machines differ."""
        along = zip(self.ranges.items(), self.scales, point.tolist(), strict=True)
        return {
            name: min(max(float(f"{scale.back(at):.7g}"), low), high)
            for (name, (low, high)), scale, at in along
        }

    def _score(self, at: int, here: np.ndarray) -> np.ndarray:
        for step in np.array([_PROBE, -_PROBE]) * max(1, abs(self.centre[at])):
            moved = self.centre.copy()
            moved[at] += step
            is_inside = self.ends[at, 0] <= moved[at] <= self.ends[at, 1]
            if is_inside and (there := self.logpmf(self._values(moved))) is not None:
                return np.asarray((there - here) / step)
        return np.zeros(len(here))

    def _spread(self) -> np.ndarray:
        """A root of the estimates' covariance. One that is left open gets an error of 1."""
        if (here := self.logpmf(self._values(self.centre))) is None:
            raise InputError("the error of the estimates cannot be judged at the edge of a range")
        scores = np.array([self._score(at, here) for at in range(len(self.centre))])
        information = (scores * self.times) @ scores.T + np.eye(len(scores))
        return np.asarray(_WIDTH * np.linalg.cholesky(np.linalg.inv(information)))

    def points(
        self, count: int, seed: int, log_factor: Callable[[Values], float] = lambda _: 0.0
    ) -> tuple[list[Values], np.ndarray]:
        """Return up to `count` points and their weights, which add up to 1.

        `log_factor` is added to the log-likelihood.
        """
        if not self.ranges:
            return [{}] * count, np.full(count, 1 / count)
        spread, points, logs = self._spread(), [], []
        for uniforms in even_uniforms(count, len(self.centre), seed, "posterior"):
            point, log_density = self.centre.copy(), 0.0
            for at, uniform in enumerate(uniforms.tolist()):
                low, high = ((self.ends[at] - point[at]) / spread[at, at]).tolist()
                value, log = _logistic_within(uniform, low, high)
                point += spread[:, at] * value
                log_density += log
            values = self._values(point.clip(*self.ends.T))
            if (own := self.logpmf(values)) is not None:
                points.append(values)
                logs.append(float((own * self.times).sum()) + log_factor(values) - log_density)
        if not points:
            raise InputError("no other model near the fitted one is possible")
        weights = np.exp(np.array(logs) - max(logs))
        kept = np.flatnonzero(weights > _NEGLIGIBLE * weights.mean())
        return [points[at] for at in kept], weights[kept] / weights[kept].sum()


_LEAST_WEIGHT = 0.02  # of a candidate that is worth its draws
_LEAST_DRAWS = 8
# Each draw needs a table of its own. Large ones get fewer draws, down to these.
_ENTRIES, _FEWEST_DRAWS = 4 * 10**6, 40
_HOPELESS = 12  # a loss of log-likelihood


def _table_entries(fitted: FittedCandidate[Process]) -> int:
    size = len(stationary_pmf(fitted.model))
    return size * size if "rho" in fitted.names or fitted.model.is_dependent else size


def is_cheap(fitted: FittedCandidate[Process]) -> bool:
    """Return whether the candidate's tables are small enough to build one for each draw."""
    try:
        return _table_entries(fitted) * _FEWEST_DRAWS <= _ENTRIES
    except InputError:  # it has no table at all
        return False


def plausible_processes(
    fitted: FittedCandidate[Process], seen: Series | int, count: int, seed: int
) -> PosteriorSample[Process]:
    """Return a weighted posterior sample of up to `count` processes around a fitted one.

    `seen` has the counts, or only their number, in which case the expected likelihood is used.
    """
    candidate = candidate_of(fitted.model, fitted.names)
    if isinstance(seen, Series):
        likelihood = Likelihood.of(seen)
    else:
        likelihood = Likelihood.expected(fitted.model, seen, candidate.is_dependent)
    steps = Likelihood(*(part[likelihood.previous != NO_COUNT] for part in likelihood))
    least = steps(fitted.model) - _HOPELESS if len(steps.counts) else -np.inf

    def logpmf(values: Values) -> np.ndarray | None:
        model = candidate.process(values)
        try:
            check_parameters(model)
            # The steps go first, as a stationary law is slow to solve for where ρ is far too high.
            if not model.has_family_marginal and steps(model) < least:
                return None
            check_process(model)
            with np.errstate(all="ignore"):
                logs = likelihood.logpmf(model)
        except (InputError, SupportTooLong):
            return None
        return logs if np.isfinite(logs).all() else None

    model = fitted.model
    posterior = Posterior(model.values, candidate.ranges, logpmf, likelihood.times, model.n)
    affordable = max(_FEWEST_DRAWS, _ENTRIES // _table_entries(fitted))
    points, weights = posterior.points(min(count, affordable), seed)
    return PosteriorSample([*map(candidate.process, points)], weights)


class _Regression:
    """Given the index and ρ, the coefficients are normal around their estimates."""

    def __init__(self, model: RowModel, baseline: Series) -> None:
        self.model = model
        self.baseline = baseline
        self.laws = model.laws(baseline)
        design = np.column_stack([*model.terms.columns(baseline).values()])
        self.scales = np.abs(design).max(axis=0)
        self.design = design / self.scales
        law = self.laws.law
        # What the index of an average row gains with the dispersion.
        self.slope = 1.0 if model.fixed_index else float(law.mean.mean())
        if model.family.is_bounded:
            self.slope = float(law.n.mean()) - 1

    def at(self, values: Values) -> RowModel:
        dispersion = (values["index"] - 1) / self.slope if "index" in values else 0.0
        return replace(self.model, dispersion=dispersion, rho=values.get("rho", 0.0))

    def _laws(self, values: Values) -> RowLaws:
        model = self.at(values)
        return RowLaws(replace(self.laws.law, dispersion=model.dispersion), model.rho)

    def logpmf(self, values: Values) -> np.ndarray | None:
        logs = self._laws(values).given(self.baseline.previous()).logpmf(self.baseline.counts)
        return logs if np.isfinite(logs).all() else None

    def _information(self, values: Values) -> np.ndarray:
        law, rho = self._laws(values)
        weights = law.link_slope**2 / law.variance * (1 - rho) / (1 + rho)
        # A level with nothing but zeros has no finite error; it gets one of about 1.
        return np.asarray((self.design.T * weights) @ self.design + np.eye(len(self.scales)))

    def log_volume(self, values: Values) -> float:
        """What integrating over the coefficients adds to the log-likelihood."""
        return -float(np.linalg.slogdet(self._information(values))[1]) / 2

    def moved(self, values: Values, normals: np.ndarray) -> RowModel:
        spread = np.linalg.cholesky(np.linalg.inv(self._information(values)))
        coefficients = self.model.coefficients + spread @ normals / self.scales
        return replace(self.at(values), coefficients=tuple(coefficients.tolist()))


def plausible_regressions(
    fitted: FittedCandidate[RowModel], baseline: Series, count: int, seed: int
) -> PosteriorSample[RowModel]:
    """Return a weighted posterior sample of up to `count` regressions around a fitted one."""
    model, regression = fitted.model, _Regression(fitted.model, baseline)
    ranges = {"rho": (0.0, MAX_RHO)} if "rho" in fitted.names else {}
    if "index" in fitted.names:
        low, high = 1 + regression.slope * np.exp(dispersion_range(model, regression.laws))
        ranges["index"] = low, high
    estimates = {"rho": model.rho, "index": 1 + model.dispersion * regression.slope}
    times = np.ones(len(baseline.counts))
    posterior = Posterior(estimates, ranges, regression.logpmf, times)
    points, weights = posterior.points(count, seed, regression.log_volume)
    random = np.random.Generator(np.random.SFC64(stream_key(seed, "coefficients")))
    normals = random.standard_normal((len(points), len(model.coefficients)))
    return PosteriorSample([*map(regression.moved, points, normals)], weights)


def model_average(
    candidates: list[FittedCandidate[Model]],
    count: int,
    draw: Callable[[FittedCandidate[Model], int], PosteriorSample[Model]],
) -> PosteriorSample[Model]:
    """Return a sample from all the candidates by their Akaike weights; `draw` samples one."""
    models: list[Model] = []
    weights: list[float] = []
    for fitted, share in zip(candidates, akaike_weights(candidates).tolist(), strict=True):
        if share >= _LEAST_WEIGHT:
            own = draw(fitted, max(_LEAST_DRAWS, round(share * count)))
            models += own.models
            weights += (share * own.weights).tolist()
    return PosteriorSample(models, np.array(weights) / sum(weights))
