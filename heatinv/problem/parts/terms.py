"""The tables that hold the terms of the heat balance. A physical term is one field here, with its Kind."""

from collections.abc import Mapping
from dataclasses import KW_ONLY, field
from typing import TYPE_CHECKING, Annotated, Any

from pydantic import AfterValidator

from heatinv.errors import InputError
from heatinv.problem.expression import at_most, less, parse, where
from heatinv.problem.kinds import TEMPERATURE, Kind, Sign, kinds_in
from heatinv.problem.record import FrozenDict, Name, Number, record
from heatinv.problem.values import Unknown, Value

_A_TEMPERATURE = Kind(TEMPERATURE, is_load=True)

if TYPE_CHECKING:
    # So that a type checker still accepts Region(**values) for a dictionary of plain values.
    NamedValues = Any
else:
    NamedValues = Annotated[Mapping[str, Value], AfterValidator(FrozenDict)]


def _comparison(text: str) -> str:
    expression = parse(text)
    if expression.arguments - set("xyz"):
        raise InputError("picks faces by their position, so it may depend only on x, y and z")
    if not isinstance(expression.root, tuple) or expression.root[0] not in (less, at_most, where):
        raise InputError('should be a comparison of the position, such as "z > 0.00499"')
    return text


@record
class Region:
    """A material, in which C T_t = div(k grad T) + source - loss (T - ambient).

    Each value is a number, an expression in x, y, z, t and T, a `Table`, a `Column`, an `Uncertain` or an `Unknown`.

    Args:
        conductivity: k, in W/(m·K).
        heat_capacity: C, in J/(m³·K). A transient problem needs this, or the next two.
        density: In kg/m³.
        specific_heat: In J/(kg·K).
        source: Heat released, in W/m³.
        loss: In W/(m³·K), such as the loss from the side of a rod.
        ambient: The temperature that `loss` draws towards; 0 by default.
        parameters: Values that only some backend knows, by the names that `Problem.parameter` declares.

    Example:
        Region(conductivity="14 + 0.015*T", density=7900, specific_heat=Unknown("c"))
    """

    _: KW_ONLY
    conductivity: Annotated[Value, Kind("W/(m·K)", sign="positive")]
    heat_capacity: Annotated[Value | None, Kind("J/(m³·K)", sign="positive")] = None
    density: Annotated[Value | None, Kind("kg/m³", sign="positive")] = None
    specific_heat: Annotated[Value | None, Kind("J/(kg·K)", sign="positive")] = None
    source: Annotated[Value | None, Kind("W/m³", is_load=True)] = None
    loss: Annotated[Value | None, Kind("W/(m³·K)", sign="non-negative", towards=("ambient",), towards_zero=True)] = None
    ambient: Annotated[Value | None, _A_TEMPERATURE] = None
    parameters: NamedValues = field(default_factory=FrozenDict)

    def __post_init__(self) -> None:
        if self.heat_capacity is not None and (self.density is not None or self.specific_heat is not None):
            raise InputError("give `heat_capacity`, or `density` and `specific_heat`, but not both")
        if (self.density is None) != (self.specific_heat is None):
            raise InputError("`density` and `specific_heat` go together; give the other one too")
        _check_exchanges(self)


@record
class Boundary:
    """A fixed `temperature`, or any sum of a flux into the body, convection and radiation.

    The heat that enters is  flux − htc (T − ambient) − emissivity σ (T⁴ − surroundings⁴),  with the fourth powers
    in kelvin. Values take the same forms as in a `Region`. A boundary that the problem does not list is insulated.

    Args:
        temperature: The face's temperature: a Dirichlet condition, which takes nothing else.
        flux: In W/m², positive into the body.
        htc: The heat transfer coefficient, in W/(m²·K).
        ambient: The fluid's temperature. Beside an unknown `flux` alone, it lets the result give an htc.
        emissivity: From 0 to 1.
        surroundings: The temperature that the face sees; `ambient` by default.
        where: A comparison in x, y and z, in m, such as "z > 0.00499". The boundary is then made of the outer faces
            whose points all meet it.

    Example:
        Boundary(flux=Unknown("q", of=["t"]), htc=10, ambient=20)
    """

    _: KW_ONLY
    temperature: Annotated[Value | None, _A_TEMPERATURE] = None
    flux: Annotated[Value | None, Kind("W/m²", is_load=True)] = None
    htc: Annotated[Value | None, Kind("W/(m²·K)", sign="non-negative", towards=("ambient",))] = None
    ambient: Annotated[Value | None, _A_TEMPERATURE] = None
    emissivity: Annotated[
        Value | None,
        Kind(
            "", sign="non-negative", most=1.0, towards=("surroundings", "ambient"), feature="radiation", nonlinear=True
        ),
    ] = None
    surroundings: Annotated[Value | None, _A_TEMPERATURE] = None
    where: Annotated[str, AfterValidator(_comparison)] | None = None

    def __post_init__(self) -> None:
        others = _given(self).keys() - {"temperature"}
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
    """

    _: KW_ONLY
    between: tuple[Name, Name]
    resistance: Annotated[Value, Kind("m²·K/W", sign="positive")]


@record
class Initial:
    """The state at the start. A problem that has one is transient.

    Args:
        temperature: Of the body, in the problem's `temperature_unit`. It may depend on position, or be unknown.
        time: The start, in s; by default the first row of the data, or else 0. Earlier readings are not used.
    """

    temperature: Annotated[Value, _A_TEMPERATURE]
    _: KW_ONLY
    time: Number | None = None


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
