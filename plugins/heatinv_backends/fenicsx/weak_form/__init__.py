"""A backend from your own weak form, written in UFL. See docs/weak-forms.md.

The three names here are public. The modules below are not:

    place      what an integrand sees
    inputs     the case's values at the nodes
    terms      one integrand, compiled with its derivatives
    refusals   the cases that a form must not be given
    equations  the sum of the terms
    march      Newton's method and the steps in time
    solution   one run through the record
    tangent    the derivatives of the readings
    model      the Model, with the checks of its own error
"""

from abc import ABC, abstractmethod
from functools import cached_property
from typing import Any

from heatinv.plugin import PROTOCOL, Context, InputError, Model, Problem
from heatinv_backends.fenicsx.installation import loading_dolfinx, missing_libraries
from heatinv_backends.fenicsx.options import ElementOptions as Options
from heatinv_backends.fenicsx.weak_form.place import Place

__all__ = ["Options", "Place", "WeakForm"]


class WeakForm(ABC):
    """A backend that finds the temperature T for which, for every test function v,

        Σ ∫ in_region(...) dx + Σ ∫ on_boundary(...) ds = 0.

    A subclass gives the two integrands and a `summary`. It adds to `handles` any further features that its form
    takes, such as "radiation" or "parameter perfusion". Its `options` may be a subclass of `Options`.

    Example:
        class Conduction(WeakForm):
            summary = "conduction under given fluxes"

            def in_region(self, at):
                stored = at["heat_capacity"] * at.rate * at.v
                return stored + at["conductivity"] * dot(grad(at.T), grad(at.v))

            def on_boundary(self, at):
                return -at.get("flux") * at.v
    """

    protocol = PROTOCOL
    handles = frozenset(
        {
            "layers",
            "mesh",
            "automatic mesh",
            "faces by position",
            "steady",
            "transient",
            "several regions",
            "graded properties",
            "time-dependent properties",
            "temperature dependence",
            "temperature sensors",
            "unknown loads",
            "unknown properties",
        }
    )
    offers = frozenset({"jacobian", "fields"})
    options: type[Options] = Options

    @abstractmethod
    def in_region(self, at: Place) -> Any:
        """The integrand over one region, in W/m³ times v: a UFL expression, linear in `at.v`, with no `dx`."""

    @abstractmethod
    def on_boundary(self, at: Place) -> Any:
        """The integrand over one boundary: the heat that leaves, in W/m², times v, with no `ds`.

        It is asked for each boundary that the case lists, but those with a `temperature`.
        """

    def unavailable(self) -> str | None:
        """Why this backend cannot run here, or None."""
        return missing_libraries()

    def build(self, problem: Problem, options: Options, context: Context) -> Model:
        """The Model of a problem. Raises InputError if the form does not use all that the problem states."""
        with loading_dolfinx():
            from heatinv_backends.fenicsx.weak_form.equations import Integrands
            from heatinv_backends.fenicsx.weak_form.model import OnLayers, OnMesh
        integrands = Integrands(self.in_region, self.on_boundary, options)
        if problem.geometry.layers:
            return OnLayers(problem, integrands, context)
        if options.elements is not None:
            raise InputError("the option `elements` applies to layers, and not to a mesh", ("solver",))
        return OnMesh(problem, integrands, context, self._loaded_meshes)

    @cached_property
    def _loaded_meshes(self) -> dict[Any, Any]:
        return {}
