"""A grid's plain arrays, for readers without steinsim. The ledger can always make them again."""

from typing import Any

import numpy as np

from steinsim.store.io.arrays import ChunkedArray, write_chunks, write_groups
from steinsim.store.io.location import Location
from steinsim.store.layout.axes import AXES
from steinsim.store.layout.manifest import ChunkKey, Manifest
from steinsim.store.layout.variables import (
    DESIGN_VARIABLES,
    EXTRA_CHUNKS,
    WRITTEN_FIRST,
    cell_values,
    cell_variables,
    coordinates_and_designs,
    extras,
)


class PlainArrays:
    """Writes a grid's estimates, coordinates and designs as ordinary zarr arrays."""

    def __init__(self, location: Location, name: str, manifest: Manifest) -> None:
        self.location = location
        self.name = name
        self.manifest = manifest
        sizes = {dim: len(values) for dim, values in extras(manifest).items()}
        self._arrays = {each: self._cell_array(each, sizes) for each in cell_variables(manifest)}

    def _cell_array(self, name: str, extra_sizes: dict[str, int]) -> ChunkedArray:
        long_name, _, dtype, extra = cell_variables(self.manifest)[name]
        sizes, chunks = self.manifest.sizes, list(self.manifest.chunks)
        rank = len(sizes)
        if extra:
            sizes[extra] = extra_sizes[extra]
            chunks.append(EXTRA_CHUNKS[extra])
        attributes = {"long_name": long_name, "coordinates": "family index"}
        folder = f"{self.name}/{name}"
        return ChunkedArray(self.location, folder, sizes, chunks, dtype, attributes, rank)

    def write(self, key: ChunkKey, tallies: np.ndarray) -> None:
        """Bring a chunk of every array up to these tallies."""
        derived = cell_values(tallies, self.manifest)
        for names in (WRITTEN_FIRST, [name for name in self._arrays if name not in WRITTEN_FIRST]):
            write_chunks(self.location, key, {self._arrays[name]: derived[name] for name in names})

    def reshape(self, stored: set[ChunkKey], attributes: dict[str, Any]) -> None:
        """Follow the manifest, and drop the chunks that the ledger lacks or has cut otherwise."""

        def follow(array: ChunkedArray) -> None:
            files = array.chunk_files()
            kept = stored if files and array.is_stored_with_these_chunks() else set()
            stale = [f"{array.folder}/{file}" for file, key in files.items() if key not in kept]
            self.location.for_each(self.location.delete, stale)
            array.write_metadata()

        self.location.for_each(follow, self._arrays.values())
        labelled = self.write_labels()
        for name in set(self.location.names(self.name)) & {*AXES, *DESIGN_VARIABLES} - labelled:
            self.location.delete_folder(f"{self.name}/{name}")
        write_groups(self.location, [self.name], attributes)

    def write_labels(self) -> set[str]:
        """Write the coordinates and the designs, and give their names."""
        variables = {
            str(name): each
            for name, each in coordinates_and_designs(self.manifest).variables.items()
        }

        def write(name: str) -> None:
            each, folder = variables[name], f"{self.name}/{name}"
            array = ChunkedArray(
                self.location, folder, each.sizes, each.shape, each.dtype, each.attrs, each.ndim
            )
            array.write((0,) * each.ndim, each.values)
            array.write_metadata()

        self.location.for_each(write, variables)
        return set(variables)
