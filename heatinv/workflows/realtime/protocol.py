"""What a strategy offers in order to work with `prepare` and `stream`."""

from collections.abc import Callable, Mapping, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple, Protocol, runtime_checkable

import numpy as np

if TYPE_CHECKING:
    from heatinv.model.capabilities import StateSpace
    from heatinv.model.protocols import Context, Model
    from heatinv.problem.problem import Problem


class Moment(NamedTuple):
    """The unknowns at one time, as an `Estimator` gives them.

    The n entries are the coefficients of each unknown's spatial basis functions (`basis.space`), in the order of
    `problem.unknowns`. An unknown that does not depend on position has one.

    Attributes:
        time: That of the row which it answers, in seconds.
        mean: Shape (n,). The changes from the guesses at the start, in each unknown's own unit. In a steady
            problem, NaN says that this row has no estimate.
        covariance: Shape (n, n), in those units squared. 1.96 standard deviations make the 95 % band, so an
            estimator that has had to estimate the noise widens the covariance by Student's factor itself.
    """

    time: float
    mean: np.ndarray
    covariance: np.ndarray


class Estimator(Protocol):
    """The online part of a `Streaming` strategy. It gives one Moment for each update, in order, once that is known.

    Its memory should not grow with the number of rows.
    """

    def update(self, time: float, residuals: np.ndarray, noise: np.ndarray) -> Sequence[Moment]:
        """Take one row of readings.

        Args:
            time: In seconds, later than the last. In a transient problem the first update is at the start, and has
                only NaN for residuals if nothing was read then.
            residuals: Shape (sensors,), in the order of `problem.sensor` and in each sensor's unit. The readings
                less what they would be with the unknowns at their guesses; NaN where there is none to fit.
            noise: Shape (sensors,). The stated standard deviations, in the same units; NaN where none is stated.

        Returns:
            The Moments that this row completes, the earliest first. There may be none, or several.
        """

    def finish(self) -> Sequence[Moment]:
        """The Moments that were still waiting for later readings. It is called once, after the last update."""


@runtime_checkable
class Streaming(Protocol):
    """A strategy that splits its work into an offline part, for `prepare`, and an online one, for `stream`.

    The two may run on different computers and in different versions, and share nothing but the stored arrays.
    """

    def prepare(
        self, problem: "Problem", model: "Model", system: "StateSpace", options: Any, context: "Context"
    ) -> Mapping[str, np.ndarray]:
        """Do all that needs the model. Under MPI every rank calls this.

        Args:
            problem: A linear problem. Its readings are only a sample of those to come, and may be all NaN.
            model: The backend's model, on the strategy's own bases if it has any.
            system: The model's state-space form.
            options: An instance of the strategy's `options`.
            context: For warnings, which are stored and repeated by each stream, and for progress.

        Returns:
            All that `estimator` needs, as arrays of numbers or text by name. Later versions of the strategy must be
            able to use them.
        """

    def estimator(self, stored: Mapping[str, np.ndarray], warn: Callable[[str], None]) -> Estimator:
        """Start an estimate from the initial state.

        Args:
            stored: What `prepare` returned. Several streams may share it, so it must not be changed.
            warn: Passes a sentence on to the user while the stream runs.
        """
