"""The ordinary EWMA: of the observations, of their prediction errors, or of a score of each."""

import re
from typing import Any

import numpy as np

from steinsim.charts import measured
from steinsim.charts.base import DESIGNED_SIDES, ByRow, ChartKind, Parts, Recursion, Smoothing
from steinsim.charts.chart import Chart
from steinsim.charts.exact_limits import rescaled, rescaled_by_row
from steinsim.charts.scores import SCORES, centred_row_scores, mean_score, score_of, scores
from steinsim.charts.stein_identity import is_conditional
from steinsim.charts.weights import MAX_POWER
from steinsim.errors import InputError, unknown
from steinsim.notation import number
from steinsim.processes.base import NO_COUNT, Range
from steinsim.processes.moments import next_means
from steinsim.processes.process import Process, support
from steinsim.processes.time_varying import Row, RowLaw

_PAIR_STATES = 1000
_LEAST_MEAN_SCORE = 1e-100  # the kernel does not follow a state that is much smaller


def _step(state: Parts, terms: Parts, decay: Any) -> tuple[Parts, Any]:
    smoothed = terms[0] + decay * state[0]
    return (smoothed, state[1], state[2], state[3]), smoothed


def smoothed_counts(lam: float, start: float) -> Recursion:
    """Return the recursion of a plain EWMA of the observations, which begins at `start`."""

    def terms(counts: np.ndarray, _: np.ndarray) -> np.ndarray:
        return lam * counts[:, None]

    smoothing = Smoothing(lam, start)
    return Recursion(_step, (start, 1, 1, 1), (1 - lam,), terms, 0, True, smoothing)


def _residuals(
    chart: Chart, model: Process, counts: np.ndarray, previous: np.ndarray
) -> np.ndarray:
    expected = np.full(len(counts), model.mu)
    if model.is_dependent and (follows := previous > NO_COUNT).any():
        expected[follows] = next_means(model, previous[follows])
    return counts - expected


def _checked_mean_score(chart: Chart, mean: float) -> float:
    if mean < _LEAST_MEAN_SCORE:
        raise InputError(
            f"{chart} has nothing to smooth, as the model all but rules out a score above 0",
            "choose another chart",
        )
    return mean


def centre(chart: Chart, model: Process) -> float:
    if chart.of and model.is_continuous:
        return measured.mean_score(chart, model)
    if chart.of:
        return _checked_mean_score(chart, mean_score(chart, model))
    return 0.0 if chart.given else model.mu


def start_value(chart: Chart, middle: float, ends: Range) -> float:
    """Return the first statistic, for observations that lie between two ends.

    A head start is toward the limit, and upward if there are two.
    """
    if not chart.head_start:
        return middle
    start = number(middle + (-1 if chart.side == "lower" else 1) * chart.head_start)
    if chart.is_on_counts and not ends[0] <= start <= ends[1]:
        raise InputError(
            f"{chart} would start at {start:g}, outside the model's range; shorten its head_start"
        )
    return start


def _scores_by_row(chart: Chart, first: RowLaw, lam: float) -> ByRow:
    middle = _checked_mean_score(chart, float(score_of(chart).mean_under(first)))

    def terms(row: Row, counts: np.ndarray, previous: np.ndarray) -> np.ndarray:
        return lam * (middle + centred_row_scores(chart, row.given(previous), counts))[:, None]

    return ByRow(smoothed_counts(lam, start_value(chart, middle, (0, np.inf))), terms, middle)


def _counts_by_row(chart: Chart, first: RowLaw, lam: float) -> ByRow:
    def terms(row: Row, counts: np.ndarray, previous: np.ndarray) -> np.ndarray:
        return lam * (counts - row.given(previous).mean if chart.given else counts)[:, None]

    middle = 0.0 if chart.given else float(first.mean)
    rule = smoothed_counts(lam, start_value(chart, middle, (0, first.n or np.inf)))
    return ByRow(rule, terms, 0.0 if chart.given else None)


def by_row(chart: Chart, first: RowLaw, lam: float) -> ByRow:
    plain = (_scores_by_row if chart.of else _counts_by_row)(chart, first, lam)
    return rescaled_by_row(plain, lam) if chart.has_exact_limits else plain


def _with_fixed_limits(chart: Chart, model: Process, lam: float) -> Recursion:
    rule = smoothed_counts(lam, start_value(chart, centre(chart, model), support(model)))
    if chart.is_on_counts:
        return rule
    smoothed = scores if chart.of else _residuals

    def terms(counts: np.ndarray, previous: np.ndarray) -> np.ndarray:
        if model.is_continuous:
            return lam * measured.scores(chart, model, counts)[:, None]
        return lam * smoothed(chart, model, counts, previous)[:, None]

    pair_states = _PAIR_STATES if is_conditional(chart, model) else 0
    return rule._replace(terms=terms, pair_states=pair_states, smoothing=None)


def _recursion(chart: Chart, model: Process, lam: float) -> Recursion:
    plain = _with_fixed_limits(chart, model, lam)
    return rescaled(plain, centre(chart, model)) if chart.has_exact_limits else plain


def _completed(chart: Chart) -> Chart:
    if not chart.of or chart.of in SCORES or chart.of == "log":
        return chart
    if not (power := re.fullmatch(r"power\(([^(),=]+)\)", chart.of)):
        raise unknown("score for ewma(of=…)", chart.of, [*SCORES, "log", "power(P)"])
    if not 0 < abs(number(power[1], "the power")) <= MAX_POWER:
        raise InputError(f"{chart}: the power must be from -{MAX_POWER} to {MAX_POWER}, and not 0")
    return chart


KIND = ChartKind(
    "ewma",
    _recursion,
    centre,
    options=("of", "limits", "side", "ratio", "head_start", "given"),
    sides=("both", "upper", "lower", *DESIGNED_SIDES),
    completed=_completed,
    uses_lam=True,
    is_on_counts=True,
    by_row=by_row,
)
