"""The few UFL forms from which every term of the heat balance is assembled."""

from typing import Any, Literal

import basix.ufl
import dolfinx
import numpy as np
import ufl
from scipy import sparse

from heatinv.plugin import Ranks
from heatinv_backends.fenicsx.jit import compile_form

# With a the coefficient: ∫ a u v, ∫ a ∇u·∇v and ∫ u ∇a·∇v over cells, and ∫ a u v over facets.
type Kind = Literal["mass", "stiffness", "stiffness_slope", "face"]

_SUBDOMAIN = 1  # each form has one subdomain, whose entities are given only after it is compiled
_compiled: dict[tuple[Any, ...], tuple[Any, Any]] = {}  # each form with the placeholder of its coefficient


def lagrange(cell: str, degree: int) -> Any:
    return basix.ufl.element("Lagrange", cell, degree, basix.LagrangeVariant.gll_warped)


def integrated(integrand: Any, mesh: Any, degree: int, power: int, *, on_facets: bool) -> Any:
    """The UFL form ∫ integrand x^power, for elements of this `degree` on a UFL `mesh`."""
    if power:
        integrand *= ufl.SpatialCoordinate(mesh)[0] ** power
    measure = ufl.ds if on_facets else ufl.dx
    # Exact for a product of three fields. All forms share it, so that a derivative is that of the assembled term.
    return integrand * measure(_SUBDOMAIN, domain=mesh, degree=3 * degree + power)


def subdomain(entities: np.ndarray) -> dict[Any, list[tuple[int, np.ndarray]]]:
    """Where to integrate, as `create_form` takes it. `entities` are cells, or rows of a cell and one of its sides."""
    kind = dolfinx.fem.IntegralType.cell if entities.ndim == 1 else dolfinx.fem.IntegralType.exterior_facet
    return {kind: [(_SUBDOMAIN, np.ascontiguousarray(entities, np.int32).ravel())]}


class MatrixShare:
    """Assembles this rank's share of a bilinear form, times a `factor`. Its pattern is the same every time."""

    def __init__(self, form: Any, factor: float) -> None:
        self._form = form
        self._factor = factor
        self._matrix = dolfinx.fem.create_matrix(form)
        index_map = form.function_spaces[0].dofmap.index_map
        self._size = index_map.size_local + index_map.num_ghosts
        # The pattern has room for other ranks' entries, which stay empty here.
        self._mine = self._matrix.indices < self._size
        self._starts = np.append(0, np.cumsum(self._mine))[self._matrix.indptr].astype(np.int32)

    def assemble(self) -> sparse.csr_array:
        matrix = self._matrix
        matrix.data[:] = 0
        dolfinx.fem.assemble_matrix(matrix, self._form)
        entries = matrix.data[self._mine] * self._factor
        return sparse.csr_array((entries, matrix.indices[self._mine], self._starts.copy()), (self._size, self._size))


class Integral:
    """One kind of integral over some cells or facets. The `weight`, (power, factor), stands for factor × x^power.

    The coefficient is given by nodal values, so one compiled form serves every material and expression.
    """

    def __init__(
        self, kind: Kind, entities: np.ndarray, coefficient: Any, weight: tuple[int, float], ranks: Ranks
    ) -> None:
        functions = coefficient.function_space
        mesh = functions.mesh
        power, factor = weight
        key = (kind, mesh.ufl_domain().ufl_coordinate_element(), functions.ufl_element(), power)
        # Compiling is collective, so the ranks must agree on whether it is needed.
        if not all(ranks.gather(key in _compiled)):
            form, placeholder = _ufl_form(*key)
            _compiled[key] = (compile_form(form, ranks), placeholder)
        compiled, placeholder = _compiled[key]
        form = dolfinx.fem.create_form(
            compiled, [functions, functions], mesh, subdomain(entities), {placeholder: coefficient}, {}
        )
        self._coefficient = coefficient
        self._share = MatrixShare(form, factor)

    def assemble(self, coefficient: np.ndarray) -> sparse.csr_array:
        """This rank's unassembled share, for a coefficient with these values at the nodes."""
        self._coefficient.x.array[:] = coefficient
        return self._share.assemble()


def _ufl_form(kind: Kind, geometry: Any, element: Any, power: int) -> tuple[Any, Any]:
    """The form on any mesh of such cells, and its coefficient."""
    mesh = ufl.Mesh(geometry)
    functions = ufl.FunctionSpace(mesh, element)
    u = ufl.TrialFunction(functions)
    v = ufl.TestFunction(functions)
    a = ufl.Coefficient(functions)
    if kind == "stiffness":
        integrand = a * ufl.inner(ufl.grad(u), ufl.grad(v))
    elif kind == "stiffness_slope":
        integrand = u * ufl.inner(ufl.grad(a), ufl.grad(v))
    else:
        integrand = a * u * v
    return integrated(integrand, mesh, element.degree, power, on_facets=kind == "face"), a
