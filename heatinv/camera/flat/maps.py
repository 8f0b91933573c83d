"""A plate's unknown at the pixels, with its standard deviations."""

import math
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from heatinv.analysis.record import Film, Trace
from heatinv.camera.flat.allowances import LARGEST_SHARE, MODEL_ERROR, allow_for_the_unseen, share_in_holes
from heatinv.camera.flat.denoising import Denoiser
from heatinv.camera.flat.inversion import Inversion
from heatinv.camera.flat.observing import checked_sensors, film_of, heated_temperatures
from heatinv.camera.flat.team import Team
from heatinv.camera.flat.walls import WALL_ERROR, add_losses_of_walls
from heatinv.errors import InputError

_CROSSING_ERROR = 0.02  # of the flux through a perfect contact: the least that can be told from none
_GUESSED_HEAT_ERROR = 0.1  # of the heat at the times and places that have no readings
ISOLATED = 1.5  # cells; the way in which holes no deeper than this are filled does not matter
_DEEPEST_REPORTED = 3.0  # cells; farther within a mask nothing is reported


@dataclass(eq=False)
class Map:
    """Instants by rows by columns of the whole grid. An unknown that does not depend on time has one instant."""

    value: np.ndarray
    deviation: np.ndarray | None
    heat: float  # into the part of the face that is in view: J, or J/m on a 2D body; NaN for a contact
    heat_deviation: float
    film: Film | None = None
    sensors: dict[str, Trace] = field(default_factory=dict)
    hides_peak: bool = False  # whether the flux seems greatest within a patch of pixels that were left out


def solve_for_map(inversion: Inversion, team: Team, *, is_main: bool) -> Map:
    """A run that is not the main one serves only to be compared with it, and gives nothing but the value and heat."""
    plate = inversion.plate
    times = inversion.instants.times
    durations = np.gradient(times)
    durations[[0, -1]] /= 2
    inversion.take_off_known_loads()
    if plate.behind_jump is not None:
        return _contact_map(inversion, durations, team, is_main=is_main)
    is_steady = "t" not in plate.unknown.arguments
    weights = _weights_in_time(inversion, durations) if is_steady else None
    deviation = inversion.solve(weights, with_deviations=is_main and not is_steady)
    driving = _driving_differences(inversion, team) if plate.unknown.kind == "htc" else None
    sensors = team.once(lambda: checked_sensors(inversion)) if is_main and plate.problem.sensor else {}

    heat_of_walls, summed_of_walls = add_losses_of_walls(inversion, deviation, durations, weights, team)
    heat, heat_deviation = _heat(inversion, durations, team)
    heat_deviation = math.hypot(heat_deviation, WALL_ERROR * heat_of_walls)
    hides_peak = is_main and _hides_peak(inversion)

    if weights is None:
        value = inversion.flux
        if deviation is not None:
            allow_for_the_unseen(inversion, deviation, team)
        if driving is not None:
            team.each(inversion.by_instants, lambda own: _divide(value, deviation, driving, own, inversion.noise))
    else:
        noise = inversion.noise * np.linalg.norm(weights)
        value, deviation = _steady_map(inversion, weights, driving, noise, team, summed_of_walls)

        def take_off(own: slice) -> None:
            inversion.flux[own] -= value if driving is None else value * driving[own]

        # The residuals become those of the steady map.
        team.each(inversion.by_instants, take_off)
        inversion.add_response()
    return Map(
        value, deviation, heat, heat_deviation, film_of(inversion, team) if is_main else None, sensors, hides_peak
    )


def _heat(inversion: Inversion, durations: np.ndarray, team: Team) -> tuple[float, float]:
    """Into the cells in view, and its deviation."""
    grid = inversion.grid
    area = grid.spacing[0] * grid.spacing[1]
    on_face = inversion.on_face[grid.view]
    is_guessed = _guessed_cells(inversion)

    def sums(own: slice) -> np.ndarray:
        flux = inversion.flux[own, *grid.view]
        return np.column_stack(
            [flux.sum(axis=(1, 2), dtype=float, where=on_face), flux[:, is_guessed].sum(axis=1, dtype=float)]
        )

    of_all, of_guessed = area * durations * np.concatenate(team.each(inversion.by_instants, sums)).T
    guessed = np.abs(of_guessed).sum() + np.abs(of_all[1:][~inversion.body.observed[1:]]).sum()
    of_noise = area**2 * is_guessed.size * inversion.flux_noise.of_mean(durations)
    heat = float(of_all.sum())
    of_mesh = inversion.flux_error * area * on_face.sum() * durations.sum()
    return heat, math.hypot(math.sqrt(of_noise), MODEL_ERROR * heat, _GUESSED_HEAT_ERROR * guessed, of_mesh)


def _guessed_cells(inversion: Inversion) -> np.ndarray:
    """A mask of those in view that lie on the body, and far from any reading."""
    return ((inversion.filling.depth > ISOLATED) & inversion.on_face)[inversion.grid.view]


def _hides_peak(inversion: Inversion) -> bool:
    view = inversion.grid.view
    is_guessed = _guessed_cells(inversion)
    if not is_guessed.any():
        return False
    largest = inversion.largest_flux()[view]
    return bool(largest[is_guessed].max() > largest[~is_guessed & inversion.on_face[view]].max())


def reported_cells(inversion: Inversion) -> np.ndarray:
    return (inversion.filling.depth <= _DEEPEST_REPORTED) & inversion.on_face


def _weights_in_time(inversion: Inversion, durations: np.ndarray) -> np.ndarray:
    """For the sum over time from which a steady map follows. A flux counts for as long as it is seen afterwards."""
    times = inversion.instants.times
    remaining = np.maximum(times[-1] - inversion.body.lag - times, 0)
    weights = durations * (remaining if remaining.any() else 1.0)
    if inversion.plate.unknown.kind == "htc":
        read = inversion.is_read
        readings = np.interp(times, inversion.footage.times[read], inversion.mean_readings[read])
        weights *= [_ambient(inversion, time).mean() - reading for time, reading in zip(times, readings, strict=True)]
    return weights / (np.abs(weights).sum() or 1.0)


def _ambient(inversion: Inversion, time: float) -> np.ndarray:
    face = inversion.plate.heated
    return face.known["ambient"](**inversion.grid.points, **face.level, t=time)


def _driving_differences(inversion: Inversion, team: Team) -> np.ndarray:
    """The fluid's temperature less the heated face's, at each instant and cell."""
    differences = heated_temperatures(inversion, team)

    def subtract(own: slice) -> None:
        for frame, time in zip(differences[own], inversion.instants.times[own], strict=True):
            frame[:] = _ambient(inversion, time) - frame

    team.each(inversion.by_instants, subtract)
    return differences


def _divide(value: np.ndarray, deviation: np.ndarray | None, driving: np.ndarray, own: slice, noise: float) -> None:
    """From a flux to an htc, in place. Where the difference is lost in the noise, it tends to zero with a wide band."""
    difference = driving[own]
    value[own] *= difference / (difference**2 + noise**2)
    if deviation is not None:
        resolved = np.maximum(np.abs(difference) - 2 * noise, np.float32(noise / 100))
        deviation[own] = np.hypot(deviation[own], LARGEST_SHARE * noise * value[own]) / resolved


def _steady_map(
    inversion: Inversion,
    weights: np.ndarray,
    driving: np.ndarray | None,
    noise: Any,
    team: Team,
    of_walls: np.ndarray | float = 0.0,
) -> tuple[np.ndarray, np.ndarray]:
    """Σ w q / Σ w driving, with its deviations. `noise` is that of the divisor. Without `driving` it is Σ w q."""
    body = inversion.body
    denoiser = Denoiser(body, inversion.grid.shape, inversion.flux_noise, team, weights)
    deviation = denoiser.clean(inversion.summed, with_deviations=True)
    assert deviation is not None
    value = team.array(deviation.shape)
    by_instants = inversion.by_instants
    divisor = None
    if driving is not None:
        divisor = np.sum(team.each(by_instants, lambda own: np.tensordot(weights[own], driving[own], 1)), axis=0)[None]
    holes = np.mean(team.each(by_instants, lambda own: share_in_holes(inversion.holes[own]).mean(axis=0)), axis=0)

    def finish() -> None:
        value[:] = body.frames(inversion.summed) + of_walls
        shares = np.hypot(MODEL_ERROR, share_in_holes(inversion.filling.depth) + holes)
        deviation[:] = np.hypot(deviation, shares * value)
        deviation[:] = np.hypot(deviation, np.hypot(inversion.flux_error, WALL_ERROR * of_walls))
        if divisor is not None:
            _divide(value, deviation, divisor, slice(None), float(noise))

    team.once(finish)
    return value, deviation


def _contact_map(inversion: Inversion, durations: np.ndarray, team: Team, *, is_main: bool) -> Map:
    """The resistance is the jump across the contact over the flux through it, each summed over time."""
    body = inversion.body
    times = inversion.instants.times
    known = inversion.known_crossing
    weights = durations * known * np.maximum(times[-1] - body.lag - times, 0)
    if not weights.any():
        raise InputError("no heat crosses this contact, so the frames say nothing of it", inversion.plate.unknown.key)
    weights /= weights @ known  # so that the divisor is one where the contact is perfect
    inversion.solve(weights, with_deviations=False)
    film = film_of(inversion, team) if is_main else None

    jumps = inversion.take_flux_to_spectra()
    crossing = team.array(inversion.shape)
    spectra = crossing.reshape(jumps.shape)
    body.for_each_class(lambda modes, own: modes.add_readings(jumps[:, own], spectra[:, own], 1.0, modes.crossing))
    team.each(
        inversion.by_instants, lambda own: np.copyto(crossing[own], body.frames(spectra[own]) + known[own, None, None])
    )
    value, deviation = _steady_map(inversion, weights, crossing, _CROSSING_ERROR, team)

    def widen() -> None:
        # A larger jump also means a smaller flux.
        deviation[:] /= np.clip(np.tensordot(weights, crossing, 1), _CROSSING_ERROR, 1)

    team.once(widen)
    return Map(value, deviation, np.nan, np.nan, film)
