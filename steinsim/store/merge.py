"""The union of stores that were computed apart.

A cell's replications are always 0 … R-1, so of two tallies the longer one holds the shorter.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from steinsim.errors import InputError, StoreError
from steinsim.runlength import tally
from steinsim.store.grid import StoredGrid
from steinsim.store.lazy import gathered
from steinsim.store.location import StoreLike
from steinsim.store.manifest import ChunkKey, Manifest, grown, positions_in
from steinsim.store.root import Store, joined_header, writing
from steinsim.store.survey import status
from steinsim.textfile import at


def _merged_chunk(
    target: StoredGrid, key: ChunkKey, sources: list[tuple[StoredGrid, list[np.ndarray]]]
) -> np.ndarray:
    merged = target.read_chunk(key).reshape(*target.manifest.chunks, -1)
    for source, positions in sources:
        inside = [
            each[part] for each, part in zip(positions, target.manifest.region(key), strict=True)
        ]
        for index, theirs in gathered(source, inside):
            ours = merged[index]
            lead = theirs[..., tally.REPLICATIONS] - ours[..., tally.REPLICATIONS]
            is_empty = ~ours.any(axis=-1)
            if (
                (lead == 0) & (ours[..., tally.REPLICATIONS] > 0) & (theirs != ours).any(axis=-1)
            ).any():
                raise StoreError(
                    f"grid {target.name} of {source.location.name} has other results for the same "
                    "replications than another store; were they made by different releases?"
                )
            merged[index] = np.where(((lead > 0) | is_empty)[..., None], theirs, ours)
    return merged.reshape(-1, target.width)


def merge(sources: Sequence[StoreLike], store: StoreLike) -> dict[str, Any]:
    """Add every cell of some stores to one, which may be new. The sources are only read.

    A cell that several hold keeps the most replications that any has; none is counted twice.
    Stores with another seed, cap, limit or weight are refused before anything is written.

    Returns
    -------
    The `status` of the result.
    """
    if isinstance(sources, str) or not isinstance(sources, Sequence) or not sources:
        raise InputError("give a list of the stores to merge")
    opened = [Store.open(source) for source in sources]
    header, manifests = opened[0].header, dict[str, Manifest]()
    grids: dict[str, list[StoredGrid]] = {}
    for each in opened:
        with at(f"cannot merge {each.location.name}"):
            header = joined_header(header, each.header, opened[0].location.name)
            for name in each.header.grids:
                grids.setdefault(name, []).append(grid := each.grid(name))
                with at(f"grid {name}"):
                    manifests[name] = grown(manifests.get(name), grid.manifest, keep_asked=True)
    studies = dict.fromkeys(each.header.study for each in opened)
    header = replace(header, study="\n# --- merged with ---\n".join(studies))
    with writing(store, header, manifests, keep_asked=True) as (growth, lock):
        for name, target in growth.grids.items():
            axes = target.manifest.axes
            placed = [
                (g, [positions_in(g.manifest.axes[a], axes[a]) for a in axes]) for g in grids[name]
            ]
            counts = [
                -(-len(axes[a]) // size)
                for a, size in zip(axes, target.manifest.chunks, strict=True)
            ]
            for key in np.ndindex(*counts):
                if (tallies := _merged_chunk(target, key, placed)).any():
                    lock.confirm()
                    target.write_chunk(key, tallies)
    return status(store)
