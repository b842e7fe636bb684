"""Reading stores of format 1, whose tallies have no stamps. The first write migrates them."""

from steinsim.store import ledger
from steinsim.store.arrays import ChunkedArray, ChunkKey
from steinsim.store.location import Location
from steinsim.store.manifest import Basis
from steinsim.store.stamps import NO_CELL, stamps

_FOLDER = "_ledger"
_TALLIES = f"{_FOLDER}/tallies"


class Format1Ledger(ledger.Ledger):
    is_current = False

    def _array(self) -> ChunkedArray:
        width = self.manifest.width
        return ledger.tally_array(self.location, f"{self.name}/{_TALLIES}", self.manifest, width)

    def read(self, key: ChunkKey) -> ledger.Chunk | None:
        if (tallies := self.array.read(key)) is None:
            return None
        # What the manifest does not know is from another moment, and could be any cell's.
        tallies[stamps(self.manifest, key) == NO_CELL] = 0
        return ledger.Chunk(tallies)


def open_ledger(location: Location, name: str, basis: Basis) -> Format1Ledger:
    files = f"{_FOLDER}/zarr.json", f"{_TALLIES}/zarr.json"
    missing = {"basis": basis._asdict(), "unchecked": ["0.1.0"]}
    return Format1Ledger(location, name, ledger.read_manifest(location, name, files, **missing))


def retire(location: Location, name: str) -> None:
    if location.exists(f"{name}/{_FOLDER}"):
        ledger.retire(location, f"{name}/{_TALLIES}")
        location.delete(f"{name}/{_FOLDER}")
