"""Small helpers that several test files share."""

import atexit
import io
import json
import socket
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pandas as pd
import psutil
import xarray as xr

import steinsim

ROOT = Path(__file__).parents[1]
PLUGINS = [ROOT / "examples" / "plugins" / name for name in ("simple.py", "long_memory.py")]
MODELS = ["poi(mu=2.1, rho=0.78)", "nb(mu=2, index=5/3)", "bin(mu=2, n=10, rho=0.5)"]
FLOATS = ("arl", "se", "sdrl", "arl0_attained")  # some versions of pandas lose the last bit
STEINSIM = [sys.executable, "-m", "steinsim"]


def study(top=None, **keys):
    """A cheap study with the one grid `g`. A key that is None is left out."""
    grid = {"model": "poi", "mu0": 2, "chart": "ewma", "limit": 0.5} | keys
    fields = {"replications": 200} | (top or {})
    fields["grids"] = {"g": {key: value for key, value in grid.items() if value is not None}}
    return {key: value for key, value in fields.items() if value is not None}


def write_study(path, fields):
    lines = [f"{key} = {json.dumps(value)}" for key, value in fields.items() if key != "grids"]
    for name, grid in fields["grids"].items():
        lines += [
            f"[grids.{name}]",
            *(f"{key} = {json.dumps(value)}" for key, value in grid.items()),
        ]
    path.write_text("\n".join(lines))
    return path


def _exact(text):
    return float(text or "nan")


def exported(store):
    return pd.read_csv(
        io.StringIO(steinsim.export(store)), converters=dict.fromkeys(FLOATS, _exact)
    )


def assert_plain_arrays_match(store, grid="g"):
    ours = steinsim.open_store(store, grid).compute()
    plain = xr.open_zarr(store, group=grid, consolidated=False, chunks=None).compute()
    order = {
        dim: [plain[dim].values.tolist().index(value) for value in ours[dim].values]
        for dim in ours.dims
    }
    for name in set(ours.variables) - {"in_control"}:
        np.testing.assert_equal(
            plain.isel(order)[name].values.tolist(), ours[name].values.tolist(), name
        )


def cli(*arguments, **options):
    return subprocess.run(
        [*STEINSIM, *map(str, arguments)], capture_output=True, encoding="utf-8", **options
    )


def unwrapped(text):
    return " ".join(text.split())


def threaded_client():
    import dask
    from distributed import Client

    from steinsim.sweep.cluster.scheduler import DASK_SETTINGS

    with dask.config.set(DASK_SETTINGS):  # or it takes a twentieth of a core while it is idle
        return Client(
            processes=False,
            n_workers=1,
            threads_per_worker=2,
            host="127.0.0.1",
            protocol="tcp://",
            dashboard_address="127.0.0.1:0",
            scheduler_kwargs={"dashboard": False},
            worker_dashboard_address="127.0.0.1:0",
            memory_limit=0,
            set_as_default=False,
        )


def files_in(folder):
    return {path: path.read_bytes() for path in Path(folder).rglob("*") if path.is_file()}


def wait_for(condition, seconds=180):
    """The condition's first true value."""
    deadline = time.monotonic() + seconds
    while not (value := condition()):
        assert time.monotonic() < deadline, "waited in vain"
        time.sleep(0.05)
    return value


def reserved_port():
    """A port for a server that starts later. It stays bound, or a parallel test could be given it.

    A server can still listen there, as servers set SO_REUSEADDR too.
    """
    holder = socket.socket()
    atexit.register(holder.close)
    holder.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
    holder.bind(("127.0.0.1", 0))
    return holder.getsockname()[1]


def is_listening(port):
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) == 0


def listening_addresses(pid):
    process = psutil.Process(pid)
    connections = [c for each in (process, *process.children(True)) for c in each.net_connections()]
    return {c.laddr.ip for c in connections if c.status == psutil.CONN_LISTEN}


def stored_replications(store):
    try:
        return sum(grid["replications"] for grid in steinsim.status(store)["grids"].values())
    except steinsim.StoreError:
        return 0


def hand_made(arls, se=0.1, censored=0, impossible=0, attained=None, **axes):
    """A grid with these ARLs: a row for each chart, by default over the shifts 1, 2, …

    `attained` has each chart's exact ARL₀. An axis that is None is left out.
    """
    from steinsim.store.layout.axes import AXES, coordinates

    arls = np.array(arls, float)
    labels = {
        "model": ["poi"],
        "mu0": [2],
        "rho": [0],
        "lam": [0.1],
        "arl0": [370],
        "chart": ["ewma", "stein(linear)", "stein(root)"][: len(arls)],
        "process": ["poi"],
        "shift": range(1, arls.shape[1] + 1),
        "tau": [1],
    } | axes
    labels = {axis: [*map(str, labels[axis])] for axis in AXES if labels.get(axis) is not None}
    shape = [*map(len, labels.values())]

    def cells(values, kind):
        return [*labels], np.broadcast_to(np.array(values, kind), arls.shape).reshape(shape)

    grid = coordinates(labels).assign(
        arl=cells(arls, float),
        se=cells(se + 0 * arls, float),
        censored=cells(censored, int),
        impossible=cells(impossible, bool),
        replications=cells(1000 * (arls > 0), int),
    )
    if attained is not None:
        grid = grid.assign(arl0_attained=("chart", attained), arl0_se=("chart", [0] * len(arls)))
    return grid.assign(in_control=grid["shift"] == 0).assign_attrs(grid="g", cap=1000)
