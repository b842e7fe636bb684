"""`read_counts`: one series from a file or a DataFrame."""

import os
from collections.abc import Mapping, Sequence
from typing import Any

import pandas as pd
import xarray as xr

from steinsim.reading.groups import read_groups
from steinsim.reading.selection import Selection


def read_counts(
    file: str | os.PathLike[str] | pd.DataFrame,
    column: str | int | None = None,
    *,
    label: str | int | None = None,
    sheet: str | None = None,
    encoding: str | None = None,
    skip_missing: bool = False,
    where: Mapping[str, Any] | str | Sequence[str] | None = None,
    per: str | None = None,
    keep_order: bool = False,
    exclude: Any = None,
    exposure: str | int | None = None,
    n: str | None = None,
    covariate: str | Sequence[str] | None = None,
) -> xr.DataArray:
    """The counts of a text file, a workbook or a DataFrame; ``"-"`` is standard input.

    Parameters
    ----------
    file
        Its path, or a DataFrame.
    column, label
        The columns of the counts and of their dates or labels, by name or by number from 1. By
        default they are found, and an ambiguous count column is an error.
    sheet
        The sheet of an xlsx, xls or ods workbook; by default the first with numbers.
    encoding
        That of a text file, such as cp1250; by default it is worked out.
    skip_missing
        Leave out rows in which a value is missing, instead of refusing them.
    where
        Read only some rows: ``{"ward": "A"}``, ``{"ward": ["A", "B"]}`` or ``"ward=A"``.
    per
        Sum the counts by ``"day"``, ``"week"`` or ``"month"``, or count the rows of a line list.
    keep_order
        Take the rows as they stand, instead of putting them in time order.
    exclude
        Leave out rows, by number, date or label, or as ``"FROM..TO"``; one or several.
    exposure, n, covariate
        The columns of each row's exposure, of its number of items, and of one or more covariates.

    Returns
    -------
    Counts along `row`, from 1 in time order; rows that were left out keep their numbers. Where
    there are any, `label` (as typed), `time`, `exposure`, `n` and `covariate_NAME` are coordinates.
    The attribute `notes` lists whatever was skipped or guessed, `column` names what was counted,
    and `source` the file.

    Raises
    ------
    InputError
        With the row and the line of a value that cannot be used.
    """
    selection = Selection(
        column=column,
        label=label,
        sheet=sheet,
        encoding=encoding,
        skip_missing=skip_missing,
        where=where,
        per=per,
        keep_order=keep_order,
        exclude=exclude,
        exposure=exposure,
        n=n,
        covariate=covariate,
    )
    (group,), _ = read_groups(file, selection)
    assert group.series is not None
    return group.series.labelled()
