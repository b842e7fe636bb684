"""The verdict in words, in the units that an analyst has."""

import math

import numpy as np

from steinsim.data.series import Series
from steinsim.monitoring.base import InControlModel
from steinsim.monitoring.verdict.alternatives import MEAN_DOWN, MEAN_UP, OVER, ZEROS, Expectation
from steinsim.monitoring.verdict.search import COVERAGE, Episode, Findings

_SURELY_PASSED = 0.9


def _figure(value: float, digits: int) -> str:
    if value == 0:
        return "0"
    decimals = max(digits - 1 - math.floor(math.log10(value)), 0)
    text = f"{value:,.{decimals}f}"
    return text.rstrip("0").rstrip(".") if decimals else text


def _pair(before: float, after: float) -> tuple[str, str]:
    """Format two numbers with enough digits to show their difference."""
    gap = abs(after - before) / max(before, after, 1e-300)
    digits = 2 if gap == 0 else min(max(2, 1 - math.floor(math.log10(gap))), 8)
    return _figure(before, digits), _figure(after, digits)


def _from_to(before: float, after: float, unit: str = "") -> str:
    first, second = _pair(before, after)
    return f"from {first}{unit} to {second}{unit}"


def _mean_change(verb: str, part: Series, model: InControlModel, means: np.ndarray) -> str:
    total, expected = float(part.counts.sum()), float(means.sum())
    if model.terms.names:
        observed, usual = _pair(total / len(means), expected / len(means))
        return (
            f"the counts {verb} to {_pair(1, total / expected)[1]} times the expected (a mean of"
            f" {observed} against {usual})"
        )
    if part.exposure is not None:
        exposure = float(part.exposure.sum())
        per = 1000 ** max(math.ceil(-math.log10(expected / exposure * 10) / 3), 0)
        rates = _from_to(expected / exposure * per, total / exposure * per)
        return f"the rate {verb} {rates} per {'unit' if per == 1 else f'{per:,} units'} of exposure"
    if (n := model.n if part.n is None else part.n) is not None:
        items = float(np.broadcast_to(n, len(means)).sum())
        return f"the share {verb} {_from_to(100 * expected / items, 100 * total / items, '%')}"
    return f"the mean {verb} {_from_to(expected / len(means), total / len(means))}"


def _variance_change(verb: str, variance: float | None, residuals: np.ndarray) -> str:
    factor = float(np.mean(residuals**2))
    if variance is not None:
        return f"the variance {verb} {_from_to(variance, factor * variance)}"
    return f"the variance {verb} to {_pair(1, factor)[1]} times the expected"


def _wild_one(residuals: np.ndarray) -> int | None:
    """The position of a count that lies so far out that it would decide any average."""
    sizes = np.abs(residuals)
    if len(sizes) < 5 or sizes.max() <= max(5, 3 * np.partition(sizes, -2)[-2]):
        return None
    return int(sizes.argmax())


class Wording:
    def __init__(self, series: Series, model: InControlModel, expectation: Expectation) -> None:
        self.series = series
        self.model = model
        self.expectation = expectation

    def _name(self, at: int) -> str:
        labels = self.series.labels
        return f"row {self.series.rows[at]}" if labels is None else str(labels[at])

    def _what(self, episode: Episode) -> str:
        kind, stretch, expectation = episode.kinds[0], episode.stretch, self.expectation
        if kind == ZEROS:
            usual = round(100 * float(expectation.zero_chances[stretch].mean()), 4)
            shares = _from_to(usual, 100 * float(np.mean(self.series.counts[stretch] == 0)), "%")
            return f"the share of zeros rose {shares} ({kind})"
        held = np.arange(stretch.start, stretch.stop)
        aside = ""
        if (wild := _wild_one(expectation.residuals[held])) is not None:
            count = self.series.counts[held[wild]]
            aside = f", leaving out the count {count:,} of {self.series.place(held[wild])},"
            held = np.delete(held, wild)
        verb = "rose" if kind in (MEAN_UP, OVER) else "fell"
        if kind in (MEAN_UP, MEAN_DOWN):
            part = self.series.part(held)
            return _mean_change(verb, part, self.model, expectation.means[held]) + aside
        change = _variance_change(verb, expectation.variance, expectation.residuals[held])
        return f"{change} ({kind}){aside}"

    def _when(self, episode: Episode) -> str:
        start = self.series.place(episode.stretch.start)
        first = self._name(episode.earliest)
        if episode.earliest == episode.latest:
            return f"at {start}, or earlier" if episode.earliest == 0 else f"at {start}"
        if episode.earliest == 0:  # nothing is known of the rows before those monitored
            first += " (or earlier)"
        ends = f"{first} to {self._name(episode.latest)}"
        return f"at about {start}, with a {COVERAGE:.0%} interval of {ends}"

    def _since(self, episode: Episode) -> str:
        if episode.stretch.stop == len(self.series.rows):
            return "there is no sign that this has passed"
        passed = "has passed" if episode.chance_passed > _SURELY_PASSED else "may have passed"
        end = self.series.place(episode.stretch.stop - 1)
        return f"this {passed}, and lasted until about {end}"

    def _one_row(self, episode: Episode) -> str:
        at = episode.stretch.start
        expected = _pair(float(self.expectation.means[at]), float(self.series.counts[at]))[0]
        is_latest = at == len(self.series.rows) - 1
        return (
            f"one count stands out: {self.series.counts[at]:,} at {self.series.place(at)}, where"
            f" {expected} was expected;"
            f" {'it is too early to say whether this lasts' if is_latest else 'this has passed'}"
        )

    def _told(self, episode: Episode) -> str:
        if episode.is_one_row:
            return f"{self._one_row(episode)}."
        text = f"{self._what(episode)} {self._when(episode)}; {self._since(episode)}."
        if rivals := episode.kinds[1:]:
            text += f" The counts fit {' or '.join(rivals)} nearly as well."
        return text

    def of(self, findings: Findings) -> str:
        if findings.episodes:
            first, *others = map(self._told, findings.episodes)
            return " Also, ".join([first[0].upper() + first[1:], *others])
        if findings.may_be_fit_error:
            return (
                "The evidence of a change is too weak to name one: the counts depart from the"
                " fitted model, but a fit to so short a baseline could be that far off."
            )
        return "The evidence of a change is too weak to name one."


def alarm_state(series: Series, alarm_rows: np.ndarray) -> str:
    if not len(alarm_rows):
        return "No chart signals, so the latest row is not in alarm."
    if alarm_rows[-1] == series.rows[-1]:
        return f"The latest row, {series.place(-1).removeprefix('row ')}, is in alarm."
    last = series.place(int(series.rows.searchsorted(alarm_rows[-1])))
    return f"The latest row is not in alarm; the last alarm was at {last}."
