"""A store as a whole: its header, and opening it to read or to write."""

import platform
import re
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import asdict, dataclass, field, replace
from importlib.metadata import version
from typing import Any

from steinsim.errors import InputError, StoreError, unknown
from steinsim.release import VERSION
from steinsim.store import lock
from steinsim.store.axes import GRID_NAME
from steinsim.store.grid import StoredGrid, read_manifest
from steinsim.store.location import UNFINISHED, Location, StoreLike, group_document
from steinsim.store.manifest import Manifest, grown
from steinsim.textfile import at

FORMAT_VERSION = 1
_FIRST_DRAFT = rf"zarr\.json\.\w{{32}}{UNFINISHED}"
_PACKAGES = ("numpy", "scipy", "numba", "xarray", "zarr", "distributed")


@dataclass(frozen=True)
class Header:
    seed: int
    cap: int
    study: str  # the text of the study that ran last
    weights: dict[str, str]  # the fingerprint of each weight that was a Python function
    grids: list[str] = field(default_factory=list)
    versions: dict[str, str] = field(default_factory=dict)

    def attributes(self) -> dict[str, Any]:
        return {"creator": "steinsim", "format_version": FORMAT_VERSION, **asdict(self)}


def _read_header(location: Location) -> Header | None:
    """None where a store may be created."""
    document = location.read("zarr.json")
    if document is None and all(
        n.startswith(lock.PREFIX) or re.fullmatch(_FIRST_DRAFT, n) for n in location.names()
    ):
        return None
    found = (document or {}).get("attributes")
    if not isinstance(found, dict) or found.get("creator") != "steinsim":
        damage = " (or its zarr.json is damaged)" * (document == {})
        raise StoreError(
            f"{location.name} is not a steinsim store{damage} and is left as it is; give another"
            " path"
        )
    if found.get("format_version") != FORMAT_VERSION:
        raise StoreError(
            f"{location.name} has format version {found.get('format_version')}, and steinsim"
            f" {VERSION} reads up to {FORMAT_VERSION}; upgrade steinsim"
        )
    try:
        header = Header(
            int(found["seed"]),
            int(found["cap"]),
            str(found["study"]),
            dict(found["weights"]),
            list(found["grids"]),
            dict(found["versions"]),
        )
        if all(re.fullmatch(GRID_NAME, name) for name in header.grids):
            return header
    except (KeyError, TypeError, ValueError):
        pass
    raise StoreError(f"the zarr.json of {location.name} is damaged; restore it from a copy")


class Store:
    def __init__(self, location: Location, header: Header) -> None:
        self.location, self.header = location, header

    @classmethod
    def open(cls, path: StoreLike) -> "Store":
        location = Location(path)
        if (header := _read_header(location)) is None:
            raise StoreError(f"there is no store at {location.name}; `steinsim run` makes one")
        return cls(location, header)

    def grid_names(self, only: str | None = None) -> list[str]:
        if only is not None and only not in self.header.grids:
            raise unknown("grid", str(only), self.header.grids)
        return sorted(self.header.grids, key=_by_name_and_number) if only is None else [only]

    def grid(self, name: str) -> StoredGrid:
        return StoredGrid(self.location, name, read_manifest(self.location, name), self.header.cap)


def _by_name_and_number(name: str) -> list[Any]:
    return [int(part) if at % 2 else part for at, part in enumerate(re.split(r"(\d+)", name))]


def joined_header(old: Header, new: Header, where: str) -> Header:
    """Refuses a header whose results could not be compared with the stored ones."""
    for name in ("seed", "cap"):
        if getattr(old, name) != getattr(new, name):
            raise InputError(
                f"{name} is {getattr(old, name)} in {where} but {getattr(new, name)} here, and the "
                "results must not be mixed; change it back or use a new store"
            )
    for name, fingerprint in new.weights.items():
        if old.weights.get(name, fingerprint) != fingerprint:
            raise InputError(
                f"the weight {name} is another function than the one in {where}; "
                "give the new one a new name, or use a new store"
            )
    grids = list(dict.fromkeys([*old.grids, *new.grids]))
    if len({name.lower() for name in grids}) < len(grids):
        raise InputError(f"two grids of {where} would differ only in letter case; rename one")
    return replace(new, weights=old.weights | new.weights, grids=grids)


@dataclass
class Growth:
    """A store as it will be once it holds some grids. Making one checks all and writes nothing."""

    location: Location
    header: Header
    grids: dict[str, StoredGrid]
    is_new: bool

    @classmethod
    def plan(
        cls,
        location: Location,
        header: Header,
        manifests: Mapping[str, Manifest],
        keep_asked: bool = False,
    ) -> "Growth":
        old = _read_header(location)
        versions = {"steinsim": VERSION, "python": platform.python_version()}
        header = replace(
            header, grids=list(manifests), versions=versions | {p: version(p) for p in _PACKAGES}
        )
        header = joined_header(old or header, header, location.name)
        grids = {}
        for name, manifest in manifests.items():
            stored = read_manifest(location, name) if old and name in old.grids else None
            with at(f"grid {name}"):
                grids[name] = StoredGrid(
                    location, name, grown(stored, manifest, keep_asked), header.cap
                )
        return cls(location, header, grids, old is None)

    def commit_grid(self, grid: StoredGrid) -> None:
        grid.commit(
            {name: value for name, value in self.header.attributes().items() if name != "grids"}
        )

    def commit(self) -> None:
        """A grid is listed in the header only once it is whole, and gets no cell before that."""
        self.location.remove_unfinished()
        if self.is_new:
            self.location.write(
                "zarr.json", group_document(replace(self.header, grids=[]).attributes()), True
            )
        for grid in self.grids.values():
            self.commit_grid(grid)
        self.location.write("zarr.json", group_document(self.header.attributes()), durable=True)


@contextmanager
def writing(
    path: StoreLike, header: Header, manifests: Mapping[str, Manifest], keep_asked: bool = False
) -> Iterator[tuple[Growth, lock.Lock]]:
    """Lock a store, and grow it to hold these grids."""
    location = Location(path)
    _read_header(location)  # so that not even a lock goes into a foreign folder
    with lock.Lock(location) as held:
        growth = Growth.plan(location, header, manifests, keep_asked)
        growth.commit()
        yield growth, held
