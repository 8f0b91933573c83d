"""High-order elements in one dimension, solved by modes."""

from dataclasses import dataclass
from typing import Literal

from heatinv.plugin import PROTOCOL, Context, InputError, Model, Problem
from heatinv_backends.conduction.model import FEATURES
from heatinv_backends.galerkin.model import DEGREE, ElementModel, SineModel


@dataclass(frozen=True)
class Options:
    basis: Literal["elements", "sine"] = "elements"
    degree: int | None = None
    elements: int | None = None  # in each layer; by default graded, and refined until the noise hides the error
    terms: int | None = None  # of the sine basis

    def __post_init__(self) -> None:
        for key, most, basis in (("degree", 40, "elements"), ("elements", 10_000, "elements"), ("terms", 200, "sine")):
            if (count := getattr(self, key)) is None:
                continue
            if basis != self.basis:
                raise InputError(f'applies only to basis = "{basis}"', (key,))
            if not 1 <= count <= most:
                raise InputError(f"should be from 1 to {most:,}", (key,))


class Galerkin:
    protocol = PROTOCOL
    summary = "1D high-order elements on layered slabs, cylinders and spheres; exact in time"
    handles = FEATURES | {"layers"}
    offers = frozenset({"jacobian", "pencil"})
    options = Options

    def build(self, problem: Problem, options: Options, context: Context) -> Model:
        if options.basis == "sine":
            return SineModel(problem, options.terms or 20, context)
        return ElementModel(problem, options.degree or DEGREE, options.elements, context)
