"""`Monitor`: charts that take one count at a time, and whose state can be saved."""

import json
import math
import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from steinsim._utils import registry
from steinsim._utils.registry import Code
from steinsim._utils.textfile import at, read_text, write_text
from steinsim.api.arl import Number
from steinsim.calibration.early_alarms import early_warning
from steinsim.charts.chart import (
    DEFAULT_LAM,
    Chart,
    ChartLike,
    Scheme,
    on_measurements,
    weight_fingerprints,
)
from steinsim.charts.labels import parse_scheme, unreserved_names
from steinsim.data.series import (
    MAX_COUNT,
    MAX_ROWS,
    Series,
    as_number,
    count_fault,
    measurement_fault,
)
from steinsim.data.time.dates import parse_time
from steinsim.errors import InputError
from steinsim.fitting.fit import ONLY_FOR_COUNTS, FitOptions, refuse_options
from steinsim.fitting.measurements import names_measurements
from steinsim.monitoring.base import InControlModel, Settings
from steinsim.monitoring.models import model_of
from steinsim.monitoring.result import plain_numbers
from steinsim.monitoring.rolling import RollingModel, Upkeep, default_charts
from steinsim.monitoring.stepping import RunningCharts
from steinsim.notation import as_list, number, whole_number
from steinsim.plugins.loading import PluginFiles, load_plugins
from steinsim.processes.base import NO_COUNT
from steinsim.results import Fit, JointArl0, Update
from steinsim.runlength.scenario import DEFAULT_SEED, MIN_PHASE1
from steinsim.runlength.target import checked_target

# A saved monitor has the lowest format that can hold it: 1, or 2 if its mean moves. Format 3 adds
# a rolling baseline, measurements, and the object "settings" for those that an earlier release
# would pass over in silence. A new one joins this list without a new format, as a name that is not
# listed is refused.
FORMAT_VERSION = 3
_LATER_SETTINGS = ("restart",)


def _saved_settings(settings: Settings) -> dict[str, Any]:
    """Return the later settings that are in use, and with them whether the charts are joint."""
    used = {name: value for name in _LATER_SETTINGS if (value := getattr(settings, name))}
    return used | {"joint": settings.joint} if used else {}


def _restored_settings(settings: Settings, saved: dict[str, Any]) -> Settings:
    if unknown := sorted(saved.keys() - {*_LATER_SETTINGS, "joint"}):
        raise InputError(f"it has the setting {unknown[0]!r}; upgrade steinsim")
    if any(type(value) is not type(getattr(settings, name)) for name, value in saved.items()):
        raise TypeError("settings")
    return settings._replace(**saved)


def _one_row(
    row: int,
    count: object,
    exposure: object,
    n: object,
    covariate: Mapping[str, Any],
    date: object,
    is_measured: bool,
) -> Series:
    noun, fault_of = ("value", measurement_fault) if is_measured else ("count", count_fault)
    if math.isnan(value := as_number(count, f"row {row}", f"a {noun}")):
        raise InputError(f"row {row}: the {noun} is missing; call skip() to pass over it")
    if problem := fault_of(value):
        raise InputError(f"row {row}: the {noun} {count} {problem}")
    with at(f"row {row}"):
        if missing := [name for name, level in covariate.items() if level is None]:
            raise InputError(f"the covariate {missing[0]!r} is missing; skip() passes over a row")
        if exposure is not None and not 0 < number(exposure, "the exposure") < math.inf:
            raise InputError(
                f"the exposure must be above 0, not {exposure}; skip() passes over a row"
            )
        return Series(
            np.array([row]),
            np.array([value if is_measured else int(value)]),
            None,
            [],
            None if date is None else np.array([parse_time(date)]),
            None if exposure is None else np.array([exposure], float),
            None if n is None else np.array([whole_number(n, "n", 1, MAX_COUNT)]),
            {name: np.array([each]) for name, each in covariate.items()},
        )


def _lacking(plugin: str) -> InputError:
    return InputError(f"it needs the plug-in {plugin}; define it, or name its file")


def _hidden(name: str) -> InputError:
    return InputError(f"it uses the built-in {name}, and a plug-in has that name here; rename it")


def _check_plugins(saved: dict[str, Any], used: list[Code]) -> None:
    """Refuse unless the same names mean plug-ins as when it was saved, with the same code."""
    for code in used:
        if code.name not in saved:
            raise _hidden(code.name)
        if code.fingerprint != saved[code.name]["fingerprint"]:
            raise InputError(
                f"the plug-in {code.name} has changed since; use the one that is saved there"
            )
    if replaced := sorted(saved.keys() - {code.name for code in used}):
        raise _lacking(replaced[0])


def _saved_scheme(fields: dict[str, Any], charts: dict[str, Chart]) -> Scheme:
    plugins = fields.get("plugins", {})
    if missing := [name for name in plugins if name not in registry.snapshot()]:
        raise _lacking(missing[0])
    for role, name in (named for label in fields["charts"] for named in unreserved_names(label)):
        if registry.is_defined(role, name) and name not in {*plugins, *fields["weights"]}:
            raise _hidden(name)
    given = weight_fingerprints(tuple(charts.values()))
    if fields["weights"].keys() - given.keys():
        given = weight_fingerprints(tuple(map(on_measurements, charts.values())))
    if any(given.get(name) != fingerprint for name, fingerprint in fields["weights"].items()):
        raise InputError(
            f"pass the same functions for the weights {', '.join(fields['weights'])} as `charts`"
        )
    return parse_scheme([charts.get(label, label) for label in fields["charts"]])


class Monitor:
    """Charts that watch one series, a count at a time.

    Parameters
    ----------
    model
        The in-control process, or a result of `fit`, whose rows it then goes on from. A rolling
        baseline needs none.
    chart
        By default the paper's six, without those that do not suit the model. A rolling baseline
        gets only the Shewhart and the EWMA chart.
    limit
        One for each chart. By default they are calibrated to the target: each chart alone, or
        with `joint` the first signal of any. Charts joined by ``+`` in a label are always joint.
    arl0
        The target in-control ARL. It is 370 if there is no other target.
    mrl0, false_alarm, within
        Another target, as for `design`.
    joint
        Aim at the first signal of any chart, and not at each chart's own.
    outbreaks
        Watch a running series for rises. This stands for the chart ``"mixture(side=upper)"`` and
        `restart` and, unless there is a model, for a `rolling` baseline with `clean_baseline`.
    rolling
        Fit the baseline again and again, to so many recent rows. It finds its own season, trend
        and dependence. With `outbreaks` the default is about five years.
    clean_baseline
        Leave past outbreaks out of a rolling baseline.
    phase1
        How many rows are only the first history of a rolling baseline. By default it has 12 counts.
    season, trend
        Terms that a rolling baseline must have, as for `fit`.
    restart
        After an alarm, begin the chart again from its start value; joint charts all begin again.
        Without it they go on from where they are.
    lam
        The smoothing parameter λ.
    seed
        The seed of the random streams.
    plugin
        A Python file with plug-ins, or several.
    exposure
        Whether rows come with one, for a unit of which `mu` is the mean. A first row that has one
        implies it.

    Attributes
    ----------
    model, charts, limits, lam
        The design. There are no `limits` where they are set row by row.
    row
        How many observations have been taken or skipped.
    first_alarms
        By chart, the row of its first alarm, or None.
    warnings
        Which charts are left out, where the design misses its target, and where its false alarms
        come much earlier than its ARL₀ suggests.

    Examples
    --------
    >>> watch = Monitor("poi(mu=2)", "ewma", limit=0.877)
    >>> [watch.update(count)["alarms"] for count in (6, 6, 6)]
    [[], [], ['ewma']]
    """

    row: int

    def __init__(
        self,
        model: str | Fit | None = None,
        chart: ChartLike | None = None,
        limit: Number | Sequence[Number] | None = None,
        *,
        arl0: Number | None = None,
        mrl0: Number | None = None,
        false_alarm: Number | None = None,
        within: Number | None = None,
        joint: bool = False,
        outbreaks: bool = False,
        restart: bool = False,
        rolling: int | None = None,
        clean_baseline: bool = False,
        phase1: int | None = None,
        season: Any = None,
        trend: bool = False,
        lam: Number = DEFAULT_LAM,
        seed: int = DEFAULT_SEED,
        plugin: PluginFiles | None = None,
        exposure: bool = False,
    ) -> None:
        load_plugins(plugin)
        target = checked_target(arl0, mrl0, false_alarm, within)
        upkeep = Upkeep.checked(model, outbreaks, rolling, clean_baseline)
        chart = default_charts(outbreaks, upkeep) if chart is None else chart
        settings = Settings.checked(chart, limit, target, joint, lam, seed, restart, outbreaks)
        options = FitOptions.checked(None, None, season, trend)
        if (model is None) != upkeep.is_rolling:
            raise InputError("give the in-control model, or else outbreaks or rolling to fit it")
        if names_measurements(model):
            refuse_options({"season": season, "trend": trend}, ONLY_FOR_COUNTS)
        if model is not None and (phase1 is not None or options.seasons or trend):
            raise InputError("phase1, season and trend are for a rolling baseline, not for a model")
        if model is None:
            last = 0 if phase1 is None else whole_number(phase1, "phase1", MIN_PHASE1, MAX_ROWS)
            self._begin(RollingModel(upkeep, options, False, last), settings)
        else:
            self._begin(model_of(model, exposure), settings)
        if isinstance(model, Mapping):
            self.row = model.get("regression", {}).get("last_row", 0)

    def _begin(self, in_control: InControlModel, settings: Settings) -> None:
        limits = in_control.limits(settings)
        limits.warnings += map(early_warning, limits.early_alarms())
        self._charts = RunningCharts(in_control, limits)
        self.row = 0
        self._first_alarms: dict[str, int | None] = {}
        self._has_counts = False
        self._last_date: np.datetime64 | None = None

    @property
    def model(self) -> str:
        return self._charts.model.label

    @property
    def _is_measured(self) -> bool:
        return self._charts.model.family.continuous is not None

    @property
    def charts(self) -> list[str]:
        return [chart.label for chart in self._charts.limits.scheme]

    @property
    def limits(self) -> list[float]:
        return self._charts.limits.values

    @property
    def lam(self) -> float:
        return self._charts.limits.settings.lam

    @property
    def warnings(self) -> list[str]:
        return self._charts.limits.warnings

    @property
    def first_alarms(self) -> dict[str, int | None]:
        return {label: self._first_alarms.get(label) for label in self.charts}

    @property
    def joint_arl0(self) -> JointArl0:
        """`arl0` and `se` of any chart's first false alarm; `lower_bound` if runs were capped.

        Where the mean moves, it is for the rows so far.
        """
        return self._charts.limits.joint_arl0()

    def update(
        self,
        count: float,
        *,
        exposure: float | None = None,
        n: int | None = None,
        covariate: Mapping[str, Any] | None = None,
        date: Any = None,
    ) -> Update:
        """Take the next count. Nothing changes if it is refused.

        Parameters
        ----------
        count
            A whole number from 0, or a measurement if the model is a law of those. For a missing
            one, call `skip`.
        exposure, n
            The row's own, where the model has an exposure or a varying number of items.
        covariate
            The row's value of each covariate, by its name.
        date
            Needed where a season or a trend was fitted to dates. It must be later than the last.
            A rolling baseline takes a date with every row, or with none.

        Returns
        -------
        Its `row`, the `statistics` by chart, and which charts have `alarms`. Where limits change
        from row to row, also the `expected` count, and `lcl` and `ucl` by chart. Where a `mixture`
        goes into alarm, also its `likeliest_changes`. The first history of a rolling baseline has
        no statistics.
        """
        series = _one_row(
            self.row + 1, count, exposure, n, covariate or {}, date, self._is_measured
        )
        last_date = self._last_date if series.times is None else self._later(series.times[0])
        charts = self._charts
        if (exposure is not None or n is not None) and not self._has_counts:
            model = charts.model.with_sizes(exposure is not None, n is not None)
            if model is not charts.model:
                charts = RunningCharts(model, model.limits(charts.limits.settings))
        watched = None if charts.model.takes_as_history(series) else charts.take(series)
        self._charts, self._has_counts, self._last_date = charts, True, last_date
        self.row += 1
        if watched is None:
            return {"row": self.row, "statistics": {}, "alarms": []}
        alarms = [label for label, on in zip(self.charts, watched.alarms[:, 0], strict=True) if on]
        self._first_alarms = dict.fromkeys(alarms, self.row) | self._first_alarms
        update: Update = {
            "row": self.row,
            "statistics": dict(zip(self.charts, watched.statistics[:, 0].tolist(), strict=True)),
            "alarms": alarms,
        }
        if any(charts.limits.is_moving):
            update["expected"] = float(watched.expected[0])
            update["lcl"] = dict(zip(self.charts, plain_numbers(watched.lcl[:, 0]), strict=True))
            update["ucl"] = dict(zip(self.charts, plain_numbers(watched.ucl[:, 0]), strict=True))
        if watched.likeliest_changes:
            update["likeliest_changes"] = watched.likeliest_changes
        return update

    def _later(self, date: np.datetime64) -> np.datetime64:
        """Refuse a date that is not new, so that a job that is run twice counts no row twice."""
        if self._last_date is not None and date <= self._last_date:
            last, given = np.datetime_as_string([self._last_date, date], "auto")
            raise InputError(f"row {self.row + 1}: {given} is not after the last date, {last}")
        return date

    def skip(self) -> None:
        """Pass over a missing count: the row advances, and the statistics stay."""
        self.row += 1
        self._charts.model.previous = NO_COUNT

    def _plugins(self) -> list[Code]:
        model = self._charts.model
        own = [model.family.code] if model.family.code else []
        return [*own, *(code for chart in self._charts.limits.scheme for code in chart.plugins)]

    def save(self, file: str | os.PathLike[str]) -> None:
        """Write the design and the state as JSON, replacing the file at once.

        Parameters
        ----------
        file
            The path to write to.
        """
        public = ("model", "charts", "limits", "lam", "row", "first_alarms", "warnings")
        scheme = self._charts.limits.scheme
        if self._charts.model.family.continuous:
            scheme = tuple(map(on_measurements, scheme))
        fields = {
            "creator": "steinsim.Monitor",
            "format_version": self._charts.model.format_version,
            **{name: getattr(self, name) for name in public},
            "seed": self._charts.limits.settings.seed,
            "weights": weight_fingerprints(scheme),
            "plugins": {code.name: code.kept() for code in self._plugins()},
            **self._charts.saved(),
        }
        settings = _saved_settings(self._charts.limits.settings)
        if settings or "rolling" in fields or self._is_measured:
            fields |= {"format_version": FORMAT_VERSION, "settings": settings}
        if self._last_date is not None:
            fields["last_date"] = str(self._last_date)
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
        if (version := fields["format_version"]) not in range(1, FORMAT_VERSION + 1):
            raise InputError(f"it has format version {version!r}; upgrade steinsim")
        settings = Settings.checked(
            _saved_scheme(fields, charts),
            (fields["limits"] or None) if "means" in fields else fields["limits"],
            checked_target(fields.get("arl0"), None, None, None),
            bool(fields.get("joint")) and not fields["limits"],
            fields["lam"],
            fields["seed"],
        )
        if version == FORMAT_VERSION:
            settings = _restored_settings(settings, fields["settings"])
        # Any other model is saved as a result of `fit` has it.
        model = RollingModel.blank(fields["rolling"]) if "rolling" in fields else model_of(fields)
        self = cls.__new__(cls)
        self._begin(model, settings)
        _check_plugins(fields.get("plugins", {}), self._plugins())
        self._charts.restore(fields)
        self._charts.limits.warnings = list(fields["warnings"])
        self.row = int(fields["row"])
        self._has_counts = self.row > 0 and fields.get("rolling", {}).get("recent", ()) is not None
        if "last_date" in fields:
            self._last_date = np.datetime64(fields["last_date"], "s")
        first_alarms = {label: fields["first_alarms"][label] for label in self.charts}
        self._first_alarms = {label: row for label, row in first_alarms.items() if row is not None}
        return self
