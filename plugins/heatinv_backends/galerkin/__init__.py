"""High-order elements in one dimension: solved by modes, or by steps where the properties change."""

from dataclasses import dataclass
from typing import Literal

from heatinv.plugin import PROTOCOL, Context, InputError, Model, Problem
from heatinv_backends.conduction.methods import needs_steps
from heatinv_backends.galerkin.model import DEGREE, ElementModel, SineModel
from heatinv_backends.models.fixed import CAPABILITIES, FEATURES

# Steps cost the cube of the nodes, and kinks in tables leave less for a high degree to gain.
_STEPPED_DEGREE = 4
_SINE_TERMS = 20  # by default
_BEYOND_SINES = {"lumped mass", "surface film", "start from readings"}
# For each option, the most that makes sense and the basis that it belongs to.
_LIMITS = {
    "degree": (40, "elements"),
    "elements": (10_000, "elements"),
    "terms": (200, "sine"),
    "steps": (100_000, "elements"),
}


@dataclass(frozen=True)
class Options:
    basis: Literal["elements", "sine"] = "elements"
    degree: int | None = None
    elements: int | None = None  # in each layer; by default graded, and refined until the noise hides the error
    terms: int | None = None  # of the sine basis
    steps: int | None = None  # between readings, where coefficients vary; by default as many as the noise calls for

    def __post_init__(self) -> None:
        for key, (most, basis) in _LIMITS.items():
            count = getattr(self, key)
            if count is None:
                continue
            if basis != self.basis:
                raise InputError(f'applies only to basis = "{basis}"', (key,))
            if not 1 <= count <= most:
                raise InputError(f"should be from 1 to {most:,}", (key,))


class Galerkin:
    protocol = PROTOCOL
    summary = "1D high-order elements on layered slabs, cylinders and spheres; exact in time"
    handles = FEATURES | {"layers"}
    offers = CAPABILITIES | {"pencil", "transitions"}
    options = Options

    def build(self, problem: Problem, options: Options, context: Context) -> Model:
        stepped = needs_steps(problem)
        if options.basis == "sine":
            if stepped or problem.contact:
                raise InputError("sines are for linear problems without contacts", ("solver", "galerkin", "basis"))
            lacking = sorted(problem.features & _BEYOND_SINES)
            if lacking:
                raise InputError(f"sines cannot show {lacking[0]}; use elements", ("solver", "galerkin", "basis"))
            return SineModel(problem, options.terms or _SINE_TERMS, context)
        degree = options.degree or (_STEPPED_DEGREE if stepped else DEGREE)
        return ElementModel(problem, degree, options.elements, context, options.steps)
