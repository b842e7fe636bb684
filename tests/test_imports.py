"""The libraries that a command must do without, as loading them would be much of its time."""

import sys

import pytest

from tests.imports import DRAWING, STATISTICS, TABLES, imported
from tests.support import PLUGINS, STEINSIM, study, write_study

pytestmark = pytest.mark.slow


def test_a_run_with_nothing_to_compute_loads_no_cluster(run, tmp_path):
    file = write_study(tmp_path / "study.toml", study())
    found = imported(*STEINSIM, "run", file, "--store", run(file))
    assert not found & {"distributed", "cryptography", "scipy.optimize", *STATISTICS, *DRAWING}


def test_what_a_worker_loads_for_its_tasks():
    found = imported(sys.executable, "-c", "import steinsim.sweep.tasks.functions")
    assert not found & {"scipy.optimize", "zarr", *TABLES, *STATISTICS, *DRAWING}


@pytest.mark.parametrize("command", [("arl", "--limit", 0.5), ("design", "--arl0", 50)])
def test_one_chart_needs_no_tables(command):
    chart = "--model", "poi(mu=2)", "--chart", "ewma", "--replications", 2000
    found = imported(*STEINSIM, *command, *chart)
    assert not found & {"dask", "zarr", "scipy.optimize", *TABLES, *STATISTICS, *DRAWING}


def test_monitoring_poisson_counts_needs_no_regression_library():
    found = imported(*STEINSIM, "monitor", "examples/coal.csv", "--phase1", 40, "--chart", "ewma")
    assert not found & {"zarr", "statsmodels", *DRAWING}


def test_a_plugin_may_use_dask(tmp_path):
    (tmp_path / "own.py").write_text("import dask.base\n" + PLUGINS[0].read_text(encoding="utf-8"))
    fit = "fit", "examples/coal.csv", "--family", "poi", f"--plugin={tmp_path / 'own.py'}"
    assert "dask.base" in imported(*STEINSIM, *fit)
