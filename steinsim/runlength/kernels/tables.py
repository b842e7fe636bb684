"""Charts as look-up tables: each row has the terms that one observation adds to the state."""

import math
from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from steinsim.charts.base import Recursion
from steinsim.charts.recursion import terms_of
from steinsim.processes.base import NO_COUNT
from steinsim.processes.continuous import grid_values
from steinsim.processes.process import Process
from steinsim.runlength.kernels.codegen import Drawing, block_address
from steinsim.runlength.kernels.lanes import aligned

# These keep a state from underflowing. Powers of two, so that scaling is exact.
TINY, LIFT, FLOOR = 2.0**-200, 2.0**100, 2.0**-400
_NEVER = 2**40
_ROWS_AT_ONCE = 2**18
_MANY_ROWS = 2**13


class ChartTables(NamedTuple):
    layout: np.ndarray  # [chart, one of the columns in `lanes`]
    parts: int  # of all the charts' states together
    safe_steps: int
    terms: Sequence[np.ndarray]  # what the layout points to


def safe_steps(rule: Recursion) -> int:
    """Return a number of steps, in fours, in which no part can shrink by more than LIFT."""
    if not rule.forgets or not 0 < (decay := rule.parameters[0]) < 1:
        return _NEVER
    return max(1, int(math.log(LIFT) / -math.log(decay)) // 4) * 4


def _terms(rule: Recursion, counts: np.ndarray, previous: np.ndarray) -> np.ndarray:
    """Return the terms, [row, part], flat, and then the parameters."""
    size = len(counts) * rule.term_width
    numbers = aligned(np.float64, size + len(rule.parameters))
    rows, numbers[size:] = numbers[:size].reshape(-1, rule.term_width), rule.parameters
    for part in (slice(at, at + _ROWS_AT_ONCE) for at in range(0, len(rows), _ROWS_AT_ONCE)):
        rows[part] = terms_of(rule, counts[part], previous[part])
    return numbers


def _tables(
    rules: Sequence[Recursion], terms: list[np.ndarray], widths: list[int], drawing: Drawing | None
) -> ChartTables:
    layout, state_at = list[tuple[int, ...]](), 0
    for rule, numbers, width in zip(rules, terms, widths, strict=True):
        block = block_address(rule, width > 0, None if layout else drawing)
        first = numbers.ctypes.data
        parameters = first + numbers.nbytes - len(rule.parameters) * numbers.itemsize
        is_checked = rule.terms is None
        layout.append((block, first, parameters, width, state_at, rule.forgets, is_checked))
        state_at += len(rule.start)
    return ChartTables(np.array(layout, np.int64), state_at, min(map(safe_steps, rules)), terms)


def tables_for_rows(
    rules: Sequence[Recursion], counts: np.ndarray, previous: np.ndarray
) -> ChartTables:
    """Return tables in which row i has each chart's terms for `counts[i]` after `previous[i]`."""
    terms = [_terms(rule, counts, previous) for rule in rules]
    return _tables(rules, terms, [0] * len(rules), None)


def _terms_below(rule: Recursion, size: int, measured: Process | None) -> np.ndarray:
    counts = grid_values(measured) if measured else np.arange(size)
    if rule.pair_states:
        return _terms(rule, np.tile(counts, size + 1), np.append(counts, NO_COUNT).repeat(size))
    return _terms(rule, counts, np.full(size, NO_COUNT))


_small_terms = lru_cache(maxsize=1024)(_terms_below)
_large_terms = lru_cache(maxsize=8)(_terms_below)


def rows_of_table(rule: Recursion, size: int) -> int:
    return size * (size + 1) if rule.pair_states else size


def tables_for_counts(
    rules: Sequence[Recursion],
    size: int,
    drawing: Drawing | None = None,
    measured: Process | None = None,
) -> ChartTables:
    """Return tables with a row for each count below `size`, or for each pair of counts.

    Pairs are ordered by the previous count, with NO_COUNT last. With `drawing`, the first chart's
    block draws the counts. With a `measured` process, the rows are for the values of its grid.
    """
    terms = [
        (_large_terms if rows_of_table(rule, size) > _MANY_ROWS else _small_terms)(
            rule, size, measured
        )
        for rule in rules
    ]
    return _tables(rules, terms, [size if rule.pair_states else 0 for rule in rules], drawing)


def tables_for_paths(
    rules: Sequence[Recursion], last: np.ndarray, counts: np.ndarray
) -> tuple[ChartTables, np.ndarray]:
    """Return terms for the observations [run, step] that follow `last`, and the row of each."""
    size = int(counts.max()) + 1
    if not any(rule.pair_states for rule in rules):
        return tables_for_counts(rules, size), counts
    pairs = (np.column_stack([last, counts[:, :-1]]) - NO_COUNT) * size + counts
    distinct, rows = np.unique(pairs, return_inverse=True)
    tables = tables_for_rows(rules, distinct % size, distinct // size + NO_COUNT)
    return tables, rows.reshape(counts.shape)
