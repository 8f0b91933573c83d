"""What a strategy offers in order to work with `prepare` and `stream`."""

from collections.abc import Callable, Mapping, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple, Protocol, runtime_checkable

import numpy as np

if TYPE_CHECKING:
    from heatinv.model.capabilities import StateSpace
    from heatinv.model.protocols import Context, Model
    from heatinv.problem.problem import Problem


class Moment(NamedTuple):
    """The unknowns at one time, as changes from their guesses at the start.

    The entries are the coefficients of each unknown's shapes (`basis.space`), in the order of `problem.unknowns`.
    1.96 standard deviations make the 95 % band.
    """

    time: float
    mean: np.ndarray
    covariance: np.ndarray


class Estimator(Protocol):
    """Gives one Moment for each update, in order, as soon as it is known."""

    def update(self, time: float, residuals: np.ndarray, noise: np.ndarray) -> Sequence[Moment]:
        """`residuals` are the readings less what they would be at the guesses, and NaN where there is none.

        `noise` is the stated one, or NaN. In a transient problem the first update is at the start.
        """

    def finish(self) -> Sequence[Moment]:
        """The Moments that were still waiting for later readings."""


@runtime_checkable
class Streaming(Protocol):
    """A Solver that splits its work into an offline and an online part."""

    def prepare(
        self, problem: "Problem", model: "Model", system: "StateSpace", options: Any, context: "Context"
    ) -> Mapping[str, np.ndarray]:
        """All that `estimator` needs, as arrays of numbers or text. Later versions must be able to use them."""

    def estimator(self, stored: Mapping[str, np.ndarray], warn: Callable[[str], None]) -> Estimator: ...
