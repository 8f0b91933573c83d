"""Cases on which a weak form would give a wrong number without a sign of it."""

from collections.abc import Set

from heatinv.plugin import InputError, Problem, Quantity

_CAPACITIES = ("heat_capacity", "density", "specific_heat")


def refuse_unused(problem: Problem, used: Set[Quantity]) -> None:
    """`used` are the quantities that are left in the form once UFL has dropped its zero terms."""
    for quantity in problem.quantities.values():
        if quantity.kind == "thickness" and quantity.unknown:
            raise InputError("cannot be unknown with a weak form; use the galerkin backend", quantity.key)
        if quantity not in used and _belongs_in_form(problem, quantity):
            raise InputError(
                "is not used by the backend's weak form, so it would have no effect. Remove it, or add its term",
                quantity.key,
            )


def _belongs_in_form(problem: Problem, quantity: Quantity) -> bool:
    table = quantity.key[0]
    if table == "boundary" and quantity.kind == "temperature":
        return False
    if table == "boundary" and quantity.kind == "ambient":
        # Beside an unknown flux it may stand alone, to turn that flux into an htc afterwards.
        boundary = problem.boundary[str(quantity.key[1])]
        return boundary.htc is not None or boundary.emissivity is not None
    if quantity.kind in _CAPACITIES and not problem.transient:
        # A steady case may describe its material in full, as with any backend.
        return quantity.unknown is not None
    return table in ("region", "boundary", "contact")


def refuse_hidden_nonlinearity(problem: Problem, form_is_linear: bool) -> None:
    """Strategies tell from the case whether it is linear, and then take a single step from the guess."""
    if problem.unknowns and problem.is_linear and not form_is_linear:
        raise InputError(
            "the backend's weak form is nonlinear in T or in an unknown load, but nothing in the case shows that, so "
            "it would be fitted as a linear one. Make a constant of the nonlinear term a [parameter.NAME] of the case",
            ("solver", "backend"),
        )
