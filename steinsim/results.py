"""The types of the dicts that steinsim returns. A number that is missing or infinite is None."""

from typing import TYPE_CHECKING, Any, Literal, NotRequired, TypedDict

if TYPE_CHECKING:
    import xarray


class Limits(TypedDict):
    """A chart or a scheme under a model. The lists have one entry for each chart."""

    model: str
    chart: str
    charts: list[str]
    limits: list[float]
    lcl: list[float | None]
    ucl: list[float | None]


class Scenario(TypedDict):
    """What the charts are run on."""

    lam: float
    process: str
    drift: float
    tau: int | Literal["inf"]


class RunLength(TypedDict):
    """The estimates of one cell."""

    method: Literal["simulation", "exact"]
    arl: float
    se: float
    sdrl: float
    replications: int
    censored: int
    # Only from a simulation:
    lower_bound: NotRequired[bool]
    arl_tail: NotRequired[float | None]
    arl_low: NotRequired[float | None]
    arl_high: NotRequired[float | None]
    quantiles: NotRequired[dict[str, float | None]]
    early: NotRequired[dict[str, float | None]]
    first: NotRequired[list[float]]
    alone: NotRequired[list[float]]
    seed: NotRequired[int]
    cap: NotRequired[int]
    # Only from a Markov chain:
    error: NotRequired[float]
    states: NotRequired[int]


class Attained(TypedDict):
    """What limits attain on fresh paths, where the target is `mrl0` or `false_alarm`."""

    chart: str
    quantity: Literal["mrl0", "false_alarm"]
    name: str  # of the quantity, for a reader
    within: int | None
    target: float
    value: float | None
    se: float
    arl0_is_lower_bound: bool  # whether the ARL₀ that is stated beside it is one


class Arl(Limits, Scenario, RunLength):
    """From `arl`."""

    # Only with a target:
    target: NotRequired[float]
    arl0: NotRequired[float]
    arl0_se: NotRequired[float]
    on_target: NotRequired[bool]
    attained: NotRequired[Attained]
    lower_share: NotRequired[list[float | None]]


class Attainable(TypedDict):
    """A design that a discrete chart can have."""

    limit: float
    arl0: float
    attained: NotRequired[Attained]


class RealArl0(TypedDict):
    """The 10, 50 and 90% points of the in-control ARL, over the true models that are plausible."""

    low: float | None
    median: float | None
    high: float | None


class DelayCost(TypedDict):
    """The ARL after a change, with plain and with guaranteed limits; None if it is too long."""

    chart: str
    change: str
    plain: float | None
    guaranteed: float | None


class Guarantee(TypedDict):
    """`widening` has, for each chart, its limit as a multiple of the plain one."""

    share: float
    arl0: float
    joint: bool
    covers: str  # the true models for which it holds
    widening: list[float]
    delays: list[DelayCost]


class EarlyAlarms(TypedDict):
    """A chart or a scheme whose in-control median is below half of the ARL₀."""

    chart: str
    arl0: float
    median: int


class Design(Limits):
    """From `design`."""

    lam: float
    target: float
    joint: bool
    arl0: float
    se: float
    on_target: bool
    individual_arl0: list[float | None]
    nearest: list[list[Attainable]]
    replications: int
    seed: int
    early_alarms: list[EarlyAlarms]
    warnings: list[str]
    # Only with `mrl0` or `false_alarm`:
    attained: NotRequired[Attained]
    individual_attained: NotRequired[list[Attained]]
    # Only with `side=equal`: the share of such a chart's false alarms that its lower limit gives.
    lower_share: NotRequired[list[float | None]]
    # Only with `phase1`:
    phase1: NotRequired[int]
    real_arl0: NotRequired[RealArl0]
    # Only with `guarantee`:
    guarantee: NotRequired[Guarantee]
    lower_bound: NotRequired[bool]


class Delay(TypedDict):
    """A design, and how soon it finds a change."""

    lam: float
    chart: str
    limits: list[float]
    arl: float
    se: float
    censored: int
    arl0: float
    attained: NotRequired[Attained]


class LamCandidate(Delay):
    """One λ that `choose_lam` tried."""

    too_close: bool


class LamChoice(Delay):
    """From `choose_lam`."""

    model: str
    process: str
    candidates: list[LamCandidate]


class Tuning(Delay):
    """From `tune`."""

    model: str
    process: str
    lcl: list[float | None]
    ucl: list[float | None]
    weights: list[float]
    arl0_se: float


class FittedModel(TypedDict):
    """One model that `fit` tried. A parameter that was held fixed is only in its label."""

    model: str
    autoregressive: bool
    estimates: dict[str, float]
    se: dict[str, float | None]
    at_edge: list[str]
    loglik: float
    bic: float


class CountsSummary(TypedDict):
    """The counts that a model was fitted to."""

    counts: int
    mean: float
    index: float
    autocorrelation: float
    zeros: int
    zeros_expected: float


class MeasurementsSummary(TypedDict):
    """The measurements that a model was fitted to."""

    measurements: int
    mean: float
    sd: float
    autocorrelation: float


class Between(TypedDict):
    """How the days between events were taken, and the open interval since the last event."""

    resolution: str  # of the times, such as "day" or "minute"
    resolution_days: float
    ties: int  # intervals of 0
    tie_days: float  # what each of those counts as
    last_event: str
    until: str
    until_is_today: bool
    open_days: float
    # Only from `monitor`:
    expected_days: NotRequired[float]
    open_chance: NotRequired[float]  # of an interval at least as long as the open one


class HeldBack(TypedDict):
    """The incomplete last rows that `hold_back` kept from being judged or fitted."""

    rows: list[int]
    labels: list[str | None]
    counts: list[int | float | None]  # None where there is no valid count yet


class Fit(FittedModel):
    """From `fit`."""

    candidates: list[FittedModel]
    summary: CountsSummary | MeasurementsSummary
    warnings: list[str]
    column: NotRequired[str]
    special_causes: NotRequired[list[int]]
    regression: NotRequired[dict[str, Any]]  # where rows have laws of their own: all of the model
    group: NotRequired[str]
    held_back: NotRequired[HeldBack]
    between: NotRequired[Between]


class FittedGroups(TypedDict):
    """From `fit` with `by`."""

    groups: list[Fit]
    failed: dict[str, str]
    warnings: list[str]


class MonitoredGroups(TypedDict):
    """From `monitor` with `by`."""

    groups: dict[str, "xarray.Dataset"]
    failed: dict[str, str]
    in_alarm: bool
    expected_false_alarms: float  # in control, the groups that would have an alarm in some row
    false_alarm_chance: float  # that any would
    warnings: list[str]
    # A result that was kept from release 0.2.0 lacks these.
    ranking: NotRequired[list[str]]  # the names, those that matter most first
    evidence: NotRequired[dict[str, float]]  # at the latest row; 1 is on a limit
    alarm_budget: NotRequired[float | None]


class CellCounts(TypedDict):
    """How far a grid has come."""

    cells: int
    complete: int
    partial: int
    missing: int
    impossible: int
    censored: int
    kept: int
    replications: int
    replications_to_do: int
    designs: int
    designs_to_do: int
    damaged_chunks: int
    foreign: int


class GridStatus(CellCounts):
    """With the length of each axis, and how many wrong results of an earlier release it hides."""

    axes: dict[str, int]
    withdrawn: int


class Status(TypedDict):
    """From `status` and `merge`."""

    store: str
    format_version: int
    seed: int
    cap: int
    versions: dict[str, str]
    worker_versions: list[dict[str, str]]
    study: str
    plugins: dict[str, dict[str, Any]]
    writer: str | None
    complete: bool
    grids: dict[str, GridStatus]


class Work(TypedDict):
    """The grids before (`plan`) and after a run, and what it took."""

    plan: dict[str, CellCounts]
    grids: dict[str, CellCounts]
    tasks: int
    most_in_flight: int
    estimated_core_seconds: NotRequired[float]  # only from a dry run


class Run(Work):
    """From `run`."""

    store: str
    seconds: float
    shard: NotRequired[str]  # I/N; the counts are then of that shard's cells


class Agreement(TypedDict):
    """Our ARLs against the printed ones."""

    cells: int
    comparable: int
    agree: int
    above_bound: int
    known_differences: int
    disagree: int
    z_mean: float
    z_sd: float
    z_max: float


class Reproduction(Agreement):
    """From `reproduce`."""

    ok: bool
    store: str
    files: list[str]
    text: str


class Examples(TypedDict):
    """From `examples`. The paths are within the folder."""

    folder: str
    written: list[str]
    unchanged: list[str]
    kept: list[str]


class LikeliestChange(TypedDict):
    """What a `mixture` chart named as it went into alarm: a `kind` of change, since a `row`."""

    chart: str
    alarm_row: int
    kind: str
    row: int


class Episode(TypedDict):
    """A run of rows in alarm. The counts are summed over its rows, and give it its `direction`.

    Measurements are averaged instead.
    """

    start_row: int
    end_row: int
    start_label: str | None
    end_label: str | None
    ongoing: bool  # whether it includes the latest row
    direction: Literal["up", "down", "level"]
    observed: int | float
    expected: float
    excess: float
    charts: list[str]  # those that signal in any of its rows


class NewLevel(TypedDict):
    """A lasting change that a rolling baseline has taken in: its first `row`, and its `factor`."""

    row: int
    factor: float  # of the mean or, for bounded counts, of the odds


class LatestFit(TypedDict):
    """The fit of a rolling baseline by which the latest row was judged."""

    window: int  # the most rows that a fit takes
    first_row: int
    last_row: int
    left_out: list[int]  # the rows of past outbreaks
    new_level: NewLevel | None


class Update(TypedDict):
    """From `Monitor.update`. `expected`, `lcl` and `ucl` come with limits that are set by row."""

    row: int
    statistics: dict[str, float]
    alarms: list[str]
    expected: NotRequired[float]
    lcl: NotRequired[dict[str, float | None]]
    ucl: NotRequired[dict[str, float | None]]
    # Only in a row at which a `mixture` chart goes into alarm:
    likeliest_changes: NotRequired[list[LikeliestChange]]


class JointArl0(TypedDict):
    """From `Monitor.joint_arl0`."""

    arl0: float
    se: float
    lower_bound: bool


class Change(TypedDict):
    """About when the counts changed: the first changed row, and the rows between which it lies."""

    row: int
    label: str | None
    interval: list[int]
    last_row: int | None  # the last changed row, if the change has passed
    last_label: str | None
