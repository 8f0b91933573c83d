"""The heat balance. A physical term is one entry in HEAT_BALANCE, which serves modes and steps alike.

    in a region    C ∂T/∂t − div(k grad T) − source + loss (T − ambient) = 0
    on a boundary  the heat that leaves = −flux + htc (T − ambient) + emissivity σ (T⁴ − surroundings⁴)
    on a contact   the heat that crosses = (the jump in T) / resistance

docs/extending.md shows how to add a term. Those that need integrals of their own are in `materials`.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np
from scipy import sparse

from heatinv.plugin import InputError, Problem, Quantity
from heatinv_backends.conduction.elements import Elements
from heatinv_backends.conduction.quadrature import Rule
from heatinv_backends.conduction.space import Form, Site, Space, measure

STEFAN_BOLTZMANN = 5.670374419e-8  # W/(m²·K⁴)

type Table = Literal["region", "boundary", "contact"]
type Operand = Literal["temperature", "rate"] | None
type Array = np.ndarray | float
# A nonlinear exchange. From the body's temperature and the far one, both in kelvin, it gives the heat that leaves
# for a coefficient of one, and the derivatives of that by the two temperatures.
type Law = Callable[[Array, Array], tuple[Array, Array, Array]]


@dataclass(frozen=True)
class Process:
    """A way in which heat leaves the nodes, in terms of the case's keys. See Term for the fields."""

    table: Table
    form: Form
    factors: tuple[str, ...]  # the keys of which those that are given multiply
    operand: Operand
    loads: tuple[str, ...] = ()  # the keys of which the first that is given is the load
    power: int = 1
    law: Law | None = None
    feature: str | None = None  # the same as in the Kind of its key
    is_total: bool = False  # whether the load is for the whole place, over which it is spread evenly


def storage(*factors: str) -> Process:
    """(the product of the factors) × ∂T/∂t"""
    return Process("region", "mass", factors, "rate")


def conduction(conductivity: str) -> Process:
    """−div(conductivity grad T)"""
    return Process("region", "stiffness", (conductivity,), "temperature")


def supply(
    table: Literal["region", "boundary"], load: str, *, is_total: bool = False, feature: str | None = None
) -> Process:
    """−load: heat that enters each m³ of a region, or each m² of a boundary; or, if `is_total`, the whole of it."""
    return Process(table, "mass", (), None, (load,), feature=feature, is_total=is_total)


def exchange(
    table: Literal["region", "boundary"],
    coefficient: str,
    *,
    towards: tuple[str, ...] = (),
    power: int = 1,
    law: Law | None = None,
    feature: str | None = None,
) -> Process:
    """coefficient^power × (T − far), or coefficient^power × law(T, far).

    The far temperature is the first of the keys `towards` that the case gives, or else 0.
    """
    return Process(table, "mass", (coefficient,), "temperature", towards, power, law, feature)


def crossing(coefficient: str, *, power: int = 1, feature: str | None = None) -> Process:
    """coefficient^power × (the jump in T across a contact)"""
    return Process("contact", "mass", (coefficient,), "temperature", power=power, feature=feature)


def radiation(temperature: Array, far: Array) -> tuple[Array, Array, Array]:
    """σ (T⁴ − far⁴). It is made odd in T, so that a trial below absolute zero is pushed back."""
    own_cube = STEFAN_BOLTZMANN * np.abs(temperature) ** 3
    far_cube = STEFAN_BOLTZMANN * np.abs(far) ** 3
    return own_cube * temperature - far_cube * far, 4 * own_cube, -4 * far_cube


HEAT_BALANCE = (
    conduction("conductivity"),
    storage("heat_capacity", "density", "specific_heat"),
    supply("region", "source"),
    exchange("region", "loss", towards=("ambient",)),
    supply("region", "power", is_total=True, feature="loads in watts"),
    supply("boundary", "flux"),
    supply("boundary", "power", is_total=True, feature="loads in watts"),
    exchange("boundary", "htc", towards=("ambient",)),
    exchange("boundary", "emissivity", towards=("surroundings", "ambient"), law=radiation, feature="radiation"),
    crossing("resistance", power=-1),
    crossing("htc", feature="contact htc"),
)
TERM_FEATURES = frozenset(process.feature for process in HEAT_BALANCE if process.feature)


@dataclass(frozen=True, eq=False)
class Term:
    """One Process at one place. The heat that leaves the nodes is

        site.matrix(form, (product of `factors`)^power) @ (operand − load),

    where the operand is the temperature, its rate, or nothing. A `law` takes the place of that difference.
    """

    site: Site
    form: Form
    factors: tuple[Quantity, ...]
    operand: Operand
    load: Quantity | None = None
    power: int = 1
    law: Law | None = None
    partners: np.ndarray | None = None  # on a contact, the node across from each of the site's
    rule: Rule | None = None  # integrates a supply whose values at the nodes are not enough
    melting: tuple[Quantity, ...] = ()  # for latent heat: the melting point, or the solidus and the liquidus
    # For the terms of moving material, whose sites know their own integrals and ignore the `form`.
    transport: Literal["advection", "upwind conduction"] | None = None
    axis: int = 0  # for advection: the coordinate along which the last factor is the velocity
    balances: bool = True  # False for a term that only sensors read
    read_by: sparse.csr_array = None  # sensors by nodes; the Balance fills it in


@dataclass(frozen=True, eq=False)
class _Scaled:
    """A Site whose integrals are multiplied by a `factor`."""

    site: Site
    factor: float

    @property
    def nodes(self) -> np.ndarray:
        return self.site.nodes

    def matrix(self, form: Form, coefficient: np.ndarray) -> sparse.csr_array:
        return self.factor * self.site.matrix(form, coefficient)

    def slope(self, form: Form, field: np.ndarray) -> sparse.csr_array:
        return self.factor * self.site.slope(form, field)

    def elements(self) -> Sequence[Elements]:
        raise NotImplementedError("a load that is spread evenly needs no rule")


def terms_at(problem: Problem, space: Space, table: Table, name: str, site: Site) -> list[Term]:
    """The terms that a problem has in one region, on one boundary or on one contact, integrated over `site`."""

    def given(keys: tuple[str, ...]) -> tuple[Quantity, ...]:
        return tuple(problem.quantities[table, name, key] for key in keys if (table, name, key) in problem.quantities)

    terms = []
    for process in HEAT_BALANCE:
        if process.table != table or (process.operand == "rate" and not problem.transient):
            continue
        factors = given(process.factors)
        loads = given(process.loads)
        is_present = factors if process.factors else loads
        if not is_present:
            continue
        is_exchange = process.form == "mass" and process.operand == "temperature" and table != "contact"
        if is_exchange and not loads:
            loads = (Quantity((table, name, "ambient"), 0.0),)
        load = loads[0] if loads else None
        partners = getattr(site, "partners", None)
        own_site = site
        if process.is_total:
            whole = measure(space, space.region(name) if table == "region" else space.face(name))
            if whole <= 0:
                raise InputError("has no area to be spread over", loads[0].key)
            own_site = _Scaled(site, 1 / whole)
        terms.append(Term(own_site, process.form, factors, process.operand, load, process.power, process.law, partners))
    return terms
