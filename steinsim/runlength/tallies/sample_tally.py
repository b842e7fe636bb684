"""What a tally gains in a grid with Phase-I samples. These fields follow those of `tally`.

Where the parameters are estimated, a replication is a sample, and the usual fields sum up the runs
of all samples. A sample is simulated in two independent halves, each with a design of its own, and
the gap between them measures the error within a sample.
"""

from collections.abc import Sequence
from functools import cache

import numpy as np

from steinsim.charts.chart import MAX_MEMBERS
from steinsim.runlength.tallies import tally

_LIMBS = 4  # of 32 bits each, summed apart, for a number that is too large for one field
LIMIT_UNIT = 2**32
BINS_TO_DOUBLE = 32

RUNS = 0
UNFITTED = 1  # samples that gave no model, no design or no run
JUDGED = 2  # samples with a target
BELOW = 3  # samples whose ARL is below it
HALVES_BELOW = 4
SQUARES = 5  # of each sample's total run length
GAPS = SQUARES + _LIMBS  # the squares of the differences between its halves' totals
LIMITS = GAPS + _LIMBS  # by chart, the sum over halves, in units of 1/LIMIT_UNIT
HISTOGRAMS = LIMITS + MAX_MEMBERS * _LIMBS  # of the samples' ARLs, and then of the halves'


@cache
def arl_edges(cap: int) -> np.ndarray:
    """The least ARL in each bin. The last bin, from about ten times the cap, has no end."""
    return np.exp2(np.arange(BINS_TO_DOUBLE * (10 * cap).bit_length()) / BINS_TO_DOUBLE)


def full_width(cap: int) -> int:
    return tally.tally_width(cap) + HISTOGRAMS + 2 * len(arl_edges(cap))


def own_fields(tallies: np.ndarray, cap: int) -> np.ndarray:
    return tallies[..., tally.tally_width(cap) :]


def _add_wide(fields: np.ndarray, at: int, value: int) -> None:
    fields[at : at + _LIMBS] += [value >> 32 * limb & 0xFFFFFFFF for limb in range(_LIMBS)]


def wide(fields: np.ndarray, at: int) -> np.ndarray:
    """For each row, as Python's integers."""
    return np.asarray(sum(fields[:, at + n].astype(object) << 32 * n for n in range(_LIMBS)))


def _arl(row: np.ndarray) -> float:
    """A capped run counts its time but no signal, which is right for a geometric tail."""
    signals = int(row[tally.REPLICATIONS] - row[tally.CENSORED])
    return int(row[tally.TOTAL]) / signals if signals else np.inf


def add_unfitted(row: np.ndarray, cap: int) -> None:
    row[tally.REPLICATIONS] += 1
    own_fields(row, cap)[UNFITTED] += 1


def add_sample(
    row: np.ndarray,
    halves: Sequence[np.ndarray],
    limits: Sequence[Sequence[float]],
    target: float | None,
    cap: int,
) -> None:
    """From the tally and the limits of each half."""
    whole, own, edges = halves[0] + halves[1], own_fields(row, cap), arl_edges(cap)
    runs = whole[tally.REPLICATIONS]
    row[: len(whole)] += whole
    row[tally.REPLICATIONS] += 1 - runs
    own[RUNS] += runs
    _add_wide(own, SQUARES, int(whole[tally.TOTAL]) ** 2)
    _add_wide(own, GAPS, int(halves[0][tally.TOTAL] - halves[1][tally.TOTAL]) ** 2)
    for chart, pair in enumerate(zip(*limits, strict=True)):
        _add_wide(own, LIMITS + chart * _LIMBS, round(sum(pair) * LIMIT_UNIT))
    own[JUDGED] += target is not None
    for part, is_half in ((whole, False), (halves[0], True), (halves[1], True)):
        arl = _arl(part)
        own[HISTOGRAMS + is_half * len(edges) + edges.searchsorted(arl, "right") - 1] += 1
        own[HALVES_BELOW if is_half else BELOW] += target is not None and arl < target


def limit_sums(fields: np.ndarray) -> np.ndarray:
    """[row, chart]"""
    sums = [wide(fields, LIMITS + chart * _LIMBS) / LIMIT_UNIT for chart in range(MAX_MEMBERS)]
    return np.array(sums, float).T
