"""What a fit leaves for the next fit of the same problem, on a finer model or with other outliers set aside."""

from dataclasses import dataclass, field

import numpy as np

from heatinv.fit.noise.model_error import ModelError
from heatinv.fit.objective import Objective
from heatinv.fit.priors.prior import Prior
from heatinv.model.parameters import Parameters
from heatinv.model.protocols import Context
from heatinv.problem.problem import Problem


@dataclass(frozen=True, eq=False)
class Hyperparameters:
    prior: Prior
    precisions: np.ndarray
    model_error: ModelError


@dataclass(frozen=True, eq=False)
class LastFit:
    coefficients: np.ndarray
    found: Hyperparameters
    memory: float  # of the noise
    rivals: list[str] = field(default_factory=list)  # warnings of other minima, which only a first fit looks for

    def start(self, parameters: Parameters) -> np.ndarray:
        return parameters.adopted(self.found.prior.parameters, self.coefficients)

    def hyperparameters(self, objective: Objective) -> Hyperparameters | None:
        """On the objective's own bases; None if it has other weights or noise groups."""
        earlier, prior = self.found, objective.prior
        if earlier.prior.labels != prior.labels or len(earlier.precisions) != prior.size + len(objective.noise.counts):
            return None
        for name, part in objective.prior.adaptable.items():
            before = earlier.prior.adaptable.get(name)
            if before is None or before.rule is not part.rule:
                return None
            prior = prior.with_part(name, part.like(before))
        return Hyperparameters(prior, earlier.precisions, earlier.model_error)


def last_fits(context: Context) -> dict[Problem, LastFit]:
    """The Context keeps them, but lies below this part and cannot name their type."""
    return context._fits
