"""Material parameters that only some backend knows. The case declares them, and its regions give them values."""

import re
from collections.abc import Mapping

from heatinv.errors import InputError, suggest
from heatinv.problem.kinds import ANY_VALUE, TEMPERATURE, Kind, ParameterName, names_a_temperature
from heatinv.problem.parts import SENSOR_KINDS, Parameter, Region
from heatinv.problem.quantity import KINDS


def with_kind(name: str, declared: Parameter) -> ParameterName:
    """A parameter's name as the last word of a key, by which KINDS finds it."""
    feature = f"parameter {name}"
    if names_a_temperature(name):
        return ParameterName.of(name, Kind(TEMPERATURE, is_load=True, feature=feature))
    # Braces in a unit would be taken for the place of the temperature unit.
    unit = declared.unit.replace("{", "{{").replace("}", "}}")
    return ParameterName.of(name, Kind(unit, sign=declared.sign, feature=feature, needs_guess=True))


def check_parameters(declared: Mapping[str, Parameter], regions: Mapping[str, Region]) -> None:
    """Each parameter has a name of its own, a declaration, and a value somewhere."""
    for region_name, region in regions.items():
        for name in region.parameters:
            if name not in declared:
                others = f" {suggest(name, declared)}" if declared else ""
                raise InputError(
                    f"is not declared; add [parameter.{name}] with its `unit`.{others}",
                    ("region", region_name, "parameters", name),
                )
    for name, parameter in declared.items():
        key = ("parameter", name)
        if not re.fullmatch(r"[^\W\d]\w*", name):
            raise InputError("should be a name of letters, digits and _, with no digit first", key)
        # A key with a feature of its own is newer than some backends' parameters, which keep their names.
        has_own_feature = KINDS.get(name, ANY_VALUE).feature not in (None, "radiation")
        if name in KINDS.keys() | SENSOR_KINDS.keys() and not has_own_feature:
            raise InputError("is a quantity that heatinv knows already. Use its own key, or another name", key)
        if names_a_temperature(name) and (parameter.unit or parameter.sign != "any"):
            raise InputError("is a temperature, in the case's `temperature_unit`; remove `unit` and `sign`", key)
        if not any(name in region.parameters for region in regions.values()):
            raise InputError("has no effect, as no region gives it a value under `parameters`", key)
