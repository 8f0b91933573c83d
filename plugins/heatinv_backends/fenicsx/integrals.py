"""The integrals of an unknown's spatial basis functions, from which the core finds the heat that it brings."""

import numpy as np

from heatinv.plugin import Parameters, Quantity
from heatinv_backends.conduction.space import Space, coordinates, node_measures


def basis_integrals(space: Space, parameters: Parameters, quantity: Quantity) -> np.ndarray:
    """∫ φ over the region or the face on which `quantity` stands, for each function φ as the nodes interpolate it."""
    table, name = quantity.key[:2]
    site = space.region(str(name)) if table == "region" else space.face(str(name))
    functions = parameters.bases[str(quantity.unknown)].space.design(coordinates(space.points[site.nodes]))
    return space.ranks.sum(functions.T @ node_measures(space, site)[site.nodes])
