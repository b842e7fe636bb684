"""The charts of a scheme as the bare arrays that the kernel reads."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from steinsim.charts.records import PARTS, Recursion
from steinsim.charts.recursion import terms_of
from steinsim.runlength.blocks import block_address
from steinsim.runlength.lanes import aligned

# These keep a state from underflowing. Powers of two, so that scaling is exact.
TINY, LIFT, FLOOR = 2.0**-200, 2.0**100, 2.0**-400
_NEVER = 2**40
_ROWS_AT_ONCE = 2**18


class ChartTables(NamedTuple):
    terms: np.ndarray  # every chart's [row, part], flat, one after another
    parameters: np.ndarray  # [chart, parameter]
    layout: np.ndarray  # [chart, one of the columns below]
    start: np.ndarray  # every chart's state, one after another
    safe_steps: int


# Where its block function, its terms and its state are; the counts in a row of its table of pairs,
# or 0 if it has none; whether its state can underflow; and whether a NaN is a fault.
BLOCK, TERMS, STATE, PAIR_WIDTH, FORGETS, IS_CHECKED = range(6)


def _safe_steps(rule: Recursion) -> int:
    """For how many steps, in fours, a part cannot shrink by more than LIFT."""
    if not rule.forgets or not 0 < (decay := rule.parameters[0]) < 1:
        return _NEVER
    return max(1, int(math.log(LIFT) / -math.log(decay)) // 4) * 4


def start_of(rules: Sequence[Recursion]) -> np.ndarray:
    return np.concatenate([rule.start for rule in rules], dtype=float)


def _tables(
    rules: Sequence[Recursion], rows: Sequence[tuple[np.ndarray, np.ndarray]], widths: Sequence[int]
) -> ChartTables:
    ends = np.cumsum([len(counts) for counts, _ in rows])
    terms = aligned(np.float64, int(ends[-1]), PARTS)
    parameters = np.zeros((len(rules), max(1, *(len(rule.parameters) for rule in rules))))
    layout, state_at = np.zeros((len(rules), IS_CHECKED + 1), np.int64), 0
    for chart, (rule, (counts, previous)) in enumerate(zip(rules, rows, strict=True)):
        own = terms[ends[chart] - len(counts) : ends[chart]]
        for part in (slice(at, at + _ROWS_AT_ONCE) for at in range(0, len(own), _ROWS_AT_ONCE)):
            own[part] = terms_of(rule, counts[part], previous[part])
        parameters[chart, : len(rule.parameters)] = rule.parameters
        places = block_address(rule), (ends[chart] - len(counts)) * PARTS, state_at
        layout[chart] = *places, widths[chart], rule.forgets, rule.terms is None
        state_at += len(rule.start)
    safe_steps = min(map(_safe_steps, rules))
    return ChartTables(terms.ravel(), parameters, layout, start_of(rules), safe_steps)


def tables_for_rows(
    rules: Sequence[Recursion], counts: np.ndarray, previous: np.ndarray
) -> ChartTables:
    """Row i of each chart's terms is for `counts[i]` after `previous[i]`."""
    return _tables(rules, [(counts, previous)] * len(rules), [0] * len(rules))


def tables_for_counts(rules: Sequence[Recursion], size: int) -> ChartTables:
    """A row for each count below `size`. For pairs, such rows after each count, and after none."""
    counts = np.arange(size)
    alone = counts, np.full(size, -1)
    rows = [
        (np.tile(counts, size + 1), np.append(counts, -1).repeat(size))
        if rule.pair_states
        else alone
        for rule in rules
    ]
    return _tables(rules, rows, [size if rule.pair_states else 0 for rule in rules])
