"""The law of an ordinary EWMA statistic and of the last count, as a sparse Markov chain.

The statistic is taken as uniform within each bin of a grid, so a count maps a bin onto a
shorter interval, which overlaps two bins at most. The first steps, in which the statistic can
take few values and may lie exactly on a limit, are followed exactly.
"""

import math

import numpy as np
from scipy import sparse
from scipy.linalg import lapack

from steinsim.processes.markov import Chain
from steinsim.processes.moments import dispersion_index, smoothed_sd
from steinsim.runlength.scenario import Cell

_MAX_ATOMS = 2**13
_MAX_EXACT_STEPS = 24
_MAX_SOLVED = 400
_NEGLIGIBLE = 1e-20


def statistic_range(cell: Cell, bounds: np.ndarray) -> tuple[float, float]:
    """Return the limits or, where there is none, a value that the statistic hardly ever passes."""
    lowest = highest = cell.smoothing.start
    for process in (cell.model, cell.process):
        spread = smoothed_sd(process, cell.lam)
        lowest = min(lowest, process.mu - 8 * spread)
        highest = max(highest, process.mu + 10 * (spread + cell.lam * dispersion_index(process)))
    lower = bounds[0] if math.isfinite(bounds[0]) else lowest
    return max(lower, 0.0), bounds[1] if math.isfinite(bounds[1]) else highest


class SurvivorLaw:
    """The law of a chart's state, given that it has not yet signalled."""

    mass: np.ndarray

    def advance(self, changed: bool) -> float:
        """Take one observation, before or after the change; return the chance that it signals."""
        raise NotImplementedError

    def remaining(self) -> tuple[float, float] | None:
        """Return two moments of the time to the signal, where solving for them beats iterating."""
        return None


class EwmaLaw(SurvivorLaw):
    """`mass` is [last count, bin], flat, with one row if the counts are independent."""

    def __init__(
        self,
        chains: tuple[Chain, Chain],
        start: float,
        lam: float,
        bounds: np.ndarray,
        ends: tuple[float, float],
        size: int,
    ) -> None:
        self.chains, self.lam, self.bounds, self.size = chains, lam, bounds, size
        self.lowest, self.width = ends[0], (ends[1] - ends[0]) / size
        self.counts = np.arange(len(chains[0].marginal))
        self.dependent = any(chain.transition is not None for chain in chains)
        # Each value that the statistic can have, the last count, and their probability.
        self.atoms: tuple[np.ndarray, np.ndarray | None, np.ndarray] | None
        self.atoms = np.array([start]), None, np.ones(1)
        self.mass, self.exact_steps = np.empty(0), 0
        self._solvable = not self.dependent
        self._moves: dict[bool, sparse.csc_array] = {}

    def _advance_atoms(self, chain: Chain) -> float:
        assert self.atoms is not None
        values, last, mass = self.atoms
        marginal, transition = chain
        laws = marginal if last is None or transition is None else transition[last]
        joint = mass[:, None] * laws
        moved = (1 - self.lam) * values[:, None] + self.lam * self.counts
        signals = (moved < self.bounds[0]) | (moved > self.bounds[1])
        hazard, kept = joint[signals].sum(), ~signals & (joint > _NEGLIGIBLE)
        values, last, mass = moved[kept], np.nonzero(kept)[1], joint[kept] / joint[kept].sum()
        self.atoms = values, last, mass
        self.exact_steps += 1
        # A new shape, so that the law is not taken as settled.
        self.mass = np.zeros(self.exact_steps)
        if len(values) * len(self.counts) > _MAX_ATOMS or self.exact_steps == _MAX_EXACT_STEPS:
            self.atoms, self.mass = None, self._on_grid(values, last, mass)
        return float(hazard)

    def _on_grid(self, values: np.ndarray, last: np.ndarray, mass: np.ndarray) -> np.ndarray:
        """Share each atom between the two nearest bins, keeping its mean."""
        position = np.clip((values - self.lowest) / self.width - 0.5, 0, self.size - 1)
        lower = np.minimum(position.astype(int), self.size - 2)
        at, upper = lower + last * self.size * self.dependent, position - lower
        length = self.size * (len(self.counts) if self.dependent else 1)
        to_lower = np.bincount(at, mass * (1 - upper), length)
        return to_lower + np.bincount(at + 1, mass * upper, length)

    def _move_matrix(self, chain: Chain) -> sparse.csc_array:
        """From a state and a new count to the next state; the last row is the signal."""
        size, decay, states = self.size, 1 - self.lam, len(self.mass)
        offsets = self.lam * (self.counts - self.lowest) / self.width
        # Where each bin's left end goes, in bins: [count, bin], or if independent [bin, count].
        by_count = np.s_[:, None] if self.dependent else np.s_[None, :]
        left = (decay * np.arange(size))[by_count].T + offsets[by_count]
        rows, shares = np.empty((*left.shape, 2), np.int32), np.empty((*left.shape, 2))
        rows[..., 0] = np.floor(left.clip(-2, size, out=left))
        rows[..., 1] = rows[..., 0] + 1
        shares[..., 0] = np.minimum((rows[..., 1] - left) / decay, 1)
        shares[..., 1] = 1 - shares[..., 0]
        signals = (rows < 0) & (self.bounds[0] > 0) | (rows >= size) & np.isfinite(self.bounds[1])
        rows.clip(0, size - 1, out=rows)
        if self.dependent:
            rows += size * self.counts[:, None, None]
        else:
            shares *= chain.marginal[:, None]
        rows[signals] = states
        shares[shares < _NEGLIGIBLE] = 0
        starts = np.arange(states + 1, dtype=np.int32) * (rows.size // states)
        moves = sparse.csc_array((shares.ravel(), rows.ravel(), starts), (states + 1, states))
        moves.eliminate_zeros()
        return moves

    def remaining(self) -> tuple[float, float] | None:
        if self.atoms is not None or len(self.mass) > _MAX_SOLVED or not self._solvable:
            return None
        self._solvable = False  # one try
        system = (-self._move_matrix(self.chains[True])[:-1]).toarray(order="F")
        system[np.diag_indices(self.size)] += 1
        factors, pivots, failed = lapack.dgetrf(system, overwrite_a=True)
        visits = lapack.dgetrs(factors, pivots, self.mass)[0]
        mean = float(visits.sum())
        if failed or not 0 < mean < 1e7:  # too ill-conditioned
            return None
        return mean, 2 * float(lapack.dgetrs(factors, pivots, visits)[0].sum()) - mean

    def advance(self, changed: bool) -> float:
        chain = self.chains[changed]
        if self.atoms is not None:
            return self._advance_atoms(chain)
        key = changed and not self.dependent
        if key not in self._moves:
            self._moves[key] = self._move_matrix(chain)
        mass = self.mass
        if self.dependent:
            by_count = mass.reshape(-1, self.size)
            if chain.transition is None:
                mass = np.outer(chain.marginal, by_count.sum(axis=0)).ravel()
            else:
                mass = (chain.transition.T @ by_count).ravel()
        moved = self._moves[key] @ mass
        total = moved[:-1].sum()
        self.mass = moved[:-1] / max(total, 1e-300)
        return float(moved[-1] / (total + moved[-1]))
