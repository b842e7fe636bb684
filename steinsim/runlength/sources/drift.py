"""A process whose mean moves by the same step at every observation."""

from dataclasses import replace
from functools import lru_cache

import numpy as np

from steinsim.errors import InputError, PluginError
from steinsim.processes import distributions
from steinsim.processes.base import NO_COUNT
from steinsim.processes.markov import check_parameters, stationary_pmf, too_long, whole_rows
from steinsim.processes.process import Process, drifted_means, family_law
from steinsim.runlength.kernels.sampler import quantised
from steinsim.runlength.rng import PRECISION_BITS
from steinsim.runlength.sources.base import Source

_Row = tuple[int, np.ndarray]  # the lowest count, and the cumulative probabilities from there
_SURVIVOR_ROWS = 128  # are made together


def _inverted(rows: list[_Row], where: np.ndarray, uniforms: np.ndarray) -> np.ndarray:
    """Return each uniform number's count in the row `where` names, by one search of all rows."""
    edges = np.concatenate([cdf + (at << PRECISION_BITS) for at, (_, cdf) in enumerate(rows)])
    starts = np.cumsum([0, *(len(cdf) for _, cdf in rows[:-1])])
    firsts = np.array([lowest for lowest, _ in rows]) - starts
    places = edges.searchsorted(uniforms + (where << PRECISION_BITS), "right")
    return np.asarray(places + firsts[where])


def _from_row(row: _Row, uniforms: np.ndarray) -> np.ndarray:
    return row[0] + row[1].searchsorted(uniforms, "right")


@lru_cache(maxsize=2**14)
def _independent_row(process: Process) -> _Row:
    try:
        return quantised(distributions.cut_tail(family_law(process).whole()))
    except distributions.SupportTooLong:
        raise too_long(process) from None


@lru_cache(maxsize=2**14)
def _transition_row(process: Process, last: int) -> _Row:
    return quantised(whole_rows(process, np.array([last]))[0])


@lru_cache(maxsize=256)
def _survivor_rows(process: Process, group: int) -> list[_Row]:
    lasts = np.arange(group * _SURVIVOR_ROWS, (group + 1) * _SURVIVOR_ROWS)
    return [quantised(row) for row in whole_rows(process, lasts, process.serial_law.survivors)]


class DriftSource(Source):
    """A drifting process. Its mean is held at the last one that the family's parameters allow."""

    def __init__(self, process: Process, drift: float) -> None:
        self.process = process
        self.drift = drift
        # Drawing arrivals and survivors apart saves making a matrix for every observation.
        self._is_additive = process.is_dependent and process.serial_law.is_additive
        self.streams = 2 if self._is_additive else 1
        self._held = np.inf  # from which observation on

    def _is_possible(self, process: Process) -> bool:
        try:
            check_parameters(process)
            if not process.is_dependent or self._is_additive:
                _independent_row(self._independent_part(process))
        except PluginError:
            raise
        except InputError:
            return False
        return True

    def _independent_part(self, process: Process) -> Process:
        return process.serial_law.arrivals(process) if self._is_additive else process

    def _process_at(self, time: int) -> Process:
        """Return the process at an observation. It must be asked for 1, 2, … in turn."""
        mean = drifted_means(self.process, self.drift, int(min(time, self._held)), 1)[0]
        process = replace(self.process, mu=float(mean))
        if time < self._held and not self._is_possible(process):
            self._held = time - 1
            return self._process_at(time)
        return process

    def _next(self, process: Process, uniforms: np.ndarray, last: np.ndarray) -> np.ndarray:
        if not process.is_dependent:
            return _from_row(_independent_row(process), uniforms[0])
        if last[0] == NO_COUNT:
            return _from_row(quantised(stationary_pmf(process)), uniforms[0])
        is_seen = np.bincount(last) > 0
        lasts, where = np.flatnonzero(is_seen).tolist(), (np.cumsum(is_seen) - 1)[last]
        if not self._is_additive:
            rows = [_transition_row(process, count) for count in lasts]
            return _inverted(rows, where, uniforms[0])
        groups = {
            group: _survivor_rows(self.process, group)
            for group in range(lasts[0] // _SURVIVOR_ROWS, lasts[-1] // _SURVIVOR_ROWS + 1)
        }
        rows = [groups[count // _SURVIVOR_ROWS][count % _SURVIVOR_ROWS] for count in lasts]
        arrivals = _from_row(_independent_row(self._independent_part(process)), uniforms[0])
        return arrivals + _inverted(rows, where, uniforms[1])

    def draw(
        self, uniforms: np.ndarray, time: int, last: np.ndarray, memory: np.ndarray
    ) -> np.ndarray:
        by_step = np.ascontiguousarray(uniforms.transpose(2, 0, 1))
        counts = np.empty((len(by_step), len(last)), np.int64)
        for step, numbers in enumerate(by_step):
            counts[step] = last = self._next(self._process_at(time + step + 1), numbers, last)
        return np.ascontiguousarray(counts.T)
