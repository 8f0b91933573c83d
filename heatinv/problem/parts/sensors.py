"""The sensors. A kind of sensor is one entry in SENSOR_KINDS."""

from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass, field
from typing import TYPE_CHECKING, Annotated, Any, Literal

import numpy as np
from pydantic import BeforeValidator, Field, PlainValidator

from heatinv.errors import InputError
from heatinv.problem.kinds import TEMPERATURE, Kind
from heatinv.problem.record import Name, Number, Positive, frozen_array, record
from heatinv.problem.values import Value


@dataclass(frozen=True)
class SensorKind:
    """What a sensor measures. A backend that can read the kind NAME has "NAME sensors" in its `handles`.

    Attributes:
        unit: Its SI unit, or TEMPERATURE.
        placed_by: The keys that can say where it is; a sensor gives one of them. "at" is a point, "on" is a
            boundary, and "region" is a whole region.
        is_sample: Whether it is one measurement of a material property, with no history and no lag.
        reads_at_start: Whether it has a value at the first instant of a transient case.
    """

    unit: str
    placed_by: tuple[Literal["at", "on", "region"], ...]
    is_sample: bool = False
    reads_at_start: bool = True


SENSOR_KINDS = {
    "temperature": SensorKind(TEMPERATURE, placed_by=("at", "on")),
    "conductivity": SensorKind("W/(m·K)", placed_by=("at",), is_sample=True),
    "flux": SensorKind("W/m²", placed_by=("on",)),
}

_HOW_TO_PLACE = {
    "at": "a position, at = [...]",
    "on": 'a boundary to average over, on = "NAME"',
    "region": 'a region, region = "NAME"',
}

if TYPE_CHECKING:
    Measured = str
else:
    Measured = Literal[*SENSOR_KINDS]


def _listed(at: Any) -> Any:
    return [at] if isinstance(at, float | int) else at


Position = Annotated[tuple[Number, ...], BeforeValidator(_listed), Field(min_length=1, max_length=3)]
Deviations = Annotated[tuple[Annotated[Number, Field(ge=0)], ...], BeforeValidator(_listed)]


@record
class Sensor:
    """One instrument: reading = gain × quantity + offset, delayed by a first-order lag if it has a `time_constant`.

    Args:
        name: By default its column's name, or else "s1", "s2", ..., by its place among the sensors.
        column: The column of `Problem.data` that it wrote.
        value: Its one reading: in a steady problem, or of a sampled conductivity.
        at: Its position, in m: [x], [x, y] or [x, y, z].
        at_deviation: The standard deviation of each coordinate of `at`, or one for all, in m.
        on: In place of `at`: a boundary, over which it reads the mean.
        region: The side that it is on, for a position on a contact.
        quantity: What it measures: "temperature"; "flux" into the body, in W/m², with `on`; or "conductivity", in
            W/(m·K), with `at`.
        gain, offset: Constants, in the reading's own unit. Each may be an `Uncertain` or an `Unknown`.
        time_constant: Of its lag, in s. It may be an `Uncertain` or an `Unknown`.
        noise: The standard deviation of a reading, in the reading's own unit.
        relative_noise: The same as a fraction of the reading.
        noise_column: The column of `Problem.data` that has the same for each reading. The three add in squares;
            without any, a fit estimates the noise.
        start, end: The times between which its readings count, in s, both included.
        use: "fit", or "check" to keep it out of the fit and only compare it with the model. With "calibrate" it is
            a reference gauge that measures an unknown itself, and corrects that unknown at all times.

    Example:
        Sensor(column="TC1", at=[0.002], noise=0.05)
    """

    _: KW_ONLY
    name: Name | None = None
    column: Name | None = None
    value: Number | None = None
    at: Position | None = None
    at_deviation: Deviations | None = None
    on: Name | None = None
    region: Name | None = None
    quantity: Measured = "temperature"
    gain: Annotated[Value, Kind("")] = 1.0
    offset: Annotated[Value, Kind("", is_load=True)] = 0.0
    time_constant: Annotated[Value | None, Kind("s", sign="positive")] = None
    noise: Positive | None = None
    relative_noise: Positive | None = None
    noise_column: Name | None = None
    start: Number | None = None
    end: Number | None = None
    use: Literal["fit", "check", "calibrate"] = "fit"

    def __post_init__(self) -> None:
        self._check_placement()
        if self.time_constant is not None and SENSOR_KINDS[self.quantity].is_sample:
            raise InputError(f"has no meaning for a sampled {self.quantity}", ("time_constant",))
        if self.column is not None and self.value is not None:
            raise InputError("give `column` or `value`, but not both")
        if self.noise_column is not None and self.column is None:
            raise InputError("has no effect without `column`", ("noise_column",))
        if self.start is not None and self.end is not None and self.start > self.end:
            raise InputError("comes after `end`", ("start",))
        if self.gain == 0:
            raise InputError("cannot be zero", ("gain",))

    @property
    def _camera(self) -> str | None:
        """The name of the camera whose pixels it stands for, if it does."""
        return None

    def _check_placement(self) -> None:
        allowed = SENSOR_KINDS[self.quantity].placed_by
        ways = ", or ".join(_HOW_TO_PLACE[key] for key in allowed)
        given = [key for key in _HOW_TO_PLACE if getattr(self, key) is not None]
        if not given or given[:2] == ["at", "on"]:
            raise InputError(f"give either {ways}" if len(allowed) > 1 else f"give only {ways}")
        if given[0] not in allowed:
            raise InputError(f"a {self.quantity} sensor takes {ways}, in place of `{given[0]}`", (given[0],))
        if self.region is not None and self.on is not None:
            raise InputError("has no effect without `at`", ("region",))
        if self.at_deviation is None:
            return
        if self.at is None:
            raise InputError("has no effect without `at`", ("at_deviation",))
        if len(self.at_deviation) not in (1, len(self.at)):
            raise InputError("should be one number, or one for each coordinate of `at`", ("at_deviation",))


@record
class Pixel(Sensor):
    """A camera's pixel, or a block of them, as a backend meets it in a problem with the feature "pixels".

    Args:
        camera: The camera's name.
        points: It reads the mean temperature at these positions, in m; shape (points, dimensions). `at` is one of them,
            or lies among them.
        grid: The camera's frame times as "t", and the centres of all its pixels along any of "x", "y" and "z".
    """

    _: KW_ONLY
    camera: Name
    points: Annotated[np.ndarray, PlainValidator(frozen_array)]
    grid: Annotated[Mapping[str, np.ndarray], PlainValidator(lambda grid: grid)] = field(default_factory=dict)

    @property
    def _camera(self) -> str | None:
        return self.camera
