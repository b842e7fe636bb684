"""From what a user gives as the in-control model to the charts that can watch it."""

from collections.abc import Mapping

from steinsim.errors import InputError
from steinsim.fitting.regression.model import RowModel, is_beyond_tables, row_model_of
from steinsim.monitoring.base import Settings
from steinsim.monitoring.dynamic import MovingCharts
from steinsim.monitoring.fixed import FixedCharts
from steinsim.notation import whole_number
from steinsim.processes.labels import parse_process
from steinsim.processes.process import MAX_N, Process

Charts = FixedCharts | MovingCharts


def model_of(
    given: object, has_exposure: bool = False, n: int | None = None, n_by_row: bool = False
) -> Process | RowModel:
    """`given` is a label, or a result of `fit`."""
    if isinstance(given, Mapping) and "model" in given:
        if "regression" not in given:
            return model_of(given["model"], has_exposure, n, n_by_row)
        try:
            return RowModel.from_json(given["regression"])
        except (KeyError, TypeError, ValueError):
            raise InputError("the model is not a result of fit, or it is damaged") from None
    if not isinstance(given, str):
        raise InputError(f"a model is written like 'poi(mu=2)', or comes from fit, not {given!r}")
    if " regression on " in given:
        raise InputError(f"{given!r} is only a name; give the whole result of fit, or phase1")
    model: Process | RowModel
    if has_exposure or n_by_row or is_beyond_tables(given) or (n or 0) > MAX_N:
        model = row_model_of(given, has_exposure, n)
    else:
        model = parse_process(given).complete(
            n=None if n is None else whole_number(n, "n", 1, MAX_N)
        )
    if (n is not None and model.n != n) or (n_by_row and model.n is None):
        raise InputError(f"n does not agree with the model {model.label}")
    return model


def charts_for(model: Process | RowModel, settings: Settings) -> Charts:
    return (
        FixedCharts(model, settings)
        if isinstance(model, Process)
        else MovingCharts(model, settings)
    )
