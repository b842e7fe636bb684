"""zarr's groups and arrays as a store uses them: attributes, and whole chunks.

zarr's `create_group` and `create_array` cannot replace the metadata of a node and keep what is
below it. So they make each node in memory, and its metadata is then stored in one write.
"""

import asyncio
import json
import math
import re
import threading
from collections.abc import Callable, Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np
import zarr
from zarr.api.asynchronous import open as open_node
from zarr.codecs import BloscCodec, Crc32cCodec
from zarr.storage import MemoryStore

from steinsim.errors import StoreError
from steinsim.store.io.location import Location
from steinsim.store.layout.manifest import ChunkKey

METADATA = "zarr.json"
_TYPES: dict[str, tuple[Any, Any]] = {
    "f": ("float64", math.nan),
    "i": ("int64", 0),
    "b": ("bool", False),
    "O": (str, ""),
}
_COMPRESSORS = BloscCodec(cname="zstd", clevel=1, shuffle="shuffle", typesize=8), Crc32cCodec()
_configuring = threading.Lock()  # zarr's settings are shared by all threads


class DamagedChunk(StoreError):
    pass


def _metadata(create: Callable[..., object], **options: Any) -> bytes:
    files: dict[str, Any] = {}
    # Indented, a manifest with many designs would be several times as large and as slow.
    with _configuring, zarr.config.set({"json_indent": None}):
        create(MemoryStore(files), zarr_format=3, **options)
    return bytes(files[METADATA].to_bytes())


def write_groups(location: Location, folders: Sequence[str], attributes: dict[str, Any]) -> None:
    """Make groups with the same attributes in turn, or replace each one's in one step."""
    metadata = _metadata(zarr.create_group, attributes=attributes)
    for folder in folders:
        location.write(f"{folder}/{METADATA}", metadata)


def _stored_metadata(location: Location, folder: str) -> Any:
    """zarr's metadata of a group or an array; None if there is none, and False if it is damaged."""

    async def metadata() -> Any:
        path = location.path / folder
        try:
            return (await open_node(store=path, mode="r", zarr_format=3)).metadata
        except FileNotFoundError:
            return None
        except (ValueError, TypeError, KeyError, AttributeError, AssertionError):
            return False

    return location.reading(metadata)


def read_attributes(location: Location, folder: str) -> dict[str, Any] | None:
    """Of a group or an array; None if there is no such node, and empty if it is damaged."""
    if (metadata := _stored_metadata(location, folder)) is None:
        return None
    return dict(metadata.attributes) if metadata else {}


class ChunkedArray:
    """A zarr array of the given layout, whatever its stored metadata says at the moment.

    Its first `rank` dimensions tell cells apart. A chunk holds all of any further one, and its
    values come as a row for each cell, in C order.
    """

    def __init__(
        self,
        location: Location,
        folder: str,
        sizes: Mapping[Any, int],
        chunks: Sequence[int],
        dtype: Any,
        attributes: dict[str, Any],
        rank: int,
    ) -> None:
        self.location = location
        self.folder = folder
        self.sizes = dict(sizes)
        self.chunks = tuple(chunks)
        self.dtype = np.dtype(dtype)
        self.attributes = attributes
        self.rank = rank

    @cached_property
    def _metadata(self) -> bytes:
        dtype, fill_value = _TYPES[self.dtype.kind]
        return _metadata(
            zarr.create_array,
            shape=tuple(self.sizes.values()),
            chunks=self.chunks,
            dtype=dtype,
            fill_value=fill_value,
            compressors=_COMPRESSORS,
            chunk_key_encoding={"name": "default", "separator": "."},
            dimension_names=list(self.sizes),
            attributes=self.attributes,
        )

    @cached_property
    def _array(self) -> zarr.AsyncArray[Any]:
        """Padded to whole chunks, so that zarr never reads a chunk in order to write it."""
        along = zip(self.sizes.values(), self.chunks, strict=True)
        shape = [math.ceil(size / chunk) * chunk for size, chunk in along]
        return zarr.AsyncArray(
            json.loads(self._metadata) | {"shape": shape},
            self.location.path / self.folder,
            config={"order": "C", "write_empty_chunks": False},
        )

    def _file(self, key: ChunkKey) -> str:
        return str(
            self._array.metadata.encode_chunk_key(key + (0,) * (len(self.chunks) - self.rank))
        )

    def _region(self, key: ChunkKey) -> tuple[slice, ...]:
        return tuple(slice(at * n, (at + 1) * n) for at, n in zip(key, self.chunks, strict=False))

    def chunk_files(self) -> dict[str, ChunkKey | None]:
        """The key of each file that is named like a chunk; None if this array has no such chunk."""
        found: dict[str, ChunkKey | None] = {}
        for name in self.location.names(self.folder):
            if re.fullmatch(r"c(\.\d+)+", name, re.ASCII):
                key = tuple(map(int, name.split(".")[1 : 1 + self.rank]))
                along = zip(key, self.chunks, self.sizes.values(), strict=False)
                is_inside = all(at * chunk < size for at, chunk, size in along)
                is_own = len(key) == self.rank and name == self._file(key) and is_inside
                found[name] = key if is_own else None
        return found

    def read(self, key: ChunkKey) -> np.ndarray:
        """The rows of a chunk. One that is not stored has the fill value."""
        array = self._array

        async def values() -> np.ndarray:
            try:
                return np.asarray(await array.getitem(self._region(key)))
            except (ValueError, RuntimeError, IndexError):
                raise DamagedChunk(
                    f"{self.folder}/{self._file(key)} in {self.location.name} is damaged; "
                    "run the study again, which computes its cells anew"
                ) from None

        return self.location.reading(values).reshape(-1, *self.chunks[self.rank :])

    def write(self, key: ChunkKey, rows: np.ndarray) -> None:
        write_chunks(self.location, key, {self: rows})

    def write_metadata(self) -> None:
        self.location.write(f"{self.folder}/{METADATA}", self._metadata)

    def is_stored_with_these_chunks(self) -> bool:
        return getattr(_stored_metadata(self.location, self.folder), "chunks", None) == self.chunks


def write_chunks(
    location: Location, key: ChunkKey, rows: Mapping[ChunkedArray, np.ndarray]
) -> None:
    """Write the same chunk of several arrays at once. An empty chunk has no file."""
    chunks = [(each._array, each._region(key), rows[each].reshape(each.chunks)) for each in rows]

    async def write() -> None:
        writes = (array.setitem(region, values) for array, region, values in chunks)
        # Every write ends before an error is raised, so that none outlasts the lock.
        for outcome in await asyncio.gather(*writes, return_exceptions=True):
            if isinstance(outcome, BaseException):
                raise outcome

    location.changing(write)
