"""Checks on materials and starts that need the whole problem."""

from typing import TYPE_CHECKING

import numpy as np

from heatinv.errors import InputError

if TYPE_CHECKING:
    from heatinv.problem.problem import Problem

_ROUNDING = 1e-9  # of a period, by which the record may fall short of it
# What a moving face cannot go with, by feature, with its key.
_NEEDS_REST = {
    "loads in watts": "`power`",
    "latent heat": "`latent_heat`",
    "moving material": "`velocity`",
    "lumped mass": "an infinite `conductivity`",
    "surface film": "`surface_resistance`",
    "steady start": "a steady start",
    "periodic start": "a periodic start",
}


def check_materials(problem: "Problem") -> None:
    dimension = problem.geometry.dimension
    for name, region in problem.region.items():
        for key in ("conductivity", "velocity"):
            entries = getattr(region, key)
            if isinstance(entries, tuple) and dimension and len(entries) != dimension:
                message = f"has {len(entries)} entries, but the body is {dimension}D; give one for each coordinate"
                raise InputError(message, ("region", name, key))
        if isinstance(region.melting, tuple):
            solidus, liquidus = (problem.quantities["region", name, "melting", end].value for end in (0, 1))
            if isinstance(solidus, float) and isinstance(liquidus, float) and solidus > liquidus:
                raise InputError("should be [solidus, liquidus], the lower first", ("region", name, "melting"))
    if "moving face" in problem.features:
        for feature in sorted(problem.features & _NEEDS_REST.keys()):
            last = ("geometry", "layers", len(problem.geometry.layers) - 1, "thickness")
            raise InputError(f"cannot depend on t in a case with {_NEEDS_REST[feature]}; remove one of them", last)
    has_no_single_value = any(isinstance(own.conductivity, tuple) or own.is_lumped for own in problem.region.values())
    for index, sensor in enumerate(problem.sensor):
        if sensor.quantity == "conductivity" and has_no_single_value:
            raise InputError("cannot be sampled where a conductivity is a list or inf", ("sensor", index, "quantity"))


def check_start(problem: "Problem") -> None:
    initial = problem.initial
    for name, region in problem.region.items():
        key = ("region", name, "initial")
        if region.initial is not None and initial is None:
            raise InputError("belongs to a transient case. Add [initial]", key)
        if region.initial is not None and initial and initial.rule:
            raise InputError(f'cannot go with temperature = "{initial.rule}", which sets the whole body', key)
    if problem.camera:
        return  # until its pixels have become sensors
    if initial and initial.period:
        _check_period(problem, initial.period)
    if initial and initial.rule == "readings":
        readings = problem.readings
        is_thermometer = np.array([sensor.quantity == "temperature" for sensor in problem.sensor], bool)
        is_at_start = readings.times[0] <= problem.start
        if not is_at_start or not (readings.fitted[0] & is_thermometer).any():
            raise InputError(
                f"needs a fitted temperature reading at the start, {problem.start:g} s. "
                "Set `time` to a row that has one, or give the temperature",
                ("initial", "temperature"),
            )
        for index in np.flatnonzero(readings.fitted[0] & is_thermometer).tolist():
            if any(problem.quantities["sensor", index, key].unknown for key in ("gain", "offset")):
                raise InputError("must have a known `gain` and `offset`, as it gives the start", ("sensor", index))


def _check_period(problem: "Problem", period: float) -> None:
    duration = problem.readings.times[-1] - problem.start
    if period * (1 - _ROUNDING) > duration:
        message = (
            f"is longer than the record, which lasts {duration:g} s. Give it in seconds, and a whole period of data"
        )
        raise InputError(message, ("initial", "period"))
    for index, sensor in enumerate(problem.sensor):
        if sensor.time_constant is not None:
            raise InputError("cannot go with a periodic start; remove one of them", ("sensor", index, "time_constant"))
