"""False alarms that come much earlier than the in-control ARL suggests.

A geometric run length has a median of 0.69 times its mean. On rare counts a chart can instead
reach its ARL₀ by a few very long runs, while most runs end at once.
"""

import itertools
import math
from collections.abc import Iterable, Sequence
from dataclasses import replace

import numpy as np

from steinsim.calibration.arl_curve import InControlPaths
from steinsim.calibration.dynamic import Step, in_control_runs
from steinsim.charts.chart import Chart, Scheme, scheme_label
from steinsim.charts.recursion import RowRule
from steinsim.processes.markov import stationary_pmf, whole_rows
from steinsim.processes.process import Process
from steinsim.processes.tails import marginal_law
from steinsim.results import EarlyAlarms
from steinsim.runlength.scenario import Cell
from steinsim.runlength.simulate import Simulation
from steinsim.runlength.tallies import estimates, tally

_ZEROS_IN_A_ROW, _ORDINARY_CHANCE = 20, 0.05

_PILOT_RUNS, _MOST_RUNS, _OBSERVATIONS = 1000, 200_000, 4 * 10**7
# Of geometric runs, 39% end within half their mean. This share is nearly four of the pilot's
# standard errors below one half.
_SUSPICIOUS_SHARE = 0.44


def _chance_of_zeros(model: Process) -> float:
    """A longer memory has no transition law, so its counts are taken as independent."""
    first = again = float(stationary_pmf(model)[0])
    if model.is_dependent and model.has_table:
        again = float(whole_rows(model, np.array([0]))[0, 0])
    return first * again ** (_ZEROS_IN_A_ROW - 1)


def alarms_on_ordinary_zeros(chart: Chart, model: Process) -> bool:
    """Whether a Stein chart of the default set is unfit for counts this rare. Nothing is simulated.

    A zero adds the weight at 1 to the statistic's denominator. If that weight is 0, the statistic
    grows geometrically over a run of zeros, and passes any usual limit after about 20.
    """
    if chart.weight is None or model.mu >= 1:
        return False
    is_unbounded = chart.weight(np.array([1]), marginal_law(model))[0] == 0
    return bool(is_unbounded) and _chance_of_zeros(model) >= _ORDINARY_CHANCE


def _latest_early(arl0: float) -> int:
    """The longest median that counts as early. Rounding down spares a geometric law's own."""
    return max(int(arl0 // 2) - 1, 0)


def _early_median(cell: Cell, arl0: float, seed: int) -> int | None:
    """The median run length if it is early, so that no run need go on beyond that."""
    is_geometric = InControlPaths(cell.model, cell.scheme, cell.lam, seed).is_shewhart  # or nearly
    if is_geometric or not (cap := _latest_early(arl0)):
        return None
    simulation = Simulation(cell, seed, cap, "check")
    if 1 - simulation.tally(0, _PILOT_RUNS)[tally.CENSORED] / _PILOT_RUNS < _SUSPICIOUS_SHARE:
        return None
    runs = int(np.clip(_OBSERVATIONS / cap, _PILOT_RUNS, _MOST_RUNS))
    median = estimates.distribution(simulation.tally(0, runs)[None], cap)["median"][0]
    return int(median) if math.isfinite(median) else None


def early_alarms(
    cell: Cell, seed: int, together: float | None, alone: Sequence[float | None] = ()
) -> list[EarlyAlarms]:
    """The charts, and their scheme, whose in-control median is below half of their ARL₀.

    `together` is the ARL₀ of the first signal, and `alone` has each chart's own, where the charts
    were designed one by one. An ARL₀ that is None is not checked.
    """
    claims = [(cell, together)]
    if alone and len(cell.scheme) > 1:
        members = zip(cell.scheme, cell.limits, alone, strict=True)
        claims[:0] = [(replace(cell, scheme=(c,), limits=(at,)), arl0) for c, at, arl0 in members]
    return [
        {"chart": scheme_label(each.scheme), "arl0": arl0, "median": median}
        for each, arl0 in claims
        if arl0 is not None and (median := _early_median(each, arl0, seed))
    ]


def early_alarms_by_row(
    scheme: Scheme, rules: Sequence[RowRule], steps: Iterable[Step], seed: int, arl0: float
) -> list[EarlyAlarms]:
    """Return the scheme, if its first signal comes early on rows that have their own laws."""
    early = itertools.islice(steps, _latest_early(arl0))
    lengths, is_quiet = in_control_runs(rules, early, seed, 0.5)
    if is_quiet.mean() >= 0.5:
        return []
    return [{"chart": scheme_label(scheme), "arl0": arl0, "median": int(lengths.max())}]


def early_warning(early: EarlyAlarms) -> str:
    """Return the warning about a chart whose false alarms come early."""
    return (
        f"false alarms of {early['chart']} come much earlier than an ARL₀ of"
        f" {early['arl0']:,.0f} suggests: the median run length is {early['median']:,}"
    )
