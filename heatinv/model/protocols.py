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
    """What a plugin may ask of the run that it is part of."""

    ranks: Ranks = field(default_factory=Ranks)
    allow_commands: bool = False
    warnings: list[str] = field(default_factory=list)
    timings: dict[str, float] = field(default_factory=dict)
    inputs: list[Path] = field(default_factory=list)  # files that the plugin read, to be hashed in the result
    # Builds a model of a variation on the problem, with the run's backend and options.
    build: Callable[[Problem], "Model"] = field(init=False)
    # The last fit of each problem, from which a fit on a refined model goes on.
    _fits: dict[Problem, tuple[Parameters, np.ndarray, np.ndarray]] = field(default_factory=dict, init=False)
    display: Display = no_progress

    def warn(self, message: str) -> None:
        """Add a warning, in plain words, to the result."""
        if message not in self.warnings:
            self.warnings.append(message)

    @contextmanager
    def progress(self, label: str, total: int | None = None) -> Iterator[Tick]:
        """Time a piece of work and show its progress. Call the yielded function after each step."""
        start = perf_counter()
        with self.display(label, total) as tick:
            yield tick
        self.timings[label] = self.timings.get(label, 0.0) + perf_counter() - start


@dataclass(frozen=True, eq=False, kw_only=True)
class Estimate:
    """A strategy's answer, from which the core makes curves and bands."""

    coefficients: np.ndarray
    covariance: Covariance
    noise: np.ndarray  # the readings' standard deviations, stated or estimated; broadcasts to times by sensors
    freedom: float = np.inf  # degrees of freedom of an estimated noise, for Student's t
    converged: bool = True
    choices: Mapping[str, Any] = field(default_factory=dict)
    # More to report, as columns under a name such as "k.kernel": an unknown's name, a dot and a word.
    tables: Mapping[str, Mapping[str, np.ndarray]] = field(default_factory=dict)
    causal: bool = False  # each instant is estimated from the past and a short look-ahead, and never corrected
    robust: bool = False  # spikes in the readings were set aside
    # The shared fit's last linear problem. It counts only while `covariance` is the one that it gave.
    linearisation: Linearised | None = None

    def __getstate__(self) -> dict[str, Any]:
        # Estimates are sent between ranks. A linearisation is large, and each rank has its own.
        return vars(self) | {"linearisation": None}


class NotConverged(ComputationError):
    """A fit failed. `best` is the best state that it reached, which is no answer but can be examined."""

    def __init__(self, message: str, best: Estimate | None = None) -> None:
        super().__init__(message)
        self.best = best


class Model(Protocol):
    """A map from the unknowns' coefficients to the readings. Every rank calls each method and gets the same answer."""

    @property
    def parameters(self) -> Parameters: ...

    @property
    def choices(self) -> Mapping[str, Any]:
        """The automatic choices, for the record; anything that JSON can hold."""

    def predict(self, coefficients: np.ndarray) -> np.ndarray:
        """The readings at `problem.readings.times`, as times by sensors, gain and offset included."""

    def jacobian(self, coefficients: np.ndarray) -> Jacobian:
        """The exact derivative of `predict`."""


class Plugin(Protocol):
    """What backends and strategies declare. The entry point names a class that takes no arguments."""

    @property
    def protocol(self) -> int:
        """The version of these protocols that it was written against."""

    @property
    def summary(self) -> str: ...

    @property
    def handles(self) -> Set[str]:
        """The `Problem.features` that it can take. A strategy lists only those that start with "unknown"."""

    @property
    def options(self) -> type:
        """A dataclass of the keys of its [solver.NAME] table, each with a default."""


class Backend(Plugin, Protocol):
    """Turns a Problem into a Model. It may also have `unavailable()`, which says why it cannot run here, or None."""

    @property
    def offers(self) -> Set[str]:
        """Its models' capabilities: "jacobian", those of the optional protocols, or any word agreed with a strategy."""

    def build(self, problem: Problem, options: Any, context: Context) -> Model: ...


class Solver(Plugin, Protocol):
    """An inverse strategy.

    It may also have `bases(problem, model, options, context)`, which maps some unknowns' names to the Basis that it
    wants for them; `solve` then gets a model on those.
    """

    @property
    def needs(self) -> Set[str]:
        """The capabilities that a backend must offer."""

    def solve(self, problem: Problem, model: Model, options: Any, context: Context) -> Estimate: ...
