"""The terms that are more than one entry of HEAT_BALANCE: those with a direction, latent heat, and surface films."""

from dataclasses import replace

import numpy as np

from heatinv.plugin import InputError, Parameters, Problem, Quantity
from heatinv_backends.conduction.contact import JointedSpace
from heatinv_backends.conduction.directions import Directions, capacity_factors, entries_of
from heatinv_backends.conduction.formulas import at_guess
from heatinv_backends.conduction.heat_balance import Term, terms_at
from heatinv_backends.conduction.space import Space
from heatinv_backends.timescales import time_scales

# Modes need some heat capacity at every node. A film gets so little that its own time constant is this share of the
# shortest time between readings; much less would be lost in the rounding of the other modes.
_FILM_TIME = 1e-6


def region_terms(problem: Problem, space: Space, name: str, directions: Directions | None) -> list[Term]:
    """`directions` are needed if the region is orthotropic or moves."""
    site = space.region(name)
    terms = terms_at(problem, space, "region", name, directions.volume() if directions else site)
    terms = [replace(term, site=site) if term.form == "stiffness" else term for term in terms]
    if problem.region[name].is_lumped:
        # Its nodes are tied together instead.
        terms = [term for term in terms if term.form != "stiffness"]
    latent = _latent_heat(problem, space, name)
    if problem.transient:
        terms += latent
    if directions is None:
        return terms
    conductivities = entries_of(problem, name, "conductivity")
    for axis, conductivity in enumerate(conductivities):
        terms.append(Term(directions.conduction(axis), "stiffness", (conductivity,), "temperature"))
    if directions.moves:
        terms += _advection(problem, name, directions, latent)
        by_axis: dict[int | None, Quantity] = dict(enumerate(conductivities))
        by_axis = by_axis or {None: problem.quantities["region", name, "conductivity"]}
        for own_axis, conductivity in by_axis.items():
            site = directions.upwind_conduction(own_axis)
            terms.append(Term(site, "mass", (conductivity,), "temperature", transport="upwind conduction"))
    return terms


def film_terms(problem: Problem, space: Space, name: str, parameters: Parameters, by_modes: bool) -> list[Term]:
    """The heat that crosses a boundary's film is (the jump in T) / resistance."""
    assert isinstance(space, JointedSpace)
    resistance = problem.quantities["boundary", name, "surface_resistance"]
    terms = []
    for region in problem.region:
        film = space.film(name, region)
        if not space.ranks.sum(len(film.nodes)):
            continue
        terms.append(Term(film, "mass", (resistance,), "temperature", power=-1, partners=film.partners))
        if by_modes and problem.transient:
            with space.ranks.together():
                own = at_guess(resistance, problem, parameters, space.points[film.nodes]).max(initial=0)
            shortest_time, _ = time_scales(problem)
            capacity = float(_FILM_TIME * shortest_time / max(space.ranks.gather(own)))
            stand_in = Quantity(("region", region, "heat_capacity"), capacity)
            terms.append(Term(space.face(name, region=region), "mass", (stand_in,), "rate"))
    return terms


def _latent_heat(problem: Problem, space: Space, name: str) -> list[Term]:
    """The storage of latent heat, as a list of one term or none."""
    if ("region", name, "latent_heat") not in problem.quantities:
        return []
    factors = tuple(problem.quantities["region", name, key] for key in ("density", "latent_heat"))
    if "t" in factors[0].arguments:
        raise InputError("cannot depend on t in a region with latent heat", factors[0].key)
    melting = entries_of(problem, name, "melting") or [problem.quantities["region", name, "melting"]]
    return [Term(space.region(name), "mass", factors, "rate", melting=tuple(melting))]


def _advection(problem: Problem, name: str, directions: Directions, latent: list[Term]) -> list[Term]:
    """velocity · grad(heat content), with a term for each coordinate and each kind of heat."""
    capacity = capacity_factors(problem, name)
    for factor in (*capacity, *(own for term in latent for own in (*term.factors, *term.melting))):
        if factor.arguments & set("xyz"):
            raise InputError("cannot depend on the position in material that moves", factor.key)
    terms = []
    for axis, velocity in enumerate(entries_of(problem, name, "velocity")):
        if isinstance(velocity.value, float) and velocity.value == 0:
            continue
        if "xyz"[axis] in velocity.arguments and (velocity.unknowns or "t" in velocity.arguments):
            raise InputError("may change along its own direction only if it is known and steady", velocity.key)
        site = directions.advection(axis)
        sensible = Term(site, "mass", (*capacity, velocity), "temperature", transport="advection", axis=axis)
        terms.append(sensible)
        terms += [replace(sensible, factors=(*own.factors, velocity), melting=own.melting) for own in latent]
    return terms


def open_inflow(
    problem: Problem, space: Space, terms: list[Term], dirichlet: np.ndarray, parameters: Parameters
) -> float:
    """The share of all the flow through the surface that enters where no temperature is prescribed.

    By Gauss's theorem, the columns of ∫ w ∂u/∂x add up to each node's part in the surface's normal.
    """
    size = len(space.points)
    outflow = np.zeros(size)
    scale = 0.0
    for term in terms:
        if term.transport != "advection" or term.melting:
            continue
        velocity = np.zeros(size)
        with space.ranks.together():
            velocity[term.site.nodes] = at_guess(term.factors[-1], problem, parameters, space.points[term.site.nodes])
        own = space.assembled(term.site.matrix("mass", velocity).sum(axis=0))
        outflow += own
        scale += np.abs(own).sum()
    entering, whole = space.ranks.sum(np.array([np.maximum(-outflow[~dirichlet], 0).sum(), scale]))
    return float(entering / whole) if whole else 0.0
