"""The fit of a law of measurements, by maximum likelihood."""

import itertools
import math
from collections.abc import Iterator, Mapping

import numpy as np
import scipy

from steinsim.data.series import Series
from steinsim.errors import InputError
from steinsim.fitting.candidates import INSIDE, Candidate, open_template
from steinsim.fitting.outliers import BaselineChart, special_cause_note, tail_chance
from steinsim.notation import finite_or_none, parse_terms
from steinsim.processes.labels import family_named, parse_process
from steinsim.processes.process import Process, distribution
from steinsim.results import Fit, FittedModel

_MOST_STARTS = 400
_SHORT = 100  # rows of a baseline
_UNLIKELY = 0.01
_MANY_TIES = 0.2  # as a share of the intervals


def names_measurements(source: object) -> bool:
    """Return whether a label, or a result of `fit`, names a law of measurements."""
    label = source.get("model") if isinstance(source, Mapping) else source
    if not isinstance(label, str) or " regression on " in label:
        return False
    return family_named(parse_terms(label)[0].name).continuous is not None


def check_support(series: Series, model: Process, name: str) -> None:
    """Refuse the first value that the model, which is called `name`, cannot give."""
    values, (lowest, highest) = series.counts, distribution(model).support()
    # A law of positive values never gives 0 itself, whose log the charts could not take.
    is_outside = (values < lowest) | (values > highest) | ((values == 0) & (lowest == 0))
    if is_outside.any():
        index = int(is_outside.argmax())
        end = f"up to {highest:g}" if values[index] > highest else f"above {lowest:g}"
        raise InputError(
            f"{series.place(index)}: the value {values[index]:.15g} is impossible, as {name} gives"
            f" only values {end}; correct it, leave it out, or choose another law"
        )


class _Cost:
    """Minus the log-likelihood, in coordinates that do not depend on the unit of the values.

    A parameter with a lower end is taken as the log of its distance from that end.
    """

    def __init__(self, series: Series, candidate: Candidate) -> None:
        self.series, self.candidate, self.names = series, candidate, list(candidate.ranges)
        self.refusal: InputError | None = None  # the first
        self.lows, highs = np.array([*candidate.ranges.values()]).reshape(-1, 2).T
        self.is_log = np.isfinite(self.lows)
        self.start = self._best_start()
        sizes = np.where(self.is_log, self.start - self.lows, np.abs(self.start))
        self.units = np.where([name == "mu" for name in self.names], series.counts.std(), sizes)
        nearest = np.where([name == "sd" for name in self.names], 1e-9 * self.units, INSIDE)
        with np.errstate(all="ignore"):
            ends = np.log([nearest / self.units, (highs - self.lows) / self.units])
        self.bounds = np.where(self.is_log, ends, [[-np.inf], [np.inf]])

    def process(self, parameters: np.ndarray) -> Process:
        return self.candidate.process(dict(zip(self.names, parameters.tolist(), strict=True)))

    def of(self, parameters: np.ndarray) -> float:
        model = self.process(parameters)
        try:
            with np.errstate(all="ignore"):
                loglik = float(distribution(model).logpdf(self.series.counts).sum())
            check_support(self.series, model, model.family.name)
        except InputError as error:
            self.refusal = self.refusal or error
            return math.inf
        return -loglik if math.isfinite(loglik) else math.inf

    def _best_start(self) -> np.ndarray:
        """Take the moments for mu and sd, and the best of a few shapes and sizes for the rest."""
        values = self.series.counts
        mean, sd = float(values.mean()), float(values.std())
        lowest_mean = self.candidate.base.family.mean_range[0]
        moments = {"mu": [mean if mean > lowest_mean else sd], "sd": [sd]}
        steadiness = max(abs(mean) / sd, 0.1)
        others = [5, 1, 0.5, 0.1, 30, -0.5, steadiness, steadiness**2, sd, 2 * np.ptp(values)]
        choices = [
            moments.get(name) or [value for value in others if low + INSIDE < value < high]
            for name, (low, high) in self.candidate.ranges.items()
        ]
        starts = np.array([*itertools.islice(itertools.product(*choices), _MOST_STARTS)], float)
        costs = [*map(self.of, starts)]
        if min(costs, default=math.inf) == math.inf:
            name = self.candidate.base.family.name
            raise self.refusal or InputError(f"{name} cannot give these values; try another family")
        return np.asarray(starts[np.argmin(costs)])

    def parameters(self, point: np.ndarray) -> np.ndarray:
        on_logs = self.lows + self.units * np.exp(point * self.is_log)
        return np.where(self.is_log, on_logs, self.start + self.units * point)

    def __call__(self, point: np.ndarray) -> float:
        return self.of(self.parameters(point))


def _minimum(cost: _Cost) -> np.ndarray:
    """Search by a simplex, which needs no smooth density. It can collapse, so it begins twice."""
    point = np.zeros(len(cost.names))
    for size in (0.2, -0.01) if cost.names else ():
        simplex = np.vstack([point, point + size * np.eye(len(point))]).clip(*cost.bounds)
        options = {"initial_simplex": simplex, "xatol": 1e-6, "fatol": 1e-6}
        point = scipy.optimize.minimize(
            cost, point, method="Nelder-Mead", bounds=cost.bounds.T, options=options
        ).x
    return point


def _standard_errors(cost: _Cost, best: np.ndarray, is_inside: np.ndarray) -> np.ndarray:
    """Return errors from the observed information, or NaN where it gives none."""
    # A plug-in's density may have a kink, as Laplace's has, which only a wide step averages out.
    step = 0.5 / math.sqrt(len(cost.series.rows)) if cost.candidate.base.family.code else 1e-3
    moves = step * np.eye(len(best))[is_inside]
    information = np.array(
        [
            cost(best + a + b) - cost(best + a - b) - cost(best - a + b) + cost(best - a - b)
            for a, b in itertools.product(moves, moves)
        ]
    ).reshape(len(moves), len(moves)) / (4 * step**2)
    errors = np.full(len(best), np.nan)
    if len(moves) and np.isfinite(information).all() and np.linalg.eigvalsh(information)[0] > 0:
        errors[is_inside] = np.sqrt(np.diag(np.linalg.inv(information)))
    return np.asarray(errors * cost.units * np.exp(best * cost.is_log))


def _candidate(family: str) -> Candidate:
    template, left_open = open_template(family)
    ranges = {"mu": (-math.inf, math.inf)} if template.mu is None else {}
    ranges |= {p.name: (p.above, p.most) for p in template.family.parameters if p.name in left_open}
    return Candidate(template.complete(mu=1.0), ranges)


def _estimate(series: Series, family: str) -> FittedModel:
    cost = _Cost(series, _candidate(family))
    best = _minimum(cost)
    is_inside = np.abs(best - cost.bounds).min(axis=0) > 0.1
    errors = _standard_errors(cost, best, is_inside)
    # Six digits, and more where a mean is large beside the spread of the values.
    exact = cost.parameters(best)
    digits = 6 + np.log10(np.maximum(np.abs(exact) / cost.units, 1)).astype(int) * ~cost.is_log
    short = np.array([float(f"{x:.{own}g}") for x, own in zip(exact, digits, strict=True)])
    estimates = short if math.isfinite(cost.of(short)) else exact
    return {
        "model": cost.process(estimates).label,
        "autoregressive": False,
        "estimates": dict(zip(cost.names, estimates.tolist(), strict=True)),
        "se": dict(zip(cost.names, map(finite_or_none, errors.tolist()), strict=True)),
        "at_edge": [name for name, inside in zip(cost.names, is_inside, strict=True) if not inside],
        "loglik": -cost(best),
        "bic": len(cost.names) * math.log(len(series.rows)) + 2 * cost(best),
    }


def _diagnostics(series: Series, model: Process, autocorrelation: float) -> Iterator[str]:
    values, law = np.sort(series.counts), distribution(model)
    if (length := len(values)) < _SHORT:
        yield (
            f"Phase I is short: {length} values. The limits take the fitted model as true, so the"
            " real ARL₀ may be far from the target"
        )
    if (between := series.between) and np.mean(values < between["resolution_days"]) > _MANY_TIES:
        yield (
            f"many events share their {between['resolution']}, so the estimates are rough; give"
            " finer times, or count the events with --per"
        )
    if abs(autocorrelation) * math.sqrt(length) > scipy.stats.norm.isf(_UNLIKELY / 2):
        yield (
            f"the values have an autocorrelation of {autocorrelation:.2f}, but the model takes them"
            " as independent, so the stated false alarms do not hold; look for a trend or a change"
        )
    # Kolmogorov's distance, less what the rounding of the values could explain.
    steps = np.diff(np.unique(values))
    slack = series.between["resolution_days"] if series.between else steps.min() / 2
    shares = np.arange(length + 1) / length
    above, below = shares[1:] - law.cdf(values + slack), law.cdf(values - slack) - shares[:-1]
    if scipy.stats.kstwo.sf(max(above.max(), below.max()), length) < _UNLIKELY:
        yield (
            f"{model.family.name} fits the values badly (Kolmogorov–Smirnov test), so the stated"
            " false alarms do not hold; try another family, or look for a change among these rows"
        )


def fit_measurements(series: Series, family: str) -> tuple[Fit, BaselineChart]:
    """Fit the law that `family` names, and return the fields of `fit` and the baseline's chart."""
    values = series.counts
    if not np.ptp(values):
        raise InputError(f"no model can be fitted to these values, as they all are {values[0]:g}")
    fitted = _estimate(series, family)
    model = parse_process(fitted["model"]).complete()
    law, tail = distribution(model), tail_chance(len(values))
    mean, lcl, ucl = (np.full(len(values), x) for x in (model.mu, law.ppf(tail), law.isf(tail)))
    charted = BaselineChart(mean, lcl, ucl, (values < lcl) | (values > ucl))
    deviations = values - values.mean()
    products = (deviations[1:] * deviations[:-1])[np.diff(series.rows) == 1]
    autocorrelation = float(products.sum() / (deviations**2).sum())
    fields: Fit = {
        **fitted,
        "candidates": [fitted],
        "summary": {
            "measurements": len(values),
            "mean": float(values.mean()),
            "sd": float(values.std(ddof=1)),
            "autocorrelation": autocorrelation,
        },
        "column": series.column,
        "special_causes": series.rows[charted.is_special].tolist(),
        "warnings": [
            *special_cause_note(series, charted),
            *(
                f"the estimate of {name} is at its bound; try another family"
                for name in fitted["at_edge"]
            ),
            *_diagnostics(series, model, autocorrelation),
        ],
    }
    if series.between:
        fields["between"] = series.between
    return fields, charted
