"""`Monitor`: charts that take one count at a time, and whose state can be saved."""

import json
import math
import os
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from steinsim import registry
from steinsim.calibration.limits import (
    DEFAULT_ARL0,
    DESIGN_REPLICATIONS,
    Target,
    calibrate,
    is_on_target,
)
from steinsim.charts.labels import PAPER_CHARTS, is_joint, parse_scheme
from steinsim.charts.lattice import lattice_of
from steinsim.charts.recursion import recursion, signal_bounds
from steinsim.charts.spec import (
    DEFAULT_LAM,
    Chart,
    ChartLike,
    checked_lam,
    checked_limits,
    weight_fingerprints,
)
from steinsim.errors import InputError, PluginError
from steinsim.evaluation.cells import Number, arl
from steinsim.notation import as_list
from steinsim.plugins.loading import PluginFiles, load_plugins
from steinsim.processes.labels import model_and_process
from steinsim.reading.counts import Series, as_number, fault
from steinsim.registry import Code
from steinsim.results import Arl, JointArl0, Update
from steinsim.runlength.cell import DEFAULT_SEED, Cell, checked_arl0, checked_seed
from steinsim.runlength.ties import ties_of
from steinsim.runlength.updates import trace
from steinsim.textfile import at, read_text, write_text

FORMAT_VERSION = 1


def _usable_paper_charts(model: str, lam: float) -> list[Chart]:
    """All six, but for those that the model makes trivial."""
    process, usable = model_and_process(model)[0], []
    for chart in parse_scheme(PAPER_CHARTS):
        with suppress(InputError):
            recursion(chart, process, lam)
            usable.append(chart)
    return usable


class Monitor:
    """Charts that watch one series, a count at a time. They go on after an alarm.

    Parameters
    ----------
    model
        The in-control process.
    chart
        By default the paper's six.
    limit
        One for each chart. By default they are calibrated to `arl0`: each chart alone, or with
        `joint` the first signal of any. Charts joined by ``+`` in one label are always joint.
    arl0
        The target in-control ARL.
    joint
        Aim at the first signal of any chart, and not at each chart's own.
    lam
        The smoothing parameter λ.
    seed
        The seed of the random streams.
    plugin
        A Python file with plug-ins, or several.

    Attributes
    ----------
    model, charts, limits, lam
        The design.
    row
        How many observations have been taken or skipped.
    first_alarms
        By chart, the row of its first alarm, or None.
    warnings
        Where the design misses its target.

    Examples
    --------
    >>> watch = Monitor("poi(mu=2)", "ewma", limit=0.877)
    >>> [watch.update(count)["alarms"] for count in (6, 6, 6)]
    [[], [], ['ewma']]
    """

    def __init__(
        self,
        model: str,
        chart: ChartLike | None = None,
        limit: Number | Sequence[Number] | None = None,
        *,
        arl0: Number = DEFAULT_ARL0,
        joint: bool = False,
        lam: Number = DEFAULT_LAM,
        seed: int = DEFAULT_SEED,
        plugin: PluginFiles | None = None,
    ) -> None:
        load_plugins(plugin)
        self._process, self.lam, self._seed = (
            model_and_process(model)[0],
            checked_lam(lam),
            checked_seed(seed),
        )
        self.warnings: list[str] = []
        self._joint_arl0: JointArl0 | None = None
        if limit is not None and (chart is None or joint):
            raise InputError(
                "limits go with their charts, one for each, and leave nothing to calibrate jointly"
            )
        charts = _usable_paper_charts(model, self.lam) if chart is None else chart
        self._scheme = parse_scheme(charts)
        if len({each.label for each in self._scheme}) < len(self._scheme):
            raise InputError("a chart is named twice; keep one")
        if chart is None and len(self._scheme) < len(PAPER_CHARTS):
            self.warnings.append(
                f"the Stein charts that are undefined for {self._process.label} are left out"
            )
        if limit is None:
            limit = self._calibrate(arl0, is_joint(charts, joint), optional=chart is None)
        self.model, self.charts = self._process.label, [each.label for each in self._scheme]
        self.limits = list(checked_limits(limit, self._scheme))
        self._cell = Cell(self._process, self._scheme, self.lam, tuple(self.limits), self._process)
        self._cell.check()
        if refusal := ties_of(self._cell).refusal:
            self.warnings.append(refusal)  # not an error, so that saved monitors keep opening
        self._bounds = signal_bounds(self._scheme, self._process, self.limits)
        self._recursions = [recursion(each, self._process, self.lam) for each in self._scheme]
        self._states = [np.array(each.start, float) for each in self._recursions]
        self._lattices = {
            position: lattice
            for position, each in enumerate(self._scheme)
            if (lattice := lattice_of(each, self._process, self.lam, self.limits[position]))
        }
        self._lattice_states = self._split_states()
        self._previous, self.row = -1, 0
        self.first_alarms: dict[str, int | None] = dict.fromkeys(self.charts)

    def _split_states(self) -> np.ndarray:
        """For each chart with a lattice, the whole part and the remainder of its statistic."""
        parts = [each.split(self._states[chart][0]) for chart, each in self._lattices.items()]
        return np.array(parts).reshape(-1, 2)

    def _calibrate(self, arl0: Number, joint: bool, optional: bool) -> list[float]:
        """With `optional`, a chart that cannot reach the target is left out."""
        scheme, limits = list[Chart](), list[float]()
        for charts in [self._scheme] if joint else [(each,) for each in self._scheme]:
            try:
                target = Target(
                    self._process,
                    charts,
                    self.lam,
                    checked_arl0(arl0),
                    joint,
                    self._seed,
                    DESIGN_REPLICATIONS,
                )
                found = calibrate(target)
            except InputError as error:
                if joint or not optional or charts[0].label == "ewma" or type(error) is PluginError:
                    raise
                self.warnings.append(f"{charts[0]} is left out, as {str(error).partition(';')[0]}")
                continue
            scheme, limits = [*scheme, *found.scheme], [*limits, *found.limits]
            if not is_on_target(target, found):
                name = "the scheme" if len(charts) > 1 else charts[0].label
                self.warnings.append(
                    f"{name} is discrete; its nearest ARL₀ to {target.arl0:g} is {found.arl0:.1f}"
                )
            if len(charts) == len(self._scheme):
                self._joint_arl0 = {"arl0": found.arl0, "se": found.se, "lower_bound": False}
        self._scheme = tuple(scheme)
        return limits

    @property
    def joint_arl0(self) -> JointArl0:
        """`arl0` and `se` of any chart's first false alarm; `lower_bound` if runs were capped."""
        if self._joint_arl0 is None:

            def simulated(replications: int) -> Arl:
                return arl(
                    self.model,
                    self._scheme,
                    self.limits,
                    lam=self.lam,
                    replications=replications,
                    seed=self._seed,
                )

            found = simulated(int(np.clip(4e7 / simulated(100)["arl"], 500, 100_000)))
            self._joint_arl0 = {
                "arl0": found["arl"],
                "se": found["se"],
                "lower_bound": found["lower_bound"],
            }
        return self._joint_arl0.copy()

    def _take(self, series: Series) -> tuple[np.ndarray, np.ndarray]:
        """The statistics and alarms, [chart, count]. Nothing changes if a count is refused."""
        series.check_bound(self._process.n)
        previous = series.previous()
        previous[0] = self._previous if series.rows[0] == self.row + 1 else -1
        counts = np.array(series.counts, np.int64)
        rules = zip(self._recursions, self._states, strict=True)
        traces = [trace(rule, state, counts, previous) for rule, state in rules]
        statistics, states = np.array([each[0] for each in traces]), [each[1] for each in traces]
        alarms = (statistics < self._bounds[:, :1]) | (statistics > self._bounds[:, 1:])
        for (chart, lattice), parts in zip(
            self._lattices.items(), self._lattice_states, strict=True
        ):
            sides, parts[:] = trace(lattice.recursion(0.0), parts, counts, previous)
            alarms[chart] = sides != 0
        for label, signals in zip(self.charts, alarms, strict=True):
            if self.first_alarms[label] is None and signals.any():
                self.first_alarms[label] = int(series.rows[signals.argmax()])
        self._states, self._previous, self.row = (
            states,
            int(series.counts[-1]),
            int(series.rows[-1]),
        )
        return statistics, alarms

    def update(self, count: float) -> Update:
        """Take the next count. Gives its `row`, `statistics` by chart, and which have `alarms`.

        Parameters
        ----------
        count
            A whole number from 0. For a missing one, call `skip`.
        """
        row = self.row + 1
        if math.isnan(value := as_number(count, f"row {row}")):
            raise InputError(f"row {row}: the count is missing; call skip() to pass over it")
        if problem := fault(value):
            raise InputError(f"row {row}: the count {count} {problem}")
        statistics, alarms = self._take(Series(np.array([row]), np.array([int(value)]), None, []))
        return {
            "row": row,
            "statistics": dict(zip(self.charts, statistics[:, 0].tolist(), strict=True)),
            "alarms": [
                label for label, alarm in zip(self.charts, alarms[:, 0], strict=True) if alarm
            ],
        }

    def skip(self) -> None:
        """Pass over a missing count: the row advances, and the statistics stay."""
        self.row, self._previous = self.row + 1, -1

    def _plugins(self) -> list[Code]:
        own = self._process.family.code
        return [*([own] if own else []), *(code for each in self._scheme for code in each.plugins)]

    def save(self, file: str | os.PathLike[str]) -> None:
        """Write the design and the state as JSON, replacing the file at once.

        Parameters
        ----------
        file
            The path to write to.
        """
        fields = {
            "creator": "steinsim.Monitor",
            "format_version": FORMAT_VERSION,
            **{
                name: getattr(self, name)
                for name in ("model", "charts", "limits", "lam", "row", "first_alarms", "warnings")
            },
            "seed": self._seed,
            "weights": weight_fingerprints(self._scheme),
            "plugins": {code.name: code.kept() for code in self._plugins()},
            "joint_arl0": self._joint_arl0,
            "previous": self._previous,
            "states": [state.tolist() for state in self._states],
            "lattice_states": self._lattice_states.tolist(),
        }
        write_text(file, json.dumps(fields, indent=1, allow_nan=False) + "\n")

    @classmethod
    def load(
        cls,
        file: str | os.PathLike[str],
        charts: ChartLike = (),
        *,
        plugin: PluginFiles | None = None,
    ) -> "Monitor":
        """A saved monitor, where it stopped. No code in the file is ever run.

        Parameters
        ----------
        file
            One that `save` wrote.
        charts
            Those of its charts that `steinsim.stein` made.
        plugin
            The files with its plug-ins, unless they are defined already.
        """
        load_plugins(plugin)
        text = read_text(Path(file))
        given = {chart.label: chart for each in as_list(charts) for chart in parse_scheme(each)}
        with at(str(file)):
            try:
                return cls._restored(json.loads(text), given)
            except InputError:
                raise
            except (KeyError, TypeError, ValueError, AttributeError):
                raise InputError("this is not a saved monitor, or it is damaged") from None

    @classmethod
    def _restored(cls, fields: dict[str, Any], charts: dict[str, Chart]) -> "Monitor":
        if fields["creator"] != "steinsim.Monitor":
            raise KeyError("creator")
        if fields["format_version"] != FORMAT_VERSION:
            raise InputError(
                f"it has format version {fields['format_version']!r}; upgrade steinsim"
            )
        plugins = dict(fields.get("plugins", {}))
        if missing := [name for name in plugins if name not in registry.snapshot()]:
            raise InputError(f"it needs the plug-in {missing[0]}; define it, or name its file")
        needed = [
            name
            for name in fields["weights"]
            if name not in weight_fingerprints(tuple(charts.values()))
        ]
        scheme = (
            () if needed else parse_scheme([charts.get(each, each) for each in fields["charts"]])
        )
        if weight_fingerprints(scheme) != fields["weights"]:
            raise InputError(
                f"pass the same functions for the weights {', '.join(fields['weights'])} as"
                " `charts`"
            )
        self = cls(
            fields["model"], scheme, fields["limits"], lam=fields["lam"], seed=fields["seed"]
        )
        for code in self._plugins():
            if code.fingerprint != plugins[code.name]["fingerprint"]:
                raise InputError(
                    f"the plug-in {code.name} has changed since; use the one that is saved there"
                )
        states = zip(fields["states"], self._states, strict=True)
        self._states = [np.array(saved, float).reshape(start.shape) for saved, start in states]
        if not np.isfinite(np.concatenate(self._states)).all():
            raise ValueError("states")
        split = self._split_states()  # all that release 0.1.0 saved
        saved = fields.get("lattice_states", split)
        self._lattice_states = np.array(saved, float).reshape(split.shape)
        if not np.isfinite(self._lattice_states).all():
            raise ValueError("lattice_states")
        self._previous, self.row = int(fields["previous"]), int(fields["row"])
        self._joint_arl0, self.warnings = fields["joint_arl0"], list(fields["warnings"])
        self.first_alarms = {label: fields["first_alarms"][label] for label in self.charts}
        return self
