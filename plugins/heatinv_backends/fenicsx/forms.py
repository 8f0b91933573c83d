"""The few UFL forms from which every term of the heat balance is assembled."""

from typing import Any

import basix.ufl
import dolfinx
import numpy as np
import ufl
from scipy import sparse

from heatinv.plugin import Ranks
from heatinv_backends.fenicsx.jit import compile_form

_compiled: dict[tuple[Any, ...], tuple[Any, Any]] = {}


def lagrange(cell: str, degree: int) -> Any:
    return basix.ufl.element("Lagrange", cell, degree, basix.LagrangeVariant.gll_warped)


class Integral:
    """One kind of integral over some cells or facets, weighted by factor × x^power.

    A facet is given as a cell and the number of its side.
    The coefficient is given by nodal values, so one compiled form serves every material and expression.
    """

    def __init__(
        self, kind: str, entities: np.ndarray, coefficient: Any, weight: tuple[int, float], ranks: Ranks
    ) -> None:
        functions = coefficient.function_space
        mesh, (power, self._factor) = functions.mesh, weight
        key = (kind, mesh.ufl_domain().ufl_coordinate_element(), functions.ufl_element(), power)
        # Compiling is collective, so the ranks must agree on whether it is needed.
        if not all(ranks.gather(key in _compiled)):
            form, placeholder = _ufl_form(*key)
            _compiled[key] = compile_form(form, ranks), placeholder
        compiled, placeholder = _compiled[key]
        integral = dolfinx.fem.IntegralType.exterior_facet if kind == "face" else dolfinx.fem.IntegralType.cell
        domains = {integral: [(1, np.ascontiguousarray(entities, np.int32).ravel())]}
        self._coefficient = coefficient
        self._form = dolfinx.fem.create_form(compiled, [functions] * 2, mesh, domains, {placeholder: coefficient}, {})
        self._matrix = dolfinx.fem.create_matrix(self._form)

    def assemble(self, coefficient: np.ndarray) -> sparse.csr_array:
        """This rank's unassembled share."""
        matrix, size = self._matrix, len(coefficient)
        self._coefficient.x.array[:] = coefficient
        matrix.data[:] = 0
        dolfinx.fem.assemble_matrix(matrix, self._form)
        # The pattern has room for other ranks' entries, which stay empty here.
        mine = matrix.indices < size
        starts = np.append(0, np.cumsum(mine))[matrix.indptr].astype(np.int32)
        return sparse.csr_array((matrix.data[mine] * self._factor, matrix.indices[mine], starts), (size, size))


def _ufl_form(kind: str, geometry: Any, element: Any, power: int) -> tuple[Any, Any]:
    mesh = ufl.Mesh(geometry)
    functions = ufl.FunctionSpace(mesh, element)
    u, v, a = ufl.TrialFunction(functions), ufl.TestFunction(functions), ufl.Coefficient(functions)
    integrand = {
        "stiffness": a * ufl.inner(ufl.grad(u), ufl.grad(v)),
        "stiffness_slope": u * ufl.inner(ufl.grad(a), ufl.grad(v)),
    }.get(kind, a * u * v)
    if power:
        integrand *= ufl.SpatialCoordinate(mesh)[0] ** power
    # One rule for all forms, so that a derivative is the exact derivative of the assembled term.
    measure = (ufl.ds if kind == "face" else ufl.dx)(1, domain=mesh, degree=3 * element.degree + power)
    return integrand * measure, a
