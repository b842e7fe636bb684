"""Fill a store with made-up tallies: `python -m benchmarks.synthetic STUDY STORE`.

Only the ledger is written, which is all that steinsim reads.
"""

import sys

import numpy as np

from steinsim.runlength.tallies import tally
from steinsim.store.store import writing
from steinsim.sweep.study.load import load_study

RUNS = 100


def made_up(cap: int) -> np.ndarray:
    """Tallies of geometric run lengths, with means from 2 to 50."""
    means = np.geomspace(2, 50, 251)
    lengths = np.random.default_rng(1).geometric(1 / means[:, None], (len(means), RUNS))
    lengths = np.minimum(lengths, cap - 1)
    rows = np.zeros((len(means), tally.tally_width(cap)), np.int64)
    rows[:, [tally.REPLICATIONS, tally.FIRST, tally.ALONE]] = RUNS
    rows[:, tally.TOTAL] = lengths.sum(axis=1)
    rows[:, tally.SQUARES_LOW] = (lengths**2).sum(axis=1)
    bins = tally.HISTOGRAM + np.searchsorted(tally.bin_edges(cap), lengths)
    np.add.at(rows, (np.arange(len(means))[:, None], bins), 1)
    return rows


def fill(study_file: str, store: str) -> None:
    study = load_study(study_file)
    with writing(store, study.header, study.manifests) as growth:
        grid = growth.grids["g"]
        rows, chunks = made_up(study.header.cap), grid.manifest.chunks
        within = np.indices(chunks).reshape(len(chunks), -1)
        for key in grid.manifest.asked_chunks():
            positions = within + np.multiply(key, chunks)[:, None]
            tallies = rows[np.arange(1, len(chunks) + 1) @ positions % len(rows)]
            grid.ledger.write(key, tallies)


if __name__ == "__main__":
    fill(*sys.argv[1:])
