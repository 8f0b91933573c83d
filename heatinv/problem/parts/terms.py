"""The tables that hold the terms of the heat balance. A physical term is one field here, with its Kind."""

from collections.abc import Mapping
from dataclasses import KW_ONLY, field
from typing import TYPE_CHECKING, Annotated, Any

import numpy as np
from pydantic import AfterValidator, BeforeValidator, Field, PlainValidator

from heatinv.errors import InputError
from heatinv.problem.expression import at_most, less, parse, where
from heatinv.problem.functions import as_expression
from heatinv.problem.kinds import TEMPERATURE, Kind, Sign, kinds_in
from heatinv.problem.measure import measured
from heatinv.problem.record import FrozenDict, Name, Number, Positive, record
from heatinv.problem.values import Unknown, Value
from heatinv.problem.values import _value as one_value

_A_TEMPERATURE = Kind(TEMPERATURE, is_load=True)
_AN_HTC = Kind("W/(m²·K)", sign="non-negative", towards=("ambient",))
_A_POWER = Kind("W", is_load=True, feature="loads in watts")
# The words that may stand for the initial temperature, with their features.
STARTS = {"steady": "steady start", "periodic": "periodic start", "readings": "start from readings"}
_PERPENDICULAR = 1e-3  # the cosine that two axes may have, since directions are typed with few digits


def _one_or_list(value: Any) -> Any:
    value = measured(value)
    if not isinstance(value, list | tuple | np.ndarray) or any(isinstance(own, list | np.ndarray) for own in value):
        return one_value(value)
    entries = []
    for index, entry in enumerate(value):
        try:
            entries.append(one_value(entry))
        except InputError as error:
            raise InputError(error.message, (index, *error.key)) from None
    if not 1 <= len(entries) <= 3:
        raise InputError("is a list that should have one, two or three entries")
    return tuple(entries)


def _conductivity(value: Any) -> Any:
    return np.inf if isinstance(value, float) and value == np.inf else _one_or_list(value)


def _vector(value: Any) -> tuple[Any, ...]:
    entries = _one_or_list(value)
    return entries if isinstance(entries, tuple) else (entries,)


Direction = Annotated[tuple[Number, ...], Field(min_length=2, max_length=3)]


@record
class Winding:
    """The line that a region's cylindrical axes go round.

    Args:
        through: A point on it, in m: [x, y] or [x, y, z].
        along: Its direction, in 3D; by default that of z.
    """

    through: Direction
    along: tuple[Number, Number, Number] = (0.0, 0.0, 1.0)

    def __post_init__(self) -> None:
        if not any(self.along) or (len(self.through) == 2 and any(self.along[:2])):
            raise InputError("should be a direction, such as [0, 1, 0]; in 2D, leave it out", ("along",))


if TYPE_CHECKING:
    # So that a type checker still accepts Region(**values) for a dictionary of plain values.
    NamedValues = Any
    Conductivity = Any
    Velocity = Any
    Melting = Any
    Axes = Any
    Cylindrical = Any
else:
    Conductivity = Annotated[Value | tuple[Value, ...], PlainValidator(_conductivity)]
    Velocity = Annotated[Value | tuple[Value, ...], PlainValidator(_vector)]
    Melting = Annotated[Value | tuple[Value, Value], PlainValidator(_one_or_list)]
    Axes = tuple[Direction, ...] | None
    Cylindrical = Winding | None
    NamedValues = Annotated[Mapping[str, Value], AfterValidator(FrozenDict)]


def _as_text(test: Any) -> Any:
    return as_expression(test) if callable(test) else test


def _comparison(text: str) -> str:
    expression = parse(text)
    if expression.arguments - set("xyz"):
        raise InputError("picks faces by their position, so it may depend only on x, y and z")
    if not isinstance(expression.root, tuple) or expression.root[0] not in (less, at_most, where):
        raise InputError('should be a comparison of the position, such as "z > 0.00499"')
    return text


@record
class Region:
    """A material, in which C (T_t + velocity · grad T) = div(k grad T) + source - loss (T - ambient).

    Each value is a number, an expression in x, y, z, t and T, a Python function whose arguments have those names, a
    `Table`, a `Column`, an `Uncertain` or an `Unknown`. A number may have a unit, as in "0.5 kJ/(kg K)".

    Args:
        conductivity: k, in W/(m·K). A list gives one value along each axis. With inf the region is a lumped mass,
            at one temperature.
        axes: For a list of conductivities, the directions that they act in; by default x, y and z.
        cylindrical: In place of `axes`, such as {"through": [0, 0, 0], "along": [0, 0, 1]}. The conductivities then
            act away from that line, round it and along it.
        heat_capacity: C, in J/(m³·K). A transient problem needs this, or the next two.
        density: In kg/m³.
        specific_heat: In J/(kg·K).
        latent_heat: In J/kg. It needs `density` and `melting`.
        melting: One temperature, or [solidus, liquidus], over which the latent heat is taken up evenly.
        velocity: Of the material, in m/s, with an entry for each coordinate.
        initial: Its own temperature at the start, in place of that of `Problem.initial`.
        source: Heat released, in W/m³.
        power: Heat released, in W, spread evenly. It is for each m² of a slab, and each metre of a 2D body.
        loss: In W/(m³·K), such as the loss from the side of a rod.
        ambient: The temperature that `loss` draws towards; 0 by default.
        parameters: Values that only some backend knows, by the names that `Problem.parameter` declares.

    Example:
        Region(conductivity="14 + 0.015*T", density=7900, specific_heat=Unknown("c"))
    """

    _: KW_ONLY
    conductivity: Annotated[Conductivity, Kind("W/(m·K)", sign="positive")]
    axes: Axes = None
    cylindrical: Cylindrical = None
    heat_capacity: Annotated[Value | None, Kind("J/(m³·K)", sign="positive")] = None
    density: Annotated[Value | None, Kind("kg/m³", sign="positive")] = None
    specific_heat: Annotated[Value | None, Kind("J/(kg·K)", sign="positive")] = None
    latent_heat: Annotated[Value | None, Kind("J/kg", sign="positive", feature="latent heat", nonlinear=True)] = None
    melting: Annotated[Melting | None, Kind(TEMPERATURE, feature="latent heat")] = None
    velocity: Annotated[Velocity | None, Kind("m/s", feature="moving material", needs_guess=True)] = None
    initial: Annotated[Value | None, Kind(TEMPERATURE, is_load=True, feature="start by region")] = None
    source: Annotated[Value | None, Kind("W/m³", is_load=True)] = None
    power: Annotated[Value | None, _A_POWER] = None
    loss: Annotated[Value | None, Kind("W/(m³·K)", sign="non-negative", towards=("ambient",), towards_zero=True)] = None
    ambient: Annotated[Value | None, _A_TEMPERATURE] = None
    parameters: NamedValues = field(default_factory=FrozenDict)

    def __post_init__(self) -> None:
        if self.heat_capacity is not None and (self.density is not None or self.specific_heat is not None):
            raise InputError("give `heat_capacity`, or `density` and `specific_heat`, but not both")
        if (self.density is None) != (self.specific_heat is None):
            raise InputError("`density` and `specific_heat` go together; give the other one too")
        _check_exchanges(self)
        self._check_axes()
        self._check_melting()
        if self.velocity is not None and self.heat_capacity is None and self.density is None:
            raise InputError(
                "carries heat, so it needs `heat_capacity`, or `density` and `specific_heat`", ("velocity",)
            )
        if self.velocity is not None and self.is_lumped:
            raise InputError("has no meaning in a mass at one temperature; remove it", ("velocity",))

    @property
    def is_lumped(self) -> bool:
        """Whether its conductivity is infinite, so that it has one temperature."""
        return isinstance(self.conductivity, float) and self.conductivity == np.inf

    def _check_axes(self) -> None:
        if self.axes is not None and self.cylindrical is not None:
            raise InputError("give `axes` or `cylindrical`, but not both")
        count = len(self.conductivity) if isinstance(self.conductivity, tuple) else 0
        for key in ("axes", "cylindrical"):
            if getattr(self, key) is not None and count < 2:
                raise InputError("needs a `conductivity` along each axis, as a list", (key,))
        if self.cylindrical and len(self.cylindrical.through) != count:
            raise InputError(f"needs {count} coordinates, as `conductivity` has", ("cylindrical", "through"))
        if self.axes is None:
            return
        if len(self.axes) != count or any(len(axis) != count or not any(axis) for axis in self.axes):
            raise InputError(f"should be {count} directions of {count} numbers, one for each conductivity", ("axes",))
        directions = np.array(self.axes) / np.linalg.norm(self.axes, axis=1, keepdims=True)
        if np.abs(directions @ directions.T - np.eye(count)).max() > _PERPENDICULAR:
            raise InputError("should be at right angles to each other, as [[1, 1], [-1, 1]] are", ("axes",))

    def _check_melting(self) -> None:
        if (self.latent_heat is None) != (self.melting is None):
            raise InputError("`latent_heat` and `melting` go together; give the other one too")
        if self.latent_heat is not None and self.density is None:
            raise InputError(
                "is in J/kg, so give `density` and `specific_heat`, and no `heat_capacity`", ("latent_heat",)
            )
        if isinstance(self.melting, tuple) and len(self.melting) != 2:
            raise InputError("should be one temperature, or [solidus, liquidus]", ("melting",))


@record
class Boundary:
    """A fixed `temperature`, or any sum of a flux into the body, convection and radiation.

    The heat that enters is  flux − htc (T − ambient) − emissivity σ (T⁴ − surroundings⁴),  with the fourth powers
    in kelvin. Values take the same forms as in a `Region`. A boundary that the problem does not list is insulated.

    Args:
        temperature: The face's temperature: a Dirichlet condition, which takes nothing else.
        flux: In W/m², positive into the body.
        power: In W, into the body, spread evenly. It is for each m² of a slab, and each metre of a 2D body.
        htc: The heat transfer coefficient, in W/(m²·K).
        ambient: The fluid's temperature. Beside an unknown `flux` alone, it lets the result give an htc.
        emissivity: From 0 to 1.
        surroundings: The temperature that the face sees; `ambient` by default.
        surface_resistance: In m²·K/W, of a film without mass. The conditions and the sensors of this face are on its
            outer side.
        where: A comparison in x, y and z, in m, such as "z > 0.00499". The boundary is then made of the outer faces
            whose points all meet it.

    Example:
        Boundary(flux=Unknown("q", of=["t"]), htc=10, ambient=20)
    """

    _: KW_ONLY
    temperature: Annotated[Value | None, _A_TEMPERATURE] = None
    flux: Annotated[Value | None, Kind("W/m²", is_load=True)] = None
    power: Annotated[Value | None, _A_POWER] = None
    htc: Annotated[Value | None, _AN_HTC] = None
    ambient: Annotated[Value | None, _A_TEMPERATURE] = None
    emissivity: Annotated[
        Value | None,
        Kind(
            "", sign="non-negative", most=1.0, towards=("surroundings", "ambient"), feature="radiation", nonlinear=True
        ),
    ] = None
    surroundings: Annotated[Value | None, _A_TEMPERATURE] = None
    surface_resistance: Annotated[Value | None, Kind("m²·K/W", sign="positive", feature="surface film")] = None
    where: Annotated[str, BeforeValidator(_as_text), AfterValidator(_comparison)] | None = None

    def __post_init__(self) -> None:
        others = _given(self).keys() - {"temperature", "surface_resistance"}
        if self.temperature is not None and others:
            raise InputError(f"a boundary with `temperature` takes nothing else; remove `{min(others)}`")
        _check_exchanges(self)


@record
class Contact:
    """A thermal resistance, in m²K/W, between two regions.

    The flux across it is the jump in temperature over the resistance. Regions without one are in perfect contact.

    Args:
        between: The names of two regions that touch.
        resistance: In m²·K/W. If it depends on T, that is the mean of the two sides.
        htc: In place of `resistance`: its inverse, in W/(m²·K).
    """

    _: KW_ONLY
    between: tuple[Name, Name]
    resistance: Annotated[Value | None, Kind("m²·K/W", sign="positive")] = None
    htc: Annotated[Value | None, _AN_HTC] = None

    def __post_init__(self) -> None:
        if self.resistance is None and self.htc is None:
            raise InputError("is required; add it, or its inverse `htc`", ("resistance",))
        if self.resistance is not None and self.htc is not None:
            raise InputError("give `resistance` or `htc`, but not both")


@record
class Initial:
    """The state at the start. A problem that has one is transient.

    Args:
        temperature: Of the body, in the problem's `temperature_unit`. It may depend on position, or be unknown.
            It may also be "steady", for the steady state under the loads at the start; "periodic", for the state
            that the body returns to after the first `period`; or "readings", for the smoothest field through the
            first readings.
        period: In s, with "periodic".
        time: The start, in s; by default the first row of the data, or else 0. Earlier readings are not used.
    """

    temperature: Annotated[Value, _A_TEMPERATURE]
    _: KW_ONLY
    time: Number | None = None
    period: Positive | None = None

    def __post_init__(self) -> None:
        if self.rule == "periodic" and self.period is None:
            raise InputError("is required for a periodic start; add it, in seconds", ("period",))
        if self.rule != "periodic" and self.period is not None:
            raise InputError('has no effect without temperature = "periodic"', ("period",))

    @property
    def rule(self) -> str | None:
        """The word "steady", "periodic" or "readings", if one stands for the temperature."""
        return self.temperature if isinstance(self.temperature, str) and self.temperature in STARTS else None


@record
class Parameter:
    """Declares a material parameter that only some backend knows, so that regions can give it values.

    Args:
        unit: Its unit, for the outputs. A parameter whose name ends in `_temperature` is a temperature, and has none.
        sign: The values that it can take. A fit keeps an unknown one to them.
    """

    _: KW_ONLY
    unit: str = ""
    sign: Sign = "any"


def far_temperatures(part: Any) -> set[str]:
    """The keys of the temperatures that a region or a boundary really exchanges heat with."""
    given = _given(part)
    used = set()
    for kind in given.values():
        candidates = [name for name in kind.towards if name in given]
        used.update(candidates[:1])
    return used


def _given(part: Any) -> dict[str, Kind]:
    return {name: kind for name, kind in kinds_in(part).items() if getattr(part, name) is not None}


def _check_exchanges(part: Region | Boundary) -> None:
    """A coefficient of heat exchange needs a far temperature, and a far temperature needs a coefficient."""
    given = _given(part)
    for name, kind in given.items():
        if kind.towards and not kind.towards_zero and not given.keys() & kind.towards:
            raise InputError(f"`{name}` needs `{kind.towards[0]}`, the temperature that it exchanges heat with")
    for name in given:
        coefficients = [other for other, kind in kinds_in(part).items() if name in kind.towards]
        if not coefficients or given.keys() & coefficients:
            continue
        remedies = [f"`{other}`" for other in coefficients]
        if isinstance(part, Boundary) and name == "ambient":
            # With the fluid's temperature, the result can turn a recovered flux into an htc.
            if isinstance(part.flux, Unknown):
                continue
            remedies.append("an unknown `flux`")
        raise InputError(f"has no effect without {' or '.join(remedies)}", (name,))
