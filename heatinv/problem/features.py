"""The words by which a problem is matched to the plugins that can take it."""

from collections.abc import Iterator
from typing import TYPE_CHECKING

from heatinv.problem.expression import names_in_switches, parse
from heatinv.problem.parts.terms import STARTS
from heatinv.problem.quantity import KINDS, Quantity
from heatinv.problem.values import Table, Uncertain

if TYPE_CHECKING:
    from heatinv.problem.problem import Problem

_NONLINEAR = frozenset({"temperature dependence", "radiation"})
# The features under which the equations' coefficients change as time goes on, so that no modes describe the body.
# Plugins put this set in their `handles`, so it must never gain the feature of a new term.
CHANGING = _NONLINEAR | {"time-dependent properties", "moving face"}


def features_of(problem: "Problem") -> frozenset[str]:
    found = {
        "layers" if problem.geometry.layers else "mesh",
        "transient" if problem.transient else "steady",
    }
    if problem.geometry.box or problem.geometry.cylinder or problem.geometry.is_cad:
        found.add("automatic mesh")
    if any(boundary.where for boundary in problem.boundary.values()):
        found.add("faces by position")
    if problem.geometry.stack:
        found.add("stacked box")
    if problem.camera:
        found.add("cameras")
    if problem.contact:
        found.add("contact")
    if any(contact.htc is not None for contact in problem.contact.values()):
        found.add("contact htc")
    if any(isinstance(region.conductivity, tuple) for region in problem.region.values()):
        found.add("orthotropic conductivity")
    if any(region.is_lumped for region in problem.region.values()):
        found.add("lumped mass")
    if problem.initial and problem.initial.rule:
        found.add(STARTS[problem.initial.rule])
    if len(problem.region) > 1:
        found.add("several regions")
    for sensor in problem.sensor:
        found.add(f"{sensor.quantity} sensors")
        if sensor._camera:
            found.add("pixels")
        if sensor.time_constant is not None:
            found.add("time constants")
        if any(sensor.at_deviation or ()):
            found.add("uncertain inputs")
    if any(isinstance(value, Uncertain) for _, value in problem._values()):
        found.add("uncertain inputs")
    for quantity in problem.quantities.values():
        found.update(_features_of_quantity(quantity))
    return frozenset(found)


def is_linear(problem: "Problem") -> bool:
    return not problem.features & _NONLINEAR and not problem.parameter


def _features_of_quantity(quantity: Quantity) -> Iterator[str]:
    kind = KINDS[quantity.kind]
    if kind.feature:
        yield kind.feature
    if quantity.unknown:
        yield "unknown loads" if kind.is_load else "unknown properties"
    if any(isinstance(operand.value, Table) for operand in quantity.operands.values()):
        yield "tables in formulas"
    if isinstance(quantity.value, str) and names_in_switches(parse(quantity.value).root):
        yield "switches"
    if "T" in quantity.arguments:
        yield "temperature dependence"
    if kind.nonlinear and kind.feature not in _NONLINEAR:
        yield "temperature dependence"
    if kind.is_load:
        return
    if quantity.arguments & set("xyz"):
        yield "graded properties"
    if "t" in quantity.arguments:
        yield "moving face" if quantity.kind == "thickness" else "time-dependent properties"
