"""Whether a valid problem has what a simulation or an inversion needs."""

from heatinv.errors import InputError
from heatinv.problem.experiments import parts_of, within
from heatinv.problem.problem import Problem


def check_task(problem: Problem, inverse: bool) -> None:
    """A simulation needs sensors; an inversion also needs an unknown, and readings to fit."""
    for name, part in parts_of(problem).items():
        if not part.sensor and not part.camera:
            key = ("experiment", name) if name else ()
            raise InputError("there is no sensor; add a [[sensor]] table with its position in `at`", key)
    if not inverse:
        return
    if not problem.unknowns:
        raise InputError('nothing is unknown. Mark a value with { unknown = "NAME" }, or use `simulate`')
    for name, part in parts_of(problem).items():
        with within(name):
            _check_readings(part)


def _check_readings(problem: Problem) -> None:
    for index, sensor in enumerate(problem.sensor):
        if sensor.use == "fit" and not problem.readings.fitted[:, index].any():
            source = "a `column` of [data] with readings in its time window" if problem.transient else "a `value`"
            raise InputError(f'has no readings. Give it {source}, or set use = "check"', ("sensor", index))
    if not problem.readings.fitted.any() and all(camera.use != "fit" for camera in problem.camera):
        key = ("sensor",) if problem.sensor else ("camera",)
        raise InputError(f'every {key[0]} has use = "check", so there is nothing to fit', key)
