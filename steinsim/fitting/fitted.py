"""The models that a fit compared."""

from typing import Generic, NamedTuple, TypeVar

import numpy as np

from steinsim.fitting.regression.model import RowModel
from steinsim.processes.labels import parse_process
from steinsim.processes.process import Process
from steinsim.results import Fit

Model = TypeVar("Model", Process, RowModel)


class FittedCandidate(NamedTuple, Generic[Model]):
    """One of the models that a fit compared, with its estimates in place."""

    model: Model
    names: tuple[str, ...]  # of what was estimated
    loglik: float

    @property
    def scope(self) -> str:
        """The true models that it stands for, in words."""
        family = self.model.family.name
        if "rho" in self.names:
            return f"{family}, dependent or not"
        return f"{family}{'' if self.model.rho else ' and independent'}"


def candidates_of(fields: Fit) -> list[FittedCandidate[Process]]:
    """Return the candidates of a fit that is no regression, the chosen one first."""
    return [
        FittedCandidate(
            parse_process(row["model"]).complete(), tuple(row["estimates"]), row["loglik"]
        )
        for row in fields["candidates"]
    ]


def widest(candidates: list[FittedCandidate[Model]]) -> FittedCandidate[Model]:
    """Return the candidate with the freest law, which holds the others as special cases."""
    return max(
        candidates, key=lambda fitted: (len({"rho", "index"} & {*fitted.names}), fitted.loglik)
    )


def akaike_weights(candidates: list[FittedCandidate[Model]]) -> np.ndarray:
    scores = np.array([fitted.loglik - len(fitted.names) for fitted in candidates])
    weights = np.exp(scores - scores.max())
    return np.asarray(weights / weights.sum())
