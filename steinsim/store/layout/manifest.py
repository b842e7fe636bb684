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
)

ChunkKey = tuple[int, ...]  # the number of a chunk along each axis
DesignKey = tuple[str, ...]  # a label for each design axis
_MOST_CHUNKS_OVER_FRESH = 2  # beyond it, a grid that grows is cut anew


class Basis(NamedTuple):
    """What all of a grid's results rest on, besides their labels."""

    seed: int
    cap: int
    code: dict[str, str]  # the fingerprint of each function of a user's, by its name

    def joined(self, other: Basis, where: str) -> Basis:
        """Refuses a basis whose results could not be compared with this one's."""
        for name in ("seed", "cap"):
            if getattr(self, name) != getattr(other, name):
                raise InputError(
                    f"{name} is {getattr(self, name)} in {where} but {getattr(other, name)} here, "
                    "and the results must not be mixed; change it back or use a new store"
                )
        for name, fingerprint in other.code.items():
            if self.code.get(name, fingerprint) != fingerprint:
                raise InputError(
                    f"the weight or plug-in {name} is another function than the one in {where}; "
                    "give the new one a new name, or use a new store"
                )
        return self._replace(code=self.code | other.code)


class Box(NamedTuple):
    """Cells that were asked for: every combination of these positions on the axes."""

    positions: tuple[tuple[int, ...], ...]
    goal: Goal


class StoredDesign(NamedTuple):
    limits: tuple[float, ...]
    ratios: tuple[float, ...]  # of each chart; found by the design where it is `unbiased`
    arl0: float | None = None  # attained, where the limits were calibrated
    se: float | None = None
    reason: str = ""  # why there is no design


@dataclass(frozen=True)
class Manifest:
    axes: dict[str, list[str]]  # in the order in which the values came; never shortened
    boxes: tuple[Box, ...]
    limit_source: str  # the study file's key: limit, limits or arl0
    settings: dict[str, Any] = field(default_factory=dict)  # of the calibration and the samples
    designs: dict[DesignKey, StoredDesign] = field(default_factory=dict)
    chunks: tuple[int, ...] = ()
    basis: Basis = field(default_factory=lambda: Basis(0, 0, {}))
    # Earlier releases whose results are here, and have not been searched for their known faults.
    unchecked: set[str] = field(default_factory=set)
    title: str | None = None  # for readers only: no result rests on it

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(map(len, self.axes.values()))

    @property
    def sizes(self) -> dict[str, int]:
        return {axis: len(labels) for axis, labels in self.axes.items()}

    @property
    def has_samples(self) -> bool:
        return "phase1" in self.axes

    @property
    def width(self) -> int:
        """Of a tally."""
        return (sample_tally.full_width if self.has_samples else tally.tally_width)(self.basis.cap)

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

        boxes = tuple(box._replace(positions=padded(box.positions, (0,))) for box in self.boxes)
        return replace(self, axes=axes, boxes=boxes, chunks=padded(self.chunks, 1))

    def based_on(self, basis: Basis) -> Manifest:
        """With as much of the basis as its labels use."""
        names = {
            n for axis, labels in self.axes.items() for x in labels for n in code_names(axis, x)
        }
        code = {name: basis.code[name] for name in sorted(names)}
        return replace(self, basis=basis._replace(code=code))

    @cached_property
    def _box_masks(self) -> list[list[np.ndarray]]:
        padded = [size + chunk for size, chunk in zip(self.shape, self.chunks, strict=True)]
        return [
            [
                np.bincount(at, minlength=size) > 0
                for at, size in zip(box.positions, padded, strict=True)
            ]
            for box in self.boxes
        ]

    def asked_chunks(self) -> list[ChunkKey]:
        keys: set[ChunkKey] = set()
        for box in self.boxes:
            along = [
                {at // size for at in ats}
                for ats, size in zip(box.positions, self.chunks, strict=True)
            ]
            keys.update(itertools.product(*along))
        return sorted(keys)

    def asked_cells(self, key: ChunkKey) -> dict[Goal, np.ndarray]:
        """For each goal, a flat mask of the chunk's cells that have it."""
        masks: dict[Goal, np.ndarray] = {}
        for box, along in zip(self.boxes, self._box_masks, strict=True):
            inside = [mask[part] for mask, part in zip(along, self.region(key), strict=True)]
            masks.setdefault(box.goal, np.zeros(self.chunks, bool))[np.ix_(*inside)] = True
        return {goal: mask.ravel() for goal, mask in masks.items()}

    def wanted(self, key: ChunkKey, tallies: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Which of a chunk's cells were asked for, and the replications each is to reach next."""
        goals = self.asked_cells(key)
        return np.asarray(np.any([*goals.values()], axis=0)), next_counts(goals, tallies)

    def asked_designs(self) -> Iterator[DesignKey]:
        for box in self.boxes:
            along = zip(self.design_axes, box.positions, strict=False)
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
            "basis": self.basis._asdict(),
            "unchecked": sorted(self.unchecked - {"0.2.0"}),
            # That release drops this field when it writes, and so marks its own results.
            "drifts_checked": "0.2.0" not in self.unchecked,
            "asked": [{"positions": box.positions, **box.goal._asdict()} for box in self.boxes],
            "limit_source": self.limit_source,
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
        boxes = tuple(
            Box(
                tuple(map(tuple, box["positions"])),
                Goal(box["replications"], box["precision"], box.get("budget")),
            )
            for box in fields["asked"]
        )
        designs = {
            tuple(d["at"]): StoredDesign(
                tuple(d["limits"]), tuple(d["ratios"]), d["arl0"], d["se"], d["reason"]
            )
            for d in fields["designs"]
        }
        unchecked = set(fields.get("unchecked", ()))
        if "drift" in axes and not fields.get("drifts_checked"):
            unchecked.add("0.2.0")
        return cls(
            axes,
            boxes,
            fields["limit_source"],
            fields["settings"],
            designs,
            tuple(fields["chunks"]),
            unchecked=unchecked,
            title=str(fields.get("title") or ""),
        ).based_on(Basis(**fields["basis"]))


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
    def refusal(what: str, stored: object, given: object) -> InputError:
        return InputError(
            f"{what} is {stored} in the store but {given} here, and the results must not be mixed; "
            "change it back, give the grid a new name, or use a new store"
        )

    old.basis.joined(new.basis, "the store")
    if old.limit_source != new.limit_source:
        raise refusal("the key that sets the limits", old.limit_source, new.limit_source)
    for name, value in new.settings.items():
        if old.settings.get(name, value) != value:
            raise refusal(name, old.settings[name], value)
    for key, design in new.designs.items():
        stored = old.designs.get(key, design)
        if (stored.limits, stored.ratios) != (design.limits, design.ratios):
            limits = ("+".join(map(str, each.limits)) or "none" for each in (stored, design))
            raise refusal(f"the limit for {old.describe(key)}", *limits)


def grown(old: Manifest | None, new: Manifest, keep_asked: bool = False) -> Manifest:
    """A grid that holds both, in which every stored label keeps its position."""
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
    boxes = [
        box._replace(
            positions=tuple(
                tuple(to[list(at)].tolist()) for to, at in zip(moved, box.positions, strict=True)
            )
        )
        for box in new.boxes
    ]
    boxes = list(dict.fromkeys([*old.boxes * keep_asked, *boxes]))
    keeps_title = new.title is None or (keep_asked and old.title)
    return replace(
        old,
        axes=axes,
        boxes=tuple(boxes),
        settings=old.settings | new.settings,
        designs=new.designs | old.designs,
        chunks=chunks,
        unchecked=old.unchecked | new.unchecked,
        title=old.title if keeps_title else new.title,
        basis=old.basis.joined(new.basis, "the store"),
    )
