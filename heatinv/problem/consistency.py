"""Checks that involve more than one table of a problem."""

from typing import TYPE_CHECKING

from heatinv.errors import InputError, Key, suggest
from heatinv.problem.camera_checks import check_cameras
from heatinv.problem.definitions import defined_name, expanded
from heatinv.problem.kinds import kinds_in
from heatinv.problem.own_parameters import check_parameters
from heatinv.problem.parts import SENSOR_KINDS
from heatinv.problem.parts.terms import far_temperatures
from heatinv.problem.physical_checks import check_materials, check_start
from heatinv.problem.quantity import KINDS, Quantity
from heatinv.problem.values import Table, Uncertain

if TYPE_CHECKING:
    from heatinv.problem.problem import Problem

ABSOLUTE_ZERO = {"K": 0.0, "degC": -273.15}


def check_consistency(problem: "Problem") -> None:
    _check_time(problem)
    _check_names(problem)
    check_parameters(problem.parameter, problem.region)
    if problem.geometry.layers:
        _check_layers(problem)
        _check_places_on_layers(problem)
    elif problem.geometry.faces:
        _check_simple_body(problem, problem.geometry.faces)
    for quantity in problem.quantities.values():
        _check_arguments(problem, quantity)
        _check_value(problem, quantity)
    check_unknowns(problem)
    _check_sensors(problem)
    check_cameras(problem)
    for key, value in problem._values():
        if isinstance(value, Uncertain) and key[0] != "define":
            _check_deviation(problem, problem.quantities[key], value)
    # Gathering the readings checks the times and the sensors' windows.
    _ = problem.readings
    check_materials(problem)
    check_start(problem)


def _check_time(problem: "Problem") -> None:
    if not problem.transient:
        for key in ("data", "time"):
            if getattr(problem, key) is not None:
                raise InputError("a case without [initial] is steady. Add [initial] with its temperature", (key,))
        return
    if problem.camera and problem.time is not None:
        raise InputError("a case with a camera takes its times from the frames; remove it", ("time",))
    if not problem.camera and (problem.data is None) == (problem.time is None):
        raise InputError("a transient case takes its times from [data] or from [time]; give exactly one of them")
    for name, region in problem.region.items():
        if region.heat_capacity is None and region.density is None:
            raise InputError(
                "a transient case needs `heat_capacity`, or `density` and `specific_heat`", ("region", name)
            )


def _check_names(problem: "Problem") -> None:
    def require_region(name: str, key: Key) -> None:
        if name not in problem.region:
            raise InputError(f"there is no region '{name}'. {suggest(name, problem.region)}", key)

    earlier_pairs = []
    for name, contact in problem.contact.items():
        key = ("contact", name, "between")
        pair = set(contact.between)
        if len(pair) < 2 or pair in earlier_pairs:
            raise InputError("should name two different regions that have no other contact", key)
        earlier_pairs.append(pair)
        for side in contact.between:
            require_region(side, key)
    for name, boundary in problem.boundary.items():
        expanded(boundary.where or "0", problem.define, ("boundary", name, "where"))
    for index, sensor in enumerate(problem.sensor):
        if sensor.region is not None:
            require_region(sensor.region, ("sensor", index, "region"))


def _check_named_layers(problem: "Problem", key: str) -> None:
    """Those of the geometry's `layers` or `stack`."""
    layers = [layer.name for layer in getattr(problem.geometry, key)]
    for name in problem.region:
        if name not in layers:
            raise InputError(f"there is no layer '{name}'. {suggest(name, layers)}", ("region", name))
    for index, name in enumerate(layers):
        if name not in problem.region:
            raise InputError(f"has no material; add [region.{name}]", ("geometry", key, index))
    for name, contact in problem.contact.items():
        one, other = map(layers.index, contact.between)
        if abs(one - other) != 1:
            raise InputError("should name two layers that are neighbours", ("contact", name, "between"))


def _check_layers(problem: "Problem") -> None:
    _check_named_layers(problem, "layers")
    thicknesses = [quantity for quantity in problem.quantities.values() if quantity.kind == "thickness"]
    all_known = not any(thickness.unknown for thickness in thicknesses)
    for thickness in thicknesses:
        may_move = thickness is thicknesses[-1] and all_known
        if "t" in thickness.arguments and not may_move:
            raise InputError(
                "only the last layer's thickness may depend on t, and then all must be known", thickness.key
            )


def _check_places_on_layers(problem: "Problem") -> None:
    geometry = problem.geometry
    faces: dict[Key, str] = {("boundary", name): name for name in problem.boundary}
    faces |= {("sensor", index, "on"): sensor.on for index, sensor in enumerate(problem.sensor) if sensor.on}
    for name, boundary in problem.boundary.items():
        if boundary.where:
            raise InputError("layers have only the faces `left` and `right`; remove it", ("boundary", name, "where"))
    is_solid = geometry.shape != "slab" and not geometry.inner_radius
    for key, name in faces.items():
        if name not in ("left", "right"):
            raise InputError(f"there is no boundary '{name}'. {suggest(name, ['left', 'right'])}", key)
        if name == "left" and is_solid:
            raise InputError(f"`left` is the centre of a solid {geometry.shape}; its surface is `right`", key)
    for index, sensor in enumerate(problem.sensor):
        if sensor.at is not None and len(sensor.at) != 1:
            raise InputError("layers have the one coordinate x, so write at = [x]", ("sensor", index, "at"))


def _check_simple_body(problem: "Problem", faces: tuple[str, ...]) -> None:
    """A box or a cylinder has one region, or those of its `stack`, and faces with fixed names."""
    if problem.geometry.stack:
        _check_named_layers(problem, "stack")
    elif list(problem.region) != ["body"]:
        others = [name for name in problem.region if name != "body"]
        raise InputError("a box or a cylinder is the one region 'body'; write [region.body]", ("region", *others[:1]))
    known = [*faces, *(name for name, boundary in problem.boundary.items() if boundary.where)]
    used: dict[Key, str] = {("boundary", name): name for name in problem.boundary}
    used |= {("sensor", index, "on"): sensor.on for index, sensor in enumerate(problem.sensor) if sensor.on}
    for key, name in used.items():
        if name not in known:
            raise InputError(f"there is no boundary '{name}', and no `where` picks one. {suggest(name, known)}", key)


def _check_arguments(problem: "Problem", quantity: Quantity) -> None:
    for argument in sorted(quantity.arguments):
        objection = _objection_to(argument, problem, quantity)
        if objection:
            raise InputError(f"depends on {argument}, but {objection}", quantity.key)


def _objection_to(argument: str, problem: "Problem", quantity: Quantity) -> str | None:
    """Why a quantity cannot depend on an argument, if it cannot."""
    table = quantity.key[0]
    on_layers = bool(problem.geometry.layers)
    if table == "sensor":
        return f"a sensor's {quantity.kind} is one number"
    match argument:
        case "t" if not problem.transient:
            return "the case is steady, as it has no [initial]"
        case "t" if table == "initial" or quantity.key[2:] == ("initial",):
            return "the initial state belongs to one time"
        case "T" if quantity.kind in ("temperature", "thickness"):
            return f"a {quantity.kind} cannot"
        case "T" if quantity.key[2:3] in [("initial",), ("velocity",), ("latent_heat",)]:
            return f"`{quantity.key[2]}` cannot"
        case "t" | "T" if quantity.key[2:3] in [("melting",), ("latent_heat",)]:
            return f"`{quantity.key[2]}` cannot"
        case "x" | "y" | "z" if quantity.key[2:] == ("power",):
            return "a power is spread evenly; use `flux` or `source`"
        case "x" if quantity.kind == "thickness":
            return "a thickness cannot"
        case "x" if on_layers and quantity.unknown and table in ("boundary", "contact"):
            return "a face of a layer is one point"
        case "y" | "z" if on_layers:
            return "layers have the one coordinate x"
        case "z" if problem.geometry.dimension == 2:
            return "the body has only the coordinates x and y"
    return None


def _check_value(problem: "Problem", quantity: Quantity) -> None:
    value = quantity.value
    if quantity.operands and quantity.unknowns and quantity.key[0] in ("geometry", "sensor"):
        raise InputError(
            f"may be an unknown, but not a formula of one; a {quantity.kind} is fitted as it is", quantity.key
        )
    if quantity.unknowns and _has_no_effect(problem, quantity):
        raise InputError("has no effect on the readings here, so it cannot be unknown", quantity.key)
    # Evaluating it checks its physical range. An expression is checked where a backend evaluates it.
    if isinstance(value, Table):
        lowest = quantity(**{value.of[0]: value.rows[:, 0]}).min()
    elif isinstance(value, float):
        lowest = quantity().min()
    else:
        return
    if quantity.is_temperature and lowest < ABSOLUTE_ZERO[problem.temperature_unit]:
        raise InputError(
            f"{lowest:g} {problem.unit(quantity.kind)} is below absolute zero. Check it and `temperature_unit`",
            quantity.key,
        )


def _check_deviation(problem: "Problem", quantity: Quantity, value: Uncertain) -> None:
    if value.relative_deviation and quantity.is_temperature:
        raise InputError("a share of a temperature depends on its scale; give a `deviation` in kelvin", quantity.key)
    if _has_no_effect(problem, quantity):
        raise InputError("has no effect on the readings here, so no band can show its deviation", quantity.key)


def _has_no_effect(problem: "Problem", quantity: Quantity) -> bool:
    """Whether it is a far temperature that nothing exchanges heat with, as `ambient` beside an unknown flux."""
    table = quantity.key[0]
    if table not in ("region", "boundary"):
        return False
    part = getattr(problem, str(table))[quantity.key[1]]
    is_far = any(quantity.kind in kind.towards for kind in kinds_in(part).values())
    return is_far and quantity.kind not in far_temperatures(part)


def check_unknowns(problem: "Problem") -> None:
    """An unknown that stands in several places is the same kind of thing in all, and has a start."""
    first_places: dict[str, Quantity] = {}
    for quantity in problem.quantities.values():
        if quantity.unknown is None:
            continue
        first = first_places.setdefault(quantity.unknown.casefold(), quantity)
        if first.unknown != quantity.unknown:
            raise InputError(
                f"'{quantity.unknown}' and '{first.unknown}' would share a file on some systems; rename one",
                quantity.key,
            )
        if not _can_share_an_unknown(first, quantity):
            raise InputError(
                f"'{quantity.unknown}' is already a {first.kind}; give this unknown another name", quantity.key
            )
        if KINDS[first.kind].needs_guess and not problem.unknowns[quantity.unknown].guess:
            raise InputError("needs a `guess` other than zero, which tells the fit its size", _stated_at(first))


def _stated_at(quantity: Quantity) -> Key:
    name = defined_name(quantity.key)
    experiment = quantity.key[:2] if quantity.key[0] == "experiment" else ()
    return (*experiment, "define", name) if name else quantity.key


def _can_share_an_unknown(one: Quantity, other: Quantity) -> bool:
    """Kinds with one unit can, unless that is no unit at all or their ranges differ."""
    if one.kind == other.kind or defined_name(one.key) or defined_name(other.key):
        return True
    first = KINDS[one.kind]
    second = KINDS[other.kind]
    return bool(first.unit) and (first.unit, first.sign, first.is_load) == (second.unit, second.sign, second.is_load)


def _check_sensors(problem: "Problem") -> None:
    headers = {"t"}  # of the result's table of readings
    for index, sensor in enumerate(problem.sensor):
        key = ("sensor", index)
        own_headers = {f"{sensor.name}", f"{sensor.name}_model"}
        if own_headers & headers:
            raise InputError(f"the name '{sensor.name}' is taken; give this sensor its own `name`", key)
        headers |= own_headers
        kind = SENSOR_KINDS[sensor.quantity]
        if problem.transient:
            if sensor.value is not None and not kind.is_sample:
                raise InputError("a transient case takes readings from a `column` and not from a `value`", key)
            continue
        if not kind.reads_at_start:
            raise InputError("belongs to a transient case. Add [initial]", (*key, "quantity"))
        for option in ("column", "start", "end", "time_constant"):
            if getattr(sensor, option) is not None:
                raise InputError(
                    "belongs to a transient case. Add [initial], or give the reading as `value`", (*key, option)
                )
