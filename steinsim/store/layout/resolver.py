"""From a grid's labels to what they stand for."""

from collections.abc import Mapping
from functools import lru_cache
from typing import NamedTuple

from steinsim._utils.registry import Code
from steinsim.charts.chart import Scheme, weight_fingerprints
from steinsim.charts.labels import stored_scheme
from steinsim.errors import InputError
from steinsim.notation import number
from steinsim.processes.labels import stored_process
from steinsim.processes.process import Process, Template
from steinsim.runlength.scenario import DEFAULT_SHIFT_UNIT, Cell, absolute_change
from steinsim.store.layout.axes import Axes, code_names
from steinsim.store.layout.manifest import StoredDesign

_number = lru_cache(maxsize=4096)(number)


@lru_cache(maxsize=4096)
def _process(written: Template, model: Process, shift: str, unit: str) -> Process:
    return written.under(model, absolute_change(number(shift), unit, model))


@lru_cache(maxsize=4096)
def _model(written: Template, mu0: str, rho: str) -> Process:
    return written.complete(number(mu0), number(rho))


class LabelResolver(NamedTuple):
    """Turns a grid's labels into the processes, charts and cells that they stand for.

    Its two mappings hold the labels that may name users' code. Any other label is simply parsed.
    """

    processes: Mapping[str, Template]
    schemes: Mapping[str, Scheme]
    shift_unit: str = DEFAULT_SHIFT_UNIT

    def scheme(self, label: str) -> Scheme:
        return self.schemes.get(label) or stored_scheme(label)

    def process(self, label: str) -> Template:
        return self.processes.get(label) or stored_process(label)

    def model(self, labels: Mapping[str, str]) -> Process:
        return _model(self.process(labels["model"]), labels["mu0"], labels["rho"])

    def true_process(self, labels: Mapping[str, str]) -> Process:
        written, model = self.process(labels["process"]), self.model(labels)
        return _process(written, model, labels["shift"], self.shift_unit)

    def cell(self, labels: Mapping[str, str], design: StoredDesign | None) -> Cell:
        """The cell with these labels. It has no `design` if the limit is one of them."""
        model, scheme = self.model(labels), self.scheme(labels["chart"])
        if design is None:
            limits: tuple[float, ...] = (_number(labels["limit"]),)
        elif design.reason:
            raise InputError(design.reason)
        else:
            limits = design.limits
            scheme = tuple(
                chart.with_ratio(ratio) if chart.needs_ratio else chart
                for chart, ratio in zip(scheme, design.ratios, strict=True)
            )
        lam, tau, drift = (_number(labels[axis]) for axis in ("lam", "tau", "drift"))
        drift = absolute_change(drift, self.shift_unit, model)
        return Cell(model, scheme, lam, limits, self.true_process(labels), tau, drift)

    def within(self, axes: Axes) -> "LabelResolver":
        labels = [*axes["model"], *axes["process"]]
        return LabelResolver(
            {label: self.processes[label] for label in labels if label in self.processes},
            {label: self.schemes[label] for label in axes["chart"] if label in self.schemes},
            self.shift_unit,
        )

    @property
    def plugins(self) -> list[Code]:
        charts = [chart for scheme in self.schemes.values() for chart in scheme]
        families = [each.family.code for each in self.processes.values() if each.family.code]
        return [*families, *(code for chart in charts for code in chart.plugins)]

    @property
    def continuous(self) -> tuple[str, ...]:
        """The names of the models' and the processes' families that give measurements."""
        families = [process.family for process in self.processes.values()]
        return tuple(sorted({family.name for family in families if family.continuous}))

    @property
    def built_in(self) -> set[str]:
        """The names that a plug-in could have, but that mean the built-in one in some label."""
        families = [process.family for process in self.processes.values()]
        names = {family.name for family in families if not family.code}
        for chart in (chart for scheme in self.schemes.values() for chart in scheme):
            of_users = {*weight_fingerprints((chart,)), *(code.name for code in chart.plugins)}
            names |= set(code_names("chart", chart.label)) - of_users
        return names
