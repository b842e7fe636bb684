"""The calls whose results release 0.2.0 pinned, in `fixtures/golden-0.2.0.jsonl`.

They use only the public interface, so this file runs on that release too:
`python -m tests.golden_cases` prints the results of the steinsim that it finds.
"""

import json
import math
import sys
import tempfile
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

import steinsim

ROOT = Path(__file__).parents[1]
COAL, WARDS = ROOT / "examples/coal.csv", ROOT / "examples/wards.csv"
PLUGINS = [ROOT / "examples/plugins" / name for name in ("simple.py", "long_memory.py")]
# Sentences may be reworded, and these depend on the machine.
UNPINNED = {"warnings", "summary", "source", "long_name", "reason", "verdict", "suggests"}
MOST_VALUES = 24  # of a longer list of numbers, so many are kept, with its sum


def case_file(number):
    return next((ROOT / "tests/fixtures/cases").glob(f"{number}_*"))


def plain(value):
    """A result as JSON."""
    if isinstance(value, xr.Dataset):
        arrays = {name: each.values for name, each in value.variables.items()}
        return plain(arrays | {"attrs": value.attrs})
    if isinstance(value, xr.DataArray):
        return plain(value.values)
    if isinstance(value, dict):
        return {str(key): plain(each) for key, each in value.items() if key not in UNPINNED}
    if isinstance(value, np.ndarray):
        return plain((value.astype(str) if value.dtype.kind == "M" else value).ravel().tolist())
    if isinstance(value, list | tuple):
        if len(value) > MOST_VALUES and all(isinstance(x, int | float) for x in value):
            finite = [x for x in value if math.isfinite(x)]
            some = value[:: -(-len(value) // MOST_VALUES)]
            return {"size": len(value), "sum": math.fsum(finite), "some": plain(some)}
        return [plain(each) for each in value]
    if isinstance(value, np.generic):
        return plain(value.item())
    return str(value) if isinstance(value, float) and not math.isfinite(value) else value


def ward(name="A"):
    return {"counts": WARDS, "column": "falls", "where": f"ward={name}"}


def proportions():
    rows = np.arange(90)
    items = 30 + rows * 7 % 23
    heat = np.round(np.sin(rows / 5), 3)
    bad = (rows * 5 % 7 + items // 10 + 2 * (heat > 0.5) + 6 * (rows > 75)).astype(int)
    return pd.DataFrame({"bad": bad, "items": items, "heat": heat})


def monitored(counts, **options):
    result = steinsim.monitor(counts, **options)
    return json.loads(steinsim.monitor_summary(result, format="json"))


def online(model, rows, **options):
    """Row by row, with the monitor saved and loaded halfway."""
    watch = steinsim.Monitor(model() if callable(model) else model, **options)
    half = len(rows) // 2
    updates = [watch.update(**row) for row in rows[:half]]
    with tempfile.TemporaryDirectory() as folder:
        watch.save(file := Path(folder, "monitor.json"))
        watch = steinsim.Monitor.load(file)
    watch.skip()
    updates += [watch.update(**row) for row in rows[half:]]
    return {"updates": updates, "first": watch.first_alarms, "joint": watch.joint_arl0}


def fits():
    fit = steinsim.fit
    yield "coal", partial(fit, COAL, phase1=40)
    yield "overdispersed", partial(fit, case_file("16"))
    yield "special causes", partial(fit, case_file("10"), column="defects")
    yield "large mean", partial(fit, case_file("09"))
    for family in ("poi", "nb", "zip", "good", "cmp", "zinb", "poi(serial=inarch)", "nb(rho=0)"):
        yield family, partial(fit, COAL, family=family)
    for family in ("bin", "bb", "zib"):
        yield family, partial(fit, COAL, n=10, family=family)
    yield "exposure", partial(fit, WARDS, column="falls", exposure="bed_days", by="ward")
    yield "season", partial(fit, case_file("12"), season="year")
    yield "trend", partial(fit, COAL, trend=True)
    yield "covariate", partial(fit, proportions(), column="bad", n="items", covariate="heat")


def guarantees():
    design = partial(steinsim.design, arl0=100, replications=5000)
    yield "ewma", partial(design, "poi(mu=4)", "ewma", phase1=50, guarantee=0.9)
    yield "none", partial(design, "poi(mu=2, rho=0.5)", "stein(linear)", phase1=100)
    yield (
        "joint",
        partial(
            design, "nb(mu=5, index=2)", "ewma + shewhart", joint=True, phase1=80, guarantee=0.8
        ),
    )
    few = {"chart": "ewma + shewhart", "arl0": 100, "guarantee": 0.9}
    yield "monitor", partial(monitored, COAL, phase1=40, **few)
    yield "by row", partial(monitored, **ward(), exposure="bed_days", phase1=52, **few)


def limits_by_row():
    few = {"chart": ["ewma", "shewhart", "stein(linear)"], "arl0": 100}
    yield "exposure", partial(monitored, **ward("B"), exposure="bed_days", phase1=52, **few)
    yield "season", partial(monitored, case_file("12"), season="year", phase1=104, **few)
    yield "trend", partial(monitored, COAL, trend=True, phase1=60, joint=True, **few)
    yield "large mean", partial(monitored, case_file("09"), phase1=12, **few)
    items = {"column": "bad", "n": "items", "covariate": "heat"}
    yield "items", partial(monitored, proportions(), phase1=60, **items, **few)
    given = {"column": "count", "exposure": "bed_days", "arl0": 100}
    for model, chart in (
        ("poi(mu=0.005)", "cusum(k=0.5)"),
        ("nb(mu=0.005, index=1.002)", "stein(inverse)"),
        ("poi(mu=0.005, rho=0.3, serial=inarch)", "ewma(side=upper)"),
    ):
        yield model, partial(monitored, case_file("05"), model=model, chart=chart, **given)
    rows = [{"count": 3 + at % 4 + at // 3, "exposure": 100 + 20 * (at % 3)} for at in range(12)]
    yield "online", partial(online, "poi(mu=0.04)", rows, exposure=True, **few)
    fitted = partial(steinsim.fit, proportions()["bad"].tolist(), trend=True)
    yield "online trend", partial(online, fitted, [{"count": at % 5} for at in range(8)], **few)


def verdicts():
    few = {"chart": "ewma + stein(linear)", "arl0": 100}
    yield "default charts", partial(monitored, COAL, phase1=40)
    yield "dataset", partial(steinsim.monitor, COAL, phase1=40, **few)
    for number, model in (("01", "poi(mu=4)"), ("15", "poi(mu=2)"), ("16", "poi(mu=4, rho=0.3)")):
        yield number, partial(monitored, case_file(number), model=model, **few)
    yield (
        "zeros",
        partial(monitored, [4, 5, 3, 4, 6] * 6 + [0, 7, 6, 0, 8] * 6, **few, model="poi(mu=4)"),
    )
    yield "groups", partial(monitored, WARDS, column="falls", by="ward", phase1=52, **few)
    rows = [{"count": count} for count in (2, 1, 3, 0, 2, 6, 7, 5, 8, 6)]
    yield "online", partial(online, "poi(mu=2)", rows, **few)


def plugins():
    arl = partial(steinsim.arl, replications=500, cap=2000, plugin=PLUGINS)
    for tau in (1, 20, "inf"):
        for model, chart, limit in (
            ("geometric(mu=2)", "ewma", 1.0),
            ("geometric(mu=2, rho=0.5)", "stein(log)", 0.3),
            ("repeating(mu=2, rho=0.3)", "shewhart", 7),
            ("poi(mu=2)", "double", 0.4),
            ("ingarch(mu=3, a=0.3, b=0.2)", "ewma", 1.2),
        ):
            yield f"{model} {chart} {tau}", partial(arl, model, chart, limit, shift=0.5, tau=tau)
    yield "drift", partial(arl, "poi(mu=2)", "double", 0.4, drift=0.02)
    yield (
        "design",
        partial(steinsim.design, "poi(mu=2)", "double", 100, replications=5000, plugin=PLUGINS),
    )
    yield "fit", partial(steinsim.fit, COAL, family="geometric", plugin=PLUGINS)
    yield "monitor", partial(monitored, COAL, phase1=40, chart="double", arl0=100, plugin=PLUGINS)


STUDY = {
    "replications": 400,
    "cap": 2000,
    "samples": 6,
    "grids": {
        "known": {
            "model": "poi",
            "mu0": [2, 5],
            "chart": ["ewma", "stein(linear)", "stein(inverse)", "ewma + stein(linear)"],
            "arl0": 100,
            "joint": True,
            "design_replications": 20_000,
            "process": ["poi", "nb(index=[1.5, 2])"],
            "shift": [-0.5, 0, 0.5],
            "tau": [1, 10, "inf"],
        },
        "sampled": {
            "model": ["poi(mu=3)", "nb(mu=3, index=2)"],
            "chart": ["ewma", "stein(root)"],
            "arl0": 50,
            "design_replications": 2000,
            "phase1": [40, "inf"],
            "guarantee": [0, 0.8],
            "shift": [0, 1],
            "sample_runs": 400,
        },
    },
}


def samples(store):
    grid = steinsim.open_store(store, "sampled")
    yield "cells", grid.compute
    for quantity in ("arl", "sdarl", "arl_q10"):
        yield quantity, partial(table_rows, store, "sampled", quantity=quantity)


def table_rows(store, grid, **options):
    return steinsim.tables(store, grid, format="csv", **options).splitlines()


def tables(store):
    grid = steinsim.open_store(store, "known")
    one = {"where": ["mu0=2", "tau=1"]}
    yield "cells", grid.compute
    for quantity in ("arl", "earl", "rmi", "median", "limit"):
        yield quantity, partial(table_rows, store, "known", quantity=quantity, errors=True, **one)
    for form in ("terminal", "markdown", "latex"):
        yield (
            form,
            lambda form=form: steinsim.tables(store, "known", format=form, **one).splitlines(),
        )
    for compare in ("best_chart", "ratio", "expected_arl", "relative_mean_index"):
        yield compare, partial(getattr(steinsim, compare), steinsim.select(grid, tau=1))


def drawn(draw, *arguments, **options):
    """The points of a figure's lines and the values of its maps, in no order."""
    found = []
    for element in draw(*arguments, **options).traverse():
        if type(element).__name__ in ("Curve", "Rectangles"):
            for dimension in element.dimensions():
                values = np.asarray(element.dimension_values(dimension))
                found += values[np.isfinite(values)].tolist() if values.dtype.kind in "fi" else []
    return sorted(found)


def figures(store):
    known = steinsim.open_store(store, "known", distribution=True)
    for kind in ("profile", "heatmap", "best", "ced", "diagnosis", "distribution"):
        yield kind, partial(drawn, steinsim.plot, known, kind, mu0=2)
    yield "phase1", partial(drawn, steinsim.plot, steinsim.open_store(store, "sampled"), "phase1")
    yield "good", partial(drawn, steinsim.plot_good_pmf)
    watched = partial(steinsim.monitor, COAL, model="poi(mu=3)", chart="ewma", limit=1)
    yield "monitor", lambda: drawn(steinsim.plot_monitor, watched())


OF_COUNTS = {each.__name__: each for each in (fits, guarantees, limits_by_row, verdicts, plugins)}
OF_A_STORE = {each.__name__: each for each in (samples, tables, figures)}


def results(cases):
    return {name: plain(call()) for name, call in cases}


if __name__ == "__main__":
    from tests.support import threaded_client

    with tempfile.TemporaryDirectory() as folder, threaded_client() as client:
        steinsim.run(STUDY, store := Path(folder, "store.zarr"), cluster=client)
        found = {topic: results(cases(store)) for topic, cases in OF_A_STORE.items()}
    found |= {topic: results(cases()) for topic, cases in OF_COUNTS.items()}
    lines = [
        json.dumps({"topic": topic, "case": case, "result": result}, ensure_ascii=False)
        for topic, cases in found.items()
        for case, result in cases.items()
    ]
    sys.stdout.write("\n".join(lines) + "\n")
