"""Simulate, design and run Stein EWMA control charts for count processes.

The names in ``__all__`` are the public interface. They are imported on first use, so that
importing steinsim loads none of numba, Dask or xarray. `steinsim.results` has the types of the
dicts that they return.
"""

import sys
from importlib import import_module
from typing import TYPE_CHECKING, Any

from steinsim.errors import ClusterError, InputError, SteinsimError, StoreError
from steinsim.release import VERSION as __version__  # noqa: N811

if TYPE_CHECKING:
    from steinsim._utils.bundled import examples
    from steinsim.analysis.compare import best_chart, ratio
    from steinsim.analysis.explorer.server import explore
    from steinsim.analysis.export import export
    from steinsim.analysis.plots.plot import plot
    from steinsim.analysis.report import report
    from steinsim.analysis.select import open_store, select, surface
    from steinsim.analysis.summaries import expected_arl, relative_mean_index
    from steinsim.analysis.tables.build import tables
    from steinsim.api.arl import arl
    from steinsim.api.design import design
    from steinsim.api.optimise import choose_lam, tune
    from steinsim.api.run_lengths import paths, run_lengths
    from steinsim.charts.labels import stein
    from steinsim.data.read import read_counts
    from steinsim.fitting.fit import fit
    from steinsim.monitoring.monitor import monitor
    from steinsim.monitoring.online import Monitor
    from steinsim.monitoring.report.figure import plot_monitor
    from steinsim.monitoring.report.table import monitor_episodes
    from steinsim.monitoring.report.text import monitor_summary
    from steinsim.paper.comparison import compare_with_paper
    from steinsim.paper.figures import plot_comparison, plot_good_pmf
    from steinsim.paper.reproduce import reproduce
    from steinsim.plugins.charts import chart, weight
    from steinsim.plugins.continuous import continuous
    from steinsim.plugins.processes import family, markov, process
    from steinsim.store.merge import merge
    from steinsim.store.status import status
    from steinsim.sweep.runner import run
    from steinsim.sweep.study.load import grids

_MODULES = {
    "analysis.compare": ("best_chart", "ratio"),
    "analysis.explorer.server": ("explore",),
    "analysis.export": ("export",),
    "analysis.plots.plot": ("plot",),
    "analysis.report": ("report",),
    "analysis.select": ("open_store", "select", "surface"),
    "analysis.summaries": ("expected_arl", "relative_mean_index"),
    "analysis.tables.build": ("tables",),
    "charts.labels": ("stein",),
    "_utils.bundled": ("examples",),
    "api.arl": ("arl",),
    "api.design": ("design",),
    "api.run_lengths": ("paths", "run_lengths"),
    "api.optimise": ("choose_lam", "tune"),
    "fitting.fit": ("fit",),
    "monitoring.online": ("Monitor",),
    "monitoring.report.figure": ("plot_monitor",),
    "data.read": ("read_counts",),
    "monitoring.monitor": ("monitor",),
    "monitoring.report.table": ("monitor_episodes",),
    "monitoring.report.text": ("monitor_summary",),
    "paper.comparison": ("compare_with_paper",),
    "paper.figures": ("plot_comparison", "plot_good_pmf"),
    "paper.reproduce": ("reproduce",),
    "plugins.charts": ("chart", "weight"),
    "plugins.continuous": ("continuous",),
    "plugins.processes": ("family", "markov", "process"),
    "store.merge": ("merge",),
    "store.status": ("status",),
    "sweep.runner": ("run",),
    "sweep.study.load": ("grids",),
}

__all__ = [
    "ClusterError",
    "InputError",
    "Monitor",
    "SteinsimError",
    "StoreError",
    "__version__",
    "arl",
    "best_chart",
    "chart",
    "choose_lam",
    "compare_with_paper",
    "continuous",
    "design",
    "examples",
    "expected_arl",
    "explore",
    "export",
    "family",
    "fit",
    "grids",
    "markov",
    "merge",
    "monitor",
    "monitor_episodes",
    "monitor_summary",
    "open_store",
    "paths",
    "plot",
    "plot_comparison",
    "plot_good_pmf",
    "plot_monitor",
    "process",
    "ratio",
    "read_counts",
    "relative_mean_index",
    "report",
    "reproduce",
    "run",
    "run_lengths",
    "select",
    "status",
    "stein",
    "surface",
    "tables",
    "tune",
    "weight",
]


def __getattr__(name: str) -> Any:
    for module, names in _MODULES.items():
        if name in names:
            return getattr(import_module(f"steinsim.{module}"), name)
    raise AttributeError(f"module 'steinsim' has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__


if _shell := getattr(sys.modules.get("IPython"), "get_ipython", lambda: None)():
    import_module("steinsim.notebook").register(_shell)
