"""Phase-I samples: each is drawn, fitted and designed, and its chart is run on the true process.

A sample's counts depend on the seed, the true model and its number alone, so a longer sample
begins with the shorter one, and all charts see the same.
"""

from dataclasses import dataclass, replace
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from steinsim.calibration.guarantee import PosteriorSample, draws_for, guaranteed_limits
from steinsim.calibration.limits import DesignProblem, choose_limits
from steinsim.charts.chart import Scheme
from steinsim.data.series import Series
from steinsim.errors import InputError, PluginError
from steinsim.fitting.candidates import Candidate, FittedCandidate, candidate_of, candidates, widest
from steinsim.fitting.newton import fit_unchosen_candidates, quick_fit
from steinsim.fitting.posterior import plausible_processes
from steinsim.processes.base import NO_COUNT
from steinsim.processes.process import Process, check_counts
from steinsim.runlength.kernels.sampler import sampler_for
from steinsim.runlength.rng import addresses, stream_key
from steinsim.runlength.scenario import Cell
from steinsim.runlength.simulate import Simulation
from steinsim.runlength.sources.base import SamplePaths, TableSource
from steinsim.runlength.tallies import sample_tally

_PILOT = 2  # in place of a half


class Baseline(NamedTuple):
    """Where a cell's samples come from, and how they are fitted."""

    model: Process  # the true one
    rows: int
    chooses_family: bool
    seed: int

    @property
    def tried(self) -> list[Candidate]:
        own = candidate_of(self.model)  # which refuses what cannot be fitted
        return candidates(None, self.model.n) if self.chooses_family else [own]

    def counts(self, number: int) -> np.ndarray:
        key = stream_key(self.seed, "phase1", self.model.canonical.label)
        source = TableSource(sampler_for(self.model))
        start = np.array([NO_COUNT]), np.zeros((1, 0))
        return SamplePaths(source, key, addresses(number, number + 1), *start).take(self.rows)[0]

    def seed_of(self, number: int, half: int) -> int:
        return int(stream_key(self.seed, "sample", str(number), str(half))[0])


class Sample(NamedTuple):
    baseline: Baseline
    number: int

    @property
    def series(self) -> Series:
        rows = np.arange(1, self.baseline.rows + 1)
        return Series(rows, self.baseline.counts(self.number), None, [])


# The cells of a bundle take each sample in turn, and so find these kept.
@lru_cache(maxsize=64)
def fitted_candidates(sample: Sample, needs_widest: bool) -> list[FittedCandidate[Process]]:
    """Return the candidates that are fitted to a sample, the best first."""
    return quick_fit(sample.series, sample.baseline.tried, needs_widest)


@lru_cache(maxsize=64)
def _truths(sample: Sample, draws: int, seed: int) -> PosteriorSample[Process]:
    rivals, series = fitted_candidates(sample, True), sample.series
    if sample.baseline.chooses_family:
        rivals = rivals + fit_unchosen_candidates(series, None, sample.baseline.model.n)
    return plausible_processes(widest(rivals), series, draws, seed)


_plain_design = lru_cache(maxsize=256)(choose_limits)


@lru_cache(maxsize=256)
def _design(
    sample: Sample, target: DesignProblem, guarantee: float
) -> tuple[Scheme, tuple[float, ...]]:
    scheme, members = _plain_design(target)
    if not guarantee:
        return scheme, tuple(member.limit for member in members)
    truths = _truths(sample, draws_for(target.replications, guarantee), target.seed)
    return scheme, guaranteed_limits(target, scheme, members, truths, guarantee)


@dataclass(frozen=True)
class SampledCell:
    """A cell of a study whose chart is fitted and designed anew for each Phase-I sample."""

    cell: Cell  # as it would be with known parameters
    baseline: Baseline
    target: DesignProblem | None  # None if the cell's limits serve every sample
    guarantee: float
    runs: int  # for each sample, and as many paths design its chart
    cap: int

    def check(self) -> None:
        """Refuse a cell in which every sample would fail for one reason."""
        check_counts(self.cell.model, "phase1")
        self.cell.check()
        candidate_of(self.cell.model)
        if self.target:
            self.target.target.check_is_arl0("a study with phase1")

    def designed(self, sample: Sample, seed: int) -> Cell:
        fitted = fitted_candidates(sample, self.guarantee > 0)[0].model
        cell = replace(self.cell, model=fitted, before=self.cell.model)
        if self.target is None:
            return cell
        target = replace(
            self.target,
            model=cell.model,
            seed=seed,
            replications=self.runs // 2,
            pilot_seed=self.baseline.seed_of(sample.number, _PILOT),
        )
        scheme, limits = _design(sample, target, self.guarantee)
        return replace(cell, scheme=scheme, limits=limits)

    def add_to(self, row: np.ndarray, number: int) -> None:
        """Add one sample to a tally."""
        halves, limits = [], []
        try:
            for seed in (self.baseline.seed_of(number, half) for half in range(2)):
                cell = self.designed(Sample(self.baseline, number), seed)
                halves.append(Simulation(cell, seed, self.cap).tally(0, self.runs // 2))
                limits.append(cell.limits)
        except PluginError:
            raise
        except InputError:
            sample_tally.add_unfitted(row, self.cap)
        else:
            arl0 = self.target.arl0 if self.target else None
            sample_tally.add_sample(row, halves, limits, arl0, self.cap)
