"""Simulate, design and run Stein EWMA control charts for count processes.

The names in ``__all__`` are the public interface. They are imported on first use, so that
importing steinsim loads none of numba, Dask or xarray. `steinsim.results` has the types of the
dicts that they return.
"""

import ast
import sys
from importlib import import_module
from typing import TYPE_CHECKING, Any

from steinsim.errors import ClusterError as ClusterError
from steinsim.errors import InputError as InputError
from steinsim.errors import SteinsimError as SteinsimError
from steinsim.errors import StoreError as StoreError
from steinsim.release import VERSION

__version__ = VERSION

# A name is public if it is imported "as" itself, which editors and type checkers also understand.
if TYPE_CHECKING:
    from steinsim._utils.bundled import examples as examples
    from steinsim.analysis.compare import best_chart as best_chart
    from steinsim.analysis.compare import ratio as ratio
    from steinsim.analysis.explorer.server import explore as explore
    from steinsim.analysis.export import export as export
    from steinsim.analysis.plots.plot import plot as plot
    from steinsim.analysis.report import report as report
    from steinsim.analysis.select import open_store as open_store
    from steinsim.analysis.select import select as select
    from steinsim.analysis.select import surface as surface
    from steinsim.analysis.summaries import expected_arl as expected_arl
    from steinsim.analysis.summaries import relative_mean_index as relative_mean_index
    from steinsim.analysis.tables.build import tables as tables
    from steinsim.api.arl import arl as arl
    from steinsim.api.design import design as design
    from steinsim.api.optimise import choose_lam as choose_lam
    from steinsim.api.optimise import tune as tune
    from steinsim.api.run_lengths import paths as paths
    from steinsim.api.run_lengths import run_lengths as run_lengths
    from steinsim.charts.labels import stein as stein
    from steinsim.data.read import read_counts as read_counts
    from steinsim.fitting.fit import fit as fit
    from steinsim.monitoring.monitor import monitor as monitor
    from steinsim.monitoring.online import Monitor as Monitor
    from steinsim.monitoring.report.figure import plot_monitor as plot_monitor
    from steinsim.monitoring.report.text import monitor_summary as monitor_summary
    from steinsim.paper.comparison import compare_with_paper as compare_with_paper
    from steinsim.paper.figures import plot_comparison as plot_comparison
    from steinsim.paper.figures import plot_good_pmf as plot_good_pmf
    from steinsim.paper.reproduce import reproduce as reproduce
    from steinsim.plugins.charts import chart as chart
    from steinsim.plugins.charts import weight as weight
    from steinsim.plugins.processes import family as family
    from steinsim.plugins.processes import markov as markov
    from steinsim.plugins.processes import process as process
    from steinsim.store.merge import merge as merge
    from steinsim.store.status import status as status
    from steinsim.sweep.runner import run as run
    from steinsim.sweep.study.load import grids as grids
else:
    # These imports are read, but not run, to learn where each name is defined.
    _MODULE_OF = {
        alias.name: node.module
        for node in ast.walk(ast.parse(__spec__.loader.get_source(__name__)))
        if isinstance(node, ast.ImportFrom)
        for alias in node.names
        if alias.asname == alias.name
    }
    __all__ = sorted([*_MODULE_OF, "__version__"])

    def __getattr__(name: str) -> Any:
        if name not in _MODULE_OF:
            raise AttributeError(f"module 'steinsim' has no attribute {name!r}")
        return getattr(import_module(_MODULE_OF[name]), name)

    def __dir__() -> list[str]:
        return __all__


if _shell := getattr(sys.modules.get("IPython"), "get_ipython", lambda: None)():
    import_module("steinsim.notebook").register(_shell)
