"""A grid's tallies on disk, from which all else is derived.

A chunk changes in one atomic write and carries a checksum, and each tally in it has a stamp.
The folder is named after the chunk shape, so that a grid is cut anew beside its old tallies.
"""

import math
from typing import NamedTuple

import numpy as np

from steinsim.errors import StoreError
from steinsim.runlength.tallies import tally
from steinsim.store.io.arrays import METADATA, ChunkedArray, read_attributes, write_groups
from steinsim.store.io.location import Location
from steinsim.store.layout.manifest import ChunkKey, Manifest
from steinsim.store.ledgers.stamps import NO_CELL, stamps

FOLDER = "_ledger2"
_MANIFESTS = FOLDER, f"{FOLDER}/copy"  # the groups whose attributes hold it
_TALLIES = "tallies-"


class Chunk(NamedTuple):
    tallies: np.ndarray  # a row for each cell, in C order
    foreign: np.ndarray | bool = False  # where the stored tally was another cell's
    is_pure: bool = True  # False if any stored tally is left out, as those are
    withdrawn: int = 0  # how many results are left out because they are known to be wrong


def empty_chunk(manifest: Manifest) -> Chunk:
    return Chunk(np.zeros((math.prod(manifest.chunks), manifest.width), np.int64))


def tally_array(location: Location, folder: str, manifest: Manifest, width: int) -> ChunkedArray:
    sizes, chunks = manifest.sizes | {"field": width}, (*manifest.chunks, width)
    return ChunkedArray(location, folder, sizes, chunks, int, {}, len(manifest.axes))


def read_manifest(
    location: Location, name: str, folders: tuple[str, ...] = _MANIFESTS, **missing: object
) -> Manifest:
    """From the first sound one of `folders`. `missing` has the fields that their format lacks."""
    for folder in folders:
        attributes = read_attributes(location, f"{name}/{folder}") or {}
        try:
            return Manifest.from_json(attributes["manifest"] | missing)
        except (KeyError, TypeError, ValueError):
            continue
    raise StoreError(
        f"the description of grid {name} in {location.name} is damaged or missing; restore "
        f"{name}/{folders[0]}/{METADATA} from a copy, or run into a new store"
    )


class Ledger:
    """Reads and writes the tallies and the manifest of one grid."""

    is_current = True  # if not, a writer first copies its tallies to a ledger that is

    def __init__(self, location: Location, name: str, manifest: Manifest) -> None:
        self.location = location
        self.name = name
        self.manifest = manifest
        self.array = self._array()

    def _array(self) -> ChunkedArray:
        width = self.manifest.width + 1
        shape = "x".join(map(str, [*self.manifest.chunks, width]))
        folder = f"{self.name}/{FOLDER}/{_TALLIES}{shape}"
        return tally_array(self.location.durable(), folder, self.manifest, width)

    def stored_chunks(self) -> set[ChunkKey]:
        return {key for key in self.array.chunk_files().values() if key is not None}

    def read(self, key: ChunkKey) -> Chunk | None:
        if not (rows := self.array.read(key)).any():
            return None
        tallies, stamped = rows[:, :-1], rows[:, -1]
        expected = stamps(self.manifest, key)
        is_other = (stamped != NO_CELL) & (stamped != expected)
        tallies[is_other] = 0
        return Chunk(tallies, is_other & (expected != NO_CELL), not is_other.any())

    def write(self, key: ChunkKey, tallies: np.ndarray) -> None:
        is_used = (tallies[:, tally.REPLICATIONS] > 0) | (tallies[:, tally.IMPOSSIBLE] > 0)
        stamped = np.where(is_used, stamps(self.manifest, key), NO_CELL)
        self.array.write(key, np.column_stack([tallies, stamped]))

    def save_manifest(self) -> None:
        self.array.write_metadata()
        folders = [f"{self.name}/{folder}" for folder in _MANIFESTS]
        write_groups(self.location.durable(), folders, {"manifest": self.manifest.to_json()})

    def is_retired(self) -> bool:
        """Whether a writer has moved the tallies elsewhere."""
        return not self.location.exists(f"{self.array.folder}/{METADATA}")

    def retire_others(self) -> None:
        for name in self.location.names(f"{self.name}/{FOLDER}"):
            folder = f"{self.name}/{FOLDER}/{name}"
            if name.startswith(_TALLIES) and folder != self.array.folder:
                retire(self.location, folder)


def retire(location: Location, folder: str) -> None:
    location.delete(f"{folder}/{METADATA}")  # first, as it tells readers to look elsewhere
    location.delete_folder(folder)
