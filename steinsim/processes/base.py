"""What a family and a serial law are. Built-in ones and plug-ins are made of the same records."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from steinsim._utils.registry import Code
from steinsim.errors import InputError
from steinsim.notation import number_label
from steinsim.processes.distributions import Law
from steinsim.processes.time_varying import RowLaw

if TYPE_CHECKING:
    from steinsim.processes.process import Process

MAX_INDEX = 100.0
MIN_MEAN, MAX_MEAN = 0.001, 2000.0  # of counts
MAX_MEASUREMENT = 1e12  # in size, for a mean or a standard deviation
NO_COUNT = -1  # stands for the previous count where there is none; it is below every count
Range = tuple[float, float]


class Parameter(NamedTuple):
    """It must be above `above`, and at most `most`."""

    name: str
    above: float = -math.inf
    most: float = math.inf
    default: float | None = None
    example: str = "1"
    meaning: str = ""

    def checked(self, value: float, owner: str) -> float:
        if not (self.above < value <= self.most and math.isfinite(value)):
            demand = f"above {self.above:g} and at most {self.most:g}"
            raise InputError(
                f"{self.name} must be {demand if self.most < math.inf else 'finite'} for {owner},"
                f" not {number_label(value)}"
            )
        return value


def own_values(
    owner: str, parameters: tuple[Parameter, ...], given: Mapping[str, float]
) -> dict[str, float]:
    """Checked and sorted by name, without those that have their default."""
    values = {}
    for parameter in sorted(parameters):
        name = parameter.name
        value = given.get(name, parameter.default)
        if value is None:
            raise InputError(
                f"{owner} needs its {parameter.meaning or 'parameter ' + name}:"
                f" add {name}={parameter.example}, say"
            )
        if value != parameter.default:
            values[name] = parameter.checked(value, owner)
    return values


def defaults(parameters: tuple[Parameter, ...]) -> dict[str, float]:
    """Return the default values of those parameters that have one, by name."""
    return {each.name: each.default for each in parameters if each.default is not None}


def index_above(lowest: float) -> Parameter:
    """Return the parameter for a dispersion index that must be above `lowest`."""
    return Parameter("index", lowest, MAX_INDEX, example="5/3", meaning="dispersion index")


@dataclass(frozen=True)
class SerialLaw:
    """How a count depends on the past. A subclass gives `rows`, and overrides what it knows."""

    name: str
    keeps_family = False  # whether the stationary law is the family's own
    has_table = True  # whether the last count says all about the next
    is_additive = False  # whether a count is the sum of `survivors` and independent `arrivals`

    def rows(self, process: "Process", lasts: np.ndarray, size: int) -> np.ndarray:
        """For each of `lasts`, rising, P(X_t = x | last) for x < size; it lacks the mass beyond."""
        raise NotImplementedError

    def rare_steps(self, process: "Process", last: int, counts: np.ndarray) -> np.ndarray:
        """The logs of such chances, where they are too small for `rows`."""
        raise NotImplementedError

    def stationary(self, process: "Process") -> np.ndarray:
        """Needed unless it `keeps_family`. May raise SupportTooLong."""
        raise NotImplementedError

    def next_means(self, process: "Process", lasts: np.ndarray) -> np.ndarray | None:
        """E[X_t | last]; None if it has to be summed."""
        return process.mu * (1 - process.rho) + process.rho * lasts

    def arrivals(self, process: "Process") -> "Process":
        """Return the process of the arrivals alone. Needed if it `is_additive`."""
        raise NotImplementedError

    def survivors(self, process: "Process", lasts: np.ndarray, size: int) -> np.ndarray:
        """Return what `rows` would give without the arrivals. Needed if it `is_additive`."""
        raise NotImplementedError

    def index_outside(self, process: "Process") -> Range | None:
        return process.family.index_outside(process)

    def check(self, process: "Process") -> None:
        """Refuse what is impossible or too large for other reasons than its index."""


def _any_index(process: "Process") -> None:
    return None


def detail(default: Any = None) -> Any:
    """A field that does not tell records apart; the name and the code do."""
    return field(default=default, compare=False, repr=False)


@dataclass(frozen=True)
class Family:
    """Every family has the mean `mu`, and a bounded one `n`, besides its `parameters`."""

    name: str
    # The law of independent counts. None where they always depend on the past, by `serial`.
    law: Callable[["Process"], Law] | None = detail()
    serial: SerialLaw | None = detail()  # unless the label names another
    parameters: tuple[Parameter, ...] = detail(())
    is_bounded: bool = detail(False)
    takes_rho: bool = detail(True)
    # The indices that the other parameters allow, if the process's own is not among them.
    index_outside: Callable[["Process"], Range | None] = detail(_any_index)
    for_another_index: str = detail("")  # if its index is always 1: the families to use instead
    inflates_zeros: bool = detail(False)
    # Its law where the mean moves from row to row. A family without one cannot be a regression.
    row_law: type[RowLaw] | None = detail()
    # A label states an index, which stays as the mean moves. Needed if `row_law` does not keep it.
    fixed_index_row_law: type[RowLaw] | None = detail()
    mean_range: Range = detail((MIN_MEAN, MAX_MEAN))
    # For measurements, in place of `law` and `serial`: the frozen SciPy distribution.
    continuous: Callable[["Process"], Any] | None = detail()
    # Its Stein kernel at some values, if that has a closed form. Otherwise it is integrated.
    stein_kernel: Callable[["Process", np.ndarray], np.ndarray] | None = detail()
    code: Code | None = field(default=None, repr=False)  # of a plug-in

    @property
    def is_for_counts(self) -> bool:
        """A record that was read from a stored label is neither this nor `continuous`."""
        return self.law is not None or self.serial is not None

    @property
    def takes_sd(self) -> bool:
        """Whether it has the parameter `sd`, which a process may take from the model."""
        return self.continuous is not None and any(p.name == "sd" for p in self.parameters)

    @property
    def states_index(self) -> bool:
        """Whether the dispersion index is a parameter, or is always 1."""
        return self.has_index or bool(self.for_another_index)

    @property
    def has_index(self) -> bool:
        return any(parameter.name == "index" for parameter in self.parameters)
