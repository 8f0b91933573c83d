"""Checks that involve more than one table of a problem."""

from typing import TYPE_CHECKING

from heatinv.errors import InputError, suggest
from heatinv.problem.quantity import KINDS, Quantity
from heatinv.problem.values import Table, Uncertain

if TYPE_CHECKING:
    from heatinv.problem.problem import Problem


def check_consistency(problem: "Problem") -> None:
    _check_time(problem)
    _check_names(problem)
    if problem.geometry.layers:
        _check_layers(problem)
    for quantity in problem.quantities.values():
        _check_quantity(problem, quantity)
    check_unknowns(problem)
    _check_sensors(problem)
    for key, value in problem._values():
        if isinstance(value, Uncertain):
            _check_deviation(problem, problem.quantities[key], value)
    _ = problem.readings


def _check_time(problem: "Problem") -> None:
    if not problem.transient:
        for key in ("data", "time"):
            if getattr(problem, key) is not None:
                raise InputError("a case without [initial] is steady. Add [initial] with its temperature", (key,))
        return
    if (problem.data is None) == (problem.time is None):
        raise InputError("a transient case takes its times from [data] or from [time]; give exactly one of them")
    for name, region in problem.region.items():
        if region.heat_capacity is None and region.density is None:
            raise InputError(
                "a transient case needs `heat_capacity`, or `density` and `specific_heat`", ("region", name)
            )


def _check_names(problem: "Problem") -> None:
    pairs = [set(contact.between) for contact in problem.contact.values()]
    for index, (name, contact) in enumerate(problem.contact.items()):
        if len(pairs[index]) < 2 or pairs[index] in pairs[:index]:
            raise InputError(
                "should name two different regions that have no other contact", ("contact", name, "between")
            )
        for side in contact.between:
            if side not in problem.region:
                raise InputError(
                    f"there is no region '{side}'. {suggest(side, problem.region)}", ("contact", name, "between")
                )
    for index, sensor in enumerate(problem.sensor):
        if sensor.region is not None and sensor.region not in problem.region:
            raise InputError(
                f"there is no region '{sensor.region}'. {suggest(sensor.region, problem.region)}",
                ("sensor", index, "region"),
            )


def _check_layers(problem: "Problem") -> None:
    geometry = problem.geometry
    layers = [layer.name for layer in geometry.layers]
    for name in problem.region:
        if name not in layers:
            raise InputError(f"there is no layer '{name}'. {suggest(name, layers)}", ("region", name))
    for index, name in enumerate(layers):
        if name not in problem.region:
            raise InputError(f"has no material; add [region.{name}]", ("geometry", "layers", index))
    thicknesses = [quantity for quantity in problem.quantities.values() if quantity.kind == "thickness"]
    for quantity in thicknesses:
        if "t" in quantity.arguments and (quantity is not thicknesses[-1] or any(q.unknown for q in thicknesses)):
            raise InputError(
                "only the last layer's thickness may depend on t, and then all must be known", quantity.key
            )
    for name, contact in problem.contact.items():
        if abs(layers.index(contact.between[0]) - layers.index(contact.between[1])) != 1:
            raise InputError("should name two layers that are neighbours", ("contact", name, "between"))
    faces = {("boundary", name): name for name in problem.boundary}
    gauges = {("sensor", index, "on"): sensor.on for index, sensor in enumerate(problem.sensor) if sensor.on}
    for key, name in (faces | gauges).items():
        if name not in ("left", "right"):
            raise InputError(f"there is no boundary '{name}'. {suggest(name, ['left', 'right'])}", key)
        if name == "left" and geometry.shape != "slab" and not geometry.inner_radius:
            raise InputError(f"`left` is the centre of a solid {geometry.shape}; its surface is `right`", key)
    for index, sensor in enumerate(problem.sensor):
        if sensor.at is not None and len(sensor.at) != 1:
            raise InputError("layers have the one coordinate x, so write at = [x]", ("sensor", index, "at"))


def _check_quantity(problem: "Problem", quantity: Quantity) -> None:
    table, arguments = quantity.key[0], quantity.arguments
    banned = {
        "t": (not problem.transient and "the case is steady, as it has no [initial]")
        or (table == "initial" and "the initial state belongs to one time"),
        "T": quantity.kind in ("temperature", "thickness") and f"a {quantity.kind} cannot",
        "x": quantity.kind == "thickness" and "a thickness cannot",
        **dict.fromkeys("yz", bool(problem.geometry.layers) and "layers have the one coordinate x"),
    }
    if table == "sensor":
        banned = dict.fromkeys("xyztT", f"a sensor's {quantity.kind} is one number")
    elif quantity.unknown and table in ("boundary", "contact") and problem.geometry.layers:
        banned["x"] = "a face of a layer is one point"
    for argument in sorted(arguments):
        if banned[argument]:
            raise InputError(f"depends on {argument}, but {banned[argument]}", quantity.key)
    if quantity.unknown and quantity.kind == "ambient" and not _uses_ambient(problem, quantity):
        raise InputError("has no effect on the readings here, so it cannot be unknown", quantity.key)
    if not isinstance(value := quantity.value, float | Table):
        return
    lowest = (quantity(**{value.of[0]: value.rows[:, 0]}) if isinstance(value, Table) else quantity()).min()
    if KINDS[quantity.kind].unit == "{T}" and lowest < (0 if problem.temperature_unit == "K" else -273.15):
        raise InputError(
            f"{lowest:g} {problem.unit(quantity.kind)} is below absolute zero. Check it and `temperature_unit`",
            quantity.key,
        )


def _check_deviation(problem: "Problem", quantity: Quantity, value: Uncertain) -> None:
    if value.relative_deviation and KINDS[quantity.kind].unit == "{T}":
        raise InputError("a share of a temperature depends on its scale; give a `deviation` in kelvin", quantity.key)
    if quantity.kind == "ambient" and not _uses_ambient(problem, quantity):
        raise InputError("has no effect on the readings here, so no band can show its deviation", quantity.key)


def _uses_ambient(problem: "Problem", quantity: Quantity) -> bool:
    given = {key[2] for key in problem.quantities if key[:2] == quantity.key[:2]}
    return bool(given & {"htc", "loss"}) or ("emissivity" in given and "surroundings" not in given)


def check_unknowns(problem: "Problem") -> None:
    first: dict[str, Quantity] = {}
    for quantity in problem.quantities.values():
        if quantity.unknown is None:
            continue
        other = first.setdefault(quantity.unknown.casefold(), quantity)
        if other.unknown != quantity.unknown:
            raise InputError(
                f"'{quantity.unknown}' and '{other.unknown}' would share a file on some systems; rename one",
                quantity.key,
            )
        if KINDS[other.kind].unit != KINDS[quantity.kind].unit or (
            other.kind != quantity.kind and not KINDS[other.kind].unit
        ):
            raise InputError(
                f"'{quantity.unknown}' is already a {other.kind}; give this unknown another name", quantity.key
            )


def _check_sensors(problem: "Problem") -> None:
    headers = {"t"}
    for index, sensor in enumerate(problem.sensor):
        key = ("sensor", index)
        own = {f"{sensor.name}", f"{sensor.name}_model"}
        if own & headers:
            raise InputError(f"the name '{sensor.name}' is taken; give this sensor its own `name`", key)
        headers |= own
        if problem.transient and sensor.value is not None and sensor.quantity != "conductivity":
            raise InputError("a transient case takes readings from a `column` and not from a `value`", key)
        if not problem.transient:
            for option in ("column", "start", "end", "time_constant"):
                if getattr(sensor, option) is not None:
                    raise InputError(
                        "belongs to a transient case. Add [initial], or give the reading as `value`", (*key, option)
                    )
