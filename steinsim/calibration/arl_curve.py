"""The in-control ARL at every limit at once, from the record highs of one set of paths.

A run ends at its first record beyond the limit. So when the limit passes a record, that run grows
by the time to its next one, and the ARL is a step function of the limit.

The same records give the chance of a false alarm by some horizon. For such a target, "the ARL" of
a curve is that of the geometric law with this chance, so that one search serves every target.
"""

import bisect
import math
from collections.abc import Iterable
from functools import cache, lru_cache
from typing import NamedTuple

import numpy as np

from steinsim.charts.base import TIE_TOLERANCE
from steinsim.charts.chart import Scheme
from steinsim.charts.recursion import recursion, signal_bounds
from steinsim.notation import number
from steinsim.processes.markov import stationary_pmf
from steinsim.processes.process import Process
from steinsim.runlength.engines import engine
from steinsim.runlength.exact.solver import exact_run_length
from steinsim.runlength.kernels.single_cell import BATCH
from steinsim.runlength.rng import addresses, stream_key
from steinsim.runlength.scenario import MAX_CAP, Cell
from steinsim.runlength.target import Target, geometric_arl
from steinsim.runlength.threads import in_pieces

_SAME = 1e-10  # records that are relatively closer differ only by rounding
NO_LIMIT = 1e200


class Records(NamedTuple):
    """Each record's run, time, chart and size, and each run's length and whether it was capped."""

    run: np.ndarray
    time: np.ndarray
    chart: np.ndarray
    size: np.ndarray  # the smallest limit at which it is no signal
    lengths: np.ndarray
    capped: np.ndarray
    horizon: float = 0  # of the target, if it has one
    is_low: np.ndarray = np.empty(0, bool)  # whether each record lies below the centre line


class InControlPaths(NamedTuple):
    """In-control paths, and the charts that watch them."""

    model: Process
    scheme: Scheme
    lam: float
    seed: int
    stream: str = "design"
    process: Process | None = None  # the true one, if it is not the model
    units: tuple[float, ...] = (1.0,)  # for `records_between`: each chart's limit at level 1
    target: Target | None = None  # one with a horizon changes what the curves mean

    @property
    def horizon(self) -> float:
        return self.target.horizon if self.target else 0

    @property
    def is_shewhart(self) -> bool:
        """Whether it is one chart of the count alone, whose ARLs are exact."""
        (chart, *others), model = self.scheme, self.model
        is_plain = not others and recursion(chart, model, self.lam).smoothing is not None
        is_known = model.has_table and not (model.is_continuous or self.process or self.horizon)
        return is_plain and not chart.uses_lam and is_known

    def records_between(self, lowest: float, highest: float, runs: int, cap: int) -> Records:
        """Return the records between two levels, with their sizes as levels."""
        units = np.array(self.units)
        records = self.records(lowest * units, highest * units, runs, cap)
        return records._replace(size=records.size / units[records.chart])

    def records(
        self, lowest: Iterable[float], highest: Iterable[float], runs: int, cap: int
    ) -> Records:
        """Simulate runs, and return their records between two limits for each chart.

        With a horizon the runs end there, and are so many that about `runs` of them signal.
        """
        if self.target and self.horizon:
            runs, cap = math.ceil(runs / self.target.chance), math.ceil(self.horizon)
        model, scheme, process = self.model, self.scheme, self.process or self.model
        runner = engine(model, scheme, self.lam, process)
        key = stream_key(self.seed, self.stream, process.canonical.label)
        watch, stop = (signal_bounds(scheme, model, [*limits]) for limits in (lowest, highest))

        def batch(first: int, end: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
            out = runner.run(runner.zero_state(key, addresses(first, end)), stop, cap, watch)
            # The kernel logs each run's records in the order of time. Short integers sort fastest.
            order = np.argsort(out.records[:, 0].astype(np.uint16), kind="stable")
            rows = out.records.take(order, 0)
            rows[:, 0] += first
            return rows, out.lengths, out.signals

        batches = in_pieces(batch, 0, runs, BATCH, runner.is_compiled)
        logged, lengths, signals = map(np.concatenate, zip(*batches, strict=True))
        run, time, chart = logged[:, :3].T.astype(np.int64)
        distance = logged[:, 3] - np.array([member.centre(model) for member in scheme])[chart]
        reaches = np.array([member.reach for member in scheme])
        size = np.abs(distance) / reaches[chart, (distance > 0) * 1]
        tolerances = np.array([member.kind.tolerance for member in scheme])
        size *= np.where(tolerances > TIE_TOLERANCE, 1 - tolerances / 2, 1)[chart]
        return Records(run, time, chart, size, lengths, signals == 0, self.horizon, distance < 0)


class ArlCurve(NamedTuple):
    """The ARL is `arls[i]` from `levels[i]` up to the next level."""

    levels: np.ndarray
    arls: np.ndarray  # infinite where no run signalled
    charts: np.ndarray  # whose record each level is

    def at_least(self, arl: float) -> int:
        """Return the first step with this ARL or more, which is past the end if there is none."""
        return int(np.searchsorted(self.arls, arl))

    def around(self, arl: float) -> tuple[int, int]:
        """Return the steps just below and above an ARL, which are the same one at either end."""
        above = self.at_least(arl)
        return max(above - 1, 0), min(above, len(self.arls) - 1)

    def level_for(self, arl: float) -> float:
        """Return the lowest level at which the ARL is reached."""
        return float(self.levels[self.around(arl)[1]])

    def nearest(self, arl: float) -> int:
        return min(self.around(arl), key=lambda step: abs(math.log(self.arls[step] / arl)))

    def limit(self, step: int) -> float:
        """Return a limit of few digits that gives this step's ARL."""
        level = float(self.levels[step])
        following = float(self.levels[step + 1]) if step + 1 < len(self.levels) else math.inf
        if level == 0:
            level = min(following, 1.0) / 2
        for digits in range(5, 12):
            exponent = math.floor(math.log10(level)) - digits + 1
            limit = float(f"{math.ceil(level * (1 - 1e-13) / 10.0**exponent)}e{exponent}")
            reached = max(step, int(np.searchsorted(self.levels, limit, side="right")) - 1)
            if self.arls[reached] <= self.arls[step] * 1.0003:
                break
        return limit


def arl_curve(records: Records, levels: np.ndarray, lowest: float) -> ArlCurve:
    """Return the ARL curve from `lowest` on, where each record is no signal from its level on."""
    # Highs, lows and the charts of a scheme are logged apart; keep what tops all before it.
    keys = records.run.astype(complex)  # which are ordered by their real parts first
    keys.imag = levels
    kept = (keys == np.maximum.accumulate(keys)).nonzero()[0]
    run, time, charts = records.run[kept], records.time[kept], records.chart[kept]
    levels = levels[kept]

    is_last = np.ones(len(run), bool)
    is_last[:-1] = run[1:] != run[:-1]
    following = records.lengths[run]
    np.copyto(following[:-1], time[1:], where=~is_last[:-1])
    is_last_signal = is_last & records.capped[run]
    # The order of equal levels matters only for whose record a level is.
    order = np.argsort(levels, kind="stable" if charts.any() else None)
    levels = np.append(lowest, np.maximum(levels[order], lowest))

    def at_each_level(final: float, gains: np.ndarray) -> np.ndarray:
        """Return a sum over the runs, from its value at the top and what each record adds to it."""
        return np.cumsum(np.append(final - gains.sum(), gains[order]))

    if horizon := records.horizon:

        def ended(times: np.ndarray) -> np.ndarray:
            return np.asarray(np.clip(horizon + 1 - times, 0, 1))

        gains = ended(following) * ~is_last_signal - ended(time)
        alarms = at_each_level(ended(records.lengths[~records.capped]).sum(), gains)
        arls = geometric_arl(alarms / len(records.lengths), horizon)
    else:
        # A capped run counts its time but no signal, which is unbiased for a geometric tail.
        signals = at_each_level((~records.capped).sum(), -1 * is_last_signal)
        with np.errstate(divide="ignore"):
            arls = at_each_level(records.lengths.sum(), following - time) / signals
    ends = np.append(np.diff(levels) > _SAME * levels[1:], True)
    return ArlCurve(levels[ends], arls[ends], np.append(0, charts[order])[ends])


PILOT_CAP, MAIN_CAP, LONG_CAP = 4, 50, 2000  # times the target


def pilot_runs(runs: int) -> int:
    return min(2000, max(200, runs // 10))


def margin_for(runs: int) -> float:
    """Return a factor by which an ARL from so many runs is hardly ever wrong."""
    return 1 + 5 / math.sqrt(runs)


def _shewhart_curve(paths: InControlPaths, lowest_arl: float, highest_arl: float) -> ArlCurve:
    """Return the exact curve, whose steps are the counts' distances from the centre line."""
    model, (chart,) = paths.model, paths.scheme
    distance = np.arange(len(stationary_pmf(model))) - model.mu
    sizes = np.abs(distance) / np.array(chart.reach)[(distance > 0) * 1]
    levels = sorted({0.0, *map(number, sizes.tolist())})

    @cache
    def arl(step: int) -> float:
        following = levels[step + 1] if step + 1 < len(levels) else levels[step] + 1
        limit = (levels[step] + following) / 2
        return exact_run_length(Cell(model, paths.scheme, 1.0, (limit,), model)).arl

    first, last = (
        bisect.bisect_left(range(len(levels)), end, key=arl) for end in (lowest_arl, highest_arl)
    )
    steps = range(max(first - 1, 0), min(last + 1, len(levels)))
    arls = np.array([*map(arl, steps)])
    return ArlCurve(np.array(levels)[steps], arls, np.zeros(len(steps), int))


def pilot_curve(
    paths: InControlPaths, lowest_arl: float, highest_arl: float, runs: int, cap: int = PILOT_CAP
) -> ArlCurve:
    """Return a rough curve over every limit, from a few runs."""
    if paths.is_shewhart:
        return _shewhart_curve(paths, lowest_arl, highest_arl)
    records = paths.records_between(0.0, NO_LIMIT, runs, math.ceil(cap * highest_arl))
    return arl_curve(records, records.size, 0.0)


def refined_curve(
    paths: InControlPaths,
    pilot: ArlCurve,
    lowest_arl: float,
    highest_arl: float,
    runs: int,
    margin: float,
) -> ArlCurve:
    """Return the curve from many runs, between the limits that a pilot suggests for these ARLs."""
    if paths.is_shewhart:
        return _shewhart_curve(paths, lowest_arl, highest_arl)
    below, above, cap = margin, margin, MAIN_CAP
    highest = math.nan
    while True:
        lowest = float(pilot.levels[pilot.around(lowest_arl / below)[0]])
        if cap == MAIN_CAP:
            top = pilot.level_for(highest_arl * above) * (1 + 1e-9)
            highest = top if above < 1000 else NO_LIMIT
        longest = min(MAX_CAP, math.ceil(cap * highest_arl))
        records = paths.records_between(lowest, highest, runs, longest)
        curve = arl_curve(records, records.size, lowest)
        if curve.arls[0] > lowest_arl and lowest > pilot.levels[0]:
            below *= below
        elif curve.arls[-1] < highest_arl and cap == MAIN_CAP:
            above *= above
        elif cap == MAIN_CAP and _has_heavy_tail(records, curve, highest_arl):
            # The cap hid part of the ARL, so the limit can only be narrower than it seemed.
            cap, highest = LONG_CAP, float(curve.levels[curve.around(highest_arl)[0]]) * (1 + 1e-9)
            pilot, below = curve._replace(levels=np.append(0, curve.levels[1:])), 2.0
        else:
            return curve


def _has_heavy_tail(records: Records, curve: ArlCurve, arl: float) -> bool:
    """Whether runs reach the cap at the limit for this ARL, which a geometric tail rules out."""
    if records.horizon or not records.capped.any():
        return False
    beyond = records.run[records.size > curve.levels[curve.around(arl)[0]]]
    return len(np.setdiff1d(np.flatnonzero(records.capped), beyond)) > len(records.capped) / 20_000


_shared_pilot = lru_cache(maxsize=64)(pilot_curve)


def curve_around(
    paths: InControlPaths, arl0: float, runs: int, pilot_seed: int | None = None
) -> ArlCurve:
    """Return the curve near `arl0`. A pilot says where to look, and a miss costs another pass."""
    if pilot_seed is None:
        few = pilot_runs(runs)
        pilot, margin = pilot_curve(paths, arl0, arl0, few), margin_for(few)
    else:
        pilot, margin = _shared_pilot(paths._replace(seed=pilot_seed), arl0, arl0, 128, 2), 1.25
    return refined_curve(paths, pilot, arl0, arl0, runs, margin)
