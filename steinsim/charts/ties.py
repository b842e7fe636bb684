"""Where rounding could decide a signal: after long stretches of equal counts, and on a lattice."""

import math
from dataclasses import replace
from fractions import Fraction
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from steinsim.charts.base import TIE_TOLERANCE, Recursion
from steinsim.charts.chart import Bounds, Chart
from steinsim.charts.recursion import recursion, terms_of
from steinsim.notation import fraction
from steinsim.processes.markov import Chain, build_chain, stationary_pmf
from steinsim.processes.process import Process, family_pmf

_MOST_UNITS = 2**50  # floats hold whole numbers up to eight times as large
_LEAST_REMAINDER = 2.0**-60  # of which only the sign matters


def _step(
    state: np.ndarray,
    count: int,
    units: float,
    kept: float,
    out_of: float,
    lower: float,
    upper: float,
    centre: float,
) -> float:
    groups = np.floor(state[0] / out_of)
    remainder = (state[1] + (state[0] - groups * out_of)) * (kept / out_of)
    carried = np.rint(remainder)
    whole = count * (units / out_of * (out_of - kept)) + groups * kept + carried
    remainder -= carried
    if 0 < abs(remainder) < _LEAST_REMAINDER:
        remainder = np.copysign(_LEAST_REMAINDER, remainder)
    state[0], state[1] = whole, remainder
    if whole - upper + remainder > 0:
        return np.inf
    return -np.inf if whole - lower + remainder < 0 else centre


class Lattice(NamedTuple):
    """An ordinary EWMA in whole units, held as floats. A step keeps `kept` of every `out_of`."""

    units: float  # in one count
    kept: float
    out_of: float
    start: float
    lower: float
    upper: float

    def recursion(self, centre: float) -> Recursion:
        """Return a recursion that tells only signals: it gives the centre line, or an infinity."""
        return Recursion(_step, (self.start, 0, 0, 0), (*self[:3], self.lower, self.upper, centre))

    def split(self, statistic: float) -> tuple[float, float]:
        """Return the whole units and the remainder of a rounded statistic."""
        exact = Fraction(statistic) * int(self.units)
        whole = round(exact)
        remainder = float(exact - whole)
        return float(whole), remainder if abs(remainder) > TIE_TOLERANCE * whole else 0.0


def exact_bounds(
    chart: Chart, model: Process, limit: float
) -> tuple[Fraction | None, Fraction | None]:
    """Return the control limits as fractions, or None for one that cannot be passed."""

    def bound(rounded: float, reach: float, sign: int) -> Fraction | None:
        if not 0 < rounded < math.inf:
            return None
        unrounded = fraction(model.mu) + sign * fraction(reach) * fraction(limit)
        # The simpler one is meant: a difference of floats can have noise among its 12 digits.
        return min(unrounded, fraction(rounded), key=lambda value: value.denominator)

    (lower, upper), (below, above) = chart.bounds(model, limit), chart.reach
    return bound(lower, below, -1), bound(upper, above, 1)


def lattice_of(chart: Chart, model: Process, lam: float, limit: float) -> Lattice | None:
    """Return an ordinary EWMA's lattice; None for other charts, or if it needs too many digits."""
    smoothing = recursion(chart, model, lam).smoothing
    if smoothing is None or smoothing.lam == 1 or model.is_continuous:
        return None
    lower, upper = exact_bounds(chart, model, limit)
    decay, start = 1 - fraction(smoothing.lam), fraction(smoothing.start)
    values = [value for value in (start, lower, upper) if value is not None]
    units = math.lcm(decay.denominator, *(value.denominator for value in values))
    if units * max(values) > _MOST_UNITS or units > 2**53:
        return None
    return Lattice(
        float(units),
        float(decay.numerator),
        float(decay.denominator),
        float(start * units),
        -math.inf if lower is None else float(lower * units),
        math.inf if upper is None else float(upper * units),
    )


_NEGLIGIBLE_CHANCE = 1e-10  # at one observation
_LONGEST_SEQUEL = 12  # each count adds digits, and a limit has no more than these
_MOST_SPIKES = 1024  # the likeliest are followed
_UNSEEN, _SEEN = 1e-60, 1e-8  # shares of a state that remain from before the stretch


class Spike(NamedTuple):
    """A value at which a statistic's law is concentrated, after a long stretch of equal counts."""

    repeated: int  # the count of the stretch
    sequel: int  # how many counts follow it
    chance: float
    distance: float  # from the limit, relative to it
    outward: bool  # whether what remains from before the stretch can put the statistic outside


@lru_cache(maxsize=4096)
def _chances_to_stay(process: Process) -> np.ndarray:
    marginal, transition = build_chain(process)
    return marginal if transition is None else transition.diagonal().copy()


@lru_cache(maxsize=4096)
def _most_chance_to_stay(process: Process) -> float:
    if process.is_dependent and process.serial_law.is_additive:
        # Without the matrix: no value of a sum is likelier than the likeliest of one term.
        return float(family_pmf(process.serial_law.arrivals(process)).max())
    return float(_chances_to_stay(process).max())


@lru_cache(maxsize=4096)
def _zero_chain(process: Process) -> Chain:
    """Return the chain in which every count above 0 is taken for 1."""
    marginal, transition = build_chain(process)
    lumps = np.eye(2)[np.minimum(np.arange(len(marginal)), 1)]
    shares = marginal @ lumps
    pairs = (
        np.outer(shares, shares)
        if transition is None
        else (lumps.T * marginal) @ transition @ lumps
    )
    return Chain(shares, pairs / np.maximum(shares, _NEGLIGIBLE_CHANCE)[:, None])


def _stretches(chart: Chart, process: Process, length: float) -> np.ndarray:
    """Return, by count, the chance of `length` more that are the same to the chart."""
    if chart.of == "zero":
        shares, transition = _zero_chain(process)
        assert transition is not None
        return np.asarray(shares * transition.diagonal() ** length)
    if _most_chance_to_stay(process) ** length <= _NEGLIGIBLE_CHANCE:
        return np.zeros(0)
    return np.asarray(stationary_pmf(process) * _chances_to_stay(process) ** length)


def stretch_chances(
    chart: Chart, processes: tuple[Process, ...], lam: float, forgotten: float
) -> dict[int, float]:
    """Return, by count, the chance of a stretch so long that its past keeps weight `forgotten`."""
    if (lam := chart.lam_or(lam)) == 1:
        return {}
    length = max(math.log(forgotten) / math.log1p(-lam) - 1, 0)
    chances: dict[int, float] = {}
    for process in processes:
        if process.has_table and not process.is_continuous:
            by_count = _stretches(chart, process, length)
            for count in np.flatnonzero(by_count > _NEGLIGIBLE_CHANCE).tolist():
                chances[count] = max(chances.get(count, 0.0), by_count[count])
    return chances


def likelier_chain(chains: list[Chain]) -> Chain:
    """Return a chain that has each chance at its largest in any of the chains."""
    marginal = np.max([chain.marginal for chain in chains], axis=0)
    if all(chain.transition is None for chain in chains):
        return Chain(marginal, None)
    shape = len(marginal), len(marginal)
    laws = [
        np.broadcast_to(chain.marginal, shape) if chain.transition is None else chain.transition
        for chain in chains
    ]
    return Chain(marginal, np.max(laws, axis=0))


def _crossable(rule: Recursion, processes: tuple[Process, ...], bounds: Bounds) -> Bounds:
    """The bounds, with those that an ordinary EWMA can never pass made infinite."""
    if rule.smoothing is None:
        return bounds
    lower, upper = bounds
    top = max(process.n or math.inf for process in processes)
    return (lower if lower > 0 else -math.inf), (upper if upper < top else math.inf)


def _stepped(
    rule: Recursion, states: np.ndarray, terms: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The next states and their statistics. The last axis is the part."""
    assert callable(rule.step)
    with np.errstate(all="ignore"):
        parts, statistics = rule.step(
            np.moveaxis(states, -1, 0), np.moveaxis(terms, -1, 0), *rule.parameters
        )
    return np.stack(parts, axis=-1), statistics


@lru_cache(maxsize=4096)
def spikes_near_limits(
    chart: Chart,
    model: Process,
    lam: float,
    limit: float,
    processes: tuple[Process, ...],
    forgotten: float,
    reach: Bounds,
) -> tuple[Spike, ...]:
    """Return the spikes within `reach` of either limit, under any of `processes`."""
    chart = replace(chart, has_exact_limits=False)  # which have settled after a long stretch
    rule, lam = recursion(chart, model, lam), chart.lam_or(lam)
    if not rule.forgets or not chart.uses_lam:
        return ()
    stretches = stretch_chances(chart, processes, lam, forgotten)
    if not stretches:
        return ()
    processes = tuple(process for process in processes if process.has_table)
    size = max(len(stationary_pmf(process)) for process in (model, *processes))
    marginal, transition = likelier_chain(
        [_zero_chain(p) if chart.of == "zero" else build_chain(p, size) for p in processes]
    )
    lower, upper = _crossable(rule, (model, *processes), chart.bounds(model, limit))

    stretch, chances = np.array([*stretches]), np.array([*stretches.values()])
    # `states` are those before the last count, which adds `terms`.
    last, terms = stretch, terms_of(rule, stretch, stretch)
    states = terms / lam
    # What may have come before a stretch: the start values, or the counts next to its own.
    others = np.clip(stretch[:, None] + [-1, 1, 2, 3], 0, size - 1).ravel()
    neighbours = terms_of(rule, others, stretch.repeat(4)).reshape(len(stretch), 4, -1) / lam
    start = np.broadcast_to(rule.start, (len(stretch), 1, len(rule.start)))
    pasts = np.concatenate([start, neighbours], axis=1) - states[:, None]
    possible = np.ones(pasts.shape[:2], bool)
    spikes: list[Spike] = []
    for sequel in range(_LONGEST_SEQUEL + 1):
        values = _stepped(rule, states[:, None] + _UNSEEN * pasts, terms[:, None])[1]
        drifts = _stepped(rule, states[:, None] + _SEEN * pasts, terms[:, None])[1] - values
        inside = (lower <= values) & (values <= upper)
        for bound, sign, within in ((lower, -1, reach[0]), (upper, 1, reach[1])):
            if math.isinf(bound) or bound == 0:
                continue
            distances = np.abs(values / bound - 1)
            near = possible & (distances * abs(bound) <= within)
            outward = near & (sign * drifts > 1e-14 * abs(bound))
            inside |= near & ~outward
            inside &= ~(outward & (distances < 1e-14))
            for at in np.flatnonzero(near.any(axis=1)):
                chance, distance = float(chances[at]), float(distances[at, near[at]].min())
                is_outward = bool(outward[at].any())
                spikes.append(Spike(int(stretch[at]), sequel, chance, distance, is_outward))
        possible &= inside
        laws = marginal if transition is None else transition[last]
        following = (chances * possible.any(axis=1))[:, None] * laws
        if sequel == 0:
            following[np.arange(len(last)), last] = 0  # that only makes the stretch longer
        parents, nexts = np.nonzero(following > _NEGLIGIBLE_CHANCE)
        kept = np.argsort(-following[parents, nexts], kind="stable")[:_MOST_SPIKES]
        if not len(kept):
            break
        parents, nexts = parents[kept], nexts[kept]
        stretch, pasts, possible = stretch[parents], pasts[parents], possible[parents]
        chances, states = following[parents, nexts], _stepped(rule, states, terms)[0][parents]
        last, terms = nexts, terms_of(rule, nexts, last[parents])
    return tuple(spikes)
