"""The law of an ordinary EWMA on bins that end where the future of a run changes.

Two values of the statistic differ only if some sequence of counts takes one beyond a limit and
not the other. So the bins' edges are the limits, carried backwards through the likeliest
sequences. That resolves spikes at any scale, and is exact where no sequence is left out.
"""

import heapq
import math
from bisect import bisect
from typing import NamedTuple

import numpy as np

from steinsim.charts.ties import exact_bounds, likelier_chain
from steinsim.notation import fraction
from steinsim.processes.markov import Chain
from steinsim.runlength.exact.ewma_grid import SurvivorLaw
from steinsim.runlength.scenario import Cell

_SPARE_BITS = 512  # going backwards magnifies rounding
_NEGLIGIBLE = 1e-20


class Partition(NamedTuple):
    targets: np.ndarray  # [count, bin]: the next bin, or the number of bins for a signal
    start: int
    left_out: float  # the chance, at one observation, of the sequences that made no edge


def partition(cell: Cell, chains: tuple[Chain, Chain], most_edges: int) -> Partition:
    marginal, transition = likelier_chain(list(chains))
    decay, start = 1 - fraction(cell.lam), fraction(cell.smoothing.start)
    lower, upper = exact_bounds(cell.scheme[0], cell.model, cell.limits[0])
    fractions = [value for value in (decay, start, lower, upper) if value is not None]
    units = math.lcm(*(value.denominator for value in fractions)) << _SPARE_BITS
    kept, out_of = decay.numerator, decay.denominator
    terms = [count * (out_of - kept) * units // out_of for count in range(len(marginal))]
    bottom = int((lower or 0) * units)
    top = int(upper * units) if upper else max(len(marginal), math.ceil(start) + 1) * units

    # An edge is (value, side), and lies just to that side of its value, as a tie is no signal.
    ends = [(bottom, -1), (top, 1)]
    edges = set(ends)
    # The chance of a sequence (negated), the edge, its first count, and its chance given that.
    waiting: list[tuple[float, tuple[int, int], int, float]] = []

    def step_back(edge: tuple[int, int], first: int | None, later_chance: float) -> None:
        for count, term in enumerate(terms):
            value = (edge[0] - term) * out_of // kept
            if value < bottom:
                break
            law = marginal if transition is None else transition[count]
            rest = 1.0 if first is None else later_chance * law[first]
            if 0 < value <= top and marginal[count] * rest > _NEGLIGIBLE:
                heapq.heappush(waiting, (-marginal[count] * rest, (value, edge[1]), count, rest))

    for edge, bound in zip(ends, (lower, upper), strict=True):
        if bound is not None:
            step_back(edge, None, 1.0)
    while waiting and len(edges) < most_edges:
        _, edge, first, later_chance = heapq.heappop(waiting)
        if edge not in edges:
            edges.add(edge)
            step_back(edge, first, later_chance)

    ordered = sorted(edges)
    size = len(ordered) - 1
    middles = [(ordered[at][0] + ordered[at + 1][0]) // 2 for at in range(size)]
    decayed = [middle * kept // out_of for middle in middles]
    targets = np.array([[bisect(ordered, (z + term, 0)) - 1 for z in decayed] for term in terms])
    targets[targets < 0] = size
    left_out = -sum(chance for chance, edge, _, _ in waiting if edge not in edges)
    return Partition(targets, bisect(ordered, (int(start * units), 0)) - 1, float(left_out))


class PreimageLaw(SurvivorLaw):
    """`mass` is [last count, bin], with one row if the counts are independent."""

    def __init__(self, chains: tuple[Chain, Chain], bins: Partition) -> None:
        self.chains, self.size = chains, bins.targets.shape[1]
        dependent = any(chain.transition is not None for chain in chains)
        self.rows = len(bins.targets) if dependent else 1
        # Each row has one more place, for the signal.
        rows = np.arange(len(bins.targets)) % self.rows
        self.places = (bins.targets + (self.size + 1) * rows[:, None]).ravel()
        self.mass = np.zeros((1, self.size))
        self.mass[0, bins.start] = 1

    def advance(self, changed: bool) -> float:
        marginal, transition = self.chains[changed]
        if transition is None or len(self.mass) == 1:
            joint = np.outer(marginal, self.mass.sum(axis=0))
        else:
            joint = transition.T @ self.mass
        moved = np.bincount(self.places, joint.ravel(), self.rows * (self.size + 1))
        moved = moved.reshape(self.rows, -1)
        total, signal = moved[:, :-1].sum(), moved[:, -1].sum()
        self.mass = moved[:, :-1] / max(total, 1e-300)
        return float(signal / (total + signal))
