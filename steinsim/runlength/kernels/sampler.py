"""Inversion with a guide table: nearly always, 16 random bits and one look-up give a count."""

import threading
from collections import OrderedDict
from functools import cache
from typing import NamedTuple

import numpy as np

from steinsim.processes.continuous import grid_chances
from steinsim.processes.markov import Chain, build_chain
from steinsim.processes.process import Process
from steinsim.runlength.jit.simd import LANES
from steinsim.runlength.rng import LEADING_BITS, PRECISION_BITS

# The kernel handles a count as the offset of its row in a chart's table of four columns.
OFFSET_BITS = 2
_MAX_GUIDE_BITS = 24
_ROWS_AT_ONCE = 256  # which bounds the memory


class Sampler(NamedTuple):
    """One row for each previous count, and a last one for the stationary law.

    The top bits of a uniform number pick a slot of the row's guide. A slot that lies within one
    count holds that count's offset. Any other is open, and holds ~(its row of `open_slots`).
    """

    guide: np.ndarray
    edges: np.ndarray  # the cumulative probabilities of every row, one row after another
    open_slots: np.ndarray  # places in `edges`: where to search from, and where count 0 would be
    bits: int  # of a row's guide
    dependent: bool
    first_row: int  # the row that holds the stationary law
    size: int  # every count is smaller
    addresses: tuple[int, int, int, int]  # of the three arrays, and then `bits`, for the kernels


class _Quantised(NamedTuple):
    """Each law's cumulative probabilities, from its lowest possible count to its highest."""

    edges: np.ndarray  # one law after another
    lowest: np.ndarray
    lengths: np.ndarray


def _quantised_rows(laws: np.ndarray) -> _Quantised:
    """Round the laws, [law, count]. That also hides the bits in which maths libraries differ."""
    cdf = np.cumsum(laws, axis=1)
    edges = np.rint(cdf * (2.0**PRECISION_BITS / cdf[:, -1:])).astype(np.int64)
    is_kept = edges > 0
    lowest = is_kept.argmax(axis=1)
    is_kept[:, 1:] &= edges[:, :-1] < edges[:, -1:]
    return _Quantised(edges[is_kept], lowest, is_kept.sum(axis=1))


def quantised(pmf: np.ndarray) -> tuple[int, np.ndarray]:
    """Return a law's lowest possible count, and its rounded cumulative probabilities from there."""
    edges, lowest, _ = _quantised_rows(pmf[None])
    return int(lowest[0]), edges


def _guide(rows: _Quantised, starts: np.ndarray, bits: int) -> tuple[np.ndarray, np.ndarray]:
    """Return the guides of all rows, one after another, and the open slots."""
    shift, row = PRECISION_BITS - bits, np.arange(len(starts)).repeat(rows.lengths)
    counts = (np.arange(len(row)) - starts[row]).astype(np.int32)
    slots_before = (row << bits) - (-rows.edges >> shift)
    guide = np.repeat(counts << OFFSET_BITS, np.diff(slots_before, prepend=0))
    inside = np.flatnonzero(rows.edges % (1 << shift))
    slots, first = np.unique(slots_before[inside] - 1, return_index=True)
    guide[slots] = ~np.arange(len(slots))
    return guide, np.column_stack([inside[first], starts[row[inside[first]]]]).astype(np.int32)


def build_sampler(chain: Chain) -> Sampler:
    laws = [chain.marginal[None]]
    if chain.transition is not None:
        cuts = range(_ROWS_AT_ONCE, len(chain.transition), _ROWS_AT_ONCE)
        laws[:0] = np.split(chain.transition, cuts)
    rows = _Quantised(*map(np.concatenate, zip(*map(_quantised_rows, laws), strict=True)))
    # The size of the guide sets the speed alone: the counts drawn do not depend on it.
    wanted = int(rows.lengths.max()).bit_length() + (7 if chain.transition is None else 6)
    bits = min(wanted, LEADING_BITS, _MAX_GUIDE_BITS - len(rows.lengths).bit_length())
    starts = np.cumsum(rows.lengths) - rows.lengths - rows.lowest
    guide, open_slots = _guide(rows, starts, bits)
    edges = np.pad(rows.edges, (0, LANES))  # as the kernel's search reads a whole vector
    addresses = guide.ctypes.data, edges.ctypes.data, open_slots.ctypes.data, bits
    shape = chain.transition is not None, len(starts) - 1, len(chain.marginal)
    return Sampler(guide, edges, open_slots, bits, *shape, addresses)


@cache
def grid_sampler() -> Sampler:
    """Return the sampler of the bins that all laws of measurements share."""
    return build_sampler(Chain(grid_chances(), None))


_recent: OrderedDict[tuple[Process, int], Sampler] = OrderedDict()
_recent_lock = threading.Lock()
_recent_bytes = 0
_MOST_KEPT = 512


def _bytes(sampler: Sampler) -> int:
    return sampler.guide.nbytes + sampler.edges.nbytes


def sampler_for(process: Process, size: int = 0) -> Sampler:
    """Return a process's sampler, on at least `size` counts. Recent ones are kept, up to 256 MB."""
    global _recent_bytes
    key = process, size
    with _recent_lock:
        if key not in _recent:
            while len(_recent) >= _MOST_KEPT or _recent_bytes > 2**28:
                _recent_bytes -= _bytes(_recent.popitem(last=False)[1])
            _recent[key] = build_sampler(build_chain(process, size))
            _recent_bytes += _bytes(_recent[key])
        _recent.move_to_end(key)
        return _recent[key]
