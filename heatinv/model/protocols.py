"""What stands between a Problem, a backend and a strategy."""

from collections.abc import Callable, Iterator, Mapping, Set
from contextlib import AbstractContextManager, contextmanager, nullcontext
from dataclasses import dataclass, field
from pathlib import Path
from time import perf_counter
from typing import Any, Protocol

import numpy as np

from heatinv.errors import ComputationError
from heatinv.model.covariance import Covariance
from heatinv.model.jacobian import Jacobian
from heatinv.model.linearised import Linearised
from heatinv.model.parameters import Parameters
from heatinv.parallel import Ranks
from heatinv.problem.problem import Problem

PROTOCOL = 1

type Tick = Callable[[], None]
type Display = Callable[[str, int | None], AbstractContextManager[Tick]]


def no_progress(label: str, total: int | None) -> AbstractContextManager[Tick]:
    return nullcontext(lambda: None)


@dataclass
class Context:
    """What a plugin may ask of the run that it is part of.

    heatinv makes one for each run. A plain `Context()` serves for work on the side: it has one rank, and its
    warnings go nowhere.

    Attributes:
        ranks: The ranks that share the run.
        allow_commands: Whether the user lets the case run programs and write files.
        warnings: The result's warnings so far; add to them with `warn`.
        timings: The seconds spent under each label of `progress`.
        inputs: The files that were read. A plugin appends its own, and the result records their hashes.
        build: Builds a `Model` of a variation on the problem, with the run's backend and options.
        display: What shows the progress; by default nothing does.
        folder: The folder from which relative paths count: the case file's, or else the working directory.
    """

    ranks: Ranks = field(default_factory=Ranks)
    allow_commands: bool = False
    warnings: list[str] = field(default_factory=list)
    timings: dict[str, float] = field(default_factory=dict)
    inputs: list[Path] = field(default_factory=list)
    build: Callable[[Problem], "Model"] = field(init=False)
    # The last fit of each problem, from which a fit on a refined model goes on.
    _fits: dict[Problem, Any] = field(default_factory=dict, init=False)
    # The ranks, if all of them make each fit and each use of its covariance together, so that they can share those.
    _sharing_the_fit: Ranks | None = field(default=None, init=False)
    display: Display = no_progress
    folder: Path = field(default_factory=Path, kw_only=True)

    def warn(self, message: str) -> None:
        """Add a warning, in whole sentences, to the result. The same words count only once."""
        if message not in self.warnings:
            self.warnings.append(message)

    @contextmanager
    def progress(self, label: str, total: int | None = None) -> Iterator[Tick]:
        """Time a piece of work and show its progress.

        Args:
            label: What is being done, such as "Marching".
            total: The number of steps, if that is known.

        Yields:
            A function to call after each step.
        """
        start = perf_counter()
        with self.display(label, total) as tick:
            yield tick
        self.timings[label] = self.timings.get(label, 0.0) + perf_counter() - start


@dataclass(frozen=True, eq=False, kw_only=True)
class Estimate:
    """A strategy's answer, from which the core makes curves and bands.

    Attributes:
        coefficients: The answer, shape (size,), in the layout of `model.parameters`.
        covariance: That of the coefficients. With None the answer has no band, and the result says so.
        noise: The readings' standard deviations, stated or estimated, in their units. Broadcasts to (times, sensors).
        freedom: The degrees of freedom of an estimated noise, for Student's t; infinite for a stated one.
        converged: If false the run fails, and the coefficients are shown only as the best state that it reached.
        choices: The automatic choices, for the record, in JSON's types.
        tables: More to report: equally long columns, under an unknown's name, a dot and a word, such as "k.kernel".
        causal: Whether each instant is estimated from the past and a short look-ahead, and never corrected.
        robust: Whether spikes in the readings were set aside.
        linearisation: The last linear problem of `regularised_fit`. It counts only beside the covariance that it gave.
    """

    coefficients: np.ndarray
    # Any stands for None, so that code which takes the covariance of `regularised_fit` passes a type checker.
    covariance: Covariance | Any = None
    noise: np.ndarray
    freedom: float = np.inf
    converged: bool = True
    choices: Mapping[str, Any] = field(default_factory=dict)
    tables: Mapping[str, Mapping[str, np.ndarray]] = field(default_factory=dict)
    causal: bool = False
    robust: bool = False
    linearisation: Linearised | None = None

    def __getstate__(self) -> dict[str, Any]:
        # Estimates are sent between ranks. A linearisation is large, and each rank has its own.
        return vars(self) | {"linearisation": None}


class NotConverged(ComputationError):
    """What a strategy raises when its fit fails, so that the user can examine how far it got.

    Args:
        message: Why it failed, and what to try.
        best: The best state that it reached, which is reported as no answer.
    """

    def __init__(self, message: str, best: Estimate | None = None) -> None:
        super().__init__(message)
        self.best = best


class Model(Protocol):
    """A map from the unknowns' coefficients to the readings.

    Every rank calls each method and gets the same answer. `coefficients` always has the shape (parameters.size,).
    """

    @property
    def parameters(self) -> Parameters:
        """The layout of the coefficients."""

    @property
    def choices(self) -> Mapping[str, Any]:
        """The automatic choices, for the record; anything that JSON can hold."""

    def predict(self, coefficients: np.ndarray) -> np.ndarray:
        """The readings at `problem.readings.times`, shape (times, sensors), with each sensor's gain and offset."""

    def jacobian(self, coefficients: np.ndarray) -> Jacobian:
        """The exact derivative of `predict`. A backend may leave it out, and heatinv then takes differences."""


class Plugin(Protocol):
    """What backends and strategies declare. The entry point names a class that takes no arguments."""

    @property
    def protocol(self) -> int:
        """The version of these protocols that it was written against."""

    @property
    def summary(self) -> str:
        """One line for `heatinv plugins`."""

    @property
    def handles(self) -> Set[str]:
        """The `Problem.features` that it can take.

        A strategy lists only those that start with "unknown", and "several experiments" if it can fit them as one.
        """

    @property
    def options(self) -> type:
        """A dataclass of the keys of its [solver.NAME] table, each with a default."""


class Backend(Plugin, Protocol):
    """Turns a Problem into a Model.

    Like a strategy, it may also have `unavailable()`, which returns why it cannot run on this machine or None, and
    `automatic = False`, which keeps it from being chosen unless it is named.
    """

    @property
    def offers(self) -> Set[str]:
        """Its models' capabilities: "jacobian", those of the optional protocols, or any word agreed with a strategy."""

    def build(self, problem: Problem, options: Any, context: Context) -> Model:
        """The model of a problem whose features are all among `handles`.

        Args:
            problem: One experiment, with no uncertain inputs and no sensor lag.
            options: An instance of the class `options`.
            context: The run.

        Raises:
            InputError: If it cannot take the problem after all.
        """


class Solver(Plugin, Protocol):
    """An inverse strategy.

    It may also have `bases(problem, model, options, context)`, which maps some unknowns' names to the Basis that it
    wants for them; `solve` then gets a model on those.
    """

    @property
    def needs(self) -> Set[str]:
        """The capabilities that a backend must offer."""

    def solve(self, problem: Problem, model: Model, options: Any, context: Context) -> Estimate:
        """Estimate the unknowns. It is called again on each refined model.

        Args:
            problem: The problem, with the readings in `problem.readings`.
            model: The backend's model of it.
            options: An instance of the class `options`.
            context: The run.

        Raises:
            InputError: If it cannot take the problem after all.
            ComputationError: If it finds no answer; `NotConverged` if it has a best state to show.
        """
