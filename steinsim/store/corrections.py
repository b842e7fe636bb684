"""Results that release 0.1.0 got wrong: those of a limit on a value that a statistic approaches.

They are read as missing, so no table, export or merge passes them on, and the next run computes
them anew.
"""

import itertools
from dataclasses import replace

import numpy as np

from steinsim.errors import InputError
from steinsim.runlength import tally
from steinsim.store.arrays import ChunkedArray, ChunkKey
from steinsim.store.axes import IMPLIED, code_names
from steinsim.store.ledger import Chunk, Ledger
from steinsim.store.manifest import Manifest
from steinsim.store.meanings import Meanings


class CorrectedLedger(Ledger):
    """A ledger that may hold results of release 0.1.0, without the wrong ones.

    A chart with a Python function as its weight can be checked only if `meanings` has it. Until
    then its results are kept, and the grid stays marked as unchecked.
    """

    is_current = False

    def __init__(self, stored: Ledger, meanings: Meanings) -> None:
        self._stored = stored
        self._meanings = meanings
        super().__init__(stored.location, stored.name, self._corrected(stored.manifest))

    def _array(self) -> ChunkedArray:
        return self._stored.array

    def _is_wrong(self, labels: dict[str, str]) -> bool:
        # Imported here because it loads numba, which no other reading of a store needs.
        from steinsim.runlength.ties import differs_from_first_release

        manifest = self._stored.manifest
        has_plugin = any(code_names(axis, labels[axis]) for axis in ("model", "process"))
        if has_plugin or any(labels.get(axis, value) != value for axis, value in IMPLIED.items()):
            return False  # that release had no such cells
        design = manifest.designs.get(tuple(labels[axis] for axis in manifest.design_axes))
        try:
            cell = self._meanings.cell(IMPLIED | labels, design)
        except InputError:
            return False
        known = [at for at, chart in enumerate(cell.scheme) if self._can_run(labels, str(chart))]
        scheme = tuple(cell.scheme[at] for at in known)
        limits = tuple(cell.limits[at] for at in known)
        return differs_from_first_release(replace(cell, scheme=scheme, limits=limits))

    def _can_run(self, labels: dict[str, str], chart: str) -> bool:
        return labels["chart"] in self._meanings.schemes or not code_names("chart", chart)

    def _corrected(self, manifest: Manifest) -> Manifest:
        """Without the designs that were calibrated on wrong runs."""
        designs = manifest.designs.copy()
        for key in manifest.designs if manifest.limit_source == "arl0" else ():
            labels = dict(zip(manifest.design_axes, key, strict=True))
            if self._is_wrong(labels | {"process": labels["model"], "shift": "0", "tau": "1"}):
                del designs[key]
        is_checked = all(self._can_run({"chart": each}, each) for each in manifest.axes["chart"])
        return replace(
            manifest, designs=designs, unchecked=set() if is_checked else manifest.unchecked
        )

    def read(self, key: ChunkKey) -> Chunk | None:
        if (chunk := self._stored.read(key)) is None:
            return None
        axes = self.manifest.labels_in(key)
        is_wrong = np.zeros(self.manifest.chunks, bool)
        has_runs = chunk.tallies[:, tally.REPLICATIONS].reshape(is_wrong.shape) > 0
        for place in itertools.product(*(range(len(labels)) for labels in axes.values())):
            if has_runs[place]:
                labels = {axis: axes[axis][at] for axis, at in zip(axes, place, strict=True)}
                is_wrong[place] = self._lost_its_design(labels) or self._is_wrong(labels)
        chunk.tallies[is_wrong.ravel()] = 0
        return chunk._replace(withdrawn=int(is_wrong.sum()))

    def _lost_its_design(self, labels: dict[str, str]) -> bool:
        key = tuple(labels[axis] for axis in self.manifest.design_axes)
        return self.manifest.limit_source == "arl0" and key not in self.manifest.designs
