"""One grid in a store: the ledger of tallies, and the plain arrays that are derived from it.

The ledger is the truth. A chunk of it changes in one atomic write, and carries a checksum. The
plain arrays are for readers without steinsim, and can always be made again.
"""

import math
import re
from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np
import zarr

from steinsim.errors import StoreError
from steinsim.runlength import estimates, tally
from steinsim.store.location import Location, group_document
from steinsim.store.manifest import ChunkKey, Manifest
from steinsim.store.variables import CELL_VARIABLES, EXTRA_CHUNKS, frame

LEDGER = "_ledger"
TALLIES = f"{LEDGER}/tallies"
_TYPES: dict[str, tuple[str, Any]] = {
    "f": ("float64", "NaN"),
    "i": ("int64", 0),
    "b": ("bool", False),
    "O": ("string", ""),
}


class DamagedChunk(StoreError):
    pass


def _metadata(
    dims: Sequence[Any],
    shape: Sequence[int],
    chunks: Sequence[int],
    dtype: Any,
    attributes: dict[str, Any],
) -> dict[str, Any]:
    data_type, fill_value = _TYPES[np.dtype(dtype).kind]
    compression = {
        "cname": "zstd",
        "clevel": 1,
        "shuffle": "shuffle",
        "typesize": 8,
        "blocksize": 0,
    }
    serialiser = (
        {"name": "vlen-utf8", "configuration": {}}
        if data_type == "string"
        else {"name": "bytes", "configuration": {"endian": "little"}}
    )
    return {
        "zarr_format": 3,
        "node_type": "array",
        "shape": list(shape),
        "data_type": data_type,
        "fill_value": fill_value,
        "chunk_grid": {"name": "regular", "configuration": {"chunk_shape": list(chunks)}},
        "chunk_key_encoding": {"name": "default", "configuration": {"separator": "."}},
        "codecs": [serialiser, {"name": "blosc", "configuration": compression}, {"name": "crc32c"}],
        "dimension_names": list(dims),
        "attributes": attributes,
    }


def read_manifest(location: Location, name: str) -> Manifest:
    for key in (LEDGER, TALLIES):  # the second is a copy
        document = location.read(f"{name}/{key}/zarr.json") or {}
        try:
            return Manifest.from_json(document["attributes"]["manifest"])
        except (KeyError, TypeError, ValueError):
            continue
    raise StoreError(
        f"the description of grid {name} in {location.name} is damaged; restore "
        f"{name}/{LEDGER}/zarr.json from a copy, or run into a new store"
    )


class StoredGrid:
    def __init__(self, location: Location, name: str, manifest: Manifest, cap: int) -> None:
        self.location, self.name, self.manifest, self.cap = location, name, manifest, cap
        self.width = tally.tally_width(cap)

    def _cell_metadata(self, name: str, shape: Sequence[int], sizes: Any) -> dict[str, Any]:
        dims, chunks = list(self.manifest.axes), self.manifest.chunks
        if name == TALLIES:
            return _metadata([*dims, "field"], [*shape, self.width], [*chunks, self.width], int, {})
        long_name, dtype, extra = CELL_VARIABLES[name]
        if extra:
            dims, shape, chunks = (
                [*dims, extra],
                [*shape, sizes[extra]],
                (*chunks, EXTRA_CHUNKS[extra]),
            )
        return _metadata(
            dims, shape, chunks, dtype, {"long_name": long_name, "coordinates": "family index"}
        )

    @cached_property
    def _arrays(self) -> dict[str, zarr.Array]:
        """Padded to whole chunks, so that no write has to read first."""
        padded = [
            -(-size // chunk) * chunk
            for size, chunk in zip(self.manifest.shape, self.manifest.chunks, strict=True)
        ]
        return {
            name: self.location.array(
                f"{self.name}/{name}", self._cell_metadata(name, padded, EXTRA_CHUNKS)
            )
            for name in (TALLIES, *CELL_VARIABLES)
        }

    def stored_chunks(self) -> set[ChunkKey]:
        names = self.location.names(f"{self.name}/{TALLIES}")
        keys = {
            tuple(map(int, name.split(".")[1:-1]))
            for name in names
            if re.fullmatch(r"c(\.\d+)+", name)
        }
        # A writer may have grown the grid since its manifest was read.
        ends = list(zip(self.manifest.chunks, self.manifest.shape, strict=True))
        return {
            key
            for key in keys
            if all(at * chunk < size for at, (chunk, size) in zip(key, ends, strict=True))
        }

    def _read(self, name: str, key: ChunkKey) -> np.ndarray:
        with self.location.reporting("read"):
            try:
                values = np.asarray(self._arrays[name][self.manifest.region(key)])
            except (ValueError, RuntimeError, IndexError):
                file = ".".join(["c", *map(str, key), *"0" * (name == TALLIES)])
                raise DamagedChunk(
                    f"{self.name}/{name}/{file} in {self.location.name} is damaged; "
                    "run the study again, which computes its cells anew"
                ) from None
        return values.reshape(math.prod(self.manifest.chunks), *values.shape[len(key) :])

    def _write(self, name: str, key: ChunkKey, rows: np.ndarray) -> None:
        with self.location.reporting("write"):
            self._arrays[name][self.manifest.region(key)] = rows.reshape(
                *self.manifest.chunks, *rows.shape[1:]
            )

    def empty_chunk(self) -> np.ndarray:
        return np.zeros((math.prod(self.manifest.chunks), self.width), np.int64)

    def read_chunk(self, key: ChunkKey) -> np.ndarray:
        """A tally for each cell, in C order."""
        return self._read(TALLIES, key)

    def write_chunk(self, key: ChunkKey, tallies: np.ndarray) -> None:
        self._write(TALLIES, key, tallies)
        derived = estimates.summarise(tallies, self.cap)
        for name in CELL_VARIABLES:
            self._write(name, key, derived[name])

    def mend_chunk(self, key: ChunkKey, tallies: np.ndarray) -> None:
        """Rewrite the plain arrays where they are damaged, or a writer died before them."""
        derived = estimates.summarise(tallies, self.cap)
        for name, variable in CELL_VARIABLES.items():
            try:
                sound = np.array_equal(
                    self._read(name, key), derived[name], equal_nan=variable.dtype is float
                )
            except DamagedChunk:
                sound = False
            if not sound:
                self._write(name, key, derived[name])

    def commit(self, attributes: dict[str, Any]) -> None:
        """Store the manifest, and then make every array's shape and labels follow it."""
        location, manifest = self.location, self.manifest
        fields, labelled = {"manifest": manifest.to_json()}, frame(manifest)
        location.write(f"{self.name}/{LEDGER}/zarr.json", group_document(fields), durable=True)
        for name in (TALLIES, *CELL_VARIABLES):
            metadata = self._cell_metadata(name, manifest.shape, labelled.sizes)
            location.write(
                f"{self.name}/{name}/zarr.json",
                metadata | ({"attributes": fields} if name == TALLIES else {}),
            )
        for label, variable in labelled.variables.items():
            values = variable.values
            metadata = _metadata(
                variable.dims, values.shape, values.shape, values.dtype, variable.attrs
            )
            with location.reporting("write"):
                location.array(f"{self.name}/{label}", metadata)[...] = values
            location.write(f"{self.name}/{label}/zarr.json", metadata)
        location.write(f"{self.name}/zarr.json", group_document(attributes))
