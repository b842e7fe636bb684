"""The stationary law of a transition matrix."""

import numpy as np

from steinsim.processes import distributions
from steinsim.processes.process import MAX_AR_STATES, Process

_MOST_STEPS = 20_000


def solved(transition: np.ndarray) -> np.ndarray:
    """Right to about 1e-16, but not relatively."""
    size = len(transition)
    pmf = np.maximum(np.linalg.solve(np.eye(size) - transition.T + 1, np.ones(size)), 0)
    return pmf / pmf.sum()


def settled(pmf: np.ndarray, transition: np.ndarray, least: float) -> np.ndarray:
    """A nearly stationary law, carried on until every chance above `least` stands still.

    Nothing is subtracted, so the smallest chances come out with all their digits.
    """
    for _ in range(_MOST_STEPS):
        before, pmf = pmf, distributions.flushed(pmf @ transition)
        pmf /= pmf.sum()
        if (np.abs(pmf - before) <= 1e-11 * (pmf + least)).all():
            break
    return pmf


def open_matrix(process: Process, size: int) -> np.ndarray:
    """The transition matrix, whose rows lack the mass beyond it."""
    return process.serial_law.rows(process, np.arange(size), size)


def closed(transition: np.ndarray) -> np.ndarray:
    """The highest count takes what the rows lack, which includes their rounding."""
    transition[:, -1] += np.maximum(0, 1 - transition.sum(axis=1))
    return transition


def from_rows(process: Process) -> np.ndarray:
    """For a serial law that has only its rows: solve on more counts until the tail is empty."""
    most = min(MAX_AR_STATES, (process.n or MAX_AR_STATES) + 1)
    size = min(most, max(32, int(2 * process.mu)))
    while True:
        transition = open_matrix(process, size)
        pmf = solved(closed(transition.copy()))
        is_whole = size - 1 == process.n
        if is_whole or pmf[-size // 8 :].sum() < 1e-12:
            pmf = settled(pmf, transition, distributions.LOST_MASS)
            if is_whole or pmf[-size // 8 :].sum() < distributions.LOST_MASS / 100:
                return distributions.cut_tail(pmf)
        if size == most:
            raise distributions.SupportTooLong
        size = min(most, size * 3 // 2)
