"""The temperature at the start, where the case gives it: by formulas, or by the first readings."""

from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from scipy import sparse

from heatinv.plugin import Parameters, Problem, Quantity
from heatinv_backends.conduction.formulas import at_guess
from heatinv_backends.conduction.places import Places
from heatinv_backends.conduction.space import Space, lies_in

if TYPE_CHECKING:
    from heatinv_backends.conduction.terms import Balance

# The heat that a face takes in is taken to vary this much more freely than that which the body stores, so that the
# field is straight where the readings allow it.
_FACES_FIRST = 1e2
# An insulated body has no steady field, so a loss of this share of conduction across the body is added.
_SLIGHT_LOSS = 1e-2
_ALIKE = 1e-12  # sensors whose responses differ by less than this are at one place, and give their mean


class Start(NamedTuple):
    """One initial temperature, given at `nodes`."""

    quantity: Quantity
    nodes: np.ndarray
    # All nodes by `nodes`. A node that regions share takes the temperature of one, though its heat comes from both.
    field: sparse.csr_array
    # Sensors by `nodes`: what a sensor beside such a node must add, to read its own region's temperature.
    correction: sparse.csr_array


def start_of(problem: Problem, region: str) -> Quantity | None:
    own = problem.quantities.get(("region", region, "initial"))
    return own or problem.quantities.get(("initial", "temperature"))


def stated_starts(problem: Problem, space: Space, probe: sparse.csr_array, dirichlet: np.ndarray) -> list[Start]:
    size = len(space.points)
    if "start by region" not in problem.features:
        whole = problem.quantities.get(("initial", "temperature"))
        everywhere = sparse.eye_array(size, format="csr")
        return [Start(whole, np.arange(size), everywhere, sparse.csr_array(probe.shape))] if whole else []
    regions = list(problem.region)
    quantities = [start_of(problem, name) for name in regions]
    distinct = list(dict.fromkeys(filter(None, quantities)))
    covered = np.zeros((len(distinct), size), bool)
    filmed = [name for name, face in problem.boundary.items() if face.surface_resistance is not None]
    for name, quantity in zip(regions, quantities, strict=True):
        for site in (space.region(name), *(space.face(face, region=name) for face in filmed)):
            covered[distinct.index(quantity), site.nodes] = True  # type: ignore[arg-type]
    inside = lies_in(space, regions, probe)
    has_point = np.array([sensor.at is not None for sensor in problem.sensor], bool) & inside.any(axis=1)
    on_free_nodes = sparse.diags_array(has_point, dtype=float) @ probe @ sparse.diags_array(~dirichlet, dtype=float)
    starts = []
    for index, quantity in enumerate(distinct):
        nodes = np.flatnonzero(covered[index])
        field = sparse.diags_array(covered.argmax(axis=0) == index, dtype=float).tocsr()
        is_own = np.array([quantities[region] is quantity for region in inside.argmax(axis=1)], bool)
        correction = sparse.diags_array(is_own, dtype=float) @ on_free_nodes - on_free_nodes @ field
        starts.append(Start(quantity, nodes, field[:, nodes], sparse.csr_array(correction)[:, nodes]))
    return starts


def _first_readings(problem: Problem) -> tuple[np.ndarray, np.ndarray]:
    """The thermometers that have a fitted reading at the start, and the temperatures that those stand for."""
    readings = problem.readings
    is_thermometer = np.array([sensor.quantity == "temperature" for sensor in problem.sensor], bool)
    indices = np.flatnonzero(readings.fitted[0] & is_thermometer)
    gains, offsets = (
        np.array([problem.quantities["sensor", index, key]() for index in indices.tolist()])
        for key in ("gain", "offset")
    )
    return indices, (readings.values[0, indices] - offsets) / gains


def field_through_readings(balance: "Balance", parameters: Parameters) -> np.ndarray:
    """The field through the first readings that is nearest to a steady one, with the properties at their guess.

    It is the steady answer to the least heat that gives those readings. That heat may enter at the faces that have
    conditions, or anywhere inside, with covariances in proportion to their mass matrices. This is kriging.
    """
    problem = balance.problem
    space = balance.space
    total = space.ranks.sum
    ones = np.ones(balance.size)
    nothing = sparse.csr_array((balance.size, balance.size))
    volumes = sum((space.region(name).matrix("mass", ones) for name in problem.region), nothing)
    areas = sum((space.face(name).matrix("mass", ones) for name in problem.boundary), nothing)
    covariance = volumes / total(volumes.sum()) + _FACES_FIRST * areas / (total(areas.sum()) or 1.0)

    conductance = nothing
    for term in balance.terms:
        if term.balances and (term.form == "stiffness" or term.partners is not None):
            coefficient = np.zeros(balance.size)
            with space.ranks.together():
                guessed = at_guess(term.factors[0], problem, parameters, space.points[term.site.nodes])
            coefficient[term.site.nodes] = guessed**term.power
            conductance = conductance + term.site.matrix(term.form, coefficient)
    x = space.points[:, 0] - np.concatenate(space.ranks.gather(space.points[:1, 0]))[0]
    # Rayleigh's quotient of a straight field is about the slowest rate of conduction. Lumped masses have none.
    rate = total(x @ (conductance @ x)) / total(x @ (volumes @ x)) if total(conductance.nnz) else 1.0
    solve = balance.factorise(sparse.csr_array(conductance + _SLIGHT_LOSS * rate * volumes))

    indices, temperatures = _first_readings(problem)
    level = temperatures.mean()
    lift = np.zeros(balance.size)
    with space.ranks.together():
        for temperature, nodes in balance.dirichlet_nodes.items():
            lift[nodes] = at_guess(temperature, problem, parameters, space.points[nodes]) - level
    base = lift - solve((conductance @ lift)[:, None])[:, 0]
    probe = Places(problem, space, indices.tolist()).mean()
    fields = solve(covariance @ solve(probe.T.toarray()))
    weights, *_ = np.linalg.lstsq(total(probe @ fields), temperatures - level - total(probe @ base), rcond=_ALIKE)
    return level + base + fields @ weights
