"""What the case takes as given: the body, its materials, boundaries and start, and the instruments."""

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

from heatinv.analysis.prefixes import Scale, scale_for
from heatinv.analysis.record import ResultRecord, Trace
from heatinv.problem.experiments import parts_of
from heatinv.problem.kinds import kinds_in
from heatinv.problem.parts import Boundary, Camera, Contact, Geometry, Region, Sensor
from heatinv.problem.problem import Problem
from heatinv.report.stated import Stated, stated
from heatinv.report.tables import listed_sensors
from heatinv.report.words import amount, amounts, difference, number, quantity_name

_MOST_ROWS = 120  # of one experiment's table, about three printed pages; the case file has the rest
_STARTS = {
    "steady": "the steady state under the loads at the start",
    "periodic": "the state that repeats after each period",
    "readings": "the smoothest field through the first readings",
}
_USES = {"fit": "fitted", "check": "check only", "calibrate": "reference gauge"}
_NAMES = {"initial": "temperature at the start", "melting": "melting temperature", "time_constant": "lag"}
# The values of a sensor that mean that it reads the true value.
_IDEAL = {"gain": 1.0, "offset": 0.0, "time_constant": None}


class Row(NamedTuple):
    group: str  # such as "Materials"
    item: str  # such as a region's name
    quantity: str
    value: Stated


class Instrument(NamedTuple):
    name: str
    place: str
    deviation: str  # of its place
    noise: str
    use: str


class Assumptions(NamedTuple):
    rows: dict[str, list[Row]]  # by experiment; each later one has only those rows that the first lacks
    dropped: dict[str, list[Row]]  # the first experiment's rows that have no counterpart in a later one
    instruments: list[Instrument]
    rows_left_out: int

    @property
    def has_deviations(self) -> bool:
        of_values = any(row.value.deviation for rows in self.rows.values() for row in rows)
        return of_values or any(instrument.deviation for instrument in self.instruments)

    @property
    def has_formulas(self) -> bool:
        return any(row.value.formula for rows in self.rows.values() for row in rows)


def assumptions(result: ResultRecord, problem: Problem) -> Assumptions:
    """The problem that was fitted has only plain values, so the deviations come from the result's case."""
    case = getattr(result, "_case", None)
    if case is not None:
        problem = case.problem
    traces = listed_sensors(result)
    listed = {trace.name for trace in traces}
    whole = {}
    for label, part in parts_of(problem).items():
        prefix = f"{label}." if label else ""
        sensors = [sensor for sensor in part.sensor if f"{prefix}{sensor.name}" in listed]
        whole[label] = list(_rows(part, sensors))
    (first_label, first), *later = whole.items()
    rows = {first_label: first}
    dropped = {}
    for label, own in later:
        rows[label] = [row for row in own if row not in first]
        subjects = {row._replace(value=Stated("")) for row in own}
        dropped[label] = [row for row in first if row._replace(value=Stated("")) not in subjects]
    left_out = sum(max(len(own) - _MOST_ROWS, 0) for own in rows.values())
    instruments = [*_cameras(result, problem), *_sensors(traces, problem)]
    return Assumptions({label: own[:_MOST_ROWS] for label, own in rows.items()}, dropped, instruments, left_out)


def _rows(problem: Problem, sensors: Sequence[Sensor]) -> Iterator[Row]:
    for quantity, words in _body(problem.geometry):
        yield Row("Geometry", "body", quantity, Stated(words))
    for index, layer in enumerate(problem.geometry.layers):
        size = "radius" if index == 0 and _is_solid(problem.geometry) else "thickness"
        yield Row("Geometry", layer.name, size, stated(layer.thickness, "m", problem))
    for name, region in problem.region.items():
        yield from (Row("Materials", name, *cells) for cells in _material(region, problem))
    for name, contact in problem.contact.items():
        yield Row("Contacts", name, "between", Stated(" and ".join(contact.between)))
        yield from (Row("Contacts", name, *cells) for cells in _values(contact, problem))
    yield from _boundaries(problem)
    yield from _start(problem)
    for sensor in sensors:
        for kind, ideal in _IDEAL.items():
            if getattr(sensor, kind) != ideal:
                value = stated(getattr(sensor, kind), problem.unit(kind), problem)
                yield Row("Corrections of sensors", str(sensor.name), _NAMES.get(kind, kind), value)
    for camera in problem.camera:
        yield from (Row("Corrections of cameras", str(camera.name), *cells) for cells in _corrections(camera))
    for name, definition in problem.define.items():
        yield Row("Names in formulas", name, "", stated(definition, "", problem))


def _is_solid(geometry: Geometry) -> bool:
    """Whether it is a layered cylinder or sphere with no bore, and so has no left face."""
    return geometry.shape != "slab" and not geometry.inner_radius


def _body(geometry: Geometry) -> Iterator[tuple[str, str]]:
    if geometry.layers and geometry.shape == "slab":
        yield "shape", "slab; heat flows only through its thickness"
    elif geometry.layers:
        yield "shape", f"{'solid' if _is_solid(geometry) else 'hollow'} {geometry.shape}; heat flows only radially"
    elif geometry.box:
        yield "shape", f"{'box' if len(geometry.box) == 3 else 'rectangle'} of {amounts(geometry.box, 'm', ' × ')}"
        if geometry.stack:
            yield (
                "layers, from the bottom",
                ", ".join(f"{ply.name} {amount(ply.thickness, 'm', 6)}" for ply in geometry.stack),
            )
    elif geometry.cylinder:
        yield "shape", "solid cylinder"
        yield "radius", amount(geometry.cylinder.radius, "m", 6)
        yield "length", amount(geometry.cylinder.length, "m", 6)
    elif geometry.mesh:
        yield "shape", f"from {geometry.mesh.name}"
    if geometry.inner_radius:
        yield "inner radius", amount(geometry.inner_radius, "m", 6)
    if geometry.scale != 1:
        yield "the file's unit of length", amount(geometry.scale, "m", 6)
    if geometry.parameters:
        yield "the script's numbers", ", ".join(f"{key} = {number(own, 6)}" for key, own in geometry.parameters.items())
    if geometry.axisymmetric:
        yield "symmetry", "the same all the way round its axis"


def _values(part: Region | Boundary | Contact, problem: Problem) -> Iterator[tuple[str, Stated]]:
    """Each physical quantity that a part gives. The entries of a list get a row each."""
    for kind in kinds_in(part):
        value = getattr(part, kind)
        name = _NAMES.get(kind, quantity_name(kind))
        if isinstance(value, tuple):
            for entry, words in zip(value, _entry_names(part, kind, problem.geometry), strict=False):
                yield f"{name} {words}", stated(entry, problem.unit(kind), problem)
        elif value is not None:
            yield name, stated(value, problem.unit(kind), problem)


def _entry_names(part: Any, kind: str, geometry: Geometry) -> Sequence[str]:
    if kind == "melting":
        return ("(solidus)", "(liquidus)")
    if kind == "conductivity" and part.cylindrical:
        return ("away from the axis", "round the axis", "along the axis")
    if kind == "conductivity" and part.axes:
        return [f"along ({amounts(axis, '')})" for axis in part.axes]
    if geometry.axisymmetric:
        return ("along the radius", "along the axis")
    return ("along x", "along y", "along z")


def _material(region: Region, problem: Problem) -> Iterator[tuple[str, Stated]]:
    for name, value in _values(region, problem):
        is_infinite = region.is_lumped and name == "conductivity"
        yield name, Stated("infinite: the region has one temperature") if is_infinite else value
    if region.cylindrical:
        through = _point(region.cylindrical.through, scale_for(region.cylindrical.through, "m"))
        yield "axis", Stated(f"through {through}, along ({amounts(region.cylindrical.along, '')})")
    for name, parameter in region.parameters.items():
        yield name, stated(parameter, problem.unit(name), problem)


def _boundaries(problem: Problem) -> Iterator[Row]:
    insulated = Stated("insulated")
    for name, boundary in problem.boundary.items():
        if boundary.where:
            yield Row("Boundaries", name, "faces where", Stated("", formula=boundary.where))
        conditions = list(_values(boundary, problem)) or [("", insulated)]
        yield from (Row("Boundaries", name, *cells) for cells in conditions)
    geometry = problem.geometry
    if geometry.faces is None or any(boundary.where for boundary in problem.boundary.values()):
        yield Row(
            "Boundaries", "any other", "", Stated("insulated, or periodic if so meshed") if geometry.mesh else insulated
        )
        return
    others = [face for face in (("right",) if _is_solid(geometry) else geometry.faces) if face not in problem.boundary]
    if others:
        yield Row("Boundaries", others[0] if len(others) == 1 else "all others", "", insulated)


def _start(problem: Problem) -> Iterator[Row]:
    initial = problem.initial
    if initial is None:
        yield Row("Start", "body", "", Stated("none: the state is steady"))
        return
    value = stated(initial.temperature, problem.unit("temperature"), problem)
    yield Row("Start", "body", "temperature", Stated(_STARTS[initial.rule]) if initial.rule else value)
    if initial.period:
        yield Row("Start", "body", "period", Stated(amount(initial.period, "s", 6)))
    if problem.start:
        yield Row("Start", "body", "time", Stated(amount(problem.start, "s", 10)))


def _corrections(camera: Camera) -> Iterator[tuple[str, Stated]]:
    if (camera.scale, camera.offset) != (1, 0):
        words = f"{number(camera.scale, 6)} × the film’s number {'−' if camera.offset < 0 else '+'} "
        yield "temperature", Stated(words + number(abs(camera.offset), 6))
    if camera.quiet_until is not None:
        yield "each pixel’s offset", Stated(f"from the frames until {amount(camera.quiet_until, 's', 6)}")


def _sensors(traces: Sequence[Trace], problem: Problem) -> Iterator[Instrument]:
    by_name = {sensor.name: sensor for sensor in problem.sensor}
    lengths = scale_for([x for sensor in problem.sensor for x in sensor.at or ()], "m")
    for trace in traces:
        sensor = by_name.get(trace.name)
        if sensor is None:
            continue
        place = _point(sensor.at, lengths) if sensor.at else f"mean over {sensor.on or sensor.region}"
        if sensor.at and sensor.region:
            place += f", in {sensor.region}"
        if sensor.quantity != "temperature":
            place = f"{quantity_name(sensor.quantity)}: {place}"
        deviation = ""
        if sensor.at_deviation and any(sensor.at_deviation):
            deviation = _point(sensor.at_deviation, scale_for(sensor.at_deviation, "m"))
        yield Instrument(trace.name, place, deviation, _noise(sensor, trace), _use(sensor))


def _point(coordinates: Sequence[float], scale: Scale) -> str:
    """In brackets if there are several, as "2, 6 mm" could be read as one number."""
    numbers = ", ".join(number(x / scale.factor, 6) for x in coordinates)
    return f"({numbers}) {scale.unit}" if len(coordinates) > 1 else f"{numbers} {scale.unit}"


def _noise(sensor: Sensor, trace: Trace) -> str:
    parts = []
    if sensor.noise:
        parts.append(difference(sensor.noise, trace.unit))
    if sensor.relative_noise:
        parts.append(f"{number(100 * sensor.relative_noise)} % of the reading")
    if sensor.noise_column:
        parts.append(f"as logged in “{sensor.noise_column}”")
    return " and ".join(parts) or _estimated(trace.noise, trace.unit)


def _estimated(noise: float, unit: str) -> str:
    return f"{difference(noise, unit, 2)}, estimated" if noise > 0 else "–"


def _use(instrument: Any) -> str:
    """Of a sensor or a camera."""
    words = _USES[instrument.use]
    if instrument.start is not None:
        words += f" from {amount(instrument.start, 's', 10)}"
    if instrument.end is not None:
        words += f" until {amount(instrument.end, 's', 10)}"
    return words


def _cameras(result: ResultRecord, problem: Problem) -> Iterator[Instrument]:
    by_name: dict[str, Any] = {}
    for label, part in parts_of(problem).items():
        prefix = f"{label}." if label else ""
        by_name |= {f"{prefix}{camera.name}": camera for camera in part.camera}
    for name, film in result.cameras.items():
        camera = by_name.get(name)
        noise = difference(camera.noise, film.unit) if camera and camera.noise else _estimated(film.noise, film.unit)
        yield Instrument(name, f"camera on {film.on}", "", noise, _use(camera) if camera else _USES[film.use])
