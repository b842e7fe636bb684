"""All that a grid is besides its tallies. Replacing it is the one step that makes a grid grow."""

from __future__ import annotations

import itertools
import math
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from steinsim.errors import InputError, StoreError
from steinsim.runlength.scenario import DEFAULT_SHIFT_UNIT, checked_shift_unit
from steinsim.runlength.tallies import sample_tally, tally
from steinsim.runlength.tallies.stopping import Goal
from steinsim.store.layout.axes import (
    AXES,
    IMPLIED,
    SCENARIO_AXES,
    canonical_label,
    check_size,
    chunk_count,
    chunk_shape,
    code_names,
    target_among,
)

ChunkKey = tuple[int, ...]  # the number of a chunk along each axis
DesignKey = tuple[str, ...]  # a label for each design axis
_MOST_CHUNKS_OVER_FRESH = 2  # beyond it, a grid that grows is cut anew
BUILT_IN = "built-in"  # in place of a fingerprint, for a name that a plug-in could also have


class Provenance(NamedTuple):
    """What all of a grid's results rest on, besides their labels."""

    seed: int
    cap: int
    code: dict[str, str]  # the fingerprint of each function of a user's, by its name

    def joined(self, other: Provenance, where: str) -> Provenance:
        """Both together. It refuses another seed or cap, or other code under the same name."""
        for name in ("seed", "cap"):
            if getattr(self, name) != getattr(other, name):
                raise InputError(
                    f"{name} is {getattr(self, name)} in {where} but {getattr(other, name)} here, "
                    "and the results must not be mixed; change it back or use a new store"
                )
        for name, fingerprint in other.code.items():
            if (stored := self.code.get(name, fingerprint)) == fingerprint:
                continue
            if stored == BUILT_IN:
                raise InputError(
                    f"{name} is the built-in one in {where} but a user's function here, and the"
                    " results must not be mixed; give the function a new name, or use a new store"
                )
            if fingerprint == BUILT_IN:
                raise InputError(
                    f"{name} is a user's function in {where} but the built-in one here, and the"
                    " results must not be mixed; load that plug-in, or use a new store"
                )
            raise InputError(
                f"the weight or plug-in {name} is another function than the one in {where}; "
                "give the new one a new name, or use a new store"
            )
        return self._replace(code=self.code | other.code)


class Request(NamedTuple):
    """Cells that were asked for: every combination of these positions on the axes."""

    positions: tuple[tuple[int, ...], ...]
    goal: Goal


class StoredDesign(NamedTuple):
    """The limits of one chart or scheme, or the reason why it has none."""

    limits: tuple[float, ...]
    ratios: tuple[float, ...]  # of each chart; found by the design where its side asks for that
    arl0: float | None = None  # attained, where the limits were calibrated
    se: float | None = None
    reason: str = ""  # why there is no design
    attained: float | None = None  # of a target that is not the ARL₀
    attained_se: float | None = None


@dataclass(frozen=True)
class Manifest:
    """A grid's axes, the cells that studies have asked for, its designs and its chunk shape."""

    axes: dict[str, list[str]]  # in the order in which the values came; never shortened
    requests: tuple[Request, ...]
    limit_source: str  # the study file's key: limit, limits or a target
    settings: dict[str, Any] = field(default_factory=dict)  # of the calibration and the samples
    designs: dict[DesignKey, StoredDesign] = field(default_factory=dict)
    chunks: tuple[int, ...] = ()
    provenance: Provenance = field(default_factory=lambda: Provenance(0, 0, {}))
    # Earlier releases whose results are here, and have not been searched for their known faults.
    unchecked: set[str] = field(default_factory=set)
    title: str | None = None  # for readers only: no result rests on it
    shift_unit: str = DEFAULT_SHIFT_UNIT  # of the axes shift and drift
    # The families in its labels that give measurements, which a label alone does not tell.
    continuous: tuple[str, ...] = ()

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(map(len, self.axes.values()))

    @property
    def sizes(self) -> dict[str, int]:
        return {axis: len(labels) for axis, labels in self.axes.items()}

    @property
    def target(self) -> str | None:
        """The quantity that the limits are calibrated to, or None if they are given."""
        return target_among(self.axes)

    @property
    def has_samples(self) -> bool:
        return "phase1" in self.axes

    @property
    def width(self) -> int:
        """The number of integers in a cell's tally."""
        return (sample_tally.full_width if self.has_samples else tally.tally_width)(
            self.provenance.cap
        )

    @property
    def design_axes(self) -> list[str]:
        return [axis for axis in self.axes if axis not in SCENARIO_AXES]

    def region(self, key: ChunkKey) -> tuple[slice, ...]:
        return tuple(
            slice(at * size, (at + 1) * size) for at, size in zip(key, self.chunks, strict=True)
        )

    def labels_in(self, key: ChunkKey) -> dict[str, list[str]]:
        along = zip(self.axes.items(), self.region(key), strict=True)
        return {axis: labels[part] for (axis, labels), part in along}

    def with_axes(self, names: Collection[str]) -> Manifest:
        """The same cells, with those of these axes that the grid lacks at their implied values."""
        axes = {
            axis: self.axes.get(axis) or [IMPLIED[axis]]
            for axis in AXES
            if axis in self.axes or (axis in names and axis in IMPLIED)
        }

        def padded(values: Sequence[Any], missing: Any) -> tuple[Any, ...]:
            own = dict(zip(self.axes, values, strict=False))
            return tuple(own.get(axis, missing) for axis in axes)

        requests = tuple(
            request._replace(positions=padded(request.positions, (0,))) for request in self.requests
        )
        return replace(self, axes=axes, requests=requests, chunks=padded(self.chunks, 1))

    def with_provenance(self, provenance: Provenance) -> Manifest:
        """The same grid with this seed and cap, and the fingerprints that its labels need."""
        names = {
            n for axis, labels in self.axes.items() for x in labels for n in code_names(axis, x)
        }
        code = {name: provenance.code[name] for name in sorted(names)}
        return replace(self, provenance=provenance._replace(code=code))

    @cached_property
    def _request_masks(self) -> list[list[np.ndarray]]:
        padded = [size + chunk for size, chunk in zip(self.shape, self.chunks, strict=True)]
        return [
            [
                np.bincount(at, minlength=size) > 0
                for at, size in zip(request.positions, padded, strict=True)
            ]
            for request in self.requests
        ]

    def asked_chunks(self) -> list[ChunkKey]:
        keys: set[ChunkKey] = set()
        for request in self.requests:
            along = [
                {at // size for at in ats}
                for ats, size in zip(request.positions, self.chunks, strict=True)
            ]
            keys.update(itertools.product(*along))
        return sorted(keys)

    def asked_cells(self, key: ChunkKey) -> dict[Goal, np.ndarray]:
        """For each goal, a flat mask of the chunk's cells that have it."""
        masks: dict[Goal, np.ndarray] = {}
        for request, along in zip(self.requests, self._request_masks, strict=True):
            inside = [mask[part] for mask, part in zip(along, self.region(key), strict=True)]
            masks.setdefault(request.goal, np.zeros(self.chunks, bool))[np.ix_(*inside)] = True
        return {goal: mask.ravel() for goal, mask in masks.items()}

    def wanted(self, key: ChunkKey, tallies: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Which of a chunk's cells were asked for, and the replications each is to reach next."""
        goals = self.asked_cells(key)
        return np.asarray(np.any([*goals.values()], axis=0)), next_counts(goals, tallies)

    def asked_designs(self) -> Iterator[DesignKey]:
        for request in self.requests:
            along = zip(self.design_axes, request.positions, strict=False)
            yield from itertools.product(
                *([self.axes[axis][at] for at in ats] for axis, ats in along)
            )

    def describe(self, key: DesignKey) -> str:
        return ", ".join(
            f"{axis} {label}" for axis, label in zip(self.design_axes, key, strict=True)
        )

    def to_json(self) -> dict[str, Any]:
        return {
            "axes": [[axis, labels] for axis, labels in self.axes.items()],
            "title": self.title or "",
            "chunks": self.chunks,
            "basis": self.provenance._asdict(),
            "unchecked": sorted(self.unchecked - {"0.2.0"}),
            # That release drops this field when it writes, and so marks its own results.
            "drifts_checked": "0.2.0" not in self.unchecked,
            "asked": [
                {"positions": request.positions, **request.goal._asdict()}
                for request in self.requests
            ],
            "limit_source": self.limit_source,
            "shift_unit": self.shift_unit,
            "continuous": self.continuous,
            "settings": self.settings,
            "designs": [{"at": key, **design._asdict()} for key, design in self.designs.items()],
        }

    @classmethod
    def from_json(cls, fields: dict[str, Any]) -> Manifest:
        for axis, _ in fields["axes"]:
            if axis not in AXES:
                raise StoreError(f"a grid has the axis {axis!r}, which is newer; upgrade steinsim")
        # Labels reach tables and pages, so whatever is not notation stops here.
        axes = {
            axis: [canonical_label(axis, label) for label in labels]
            for axis, labels in fields["axes"]
        }
        if math.prod(fields["chunks"]) < 1:
            raise ValueError("not a grid")
        requests = tuple(
            Request(
                tuple(map(tuple, request["positions"])),
                Goal(request["replications"], request["precision"], request.get("budget")),
            )
            for request in fields["asked"]
        )
        designs = {
            tuple(d["at"]): StoredDesign(
                tuple(d["limits"]),
                tuple(d["ratios"]),
                d["arl0"],
                d["se"],
                d["reason"],
                d.get("attained"),
                d.get("attained_se"),
            )
            for d in fields["designs"]
        }
        unchecked = set(fields.get("unchecked", ()))
        if "drift" in axes and not fields.get("drifts_checked"):
            unchecked.add("0.2.0")
        return cls(
            axes,
            requests,
            fields["limit_source"],
            fields["settings"],
            designs,
            tuple(fields["chunks"]),
            unchecked=unchecked,
            title=str(fields.get("title") or ""),
            shift_unit=checked_shift_unit(fields.get("shift_unit", DEFAULT_SHIFT_UNIT)),
            continuous=tuple(map(str, fields.get("continuous", ()))),
        ).with_provenance(Provenance(**fields["basis"]))


def next_counts(goals: Mapping[Goal, np.ndarray], tallies: np.ndarray) -> np.ndarray:
    """The replications that each cell is to reach next. `goals` has a mask of cells for each."""
    wanted = tallies[:, tally.REPLICATIONS].copy()
    for goal, mask in goals.items():
        wanted[mask] = np.maximum(wanted[mask], goal.wanted(tallies[mask, : tally.FIRST]))
    return wanted


def positions_in(labels: Sequence[str], wanted: Sequence[str]) -> np.ndarray:
    """Where each wanted label is; -1 if it is absent."""
    position = {label: at for at, label in enumerate(labels)}
    return np.array([position.get(label, -1) for label in wanted], np.int64)


def check_comparable(old: Manifest, new: Manifest) -> None:
    """Refuse two grids whose results must not be mixed, and name what differs."""

    def refusal(what: str, stored: object, given: object) -> InputError:
        return InputError(
            f"{what} is {stored} in the store but {given} here, and the results must not be mixed; "
            "change it back, give the grid a new name, or use a new store"
        )

    old.provenance.joined(new.provenance, "the store")
    if old.limit_source != new.limit_source:
        raise refusal("the key that sets the limits", old.limit_source, new.limit_source)
    if old.shift_unit != new.shift_unit:
        raise refusal("shift_unit", old.shift_unit, new.shift_unit)
    for name, value in new.settings.items():
        if old.settings.get(name, value) != value:
            raise refusal(name, old.settings[name], value)
    for key, design in new.designs.items():
        stored = old.designs.get(key, design)
        if (stored.limits, stored.ratios) != (design.limits, design.ratios):
            limits = ("+".join(map(str, each.limits)) or "none" for each in (stored, design))
            raise refusal(f"the limit for {old.describe(key)}", *limits)


def grown(old: Manifest | None, new: Manifest, keep_asked: bool = False) -> Manifest:
    """The grid that holds both, in which every stored label keeps its position.

    It asks for the cells of `new`; with `keep_asked`, as in a merge, also for those of `old`.
    """
    if old is None:
        return replace(new, chunks=chunk_shape(new.sizes))
    check_comparable(old, new)
    old, new = old.with_axes(new.axes), new.with_axes(old.axes)
    axes = {
        axis: list(dict.fromkeys([*labels, *new.axes[axis]])) for axis, labels in old.axes.items()
    }
    sizes = {axis: len(labels) for axis, labels in axes.items()}
    check_size(sizes, old.limit_source != "limit")
    chunks, shape = chunk_shape(sizes), list(sizes.values())
    if chunk_count(shape, old.chunks) <= _MOST_CHUNKS_OVER_FRESH * chunk_count(shape, chunks):
        chunks = old.chunks
    moved = [positions_in(axes[axis], labels) for axis, labels in new.axes.items()]
    requests = [
        request._replace(
            positions=tuple(
                tuple(to[list(at)].tolist())
                for to, at in zip(moved, request.positions, strict=True)
            )
        )
        for request in new.requests
    ]
    requests = list(dict.fromkeys([*old.requests * keep_asked, *requests]))
    keeps_title = new.title is None or (keep_asked and old.title)
    return replace(
        old,
        axes=axes,
        requests=tuple(requests),
        settings=old.settings | new.settings,
        designs=new.designs | old.designs,
        chunks=chunks,
        unchecked=old.unchecked | new.unchecked,
        continuous=tuple(sorted({*old.continuous, *new.continuous})),
        title=old.title if keeps_title else new.title,
        provenance=old.provenance.joined(new.provenance, "the store"),
    )
