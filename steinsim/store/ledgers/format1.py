"""Reading stores of format 1, whose tallies have no stamps. The first write migrates them."""

from steinsim.store.io.arrays import ChunkedArray
from steinsim.store.io.location import Location
from steinsim.store.layout.manifest import ChunkKey, Provenance
from steinsim.store.ledgers import ledger
from steinsim.store.ledgers.stamps import NO_CELL, stamps

_FOLDER = "_ledger"
_TALLIES = f"{_FOLDER}/tallies"


class Format1Ledger(ledger.Ledger):
    is_current = False

    def _array(self) -> ChunkedArray:
        width = self.manifest.width
        return ledger.tally_array(self.location, f"{self.name}/{_TALLIES}", self.manifest, width)

    def read(self, key: ChunkKey) -> ledger.Chunk | None:
        if not (tallies := self.array.read(key)).any():
            return None
        # What the manifest does not know is from another moment, and could be any cell's.
        tallies[stamps(self.manifest, key) == NO_CELL] = 0
        return ledger.Chunk(tallies)


def open_ledger(location: Location, name: str, provenance: Provenance) -> Format1Ledger:
    missing = {"basis": provenance._asdict(), "unchecked": ["0.1.0"]}
    manifest = ledger.read_manifest(location, name, (_FOLDER, _TALLIES), **missing)
    return Format1Ledger(location, name, manifest)


def retire(location: Location, name: str) -> None:
    if _FOLDER in location.names(name):
        ledger.retire(location, f"{name}/{_TALLIES}")
        location.delete_folder(f"{name}/{_FOLDER}")
