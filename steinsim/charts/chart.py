"""What a chart is, and the checks on its settings. A scheme is several charts run together."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

from steinsim._utils.registry import Code
from steinsim.charts.alternatives import Alternative
from steinsim.charts.base import DESIGNED_SIDES, ChartKind
from steinsim.charts.weights import FunctionWeight, Weight
from steinsim.errors import InputError
from steinsim.notation import Term, Value, as_list, number, renamed
from steinsim.processes.base import defaults
from steinsim.processes.process import Further, Process, Template

DEFAULT_LAM = 0.1
MIN_LAM = 1e-6
MAX_MEMBERS = 8

Bounds = tuple[float, float]


def sides_of(kind: ChartKind, change: Template | None) -> tuple[str, ...]:
    """Return the possible sides, the default first. A chart for one change looks only that way."""
    return ("upper",) if change else kind.sides


@dataclass(frozen=True)
class Chart:
    """A chart without its model and limit. `steinsim.stein` makes one; `str` gives its label."""

    kind: ChartKind
    weight: Weight | None = None
    side: str = "both"
    ratio: float = 1.0  # of the lower limit's distance from the centre line to the upper one's
    k: float | None = None  # a CUSUM's reference value
    change: Template | None = None  # the process that a CUSUM is made for, with its `shift`
    shift: float = 0.0
    head_start: float = 0.0
    given: str = ""  # "past", for a chart on the law of a count given the one before
    further: Further = ()
    of: str = ""  # the score that an EWMA smooths in place of the count
    lam: float | None = None  # its own λ, in place of the common one
    has_exact_limits: bool = False  # whether they widen with the statistic's standard deviation

    @cached_property
    def label(self) -> str:
        positional = [self.weight.term] if self.weight else []
        options: dict[str, Value] = dict(self.further)
        if self.change and self.weight:
            options["change"] = self.change.term
        elif self.change:
            positional.append(self.change.term)
        if self.lam is not None:
            options["lam"] = self.lam
        if self.of:
            options["of"] = Term(self.of)
        if self.has_exact_limits:
            options["limits"] = Term("exact")
        if self.shift:
            options["shift"] = self.shift
        if self.k is not None:
            options["k"] = self.k
        if self.side != sides_of(self.kind, self.change)[0]:
            options["side"] = Term(self.side)
        if self.ratio != 1:
            options["ratio"] = self.ratio
        if self.head_start:
            options["head_start"] = self.head_start
        if self.given:
            options["given"] = Term(self.given)
        return str(Term(self.kind.name, tuple(positional), tuple(options.items())))

    def __str__(self) -> str:
        return self.label

    @property
    def display_name(self) -> str:
        """Its label, in which each plug-in that has a display name goes by that."""
        names = {code.name: code.description.display_name or code.name for code in self.plugins}
        return renamed(self.label, names)

    @property
    def uses_lam(self) -> bool:
        return self.kind.uses_lam

    @property
    def takes_common_lam(self) -> bool:
        return self.uses_lam and self.lam is None

    def lam_or(self, common: float) -> float:
        """Return the λ that the chart uses: the one in its label, or else the common one."""
        return common if self.lam is None else self.lam

    @property
    def is_on_counts(self) -> bool:
        return self.kind.is_on_counts and not self.given and not self.of

    @property
    def values(self) -> dict[str, float]:
        """The kind's own parameters by their names."""
        return defaults(self.kind.parameters) | dict(self.further)

    @property
    def alternatives(self) -> tuple[Alternative, ...]:
        """The changes that a mixture looks for. Other charts have none."""
        return self.kind.alternatives(self.side) if self.kind.alternatives else ()

    @property
    def plugins(self) -> list[Code]:
        owners = self.kind, self.weight, self.change and self.change.family
        return [owner.code for owner in owners if owner and owner.code]

    def centre(self, model: Process) -> float:
        assert self.kind.centre is not None
        return self.kind.centre(self, model)

    @property
    def needs_ratio(self) -> bool:
        """Whether its side leaves the ratio of its two limits to the design."""
        return self.side in DESIGNED_SIDES

    def with_ratio(self, ratio: float) -> "Chart":
        """Return the two-sided chart whose limits have this ratio."""
        return replace(self, side="both", ratio=ratio)

    def check_designed(self) -> None:
        if self.needs_ratio:
            raise InputError(
                f"{self} has no limits until it is designed: run `steinsim design` and use the "
                "chart that it reports, or set arl0 in a study file"
            )

    @property
    def limited_side(self) -> str:
        """The side on which the statistic has a limit, whichever changes the chart looks for."""
        return "upper" if self.kind.is_ratio else self.side

    @property
    def reach(self) -> Bounds:
        """How far below and above the centre line the control limits lie when the limit is 1."""
        self.check_designed()
        below = math.inf if self.limited_side == "upper" else self.ratio
        return below, math.inf if self.side == "lower" else 1.0

    def bounds(self, model: Process, limit: float) -> Bounds:
        """Return the lower and the upper control limit; a side that is not watched has infinity."""
        centre, (below, above) = self.centre(model), self.reach
        lower = -math.inf if math.isinf(below) else number(centre - below * limit)
        return lower, math.inf if math.isinf(above) else number(centre + above * limit)


Scheme = tuple[Chart, ...]
ChartLike = str | Chart | Sequence[str | Chart]


def scheme_label(scheme: Scheme) -> str:
    """Return the labels of a scheme's charts, joined by ``+``."""
    return "+".join(chart.label for chart in scheme)


def on_measurements(chart: Chart) -> Chart:
    """Return the chart with a user's weight identified by its values at measurements too."""
    weight = chart.weight
    if not isinstance(weight, FunctionWeight):
        return chart
    return replace(chart, weight=weight.on_measurements)


def weight_fingerprints(scheme: Scheme) -> dict[str, str]:
    """Return the fingerprint of each weight that came from `steinsim.stein`, by its name."""
    weights = [chart.weight for chart in scheme]
    functions = [weight for weight in weights if isinstance(weight, FunctionWeight)]
    fingerprints = {}
    for weight in functions:
        if not weight.code:
            fingerprints[weight.term.name] = weight.fingerprint
        if weight.measured_fingerprint:
            fingerprints[f"{weight.term.name} on measurements"] = weight.measured_fingerprint
    return fingerprints


def checked_lam(value: object) -> float:
    """Return a user's smoothing parameter λ, or raise InputError."""
    lam = number(value, "lam")
    if not MIN_LAM <= lam <= 1:
        raise InputError(f"lam must be from {MIN_LAM:g} to 1, not {lam:g}")
    return lam


def checked_limit(value: object) -> float:
    """Return a user's distance of a limit from the centre line, or raise InputError."""
    limit = number(value, "limit")
    if not 0 < limit < math.inf:
        raise InputError(
            f"limit must be positive and finite, not {limit:g}: it is the distance from the centre"
            " line"
        )
    return limit


def checked_limits(values: object, scheme: Scheme) -> tuple[float, ...]:
    """Check that there is one valid limit for each chart of a scheme."""
    limits = tuple(map(checked_limit, as_list(values)))
    if len(limits) != len(scheme):
        raise InputError(
            f"{scheme_label(scheme)} needs {len(scheme)} limit(s), one for each chart, not"
            f" {len(limits)}"
        )
    return limits
