"""How each kind of sensor is read from the solution. A kind is one entry in READERS, which serves modes and steps.

docs/extending.md shows how to add one.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from heatinv.plugin import InputError, Quantity
from heatinv_backends.conduction.heat_balance import Term, terms_at
from heatinv_backends.conduction.places import Places
from heatinv_backends.conduction.space import measure


@dataclass(frozen=True, eq=False, kw_only=True)
class Readout:
    """What the sensors of one kind read: the sum of the parts that are given. Matrices are sensors by nodes."""

    temperature: sparse.csr_array | None = None  # weights on the temperatures
    rate: sparse.csr_array | None = None  # weights on their rates of change
    reaction: sparse.csr_array | None = None  # weights on the heat that Dirichlet nodes take in
    terms: Sequence[Term] = ()  # heat that leaves the nodes, weighted by each term's `read_by`
    samples: Sequence[Quantity] = ()  # for each sensor, a property that it reads at its point
    allows_moving_face: bool = False  # whether stepping/probes.py can follow it while the nodes move


def read_temperature(places: Places) -> Readout:
    return Readout(temperature=places.mean(), allows_moving_face=True)


def read_conductivity(places: Places) -> Readout:
    return Readout(samples=places.material("conductivity"), allows_moving_face=True)


def read_flux(places: Places) -> Readout:
    """The mean flux into a face: what its conditions apply, plus the reaction at its Dirichlet nodes, over its area.

    That conserves energy exactly, and converges twice as fast as a gradient.
    """
    problem = places.problem
    space = places.space
    reaction = sparse.csr_array((len(places.sensors), len(space.points)))
    applied = []
    for row, sensor in enumerate(places.sensors):
        face = str(sensor.on)
        area = measure(space, places.site(row))
        if area <= 0:
            raise InputError(f"'{face}' has no area, so no flux crosses it", ("sensor", places.indices[row], "on"))
        reaction += places.one_row(row, _share_of_reaction(places, face) / area)
        # The face may overlap several boundaries, each with conditions of its own.
        for boundary in problem.boundary:
            overlap = space.face(boundary, face)
            if measure(space, overlap) > 0:
                weights = np.zeros(len(space.points))
                weights[overlap.nodes] = -1 / area  # a term is heat that leaves
                read_by = places.one_row(row, weights)
                applied += [
                    replace(term, read_by=read_by) for term in terms_at(problem, space, "boundary", boundary, overlap)
                ]
    return Readout(reaction=reaction, terms=applied, allows_moving_face=True)


def _share_of_reaction(places: Places, face: str) -> np.ndarray:
    """A face's share in each node's reaction. A node between two Dirichlet faces divides it between them."""
    space = places.space
    ones = np.ones(len(space.points))
    own = np.zeros(len(ones))
    whole = np.zeros(len(ones))
    for name, boundary in places.problem.boundary.items():
        if boundary.temperature is not None:
            # The diagonal is positive at every node, which the row sums of high-order elements are not.
            own += space.face(name, face).matrix("mass", ones).diagonal()
            whole += space.face(name).matrix("mass", ones).diagonal()
    whole = space.assembled(whole)
    return space.assembled(own) / np.where(whole > 0, whole, 1)


READERS: dict[str, Callable[[Places], Readout]] = {
    "temperature": read_temperature,
    "conductivity": read_conductivity,
    "flux": read_flux,
}
SENSOR_FEATURES = frozenset(f"{kind} sensors" for kind in READERS)
