"""`run_lengths` and `paths`: the single runs of a cell, and the counts behind them."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr

from steinsim.api.arl import Number, cell_of, scenario_fields
from steinsim.charts.chart import DEFAULT_LAM, ChartLike
from steinsim.errors import InputError
from steinsim.notation import as_list, whole_number
from steinsim.plugins.loading import PluginFiles, load_plugins
from steinsim.runlength.kernels.single_cell import BATCH
from steinsim.runlength.rng import DRAWS, addresses
from steinsim.runlength.scenario import (
    DEFAULT_CAP,
    DEFAULT_REPLICATIONS,
    DEFAULT_SEED,
    DEFAULT_SHIFT_UNIT,
    MAX_REPLICATIONS,
    Cell,
    checked_cap,
    checked_seed,
)
from steinsim.runlength.simulate import Simulation

MAX_RAW_RUNS = 10**8
MAX_PATH_COUNTS = 10**8


def _attributes(cell: Cell, seed: int, cap: int) -> dict[str, Any]:
    design = {"model": cell.model.label, "limits": list(cell.limits)}
    return {**design, **scenario_fields(cell), "seed": seed, "cap": cap}


def _runs(simulation: Simulation, cell: Cell, replications: np.ndarray) -> xr.Dataset:
    lengths, signals = [], []
    for first in range(0, len(replications), BATCH):
        starts = simulation.starts(replications[first : first + BATCH])
        outcomes = simulation.engine.run(starts, simulation.stop, simulation.cap)
        lengths.append(outcomes.lengths)
        signals.append(outcomes.signals)
    bits = np.concatenate(signals)[:, None] >> np.arange(len(cell.scheme), dtype=np.uint8) & 1
    return xr.Dataset(
        {
            "run_length": ("replication", np.concatenate(lengths)),
            "censored": ("replication", ~bits.any(axis=1)),
            "signalled": (("replication", "chart"), bits.astype(bool)),
        },
        {
            "replication": replications.astype(np.int64),
            "chart": np.array([chart.label for chart in cell.scheme], object),
        },
    )


def run_lengths(
    model: str,
    chart: ChartLike,
    limit: Number | Sequence[Number],
    process: str | None = None,
    *,
    lam: Number = DEFAULT_LAM,
    tau: Number = 1,
    shift: Number = 0,
    drift: Number = 0,
    shift_unit: str = DEFAULT_SHIFT_UNIT,
    replications: int = DEFAULT_REPLICATIONS,
    seed: int = DEFAULT_SEED,
    cap: int = DEFAULT_CAP,
    plugin: PluginFiles | None = None,
) -> xr.Dataset:
    """The very runs that `arl` and a store's cell sum up.

    Parameters
    ----------
    model, chart, limit, process, lam, tau, shift, drift, shift_unit
        As for `arl`.
    replications, seed, cap, plugin
        As for `arl`.

    Returns
    -------
    A Dataset over `replication` (from 0) with the `run_length`, counted from the change; whether
    it is `censored` at the cap; and, by `chart`, which `signalled` at its end.

    Raises
    ------
    InputError
        If a label or a number is not valid, or the cell is impossible.

    Examples
    --------
    >>> runs = run_lengths("poi(mu=2)", "ewma", 0.877, shift=1, replications=3)
    >>> runs.run_length.dims, runs.censored.any().item()
    (('replication',), False)
    """
    load_plugins(plugin)
    cell = cell_of(model, chart, limit, process, lam, tau, shift, drift, shift_unit)
    seed, cap = checked_seed(seed), checked_cap(cap)
    count = whole_number(replications, "replications", 1, MAX_RAW_RUNS)
    runs = _runs(Simulation(cell, seed, cap), cell, addresses(0, count))
    return runs.assign_attrs(_attributes(cell, seed, cap))


def _counts_after(simulation: Simulation, chosen: np.ndarray, lengths: np.ndarray) -> np.ndarray:
    counts = np.full((len(chosen), lengths.max()), np.nan)
    sampled = simulation.engine.sample_paths(simulation.starts(chosen))
    alive = np.arange(len(chosen))
    while len(alive):
        time, left = sampled.time, lengths[alive].max() - sampled.time
        steps = min(left, max(DRAWS, time // 4 // DRAWS * DRAWS))
        counts[alive, time : time + steps] = simulation.engine.source.values(sampled.take(steps))
        going_on = np.flatnonzero(lengths[alive] > sampled.time)
        alive = alive[going_on]
        sampled.keep(going_on)
    counts[np.arange(counts.shape[1]) >= lengths[:, None]] = np.nan
    return counts


def paths(
    model: str,
    chart: ChartLike,
    limit: Number | Sequence[Number],
    process: str | None = None,
    *,
    replication: int | Sequence[int] | np.ndarray | xr.DataArray = 0,
    lam: Number = DEFAULT_LAM,
    tau: Number = 1,
    shift: Number = 0,
    drift: Number = 0,
    shift_unit: str = DEFAULT_SHIFT_UNIT,
    seed: int = DEFAULT_SEED,
    cap: int = DEFAULT_CAP,
    plugin: PluginFiles | None = None,
) -> xr.DataArray:
    """The observations behind runs of `run_lengths`, from the first observation to the signal.

    Parameters
    ----------
    replication
        The number of a run, from 0, or several.
    model, chart, limit, process, lam, tau, shift, drift, shift_unit, seed, cap, plugin
        As for `arl`.

    Returns
    -------
    The values over `time` (from 1), with the coordinates `changed` and `run_length`. For several
    runs they are over `replication` too, and NaN after a run's end. A change point beyond the
    steady state's horizon is simulated at that horizon, which the attribute `change_point` gives.

    Raises
    ------
    InputError
        If a label or a number is not valid, the cell is impossible, or the counts are too many.

    Examples
    --------
    >>> from steinsim import monitor
    >>> counts = paths("poi(mu=2)", "ewma", 0.877, shift=1, replication=7)
    >>> watched = monitor(counts.values, "poi(mu=2)", chart="ewma", limit=0.877)
    >>> watched.first_alarm.item() == counts.run_length.item()
    True
    """
    load_plugins(plugin)
    cell = cell_of(model, chart, limit, process, lam, tau, shift, drift, shift_unit)
    seed, cap = checked_seed(seed), checked_cap(cap)
    numbers = [
        whole_number(n, "replication", 0, MAX_REPLICATIONS - 1) for n in as_list(replication)
    ]
    if not numbers:
        raise InputError("give at least one replication")
    simulation, chosen = Simulation(cell, seed, cap), np.array(numbers, np.uint64)
    runs = _runs(simulation, cell, chosen)
    lengths, change = runs.run_length.values, simulation.change
    before = change.observations if change else 0
    if (size := len(chosen) * (before + int(lengths.max()))) > MAX_PATH_COUNTS:
        raise InputError(
            f"these runs would fill {size:,} values, and the most is {MAX_PATH_COUNTS:,}; ask for"
            " fewer at a time, or lower the cap"
        )
    counts = _counts_after(simulation, chosen, lengths)
    if change:
        earlier = change.in_control.source.values(change.counts_before(chosen))
        counts = np.hstack([earlier, counts])
    time = np.arange(1, counts.shape[1] + 1)
    coords = {
        "time": time,
        "changed": ("time", time > before),
        **{name: runs[name] for name in ("replication", "run_length", "censored")},
    }
    attributes = _attributes(cell, seed, cap) | {"change_point": before + 1}
    name, dtype = ("measurement", float) if cell.model.is_continuous else ("count", np.int64)
    array = xr.DataArray(counts, coords, ("replication", "time"), name, attributes)
    return array[0].astype(dtype) if np.ndim(replication) == 0 else array
