"""The integral of one of the user's integrands over its place, with the derivatives that UFL takes of it."""

from collections.abc import Collection
from typing import Any

import dolfinx
import numpy as np
import ufl
from scipy import sparse
from ufl.algorithms import expand_derivatives, extract_coefficients, extract_type
from ufl.algorithms.check_arities import ArityMismatch, check_form_arity

from heatinv.plugin import InputError
from heatinv_backends.fenicsx.forms import MatrixShare, integrated, subdomain
from heatinv_backends.fenicsx.jit import compile_form
from heatinv_backends.fenicsx.space import Entities, MeshSpace


class Term:
    """∫ integrand over a site, weighted as the body's curvature asks. `key` names the place in the case."""

    def __init__(self, integrand: Any, site: Entities, space: MeshSpace, key: tuple[str, str]) -> None:
        self._site = site
        self._space = space
        self._form = _checked_form(integrand, site, space, key)
        self.symbols = {*self._form.coefficients(), *self._form.constants()}  # those that are left in it
        self._compiled: Any = None

    @property
    def empty(self) -> bool:
        return bool(self._form.empty())

    def is_affine(self, variables: Collection[Any]) -> bool:
        """Whether it is a constant plus a linear function of these coefficients, taken together."""
        variables = self.symbols & set(variables)
        # UFL's derivative of a step is zero, so a condition must be looked for by itself.
        conditions = extract_type(self._form, ufl.classes.Condition)
        if any(variables & set(extract_coefficients(condition)) for condition in conditions):
            return False
        return not any(variables & set(self._derivative(variable).coefficients()) for variable in variables)

    def add_to(self, residual: np.ndarray) -> None:
        """Add this rank's share, at the symbols' present values and without the weight's factor. Collective."""
        if self._compiled is None:
            self._compiled = self._compile(self._form)
        dolfinx.fem.assemble_vector(residual, self._compiled)

    def derivative(self, symbol: Any) -> "Derivative | None":
        """By the nodal values of one coefficient; None if that is zero. Collective."""
        form = self._derivative(symbol)
        if form.empty():
            return None
        _, factor = self._space.weight
        return Derivative(MatrixShare(self._compile(form), factor), set(form.coefficients()))

    def _derivative(self, symbol: Any) -> Any:
        return expand_derivatives(ufl.derivative(self._form, symbol, ufl.TrialFunction(self._space.functions)))

    def _compile(self, form: Any) -> Any:
        space = self._space
        return dolfinx.fem.create_form(
            compile_form(form, space.ranks),
            [space.functions] * len(form.arguments()),
            space.domain.mesh,
            subdomain(self._site.rows),
            {coefficient: coefficient for coefficient in form.coefficients()},
            {constant: constant for constant in form.constants()},
        )


class Derivative:
    """A term's derivative, which is assembled again only after a symbol that it depends on has changed."""

    def __init__(self, share: MatrixShare, symbols: set[Any]) -> None:
        self.symbols = symbols
        self._share = share
        self._matrix: sparse.csr_array | None = None

    def forget(self) -> None:
        self._matrix = None

    def matrix(self) -> sparse.csr_array:
        """This rank's unassembled share."""
        if self._matrix is None:
            self._matrix = self._share.assemble()
        return self._matrix


def _checked_form(integrand: Any, site: Entities, space: MeshSpace, key: tuple[str, str]) -> Any:
    def fault(text: str) -> InputError:
        method = "on_boundary" if site.on_facets else "in_region"
        return InputError(f"the backend's `{method}` {text}", key)

    if isinstance(integrand, ufl.Form):
        raise fault("should return an integrand; leave out `dx` or `ds`, which heatinv adds")
    if not isinstance(integrand, ufl.classes.Expr | int | float):
        raise fault(f"should return a UFL expression, or 0 for none; it gave {integrand!r:.60}")
    integrand = ufl.as_ufl(integrand)
    if integrand.ufl_shape or integrand.ufl_free_indices:
        raise fault(f"should return a scalar, but its expression has the shape {integrand.ufl_shape}")
    power, _ = space.weight
    mesh = space.domain.mesh.ufl_domain()
    form = expand_derivatives(integrated(integrand, mesh, space.degree, power, on_facets=site.on_facets))
    try:
        check_form_arity(form, (ufl.TestFunction(space.functions),))
    except ArityMismatch as error:
        raise fault(f"should be linear in the test function `at.v`, with it in every term ({error})") from None
    return form
