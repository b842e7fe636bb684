"""The two interfaces that monitoring is built on: an in-control model, and control limits."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence, Set
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from steinsim._utils.progress import Advance
from steinsim.calibration.guarantee import PosteriorSample
from steinsim.charts.base import Recursion
from steinsim.charts.chart import Scheme, checked_lam, checked_limits
from steinsim.charts.labels import PAPER_CHARTS, is_joint, parse_scheme
from steinsim.charts.ties import Lattice
from steinsim.data.series import Series
from steinsim.errors import InputError
from steinsim.fitting.candidates import FittedCandidate
from steinsim.fitting.regression.design_matrix import Terms
from steinsim.processes.base import NO_COUNT, Family
from steinsim.processes.process import Process
from steinsim.processes.time_varying import Row
from steinsim.results import Attained, DelayCost, EarlyAlarms, Fit, JointArl0, LatestFit, RealArl0
from steinsim.runlength.scenario import checked_seed
from steinsim.runlength.target import Target

if TYPE_CHECKING:
    from steinsim.monitoring.verdict.alternatives import Expectation


class Settings(NamedTuple):
    """What the user asks of the charts."""

    scheme: Scheme  # empty for those of the paper's six that the model allows
    limits: tuple[float, ...] | None  # None if they are to be calibrated
    target: Target
    joint: bool
    lam: float
    seed: int
    restart: bool = False  # whether a chart begins again after an alarm
    outbreaks: bool = False  # whether the series is left running, and watched for rises

    @property
    def lams(self) -> Set[float]:
        """Every λ that one of the charts may use."""
        return {self.lam, *(chart.lam_or(self.lam) for chart in self.scheme)}

    @classmethod
    def checked(
        cls,
        chart: object,
        limit: object,
        target: Target,
        joint: bool,
        lam: object,
        seed: object,
        restart: bool = False,
        outbreaks: bool = False,
    ) -> "Settings":
        if limit is not None and (chart is None or joint):
            raise InputError(
                "limits go with their charts, one for each, and leave nothing to calibrate jointly"
            )
        if limit is not None and target.horizon:
            raise InputError(f"give either limit, or {target.quantity} to have the limits designed")
        scheme = () if chart is None else parse_scheme(chart)
        if len({member.label for member in scheme}) < len(scheme):
            raise InputError("a chart is named twice; keep one")
        limits = None if limit is None else checked_limits(limit, scheme)
        joint = is_joint(PAPER_CHARTS if chart is None else chart, joint)
        switches = bool(restart or outbreaks), bool(outbreaks)
        return cls(scheme, limits, target, joint, checked_lam(lam), checked_seed(seed), *switches)


class Observations(NamedTuple):
    """Consecutive observations, with what the model says of them."""

    counts: np.ndarray
    previous: np.ndarray  # the count before each, or NO_COUNT
    means: np.ndarray
    rows: Sequence[Row] = ()  # their laws; empty where all rows have the same
    series: Series | None = None  # for a model that learns from the rows

    def part(self, rows: slice) -> "Observations":
        return Observations(
            self.counts[rows], self.previous[rows], self.means[rows], self.rows[rows]
        )


class LimitLines(NamedTuple):
    """The limits of some rows. Each is [chart, row], or [chart, 1] if it is constant."""

    lcl: np.ndarray
    ucl: np.ndarray
    centre: np.ndarray
    # A statistic signals outside these. They are the limits, with any allowance for rounding.
    lower: np.ndarray
    upper: np.ndarray


class InControlModel(ABC):
    """Gives the laws of the next rows, is updated with their counts, and saves itself."""

    label: str
    family: Family
    n: int | None
    format_version: int  # of a saved monitor
    max_rows: float  # that can be monitored in one call
    process: Process  # stands for the model when an alarm is interpreted
    has_long_memory = False
    terms = Terms()  # what the mean depends on
    previous = NO_COUNT  # the last count

    @abstractmethod
    def limits(self, settings: Settings) -> "ControlLimits":
        """Return the limits that suit this model and the settings."""

    @abstractmethod
    def observations(self, series: Series, previous: np.ndarray, lams: Set[float]) -> Observations:
        """Return the next rows with their laws, or refuse them. The model does not change."""

    @abstractmethod
    def trace(
        self, rule: Any, state: np.ndarray, batch: Observations
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return a chart's statistics along some rows, and its state afterwards."""

    @abstractmethod
    def start_after(self, rule: Any, batch: Observations, at: int) -> tuple[float, ...]:
        """Return the state from which a chart begins again after the row at this position."""

    @abstractmethod
    def variances(self, count: int) -> np.ndarray:
        """Return the variances of the counts in the latest `count` rows."""

    @abstractmethod
    def expectation(self, series: Series) -> "Expectation":
        """Return what the verdict compares a series with."""

    @abstractmethod
    def posterior(
        self, fitted: FittedCandidate[Any], count: int, baseline: Any, seed: int
    ) -> PosteriorSample[Any]:
        """Return up to `count` true models that may lie behind a fitted candidate."""

    def latest_fit(self) -> LatestFit | None:
        """Describe the fit by which the latest row was judged, if the model is ever refitted."""
        return None

    def is_cheap(self, fitted: FittedCandidate[Any]) -> bool:
        """Return whether a posterior sample of a candidate that was not chosen is affordable."""
        return True

    def candidates_in(self, fit: Fit) -> list[FittedCandidate[Any]]:
        """Return the candidates of a fit, if their error can be judged without its counts."""
        return []

    def with_sizes(self, has_exposure: bool, has_n: bool) -> "InControlModel":
        """Return the model for rows that come with an exposure or their own n."""
        return self

    def takes_as_history(self, row: Series) -> bool:
        """Keep a row that comes too early to be judged, and return whether this is one."""
        return False

    def update(self, batch: Observations) -> None:
        self.previous = int(batch.counts[-1])

    def saved(self) -> dict[str, Any]:
        return {"previous": self.previous}

    def restore(self, fields: dict[str, Any], lams: Set[float]) -> None:
        self.previous = int(fields["previous"])


class UnconditionalFalseAlarms(NamedTuple):
    """False alarms over the true models that may lie behind a fitted one."""

    real_arl0: RealArl0 | None
    chance: float  # of a false alarm in the monitored rows
    se: float


Draw = Callable[[int], PosteriorSample[Any]]  # gives about so many true models
Widened = tuple["ControlLimits", list[float], list[DelayCost]]


class ControlLimits(ABC):
    """The charts that watch a model, their bounds at each row, and the false alarms they give."""

    is_constant: bool

    def __init__(self, settings: Settings) -> None:
        self.settings = settings
        self.scheme = settings.scheme
        self.values = list(settings.limits or ())  # each chart's L; none if simulated by row
        self.rules: list[Any] = []  # by chart, as the model's `trace` takes them
        self.recursions: list[Recursion] = []
        self.lattices: dict[int, Lattice] = {}  # for the charts whose ties are decided exactly
        self.warnings: list[str] = []
        self.attained: list[Attained] = []  # of each design for a target that is not an ARL₀

    @property
    def is_moving(self) -> list[bool]:
        """For each chart, whether its limits change from row to row."""
        return [chart.has_exact_limits or not self.is_constant for chart in self.scheme]

    def begin(self, batch: Observations) -> None:  # noqa: B027
        """Settle the charts and their rules, if that needs the law of the first row."""

    @abstractmethod
    def bounds(self, batch: Observations, advance: Advance) -> LimitLines:
        """Return the bounds of the rows that follow those which the model has seen."""

    @abstractmethod
    def joint_arl0(self) -> JointArl0:
        """Return the in-control ARL of the first signal of any chart."""

    @abstractmethod
    def false_alarm_chance(self, rows: int) -> tuple[float, float]:
        """Return the chance of a false alarm in the `rows` so far, and its standard error."""

    @abstractmethod
    def early_alarms(self) -> list[EarlyAlarms]:
        """Return the charts whose false alarms come much earlier than their ARL₀ suggests."""

    @abstractmethod
    def widened(self, draw: Draw, share: float, baseline: Any, monitored: Series) -> Widened:
        """Return limits that reach the target ARL₀ under this share of the true models.

        Each chart's widening factor and the cost in delay come with them.
        """

    @abstractmethod
    def false_alarms_under(
        self, truths: PosteriorSample[Any], baseline: Any, monitored: Series
    ) -> UnconditionalFalseAlarms:
        """Return the false alarms on the monitored rows, averaged over these true models."""

    @abstractmethod
    def saved(self) -> dict[str, Any]: ...

    @abstractmethod
    def restore(self, fields: dict[str, Any]) -> None: ...
