"""The models that a fit compared."""

from typing import Generic, NamedTuple, TypeVar

import numpy as np

from steinsim.fitting.regression.model import RowModel
from steinsim.processes.labels import parse_process
from steinsim.processes.process import Process
from steinsim.results import Fit

Model = TypeVar("Model", Process, RowModel)


class FittedCandidate(NamedTuple, Generic[Model]):
    model: Model
    names: tuple[str, ...]  # of what was estimated
    loglik: float

    @property
    def family(self) -> str:
        family = self.model.family
        return family if isinstance(family, str) else family.name

    @property
    def scope(self) -> str:
        """The true models that it stands for, in words."""
        if "rho" in self.names:
            return f"{self.family}, dependent or not"
        return f"{self.family}{'' if self.model.rho else ' and independent'}"


def candidates_of(fields: Fit) -> list[FittedCandidate[Process]]:
    """Of a fit that is no regression; the chosen one first."""
    return [
        FittedCandidate(
            parse_process(each["model"]).complete(), tuple(each["estimates"]), each["loglik"]
        )
        for each in fields["candidates"]
    ]


def widest(rivals: list[FittedCandidate[Model]]) -> FittedCandidate[Model]:
    """The one with the most freedom in its law. It holds the others as special cases."""
    return max(rivals, key=lambda each: (len({"rho", "index"} & {*each.names}), each.loglik))


def akaike_weights(rivals: list[FittedCandidate[Model]]) -> np.ndarray:
    scores = np.array([each.loglik - len(each.names) for each in rivals])
    weights = np.exp(scores - scores.max())
    return np.asarray(weights / weights.sum())
