"""`fit`: the in-control model from Phase I, and what speaks against it."""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from steinsim.errors import InputError, unknown
from steinsim.fitting.likelihood import MAX_AR_COUNT, Estimate, estimate, marginal_logs
from steinsim.notation import finite_or_none, whole_number
from steinsim.processes.moments import variance
from steinsim.processes.spec import MAX_MEAN, MAX_N, MIN_MEAN, Process
from steinsim.reading.counts import Series, as_series

MODEL_FAMILIES = ("poi", "nb", "bin")
MIN_COUNTS, SHORT = 5, 100
_ONE_IN_100, _ONE_IN_200 = 2.33, 2.58  # one-sided normal quantiles
_OUTLIER = 1e-6  # how often a series of this length is expected to hold that count


def _moments(series: Series, n: int | None) -> dict[str, float]:
    counts, previous = series.counts.astype(float), series.previous()
    mean, follows = float(counts.mean()), previous >= 0
    if not MIN_MEAN <= mean <= min(MAX_MEAN, (n or math.inf) * (1 - 1e-6)):
        cause = (
            "all are 0"
            if mean == 0
            else f"all are n={n}"
            if mean == n
            else f"their mean is {mean:g}"
        )
        raise InputError(
            f"no model can be fitted to these counts: {cause}. A model's mean is from {MIN_MEAN} to"
            f" {MAX_MEAN:g}, and below n; the largest count is {counts.max():.0f}, in"
            f" {series.place(int(counts.argmax()))}"
        )
    squares = ((counts - mean) ** 2).sum()
    return {
        "mu": mean,
        "index": float(squares / (len(counts) - 1) / (mean * (1 - mean / (n or math.inf)))),
        "rho": (
            float(((counts - mean) * (previous - mean))[follows].sum() / squares)
            if squares
            else 0.0
        ),
    }


def _rounded(process: Process) -> Process:
    """To six digits, so that the label is the model; the mean stays below n."""
    mu, index, rho = (float(f"{value:.6g}") for value in (process.mu, process.index, process.rho))
    return replace(process, mu=mu if mu != process.n else process.mu, index=index, rho=rho)


def _warnings(series: Series, model: Process, moments: dict[str, float], zeros: float) -> list[str]:
    length, found = len(series.counts), []
    inflation, no_fit = (1 + model.rho) / (1 - model.rho), "no supported model fits"
    if length < SHORT * inflation:
        found.append(
            f"Phase I is short: {length} counts"
            + f", worth about {length / inflation:.0f} independent ones" * (model.rho > 0)
            + ". The limits treat the estimates as true, so the real ARL₀ may be far from the"
            " target"
        )
    index_error = math.sqrt(2 / length * (1 + model.rho**2) / (1 - model.rho**2))
    # Wilson and Hilferty's cube root makes a variance nearly normal.
    excess = (
        3 * ((moments["index"] / model.index) ** (1 / 3) - 1 + index_error**2 / 9) / index_error
    )
    if excess < -_ONE_IN_100 and model.family.name != "nb":
        found.append(f"{no_fit}: the counts are underdispersed (index {moments['index']:.3g})")
    elif excess > _ONE_IN_100 * math.sqrt(1 + (model.index - 1) / model.mu):
        found.append(
            f"the counts are more dispersed (index {moments['index']:.3g}) than {model.label}"
            " allows; expect false alarms"
        )
    if (moments["rho"] + 1 / length) * math.sqrt(length) < -_ONE_IN_100:
        found.append(f"{no_fit}: the autocorrelation is negative ({moments['rho']:.2f})")
    seen = int((series.counts == 0).sum())
    if seen - 0.5 - zeros > _ONE_IN_200 * math.sqrt(zeros * (1 - zeros / length) * inflation):
        found.append(f"{no_fit}: there are {seen} zeros where the model expects {zeros:.1f}")
    logs = marginal_logs(model, series.counts)
    if logs.min() < math.log(_OUTLIER / length):
        rarest = int(logs.argmin())
        found.append(
            f"{series.place(rarest)}: the count {series.counts[rarest]} is an outlier under"
            f" {model.label}, and distorts the fit"
        )
    early, late = (float(half.mean()) for half in np.array_split(series.counts, 2))
    if abs(early - late) > _ONE_IN_200 * math.sqrt(4 * variance(model) * inflation / length):
        found.append(
            f"Phase I may not be in control: its halves have the means {early:.3g} and {late:.3g}"
        )
    return found


def _described(found: Estimate) -> dict[str, Any]:
    model = _rounded(found.process)
    return {
        "model": model.label,
        "autoregressive": "rho" in found.errors,
        "estimates": {name: getattr(model, name) for name in found.errors},
        "se": {name: finite_or_none(error) for name, error in found.errors.items()},
        "loglik": found.loglik,
        "bic": found.bic,
    }


def _families(family: str | None, n: int | None) -> list[str]:
    if family is None:
        return ["poi", "nb"] if n is None else ["bin"]
    if (family := family.strip().lower()) not in MODEL_FAMILIES:
        raise unknown("family", family, MODEL_FAMILIES)
    if (family == "bin") != (n is not None):
        raise InputError("n, the number of items, goes with the family bin, and only with it")
    return [family]


def fit_series(series: Series, n: int | None, family: str | None) -> dict[str, Any]:
    n = None if n is None else whole_number(n, "n", 1, MAX_N)
    families = _families(family, n)
    series.check_bound(n)
    if len(series.counts) < MIN_COUNTS:
        raise InputError(
            f"a fit needs at least {MIN_COUNTS} counts, and there are {len(series.counts)}"
        )
    moments, notes = _moments(series, n), []
    kinds = [False, True]
    if series.counts.max() > MAX_AR_COUNT:
        kinds = [False]
        notes.append(
            f"only i.i.d. models were tried, as {series.place(int(series.counts.argmax()))} is"
            f" above {MAX_AR_COUNT:,}"
        )
    candidates = sorted(
        (estimate(series, each, dependent, n, moments) for each in families for dependent in kinds),
        key=lambda found: found.bic,
    )
    model = _rounded(candidates[0].process)
    zeros = len(series.counts) * math.exp(marginal_logs(model, np.zeros(1, int))[0])
    return {
        **_described(candidates[0]),
        "candidates": [*map(_described, candidates)],
        "summary": {
            "counts": len(series.counts),
            "mean": moments["mu"],
            "index": moments["index"],
            "autocorrelation": moments["rho"],
            "zeros": int((series.counts == 0).sum()),
            "zeros_expected": zeros,
        },
        "warnings": notes + _warnings(series, model, moments, zeros),
    }


def phase_one(series: Series, phase1: int) -> np.ndarray:
    """A mask of the counts in rows 1 … phase1."""
    return series.rows <= whole_number(
        phase1, "phase1", MIN_COUNTS, max(MIN_COUNTS, int(series.rows[-1]))
    )


def fit(
    counts: Any,
    *,
    n: int | None = None,
    family: str | None = None,
    phase1: int | None = None,
    skip_missing: bool = False,
) -> dict[str, Any]:
    """Fit i.i.d. and AR(1) models by maximum likelihood, and choose among them by BIC.

    Parameters
    ----------
    counts
        A list, an array, a pandas Series or a DataArray.
    n
        The number of items, for bounded counts. With it the family is bin; without, poi or nb.
    family
        Try only this one.
    phase1
        Use only so many rows from the start.

    Returns
    -------
    The fields of ``steinsim fit --json``: the `model`, its `estimates` and their `se`, all
    `candidates`, a `summary` of the counts, and `warnings`.

    Examples
    --------
    >>> fit([2, 1, 3, 0, 2, 4, 1, 2, 3, 2])["model"]
    'poi(mu=2)'
    """
    series = as_series(counts, skip_missing)
    found = fit_series(
        series if phase1 is None else series.part(phase_one(series, phase1)), n, family
    )
    return found | {"warnings": series.notes + found["warnings"]}
