"""Checks on cameras that need the whole problem."""

from typing import TYPE_CHECKING

import numpy as np

from heatinv.errors import InputError, suggest
from heatinv.problem.parts import Camera

if TYPE_CHECKING:
    from heatinv.problem.problem import Problem

_ROUNDING = 1e-12  # times this close in relative terms are equal


def check_cameras(problem: "Problem") -> None:
    taken = {*problem.unknowns, *(sensor.name for sensor in problem.sensor)}
    taken |= set(problem.data.columns if problem.data else ())
    for index, camera in enumerate(problem.camera):
        try:
            if camera.name in taken:
                raise InputError(f"the name '{camera.name}' is taken; give this camera its own `name`")
            _check_face(problem, camera)
            _check_times(problem, camera)
        except InputError as error:
            raise InputError(error.message, ("camera", index, *error.key)) from None
        taken.add(camera.name)


def counted_frames(problem: "Problem", camera: Camera) -> slice:
    """Those from the problem's start on, and within the camera's own `start` and `end`."""
    times = camera._clock
    if not problem.transient:
        return slice(0, len(times))
    slack = _ROUNDING * np.abs(times).max()
    first = max(problem.start, -np.inf if camera.start is None else camera.start)
    last = np.inf if camera.end is None else camera.end
    return slice(int(np.searchsorted(times, first - slack)), int(np.searchsorted(times, last + slack, "right")))


def _check_face(problem: "Problem", camera: Camera) -> None:
    geometry = problem.geometry
    if geometry.layers:
        raise InputError("needs a body with a face to see: give a `box`, a `cylinder` or a `mesh` in place of `layers`")
    if geometry.faces is None:
        return
    known = [*geometry.faces, *(name for name, boundary in problem.boundary.items() if boundary.where)]
    if camera.on not in known:
        raise InputError(f"there is no boundary '{camera.on}'. {suggest(camera.on, known)}", ("on",))
    check_dimension(camera, 2 if geometry.dimension == 2 else 3)


def check_dimension(camera: Camera, dimension: int) -> None:
    if dimension == 2 and (not camera._is_line or camera.z):
        raise InputError("sees a 2D body, so each frame is a line of pixels, placed by `x` or by `y` alone")
    if dimension == 3 and camera._is_line:
        raise InputError("sees a 3D body, so it needs rows and columns, placed by two of `x`, `y` and `z`")


def _check_times(problem: "Problem", camera: Camera) -> None:
    if not problem.transient:
        for key in ("rate", "times", "start", "end", "quiet_until"):
            if getattr(camera, key) is not None:
                raise InputError("belongs to a transient case. Add [initial], or remove it", (key,))
        return
    if camera.rate is None and camera.times is None:
        raise InputError("needs its frames' times: give `rate`, in frames per second, or `times`")
    times = camera._clock
    counted = times[counted_frames(problem, camera)]
    if not (counted > problem.start).any():
        raise InputError(
            f"has no frame that counts after the start, {problem.start:g} s; its film runs from {times[0]:g} to "
            f"{times[-1]:g} s. Check `start`, `end` and the times"
        )
    starts_from_readings = problem.initial is not None and problem.initial.rule == "readings"
    is_alone = len(problem.camera) == 1 and all(sensor.use != "fit" for sensor in problem.sensor)
    if starts_from_readings and is_alone and counted[0] > problem.start:
        raise InputError(
            f"gives the initial temperature, but its first frame that counts is at {counted[0]:g} s. "
            "Set the `time` of [initial] to that"
        )
    if camera.quiet_until is None:
        return
    if camera.quiet_until < times[0]:
        raise InputError(f"comes before the first frame, at {times[0]:g} s", ("quiet_until",))
    initial = problem.quantities.get(("initial", "temperature"))
    is_uniform = initial is not None and isinstance(initial.value, float) and "start by region" not in problem.features
    if not is_uniform:
        raise InputError("needs one number as the initial temperature, to find the offsets from", ("quiet_until",))
