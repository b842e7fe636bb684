"""The choice among models that are the same in every row."""

import math

import numpy as np

from steinsim.data.series import Series
from steinsim.errors import InputError
from steinsim.fitting.candidates import Candidate, candidates, highest_mean
from steinsim.fitting.diagnostics import diagnostics
from steinsim.fitting.likelihood import MAX_AR_COUNT, marginal_logpmf
from steinsim.fitting.mle import Estimate, estimate
from steinsim.notation import finite_or_none
from steinsim.processes.base import MAX_MEAN, MIN_MEAN, NO_COUNT
from steinsim.results import CountsSummary, Fit, FittedModel


def moments_of(series: Series, n: int | None) -> dict[str, float]:
    counts, previous = series.counts.astype(float), series.previous()
    mean, follows = float(counts.mean()), previous != NO_COUNT
    if not MIN_MEAN <= mean <= highest_mean(n):
        at_an_end = "all are 0" if mean == 0 else f"all are n={n}"
        cause = at_an_end if mean in (0, n) else f"their mean is {mean:g}"
        raise InputError(
            f"no model can be fitted to these counts: {cause}. A model's mean is from {MIN_MEAN} to"
            f" {MAX_MEAN:g}, and below n; the largest count is {counts.max():.0f}, in"
            f" {series.place(int(counts.argmax()))}"
        )
    squares = ((counts - mean) ** 2).sum()
    products = ((counts - mean) * (previous - mean))[follows].sum()
    return {
        "mu": mean,
        "index": float(squares / (len(counts) - 1) / (mean * (1 - mean / (n or math.inf)))),
        "rho": float(products / squares) if squares else 0.0,
    }


def _described(fitted: Estimate) -> FittedModel:
    model = fitted.process
    return {
        "model": model.label,
        "autoregressive": "rho" in fitted.errors or model.is_dependent,
        "estimates": {name: model.values[name] for name in fitted.errors},
        "se": {name: finite_or_none(error) for name, error in fitted.errors.items()},
        "at_edge": fitted.at_edge,
        "loglik": fitted.loglik,
        "bic": fitted.bic,
    }


def affordable(series: Series, tried: list[Candidate]) -> tuple[list[Candidate], list[str]]:
    """Return the candidates whose tables are not too large, and a note if any was dropped."""
    independent = [candidate for candidate in tried if not candidate.is_dependent]
    if series.counts.max() <= MAX_AR_COUNT or len(independent) == len(tried):
        return tried, []
    cause = f"{series.place(int(series.counts.argmax()))} is above {MAX_AR_COUNT:,}"
    if not independent:
        raise InputError(f"only i.i.d. models can be fitted, as {cause}")
    return independent, [f"only i.i.d. models were tried, as {cause}"]


def _estimates(
    series: Series, tried: list[Candidate], moments: dict[str, float]
) -> tuple[list[Estimate], list[str]]:
    """Return the estimates, the best first, and notes on candidates that had to be left out."""
    estimates, refusals = [], []
    tried, notes = affordable(series, tried)
    for candidate in tried:
        try:
            estimates.append(estimate(series, candidate, moments))
        except InputError as error:
            kind = "AR(1)" if candidate.is_dependent else "i.i.d."
            notes.append(f"the {kind} model of {candidate.base.family.name} was left out: {error}")
            refusals.append(error)
    if not estimates:
        raise refusals[0]
    return sorted(estimates, key=lambda fitted: fitted.bic), notes


def fit_series(series: Series, n: int | None, family: str | None) -> Fit:
    """Fit the candidates of a family, or the usual ones, and return the fields of `fit`."""
    tried = candidates(family, n)
    n = tried[0].base.n
    series.check_bound(n)
    length = len(series.counts)
    moments = moments_of(series, n)
    estimates, notes = _estimates(series, tried, moments)
    best = estimates[0]
    summary: CountsSummary = {
        "counts": length,
        "mean": moments["mu"],
        "index": moments["index"],
        "autocorrelation": moments["rho"],
        "zeros": int((series.counts == 0).sum()),
        "zeros_expected": length * math.exp(marginal_logpmf(best.process, np.zeros(1, int))[0]),
    }
    return {
        **_described(best),
        "candidates": [*map(_described, estimates)],
        "summary": summary,
        "warnings": [*notes, *diagnostics(series, best, summary)],
    }
