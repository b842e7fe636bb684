"""A regression as the fields of `fit`, and what speaks against it."""

import math
from collections.abc import Iterator

import numpy as np
from scipy import special

from steinsim.data.series import Series
from steinsim.fitting.candidates import FittedCandidate
from steinsim.fitting.outliers import chart_baseline
from steinsim.fitting.regression.design_matrix import Terms, cycles_of
from steinsim.fitting.regression.fit import Regression, blank_models, check_terms, regressions
from steinsim.fitting.regression.model import RowModel
from steinsim.notation import Term, finite_or_none, parse_terms
from steinsim.processes.base import NO_COUNT
from steinsim.processes.time_varying import RowLaw, with_mean
from steinsim.results import CountsSummary, Fit, FittedModel

_SPREAD_LEVEL, _ZEROS_LEVEL = 0.002, 0.005  # of the tests behind the warnings


def _described(fitted: Regression, series: Series) -> FittedModel:
    model = fitted.model
    names = model.terms.columns(series.part(np.arange(1)))
    estimates = dict(zip(names, model.coefficients, strict=True))
    errors = dict(zip(names, fitted.errors, strict=True))
    if model.is_plain:
        share = float(model.unit_means(np.array(estimates.pop("intercept"))))
        estimates["mu"] = mean = share * (model.n or 1)
        errors = {"mu": errors["intercept"] * mean * (1 - share if model.n else 1)}
    if model.family.has_index:
        name, value, slope = model.stated_dispersion()
        estimates[name], errors[name] = value, fitted.dispersion_error * abs(slope)
    if fitted.autoregressive:
        estimates["rho"], errors["rho"] = model.rho, fitted.rho_error
    return {
        "model": model.label,
        "autoregressive": fitted.autoregressive,
        "estimates": estimates,
        "se": {name: finite_or_none(error) for name, error in errors.items()},
        "at_edge": [name for name, error in errors.items() if math.isnan(error)],
        "loglik": fitted.loglik,
        "bic": fitted.bic,
    }


def _summary(model: RowModel, series: Series) -> CountsSummary:
    """The index and the autocorrelation are around the fitted means."""
    law = model.laws(series).law
    plain = model.with_dispersion(0.0)
    residuals = (series.counts - law.mean) / np.sqrt(plain.laws(series).law.variance)
    squares = float(residuals @ residuals)
    products = (residuals * np.roll(residuals, 1))[series.previous() != NO_COUNT]
    return {
        "counts": len(residuals),
        "mean": float(series.counts.mean()),
        "index": squares / (len(residuals) - len(model.coefficients)),
        "autocorrelation": float(products.sum()) / squares if squares else 0.0,
        "zeros": int((series.counts == 0).sum()),
        "zeros_expected": float(np.exp(law.logpmf(0 * series.counts)).sum()),
    }


def _without_estimates(fitted: Regression, series: Series) -> Iterator[str]:
    model = fitted.model
    errors = zip(model.terms.columns(series), fitted.errors, strict=True)
    names = [name for name, error in errors if math.isinf(error)]
    if not names:
        return
    ends = {"0": series.counts == 0}
    if model.family.is_bounded:
        ends["n"] = series.counts == model.items(series)
    causes = [
        f"the count is {end} in every {level}"
        for level, rows in model.terms.levels(series)
        for end, is_at_end in ends.items()
        if is_at_end[rows].all()
    ]
    cause = ", and ".join(causes) or (
        f"the terms single out rows whose counts are always {' or '.join(ends)}"
    )
    yield (
        f"in the baseline, {cause}. The model takes any other count there as all but impossible,"
        f" and has no finite estimate for {', '.join(names)}; leave those rows out with --exclude,"
        " or use fewer terms"
    )


def _spread(law: RowLaw, counts: np.ndarray) -> float:
    return float(((counts - law.mean) ** 2 / law.variance).sum())


def _has_excess_zeros(seen: int, expected: float, rho: float) -> bool:
    return bool(seen and special.pdtrc(seen - 1, expected * (1 + rho)) < _ZEROS_LEVEL)


def _ordinary_rows(model: RowModel, series: Series) -> tuple[RowLaw, np.ndarray]:
    """The laws and counts of the rows without a special cause, at the means fitted to them."""
    charted = chart_baseline(series, model.terms, model.n)
    kept = ~charted.is_special
    return with_mean(model.laws(series).part(kept).law, charted.expected[kept]), series.counts[kept]


def _diagnostics(model: RowModel, series: Series, summary: CountsSummary) -> Iterator[str]:
    """An excess that only special causes make brings no false alarms, and has its own warning."""
    for season in model.terms.seasons:
        if np.ptp(cycles_of(series, season)) < 1.75:
            yield f"the baseline has under two cycles of --season {season}, so it is uncertain"
    if model.terms.trend_origin is not None:
        yield "the trend is carried on beyond the baseline, so its error grows with every row"
    free = len(series.rows) - len(model.coefficients)
    spread = _spread(model.laws(series).given(series.previous()), series.counts)
    if not model.family.has_index and special.chdtrc(free, spread) < _SPREAD_LEVEL:
        law, counts = _ordinary_rows(model, series)
        left_out = len(series.rows) - len(counts)
        if not left_out or special.chdtrc(free - left_out, _spread(law, counts)) < _SPREAD_LEVEL:
            yield (
                f"the counts are more dispersed (index {spread / free:.3g}) than"
                f" {model.family.name} allows, so expect false alarms"
            )
    elif special.chdtr(free, spread) < _SPREAD_LEVEL:
        yield f"the counts vary less (index {spread / free:.3g}) than the model implies"
    seen, zeros = summary["zeros"], summary["zeros_expected"]
    if _has_excess_zeros(seen, zeros, model.rho):
        law, counts = _ordinary_rows(model, series)
        expected = float(np.exp(law.logpmf(0 * counts)).sum())
        # Zeros may be the special causes themselves, so all of them count.
        if len(counts) == len(series.rows) or _has_excess_zeros(seen, expected, model.rho):
            yield (
                f"there are {seen} zeros where the model expects {zeros:.1f}, so expect false"
                " alarms"
            )


def _named(family: str | None) -> tuple[str | None, bool]:
    """Return the family's name, and whether it has rho=0, which is all that can be held fixed."""
    if not family:
        return None, False
    term, *others = parse_terms(family)
    if term == Term(term.name, keywords=(("rho", 0.0),)) and not others:
        return term.name, True
    return family.strip().lower(), False


def check_regression(series: Series, terms: Terms, n: int | None, family: str | None) -> None:
    """Refuse what `fit_regression` would, without fitting anything."""
    check_terms(terms, series)
    blank_models(series, terms, n, _named(family)[0])


def _as_candidate(fitted: Regression) -> FittedCandidate[RowModel]:
    names = [f"coefficient {at}" for at in range(len(fitted.model.coefficients))]
    names += ["index"] if fitted.model.family.has_index else []
    names += ["rho"] if fitted.autoregressive else []
    return FittedCandidate(fitted.model, tuple(names), fitted.loglik)


def fit_regression(
    series: Series, terms: Terms, n: int | None, family: str | None
) -> tuple[Fit, list[FittedCandidate[RowModel]]]:
    """Fit the regressions, and return the fields of `fit` and the candidates, the best first."""
    name, is_independent = _named(family)
    fits = regressions(series, terms, n, name)
    fits = [fitted for fitted in fits if not (is_independent and fitted.autoregressive)]
    model = fits[0].model
    summary = _summary(model, series)
    fields: Fit = {
        **_described(fits[0], series),
        "candidates": [_described(fitted, series) for fitted in fits],
        "summary": summary,
        "warnings": [*_without_estimates(fits[0], series), *_diagnostics(model, series, summary)],
        "regression": model.to_json() | {"last_row": int(series.rows[-1])},
    }
    return fields, [*map(_as_candidate, fits)]
