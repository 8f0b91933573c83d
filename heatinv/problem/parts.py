"""The tables of a case: geometry, regions, boundaries, contacts, initial state, sensors, data and time."""

from collections.abc import Mapping
from dataclasses import KW_ONLY, field
from pathlib import Path
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import AfterValidator, BeforeValidator, Field, PlainValidator

from heatinv.errors import InputError
from heatinv.problem.record import FrozenDict, Number, Positive, frozen_array, record
from heatinv.problem.values import Unknown, Value

# Mesh groups may be given by number.
Name = Annotated[str, BeforeValidator(lambda name: str(name) if type(name) is int else name), Field(min_length=1)]
Array = Annotated[np.ndarray, PlainValidator(frozen_array)]


def _coordinates(at: Any) -> Any:
    return [at] if isinstance(at, float | int) else at


Deviations = Annotated[tuple[Annotated[Number, Field(ge=0)], ...], BeforeValidator(_coordinates)]


@record
class Layer:
    """One layer of a 1D body; its material is the region of the same name."""

    name: Name
    thickness: Value


@record
class Geometry:
    """Either `layers`, from left to right, or a `mesh` file."""

    _: KW_ONLY
    layers: tuple[Layer, ...] = ()
    shape: Literal["slab", "cylinder", "sphere"] = "slab"
    inner_radius: Annotated[Number, Field(ge=0)] = 0.0
    mesh: Path | None = None
    scale: Positive = 1.0
    axisymmetric: bool = False
    parameters: Annotated[Mapping[str, Number], AfterValidator(FrozenDict)] = field(default_factory=FrozenDict)

    def __post_init__(self) -> None:
        if bool(self.layers) == (self.mesh is not None):
            raise InputError("give either `layers` or `mesh`")
        if self.layers:
            misplaced = {"scale": self.scale != 1, "axisymmetric": self.axisymmetric, "parameters": self.parameters}
        else:
            misplaced = {"shape": self.shape != "slab", "inner_radius": self.inner_radius}
        for key, given in misplaced.items():
            if given:
                raise InputError(f"has no meaning with `{'layers' if self.layers else 'mesh'}`; remove it", (key,))
        if self.inner_radius and self.shape == "slab":
            raise InputError('needs shape = "cylinder" or "sphere"', ("inner_radius",))
        names = [layer.name for layer in self.layers]
        for index, name in enumerate(names):
            if name in names[:index]:
                raise InputError(f"two layers are named '{name}'; give each its own name", ("layers", index, "name"))


@record
class Region:
    """A material, in which C T_t = div(k grad T) + source - loss (T - ambient)."""

    _: KW_ONLY
    conductivity: Value
    heat_capacity: Value | None = None
    density: Value | None = None
    specific_heat: Value | None = None
    source: Value | None = None
    loss: Value | None = None
    ambient: Value | None = None

    def __post_init__(self) -> None:
        if self.heat_capacity is not None and (self.density is not None or self.specific_heat is not None):
            raise InputError("give `heat_capacity`, or `density` and `specific_heat`, but not both")
        if (self.density is None) != (self.specific_heat is None):
            raise InputError("`density` and `specific_heat` go together; give the other one too")
        if self.ambient is not None and self.loss is None:
            raise InputError("has no effect without `loss`", ("ambient",))


@record
class Boundary:
    """A held `temperature`, or any sum of a flux into the body, convection and radiation."""

    _: KW_ONLY
    temperature: Value | None = None
    flux: Value | None = None
    htc: Value | None = None
    ambient: Value | None = None
    emissivity: Value | None = None
    surroundings: Value | None = None

    def __post_init__(self) -> None:
        given = {key for key, value in vars(self).items() if value is not None}
        if "temperature" in given and len(given) > 1:
            raise InputError(f"a boundary with `temperature` takes nothing else; remove `{min(given)}`")
        if "htc" in given and "ambient" not in given:
            raise InputError("`htc` needs `ambient`, the fluid's temperature")
        if "emissivity" in given and not given & {"ambient", "surroundings"}:
            raise InputError("`emissivity` needs `surroundings`, the temperature that the face sees")
        if "surroundings" in given and "emissivity" not in given:
            raise InputError("has no effect without `emissivity`", ("surroundings",))
        if "ambient" in given and not given & {"htc", "emissivity"} and not isinstance(self.flux, Unknown):
            raise InputError("has no effect without `htc`, `emissivity` or an unknown `flux`", ("ambient",))


@record
class Contact:
    """A thermal resistance, in m²K/W, between two regions."""

    _: KW_ONLY
    between: tuple[Name, Name]
    resistance: Value


@record
class Initial:
    """The state at the start. A problem that has one is transient."""

    temperature: Value
    _: KW_ONLY
    time: Number | None = None


@record
class Sensor:
    """One instrument: reading = gain × quantity + offset, delayed by a first-order lag if it has a `time_constant`."""

    _: KW_ONLY
    name: Name | None = None
    column: Name | None = None
    value: Number | None = None
    at: Annotated[tuple[Number, ...], BeforeValidator(_coordinates), Field(min_length=1, max_length=3)] | None = None
    at_deviation: Deviations | None = None  # the standard deviation of each coordinate, or one for all
    on: Name | None = None
    region: Name | None = None
    quantity: Literal["temperature", "conductivity", "flux"] = "temperature"
    gain: Value = 1.0
    offset: Value = 0.0
    time_constant: Value | None = None
    noise: Positive | None = None
    relative_noise: Positive | None = None
    start: Number | None = None
    end: Number | None = None
    use: Literal["fit", "check"] = "fit"

    def __post_init__(self) -> None:
        if (self.at is None) == (self.on is None):
            raise InputError('give either a position, at = [...], or a boundary to average over, on = "NAME"')
        if self.quantity == "flux" and self.on is None:
            raise InputError('a flux sensor takes on = "BOUNDARY" in place of `at`', ("at",))
        if self.quantity == "conductivity" and self.at is None:
            raise InputError("a conductivity sensor takes `at` in place of `on`", ("on",))
        if self.region is not None and self.at is None:
            raise InputError("has no effect without `at`", ("region",))
        if self.at_deviation is not None and self.at is None:
            raise InputError("has no effect without `at`", ("at_deviation",))
        if self.at_deviation is not None and len(self.at_deviation) not in (1, len(self.at or ())):
            raise InputError("should be one number, or one for each coordinate of `at`", ("at_deviation",))
        if self.time_constant is not None and self.quantity == "conductivity":
            raise InputError("has no meaning for a sampled conductivity", ("time_constant",))
        if self.column is not None and self.value is not None:
            raise InputError("give `column` or `value`, but not both")
        if self.start is not None and self.end is not None and self.start > self.end:
            raise InputError("comes after `end`", ("start",))
        if self.gain == 0:
            raise InputError("cannot be zero", ("gain",))


@record
class Data:
    """Logged readings: times in seconds, and one array for each column. NaN is a missing reading."""

    times: Array
    columns: Annotated[Mapping[str, Array], AfterValidator(FrozenDict)]

    def __post_init__(self) -> None:
        if self.times.ndim != 1 or not len(self.times) or not np.isfinite(self.times).all():
            raise InputError("should be one row of finite numbers", ("times",))
        if (stalled := np.diff(self.times) <= 0).any():
            raise InputError(f"should rise, but do not after {self.times[np.argmax(stalled)]:g} s", ("times",))
        for name, column in self.columns.items():
            if column.shape != self.times.shape:
                raise InputError(f"has shape {column.shape}, but there are {len(self.times)} times", ("columns", name))
            if np.isinf(column).any():
                raise InputError("holds an infinite value; mark a missing reading with NaN", ("columns", name))


@record
class Time:
    """When a simulation without data reports: from the start to `end` inclusive, every `step`."""

    _: KW_ONLY
    end: Number
    step: Positive
