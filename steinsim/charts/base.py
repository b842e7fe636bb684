"""What a chart kind is. Built-in ones and plug-ins are made of the same records."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import singledispatch
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from steinsim._utils.registry import Code
from steinsim._utils.usercode import UserFunction
from steinsim.charts.alternatives import Alternative
from steinsim.processes.base import Parameter, detail
from steinsim.processes.process import Process
from steinsim.processes.time_varying import Row, RowLaw

if TYPE_CHECKING:
    from steinsim.charts.chart import Chart

PARTS = 4  # a vectorised chart's state and terms come in groups of so many numbers
# With these sides a chart has two limits, and the design finds their ratio.
DESIGNED_SIDES = ("unbiased", "equal")

# A statistic that lies on a limit but for rounding is not outside it. Sums gather more rounding.
TIE_TOLERANCE, SUM_TIE_TOLERANCE = 1e-13, 1e-10

Parts = tuple[Any, ...]  # numbers, arrays, or the kernel's vectors
Terms = Callable[[np.ndarray, np.ndarray], np.ndarray]
RowTerms = Callable[[Row, np.ndarray, np.ndarray], np.ndarray]


class Smoothing(NamedTuple):
    """The statistic is the plain EWMA of the observations, which has exact methods for counts."""

    lam: float
    start: float


class Recursion(NamedTuple):
    """A chart for one model and λ. It has one of two forms.

    With `terms`, ``step(state, terms, decay)`` gives the next state and the statistic. State and
    terms have the same number of parts, which is a multiple of PARTS. The step may use +, -, *, /
    and the functions at the end of this module. It then runs on vectors of runs, and what an
    observation adds is looked up.

    Without them, ``step(state, x, *parameters)`` changes an array of any length, for one run.
    """

    step: Callable[..., Any] | UserFunction
    start: tuple[float, ...]
    parameters: tuple[float, ...]  # with `terms`, the decay alone
    terms: Terms | None = None  # [observation, part], from the values and the ones before
    pair_states: int = 0  # if the count before matters: the most counts that are worth a table
    forgets: bool = False  # whether the state decays geometrically
    smoothing: Smoothing | None = None
    # The name of a plug-in that draws random numbers. The last part of the state is then its
    # position in that stream, which the step does not see.
    stream: str = ""
    # For a plug-in that is told the time, the part of the state that counts its observations. It
    # follows the parts that the step sees.
    clock: int | None = None
    takes_floats: bool = False  # whether a plug-in's x is a measurement, and not a count

    @property
    def term_width(self) -> int:
        """The numbers that are looked up for an observation."""
        return PARTS if self.terms is None else len(self.start)


class ByRow(NamedTuple):
    """A chart on rows with laws of their own. Its `terms` replace the recursion's."""

    recursion: Recursion
    terms: RowTerms
    centre: float | None  # None if it follows the means
    # For a state that has the scale of the means: its start value, if it restarts after a row.
    start_after: Callable[[Row], tuple[float, ...]] | None = None


def no_terms(counts: np.ndarray, previous: np.ndarray) -> np.ndarray:
    """Stand in for the terms of a `ByRow`'s recursion, which each row replaces."""
    return np.zeros((len(counts), 1))


@dataclass(frozen=True)
class ChartKind:
    """What all charts of one kind share, such as all EWMAs: their recursion and their options."""

    name: str
    # It refuses a model or a λ for which the chart is undefined. None for a label from a store.
    recursion: Callable[["Chart", Process, float], Recursion] | None = detail()
    centre: Callable[["Chart", Process], float] | None = detail()
    options: tuple[str, ...] = detail(())  # fields of `Chart` that its label may set
    parameters: tuple[Parameter, ...] = detail(())  # its own numbers, for `Chart.further`
    sides: tuple[str, ...] = detail(("both", "upper", "lower"))  # the default first
    argument: str = detail("")  # what comes first in its label: a weight or a change
    example: str = detail("")  # of that
    completed: Callable[["Chart"], "Chart"] | None = detail()  # adds defaults, and checks
    uses_lam: bool = detail(False)
    is_on_counts: bool = detail(False)  # whether its statistic is an observation, or their mean
    # Whether its statistic is a sum of likelihood ratios, which any change that it sees raises.
    is_ratio: bool = detail(False)
    # Of a mixture: the changes that it looks for, by its side.
    alternatives: Callable[[str], tuple[Alternative, ...]] | None = detail()
    most_lam: float = detail(1.0)
    memory: float = detail(0.0)  # the share of the past that a step keeps, whatever λ is
    tolerance: float = detail(TIE_TOLERANCE)
    by_row: Callable[["Chart", RowLaw, float], ByRow] | None = detail()  # from the first row's law
    code: Code | None = field(default=None, repr=False)  # of a plug-in


SLOW_MEMORY = 0.98  # a first guess, where it is not known


@singledispatch
def maximum(left: Any, right: Any) -> Any:
    """Return the larger of two numbers, arrays or vectors of the kernel, by element."""
    return np.maximum(left, right)


@singledispatch
def minimum(left: Any, right: Any) -> Any:
    """Return the smaller of two numbers, arrays or vectors of the kernel, by element."""
    return np.minimum(left, right)


@singledispatch
def square_root(value: Any) -> Any:
    """Return the square root of a number, an array or a vector of the kernel, by element."""
    return np.sqrt(value)


@singledispatch
def further_from_zero(left: Any, right: Any) -> Any:
    """Return the larger in size of `left`, which is not negative, and `right`, not positive."""
    return np.where(left < -right, right, left)
