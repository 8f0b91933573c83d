"""High-order elements in one dimension, solved by modes."""

from dataclasses import dataclass

from heatinv.plugin import PROTOCOL, Context, InputError, Model, Problem
from heatinv_backends.conduction.layered import LayeredModel
from heatinv_backends.conduction.model import FEATURES
from heatinv_backends.conduction.reduction import Subspace
from heatinv_backends.galerkin.line import Line


@dataclass(frozen=True)
class Options:
    degree: int = 6
    elements: int | None = None  # in each layer; by default graded, and refined until the noise hides the error

    def __post_init__(self) -> None:
        if not 1 <= self.degree <= 40:
            raise InputError("should be from 1 to 40", ("degree",))
        if self.elements is not None and not 1 <= self.elements <= 10_000:
            raise InputError("should be from 1 to 10,000", ("elements",))


class Galerkin:
    protocol = PROTOCOL
    summary = "1D high-order elements on layered slabs, cylinders and spheres; exact in time"
    handles = FEATURES | {"layers"}
    offers = frozenset({"jacobian"})
    options = Options

    def build(self, problem: Problem, options: Options, context: Context) -> Model:
        return LayeredModel(
            problem,
            lambda edges, layers: Line(problem, edges, layers, options.degree),
            lambda system, _: Subspace(system, problem),
            options.degree,
            options.elements,
            context,
        )
