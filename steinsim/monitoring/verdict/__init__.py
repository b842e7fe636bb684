"""What changed, when, and by how much: a verdict by likelihood. docs/verdict.md has the method."""

from typing import NamedTuple

import numpy as np

from steinsim.data.series import Series
from steinsim.monitoring.base import InControlModel
from steinsim.monitoring.verdict.estimation_error import FitError
from steinsim.monitoring.verdict.search import search
from steinsim.monitoring.verdict.text import Wording, alarm_state
from steinsim.results import Change


class Verdict(NamedTuple):
    diagnosis: list[str]  # the best supported first; empty where the counts show no change
    change: Change | None
    sentence: str


def change_in(series: Series, stretch: slice, earliest: int, latest: int) -> Change:
    """Return the change that holds in a stretch of rows, and began between two positions."""

    def label(at: int) -> str | None:
        return None if series.labels is None else str(series.labels[at])

    start, last = stretch.start, stretch.stop - 1
    has_passed = last < len(series.rows) - 1
    return {
        "row": int(series.rows[start]),
        "label": label(start),
        "interval": [int(series.rows[earliest]), int(series.rows[latest])],
        "last_row": int(series.rows[last]) if has_passed else None,
        "last_label": label(last) if has_passed else None,
    }


def verdict(
    series: Series, model: InControlModel, baseline: Series | None, alarm_rows: np.ndarray
) -> Verdict:
    """Judge the monitored rows. `baseline` has those that the model was fitted to, if it was.

    The sorted `alarm_rows` only go into the sentence: the verdict does not depend on the charts.
    """
    alarms = alarm_state(series, alarm_rows)
    if model.has_long_memory:
        refusal = (
            f"No change can be named, because {model.family.name} has a longer memory than a"
            " Markov chain; go by the charts."
        )
        return Verdict([], None, f"{refusal} {alarms}")
    expectation = model.expectation(series)
    error = None if baseline is None else FitError(model.expectation(baseline), expectation)
    findings = search(series.counts, expectation, error)
    kinds = [kind for episode in findings.episodes for kind in episode.kinds]
    words = Wording(series, model, expectation).of(findings)
    main = findings.episodes[0] if findings.episodes else None
    change = change_in(series, main.stretch, main.earliest, main.latest) if main else None
    return Verdict(list(dict.fromkeys(kinds)), change, f"{words} {alarms}")
