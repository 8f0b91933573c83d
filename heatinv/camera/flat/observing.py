"""What a solved plate shows: to its camera, to thermometers, and on its heated face."""

import numpy as np
from scipy import fft

from heatinv.analysis.record import Film, Trace
from heatinv.camera.flat.inversion import Inversion
from heatinv.camera.flat.team import Team
from heatinv.errors import InputError

_MOST_KEPT = 2_000_000  # readings in a result's film, unless that would be fewer frames than the next number
_FEWEST_KEPT = 12
_ON_THE_FACE = 1e-9  # of the thickness


def film_of(inversion: Inversion, team: Team) -> Film:
    """On the cells in view."""
    footage = inversion.footage
    grid = inversion.grid
    observed = inversion.body.observed
    count = max(_FEWEST_KEPT, _MOST_KEPT // grid.always_empty.size)
    stride = -(-len(footage.times) // count)
    frames = slice((len(footage.times) - 1) % stride, None, stride)  # so that the last frame is among them
    measured = grid.on_cells(footage.read(frames))
    instants = inversion.instants.of_frames[frames]
    model = measured - inversion.body.frames(inversion.residuals[instants])

    def squares(own: slice) -> float:
        residuals = inversion.residuals[own][observed[own]]
        return float(np.vdot(residuals, residuals))

    axes = grid.axes_in_view
    shape = (-1, *map(len, axes.values()))
    return Film(
        name=str(footage.camera.name),
        on=footage.camera.on,
        unit=inversion.plate.problem.unit("temperature"),
        use="fit",
        times=footage.times[frames],
        axes=axes,
        measured=measured[:, *grid.view].reshape(shape),
        model=model[:, *grid.view].reshape(shape),
        noise=inversion.noise,
        misfit=float(np.sqrt(sum(team.each(inversion.by_instants, squares)) / observed.sum() / grid.always_empty.size)),
        left_out=dict(inversion.left_out),
    )


def heated_temperatures(inversion: Inversion, team: Team) -> np.ndarray:
    """Instants by rows by columns."""
    temperatures = team.array(inversion.shape)

    def by_marching() -> None:
        for frame, state in zip(temperatures, inversion.states(), strict=True):
            frame[:] = state.heated

    def as_fitted(frames: slice) -> None:
        instants = inversion.instants.of_frames[frames]
        temperatures[instants] = inversion.filled(frames)[0] - inversion.body.frames(inversion.residuals[instants])

    is_always_seen = inversion.body.observed[1:].all() and inversion.instants.of_frames[0] == 0 and inversion.is_read[0]
    if inversion.plate.sees_heated and is_always_seen:
        team.each(inversion.footage.pieces(), as_fitted)
    else:
        team.once(by_marching)
    return temperatures


def checked_sensors(inversion: Inversion) -> dict[str, Trace]:
    """Each thermometer beside the model, at the times of the problem's readings."""
    problem = inversion.plate.problem
    lines = _at_instants(inversion)
    readings = problem.readings
    traces = {}
    for index, sensor in enumerate(problem.sensor):
        model = np.interp(readings.times, inversion.instants.times, lines[str(sensor.name)], right=np.nan)
        counts = readings.active[:, index] & np.isfinite(model)
        traces[str(sensor.name)] = Trace(
            name=str(sensor.name),
            quantity="temperature",
            unit=problem.unit("temperature"),
            use="check",
            measured=np.where(counts, readings.values[:, index], np.nan),
            model=np.where(counts, model, np.nan),
            noise=float(np.mean(readings.noise[:, index])),
        )
    return traces


def _at_instants(inversion: Inversion) -> dict[str, np.ndarray]:
    """What each thermometer would read. One that is below a skin has that from the mesh."""
    plate = inversion.plate
    from_mesh = inversion.underside.sensors if inversion.underside else {}
    places = {
        str(sensor.name): _place(inversion, index)
        for index, sensor in enumerate(plate.problem.sensor)
        if not from_mesh or plate.depth_of(sensor.at or ()) < plate.thickness
    }
    predicted = []
    for state in inversion.states() if places else ():
        # The outer sides of the films lie beyond the first and the last node.
        layers = np.concatenate([state.heated[None], state.inner, state.far[None]])
        predicted.append([down @ np.tensordot(deep, layers, 1) @ along for deep, down, along in places.values()])
    return from_mesh | dict(zip(places, np.transpose(predicted), strict=True))


def _place(inversion: Inversion, index: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """A sensor's weights in depth, down the rows and along the columns."""
    plate = inversion.plate
    grid = inversion.grid
    at = plate.problem.sensor[index].at or ()
    depth = plate.depth_of(at) / plate.thickness
    lateral = [np.ones(1)]
    is_inside = -_ON_THE_FACE <= depth <= 1 + _ON_THE_FACE
    for (axis, line), step in zip(grid.centres.items(), grid.spacing[-len(grid.centres) :], strict=True):
        share = (at["xyz".index(axis)] - line[0] + step / 2) / (step * len(line))
        is_inside &= -1 / len(line) <= share <= 1 + 1 / len(line)
        # The sum of the cosines, each made up for what its mean over a cell takes off.
        orders = np.arange(len(line))
        cosines = np.where(orders, np.sqrt(2), 1) * np.cos(np.pi * orders * share) / np.sinc(orders / len(line) / 2)
        lateral.append(fft.idct(cosines, norm="ortho") / np.sqrt(len(line)))
    if not is_inside:
        raise InputError("is outside the body, or too far from the camera's view", ("sensor", index, "at"))
    in_depth = np.pad(inversion.body.column.weights_at(depth * plate.thickness), 1)
    if not _ON_THE_FACE < depth < 1 - _ON_THE_FACE:
        in_depth[:] = 0
        in_depth[-round(depth)] = 1
    return in_depth, lateral[-2], lateral[-1]
