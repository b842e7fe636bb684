"""Study files: finding, reading and checking them."""

import json
import os
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from steinsim._utils import bundled
from steinsim._utils.textfile import at, parse_toml, read_text, validated
from steinsim.charts.chart import weight_fingerprints
from steinsim.errors import InputError
from steinsim.plugins.loading import load_plugins
from steinsim.runlength.scenario import (
    DEFAULT_CAP,
    DEFAULT_REPLICATIONS,
    DEFAULT_SEED,
    checked_cap,
    checked_seed,
)
from steinsim.runlength.tallies.stopping import Goal
from steinsim.store.header import Header
from steinsim.store.layout.axes import GRID_NAME, coordinates
from steinsim.store.layout.manifest import Manifest
from steinsim.store.layout.resolver import LabelResolver
from steinsim.sweep.study.grid import GoalKeys, Goals, Grid, GridTable, build_grid

StudyLike = str | os.PathLike[str] | Mapping[str, Any]
_DEFAULT_GOALS = Goals(Goal(DEFAULT_REPLICATIONS))


class _StudyTable(GoalKeys):
    seed: Any = DEFAULT_SEED
    cap: Any = DEFAULT_CAP
    plugins: Any = None
    grids: dict[str, Any]


class Study(NamedTuple):
    """A checked study: what its store's header is to hold, and its grids by name."""

    header: Header
    grids: dict[str, Grid]

    @property
    def manifests(self) -> dict[str, Manifest]:
        return {
            name: grid.manifest.with_provenance(self.header.provenance)
            for name, grid in self.grids.items()
        }

    @property
    def resolvers(self) -> dict[str, LabelResolver]:
        return {name: grid.resolver for name, grid in self.grids.items()}


def _find(study: str | os.PathLike[str]) -> Path:
    if not isinstance(study, str | os.PathLike):
        raise InputError(f"a study is a file, a bundled name or a dict, not {study!r}")
    path, names = Path(study).expanduser(), bundled.studies()
    if str(study) in names and not path.is_file():
        return names[str(study)]
    if not path.exists():
        raise InputError(
            f"there is no study file {study}; the bundled studies are {', '.join(names)}"
        )
    return path


def _header(seed: int, cap: int, text: str, resolvers: list[LabelResolver]) -> Header:
    plugins = {code.name: code for resolver in resolvers for code in resolver.plugins}
    weights: dict[str, str] = {}
    for scheme in (scheme for resolver in resolvers for scheme in resolver.schemes.values()):
        for chart in scheme:
            for name, fingerprint in weight_fingerprints((chart,)).items():
                if name in plugins or weights.setdefault(name, fingerprint) != fingerprint:
                    raise InputError(f"two different weights are named {name}; rename one")
    built_in = sorted({name for resolver in resolvers for name in resolver.built_in})
    if both := [name for name in built_in if name in plugins or name in weights]:
        raise InputError(
            f"{both[0]} names both a built-in one and a function of yours, which a store cannot"
            " tell apart; rename the function"
        )
    kept = {name: code.kept() for name, code in plugins.items()}
    return Header(seed, cap, text, weights, plugins=kept, built_in=built_in)


def _build(fields: object, text: str, override: GoalKeys, folder: Path = Path()) -> Study:
    table = validated(_StudyTable, fields)
    with at("plugins"):
        load_plugins(table.plugins, folder)
    if not table.grids:
        raise InputError("there is no grid; add a table such as [grids.first]")
    seed, cap = checked_seed(table.seed), checked_cap(table.cap)
    goals = table.goals(_DEFAULT_GOALS)
    grids = {}
    for name, given in table.grids.items():
        if not re.fullmatch(GRID_NAME, name):
            raise InputError(
                f"a grid cannot be named {name!r}: use up to 64 letters, digits, '_' and '-', "
                "beginning with a letter or a digit"
            )
        with at(f"[grids.{name}]"):
            keys = validated(GridTable, given)
            grids[name] = build_grid(keys, override.goals(keys.goals(goals)))
    return Study(_header(seed, cap, text, [grid.resolver for grid in grids.values()]), grids)


def _plain(value: object) -> object:
    return (
        np.asarray(value).tolist()
        if hasattr(value, "__len__") or isinstance(value, np.generic)
        else str(value)
    )


def load_study(
    study: StudyLike,
    replications: int | None = None,
    precision: float | None = None,
    samples: int | None = None,
    budget: int | None = None,
) -> Study:
    """Read and check a study, which is a file, a bundled name or a dict.

    The other arguments override the study's own values in every grid.
    """
    override = GoalKeys(
        replications=replications, precision=precision, samples=samples, budget=budget
    )
    override.goals(_DEFAULT_GOALS)  # an error in these is not the file's
    if isinstance(study, Mapping):
        return _build(
            dict(study), json.dumps(dict(study), indent=1, default=_plain, skipkeys=True), override
        )
    text = read_text(path := _find(study))
    with at(str(study)):
        return _build(parse_toml(text), text, override, path.parent)


def grids(study: StudyLike) -> dict[str, xr.Dataset]:
    """Check a study, and give each of its grids as a Dataset, without computing anything.

    The variable `asked` marks the cells that a run computes.

    Parameters
    ----------
    study
        A study file, the name of a bundled one, or a dict with the same keys.

    Examples
    --------
    >>> int(grids("paper")["table1"].asked.sum())
    108
    """
    found = {}
    for name, manifest in load_study(study).manifests.items():
        asked = np.zeros(manifest.shape, bool)
        for request in manifest.requests:
            asked[np.ix_(*request.positions)] = True
        empty = coordinates(manifest.axes, manifest.shift_unit)
        found[name] = empty.assign(asked=(list(manifest.axes), asked))
        if manifest.title:
            found[name].attrs["title"] = manifest.title
    return found
