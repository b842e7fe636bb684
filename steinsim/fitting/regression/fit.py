"""Poisson, negative binomial and binomial regression, chosen by BIC.

statsmodels fits the means. The dispersion alternates with that, as in R's MASS::glm.nb, and the
dependence on the last count is then estimated around the fitted means.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import scipy

from steinsim.data.series import Series
from steinsim.errors import InputError
from steinsim.fitting.regression.design_matrix import Terms, cycles_of, has_harmonics
from steinsim.fitting.regression.glm import NOT_CONVERGED, fit_coefficients
from steinsim.fitting.regression.model import RowModel
from steinsim.processes.families import ROW_FAMILIES
from steinsim.processes.process import MAX_RHO
from steinsim.processes.time_varying import RowLaws

MAX_HARMONICS = 3
_ROWS_FOR_A_TERM = 3
_LEAST_EXCESS = 1e-4  # of the dispersion index over 1
_LEAST_TURNS, _MOST_TURNS = 4, 200  # of estimates that are found in turn
_SETTLED = 1e-4  # the gain of log-likelihood in a turn


class Regression(NamedTuple):
    model: RowModel
    errors: tuple[float, ...]  # of the coefficients; infinite for one with no finite estimate
    loglik: float
    bic: float
    autoregressive: bool
    dispersion_error: float  # NaN at the edge of its range, as is the next
    rho_error: float


def loglik_of(laws: RowLaws, series: Series) -> float:
    if laws.rho or not laws.is_constant:
        return float(laws.given(series.previous()).logpmf(series.counts).sum())
    counts, times = np.unique(series.counts, return_counts=True)
    return float(laws.part(0).law.logpmf(counts) @ times)


def _with_means(model: RowModel, series: Series) -> tuple[RowModel, np.ndarray]:
    """The coefficients at the model's dispersion, and their standard errors."""
    design = np.column_stack([*model.terms.columns(series).values()])
    sizes = model.sizes(series).astype(float)
    if design.shape[1] > 1 or np.ptp(sizes) > 0:
        coefficients, errors = fit_coefficients(model, series.counts, sizes, design)
        return replace(model, coefficients=tuple(coefficients.tolist())), errors
    share = series.counts.mean() / sizes[0]  # the mean is the estimate, and no library is loaded
    rest = 1 - share if model.family.is_bounded else 1
    model = replace(model, coefficients=(math.log(share / rest),))
    law = model.laws(series).law
    return model, np.sqrt(law.variance[:1] / len(sizes)) / (law.mean[0] * rest)


def dispersion_range(model: RowModel, laws: RowLaws) -> tuple[float, float]:
    """Return the logs of the least and the greatest dispersion that a fit tries."""
    if laws.law.n is not None:
        return math.log(_LEAST_EXCESS / laws.law.n.mean()), math.log(0.99)
    mean = float(laws.law.mean.mean())
    unit = 1 if model.fixed_index else mean
    return math.log(_LEAST_EXCESS / unit), math.log(100 * max(mean, 1) / unit)


def _best(cost: Callable[[float], float], ends: tuple[float, float]) -> float:
    best = scipy.optimize.minimize_scalar(cost, bounds=ends, options={"xatol": 1e-8})
    return float(best.x)


def _dispersed(laws: RowLaws, dispersion: float) -> RowLaws:
    return laws._replace(law=replace(laws.law, dispersion=dispersion))


def _with_dispersion(model: RowModel, series: Series) -> RowModel:
    laws = model.laws(series)

    def cost(log: float) -> float:
        return -loglik_of(_dispersed(laws, math.exp(log)), series)

    return replace(model, dispersion=math.exp(_best(cost, dispersion_range(model, laws))))


def _with_rho(model: RowModel, series: Series) -> RowModel:
    laws = model.laws(series)
    rho = _best(lambda rho: -loglik_of(laws._replace(rho=rho), series), (0, MAX_RHO))
    return replace(model, rho=float(f"{rho:.6g}"))


def _error(loglik: Callable[[float], float], value: float, step: float) -> float:
    """Return a standard error from the curvature, with the other estimates held fixed."""
    lower, here, upper = (loglik(value + side * step) for side in (-1, 0, 1))
    curvature = (2 * here - lower - upper) / step**2
    return curvature**-0.5 if curvature > 0 else math.nan


def _scored(model: RowModel, errors: np.ndarray, series: Series, has_rho: bool) -> Regression:
    laws, dispersion_error, rho_error = model.laws(series), math.nan, math.nan
    if model.dispersion > 2 * math.exp(dispersion_range(model, laws)[0]):
        dispersion_error = _error(
            lambda value: loglik_of(_dispersed(laws, value), series),
            model.dispersion,
            model.dispersion / 100,
        )
    if 0.001 < model.rho < MAX_RHO - 0.001:
        rho_error = _error(lambda rho: loglik_of(laws._replace(rho=rho), series), model.rho, 0.001)
    loglik = loglik_of(laws, series)
    parameters = len(model.coefficients) + (model.family.has_index) + has_rho
    bic = parameters * math.log(len(series.rows)) - 2 * loglik
    return Regression(
        model, tuple(errors.tolist()), loglik, bic, has_rho, dispersion_error, rho_error
    )


def independent_fit(model: RowModel, series: Series) -> Regression:
    """Fit the family and the terms of `model` without dependence. Its estimates are ignored."""
    plain, errors = _with_means(replace(model.with_dispersion(0), rho=0), series)
    if not model.family.has_index:
        return _scored(plain, errors, series, False)
    model = replace(plain, family=model.family)
    least = math.exp(dispersion_range(model, plain.laws(series))[0])
    for _ in range(_MOST_TURNS):
        before = model.dispersion
        model, errors = _with_means(_with_dispersion(model, series), series)
        if abs(model.dispersion - before) <= max(1e-5 * before, least):
            return _scored(model, errors, series, False)
    raise InputError(NOT_CONVERGED)


def _with_rho_and_dispersion(model: RowModel, series: Series) -> RowModel:
    before = -math.inf
    for turn in range(1, _MOST_TURNS):
        model = _with_rho(_with_dispersion(model, series), series)
        loglik = loglik_of(model.laws(series), series)
        if turn >= _LEAST_TURNS and loglik - before < _SETTLED:
            return model
        before = loglik
    raise InputError(NOT_CONVERGED)


def _dependent_fit(independent: Regression, series: Series) -> Regression:
    model = _with_rho(independent.model, series)
    if model.family.has_index:
        model = _with_rho_and_dispersion(model, series)
    # A smooth term is as uncertain as the mean of such counts.
    inflation = math.sqrt((1 + model.rho) / (1 - model.rho))
    return _scored(model, np.array(independent.errors) * inflation, series, True)


def _why_unidentified(terms: Terms, series: Series) -> str:
    """Why the baseline cannot tell these terms apart; empty if it can."""
    columns = terms.columns(series)
    if len(series.rows) < _ROWS_FOR_A_TERM * len(columns):
        return (
            f"{len(columns)} coefficients need at least {_ROWS_FOR_A_TERM * len(columns)} rows, and"
            f" the baseline has {len(series.rows)}; lengthen it, or use fewer terms"
        )
    design = np.column_stack([*columns.values()])
    design /= np.maximum(np.linalg.norm(design, axis=0), 1e-300)
    own_parts = np.abs(np.diag(np.linalg.qr(design, mode="r")))
    if (own_parts < 1e-7).any():
        name = list(columns)[int((own_parts < 1e-7).argmax())]
        return (
            f"within the baseline, {name!r} is constant or follows from the other terms; leave it"
            " out, or lengthen the baseline"
        )
    return ""


def check_terms(terms: Terms, series: Series) -> None:
    """Refuse terms that the baseline cannot determine."""
    for season in terms.seasons:
        cycles = cycles_of(series, season)
        step = float(np.median(np.diff(cycles)))
        if step > 0.5:
            raise InputError(f"--season {season} needs several rows in each {season}")
        if (covered := cycles[-1] - cycles[0] + step) < 0.95:
            raise InputError(
                f"the baseline covers only {covered:.0%} of one cycle of --season {season};"
                " lengthen it to a whole one, or better two"
            )
    if problem := _why_unidentified(terms, series):
        raise InputError(problem)


def _term_choices(terms: Terms, series: Series) -> Iterator[Terms]:
    check_terms(terms, series)
    yield terms
    smooth = [cycles_of(series, season) for season in terms.seasons if has_harmonics(season)]
    step = max((float(np.median(np.diff(cycles))) for cycles in smooth), default=1)
    for harmonics in range(2, MAX_HARMONICS + 1):
        richer = terms._replace(harmonics=harmonics)
        if 2 * harmonics * step < 0.95 and not _why_unidentified(richer, series):
            yield richer


def blank_models(series: Series, terms: Terms, n: int | None, family: str | None) -> list[RowModel]:
    """Return a model without estimates for each family that is to be tried."""
    is_bounded = n is not None or series.n is not None
    if is_bounded and series.exposure is not None:
        raise InputError("give n for bounded counts or an exposure for others, not both")
    usual = [name for name, known in ROW_FAMILIES.items() if known.is_bounded == is_bounded]
    if family is not None and family not in usual:
        raise InputError(
            f"these counts need a law for each row, so their family is {' or '.join(usual)}, not"
            f" {family}"
        )
    if (series.n is not None and series.n.max() == 1) or n == 1:  # one item cannot be overdispersed
        usual = [name for name in usual if not ROW_FAMILIES[name].has_index]
    has_exposure = series.exposure is not None
    is_constant = not has_exposure and not terms.names
    return [
        RowModel(ROW_FAMILIES[name], (), terms, 0, is_constant, 0, has_exposure, n)
        for name in ([family] if family else usual)
    ]


def regressions(
    series: Series, terms: Terms, n: int | None, family: str | None
) -> list[Regression]:
    """Fit each family with and without dependence, and return the fits, the best by BIC first.

    Each has its best number of harmonics.
    """
    items = n if series.n is None else series.n
    if not series.counts.any() or (items is not None and (series.counts == items).all()):
        cause = "equal n" if series.counts.any() else "0"
        raise InputError(f"no model can be fitted to these counts: all are {cause}")
    best: dict[tuple[str, bool], Regression] = {}
    for choice in _term_choices(terms, series):
        for blank in blank_models(series, choice, n, family):
            independent = independent_fit(blank, series)
            for fitted in (independent, _dependent_fit(independent, series)):
                key = blank.family.name, fitted.autoregressive
                if key not in best or fitted.bic < best[key].bic:
                    best[key] = fitted
    return sorted(best.values(), key=lambda fitted: fitted.bic)
