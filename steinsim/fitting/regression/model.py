"""A regression model for counts, which gives each row a law of its own."""

import math
from collections.abc import Iterable, Set
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from steinsim._utils.textfile import at
from steinsim.data.series import MAX_COUNT, Series
from steinsim.errors import InputError
from steinsim.fitting.regression.design_matrix import Terms
from steinsim.notation import Term, Value, parse_terms, whole_number
from steinsim.processes.base import MAX_INDEX, MAX_MEAN, NO_COUNT, Family
from steinsim.processes.families import ROW_FAMILIES, usual_family
from steinsim.processes.labels import family_named, numbers_of, usual_term
from steinsim.processes.process import MAX_N, checked_rho
from steinsim.processes.time_varying import MAX_ROW_MEAN, Row, RowLaw, RowLaws, with_mean


@dataclass(frozen=True)
class RowModel:
    """The log of the mean per unit of exposure, or the log-odds, is linear in the terms."""

    family: Family
    coefficients: tuple[float, ...]  # in the order of the terms' columns
    terms: Terms
    dispersion: float = 0.0  # as its law has it
    fixed_index: bool = False  # whether an nb keeps its index as the mean moves, or its ν
    rho: float = 0.0
    has_exposure: bool = False
    n: int | None = None  # where rows do not give their own

    @property
    def is_plain(self) -> bool:
        """Whether a label of the notation says all about it."""
        has_n = self.n is not None or not self.family.is_bounded
        keeps_index = self.fixed_index or self.family.fixed_index_row_law is None
        return has_n and keeps_index and not self.terms.names

    @property
    def label(self) -> str:
        if not self.is_plain:
            parts = [*(["exposure"] if self.has_exposure else []), *self.terms.names]
            parts += ["n"] if self.family.is_bounded and self.n is None else []
            parts += ["the last count"] if self.rho else []
            return f"{self.family.name} regression on {', '.join(parts)}"
        unit = self.unit_means(np.array(self.coefficients[0]))
        named: dict[str, Value] = {"mu": float(f"{unit * (self.n or 1):.10g}")}
        if self.family.has_index:
            named["index"] = float(f"{self.stated_dispersion()[1]:.10g}")
        if self.n is not None:
            named["n"] = self.n
        if self.rho:
            named |= {"rho": self.rho, "serial": Term("inarch")}
        return str(Term(self.family.name, keywords=tuple(named.items())))

    def stated_dispersion(self) -> tuple[str, float, float]:
        """Return the dispersion's usual name and value, and its derivative in `dispersion`."""
        if self.is_plain:
            slope = 1 if self.n is None else self.n - 1
            return "index", 1 + self.dispersion * slope, slope
        if self.family.is_bounded:
            return "intraclass correlation", self.dispersion, 1
        return "nu", 1 / self.dispersion, -1 / self.dispersion**2

    def law(self, mean: Any, n: Any) -> RowLaw:
        """Return the family's law at these means and numbers of items."""
        law = (self.fixed_index and self.family.fixed_index_row_law) or self.family.row_law
        assert law is not None
        return law(mean, n, self.dispersion)

    def with_dispersion(self, dispersion: float) -> "RowModel":
        """Return this model in the usual family for that dispersion, which may be 0."""
        family = usual_family(self.family.is_bounded, dispersion > 0)
        return replace(self, family=family, dispersion=dispersion)

    def unit_means(self, linear: np.ndarray) -> np.ndarray:
        """Return the means of one unit of exposure, or of one item, from the linear predictor."""
        odds = np.exp(np.minimum(linear, 100))
        return np.asarray(odds / (1 + odds) if self.family.is_bounded else odds)

    def sizes(self, series: Series) -> np.ndarray:
        """Return each row's number of items or exposure, which is 1 where there is neither."""
        if self.family.is_bounded:
            if series.n is None and self.n is None:
                raise InputError(f"{series.place(0)}: the model needs n, the number of items")
            return np.full(len(series.rows), self.n) if series.n is None else series.n.astype(int)
        if series.n is not None:
            raise InputError(f"n goes with the families bin and bb, and not with {self.label}")
        if self.has_exposure != (series.exposure is not None):
            needs = "needs an" if self.has_exposure else "has no"
            raise InputError(f"{series.place(0)}: the model {self.label} {needs} exposure")
        return np.ones(len(series.rows)) if series.exposure is None else series.exposure

    def items(self, series: Series) -> np.ndarray | None:
        return self.sizes(series) if self.family.is_bounded else None

    def means(self, series: Series) -> np.ndarray:
        # Column by column, so that a row's mean has the same bits in a series of any length.
        columns = zip(self.coefficients, self.terms.columns(series).values(), strict=True)
        linear = np.asarray(sum(coefficient * column for coefficient, column in columns))
        return np.asarray(self.unit_means(linear) * self.sizes(series))

    def laws(self, series: Series) -> RowLaws:
        """Return the laws of the rows, or refuse a series that lacks what the model needs."""
        means = self.means(series)
        if (means > MAX_ROW_MEAN).any():
            row = int((means > MAX_ROW_MEAN).argmax())
            raise InputError(
                f"{series.place(row)}: the model expects {means[row]:.3g}, and the most is"
                f" {MAX_ROW_MEAN:g}; check its exposure, covariates and trend"
            )
        return RowLaws(with_mean(self.law(means, self.items(series)), means), self.rho)

    def rows(
        self, series: Series, previous: np.ndarray, lams: Set[float], last: Row | None = None
    ) -> list[Row]:
        """Return the series' rows one by one, as the charts take them, going on from `last`."""
        law = self.laws(series).law
        items = [None] * len(series.rows) if law.n is None else law.n.tolist()
        follows, leads = (previous != NO_COUNT).tolist(), self.terms.leads(series).tolist()
        return self.rows_from(
            zip(law.mean.tolist(), items, follows, leads, strict=True), lams, last
        )

    def rows_from(
        self,
        values: Iterable[tuple[float, int | None, bool, float]],
        lams: Set[float],
        last: Row | None,
    ) -> list[Row]:
        """Return the rows that have these values of the mean, n, `follows` and `lead`."""
        rows = []
        for mean, n, follows, lead in values:
            before = last.law.mean if last else mean
            earlier = last.smoothed_means if last else dict.fromkeys(lams, mean)
            smoothed = {lam: level + lam * (mean - level) for lam, level in earlier.items()}
            last = Row(self.law(mean, n), self.rho, before, smoothed, follows, lead)
            rows.append(last)
        return rows

    def to_json(self) -> dict[str, Any]:
        terms = self.terms._asdict() | {
            "seasons": list(self.terms.seasons),
            "covariates": [[name, list(levels)] for name, levels in self.terms.covariates],
            "unused": list(self.terms.unused),
        }
        plain = {"family": self.family.name, "coefficients": list(self.coefficients)}
        return vars(self) | plain | {"terms": terms}

    @classmethod
    def from_json(cls, fields: dict[str, Any]) -> "RowModel":
        return cls(
            ROW_FAMILIES[fields["family"]],
            tuple(map(float, fields["coefficients"])),
            Terms.from_json(fields["terms"]),
            float(fields["dispersion"]),
            bool(fields["fixed_index"]),
            checked_rho(fields["rho"]),
            bool(fields["has_exposure"]),
            None if fields["n"] is None else int(fields["n"]),
        )


def is_beyond_tables(label: object) -> bool:
    """Return whether a label's mean, index or n is too large for a process with a table."""
    parameters = dict(usual_term(label).keywords)
    limits = {"mu": MAX_MEAN, "index": MAX_INDEX, "n": MAX_N}
    return any(
        isinstance(v := parameters.get(key), float) and v > most for key, most in limits.items()
    )


def row_model_of(label: str, has_exposure: bool, n: int | None = None) -> RowModel:
    """Return the regression without terms that a label describes.

    Its ranges are wider than those of a process. With an exposure, `mu` is for one unit of it.
    """
    term, others = usual_term(label), parse_terms(label)[1:]
    family = family_named(term.name)
    with at(label.strip()):
        if others or term.positional or not family.row_law:
            raise InputError(
                f"with an exposure, a column of n or a mean above {MAX_MEAN:,.0f}, the model is one"
                f" of {', '.join(ROW_FAMILIES)}, with named parameters"
            )
        is_bounded = family.is_bounded
        known = ["mu", "index", "rho", "serial", *(["n"] if is_bounded else [])]
        parameters = numbers_of(term, known)
        if parameters.get("rho") and str(dict(term.keywords).get("serial")) != "inarch":
            raise InputError("thinning needs one mean of at most 2,000; add serial=inarch")
        if is_bounded and has_exposure:
            raise InputError("bounded counts take their n, not an exposure")
        if is_bounded:
            if "n" not in parameters and n is None:
                raise InputError("it needs the n that its mu is for: add n=100, say")
            n = whole_number(parameters.get("n", n), "n", 1, MAX_COUNT)
        mean, index = parameters.get("mu", 0), parameters.get("index", 1)
        if not 0 < mean < min(MAX_ROW_MEAN, n or math.inf):
            raise InputError(f"mu must be above 0, and below {'n' if n else f'{MAX_ROW_MEAN:g}'}")
        if family.has_index and not 1 < index < (n or MAX_ROW_MEAN):
            raise InputError(f"index must be above 1, and below {n or MAX_ROW_MEAN:g}")
        if not family.has_index and index != 1:
            raise InputError(f"{term.name} always has index 1")
        rho = checked_rho(parameters.get("rho", 0))
    intercept = math.log(mean / (n - mean) if is_bounded and n else mean)
    dispersion = (index - 1) / (n - 1) if n and index > 1 else index - 1
    own_n = n if is_bounded else None
    return RowModel(family, (intercept,), Terms(), dispersion, True, rho, has_exposure, own_n)
