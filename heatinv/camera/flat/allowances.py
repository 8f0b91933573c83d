"""What a plate's band allows for besides the noise: the model's error, and what the camera has not seen."""

import numpy as np

from heatinv.camera.flat.inversion import Inversion
from heatinv.camera.flat.response import Modes
from heatinv.camera.flat.stencils import add_roughness
from heatinv.camera.flat.team import Team

# The deviation that the elements, the shared modes and the steps in time add to a value, as a share of it.
MODEL_ERROR = 1.5e-3
# A cell without a reading may be off by this share for each squared cell of its distance from one, up to all of it.
_HOLE_ERROR = 0.04
# The readings do not tell just where a jump or a kink lies between them. That is worth these shares of the flux's
# fourth differences, which are nothing where it is smooth.
_BETWEEN_FRAMES = 0.06
_BETWEEN_PIXELS = 0.03
LARGEST_SHARE = 0.5


def share_in_holes(depths: np.ndarray) -> np.ndarray:
    return np.minimum(_HOLE_ERROR * depths.astype(np.float32) ** 2, LARGEST_SHARE)


def allow_for_the_unseen(inversion: Inversion, deviation: np.ndarray, team: Team) -> None:
    """Widen the deviations for the model's error, for cells and frames without readings, and at the record's ends."""
    flux = inversion.flux
    times = inversion.instants.times
    shares = np.hypot(MODEL_ERROR, share_in_holes(inversion.filling.depth)).astype(np.float32)
    # The camera has not yet seen the last of the flux, which may be anything that it has been before.
    lag = inversion.body.lag
    unseen = np.maximum(1 - (times[-1] - times) / lag, 0) if lag else np.where(inversion.body.observed, 0.0, 1.0)
    largest = np.zeros(flux.shape[1:], np.float32)
    if unseen[1:].any():
        largest = inversion.largest_flux()
    unseen[0] = 0
    # A film's outer side shows the flux of the very instant.
    of_film = inversion.plate.heated.film * inversion.body.transmission[0] / Modes(inversion.body, 0.0).rise
    between_frames = _BETWEEN_FRAMES * (1 - of_film if inversion.plate.sees_heated else 1)
    between_readings = np.array([between_frames, _BETWEEN_PIXELS, _BETWEEN_PIXELS], np.float32)

    def widen(own: slice) -> None:
        variance = deviation[own] ** 2 + (shares * flux[own]) ** 2 + inversion.flux_error**2
        add_roughness(flux, own.start, between_readings, variance)
        if inversion.deepest_hole:
            variance += (share_in_holes(inversion.holes[own]) * flux[own]) ** 2
        if unseen[own].any():
            variance += (LARGEST_SHARE * unseen[own, None, None] * largest) ** 2
        np.sqrt(variance, out=deviation[own])

    team.each(inversion.by_instants, widen)
    if not lag:
        # No frame shows the flux at the very start. It may have been off until then.
        team.once(lambda: np.copyto(deviation[0], np.hypot(deviation[0], LARGEST_SHARE * flux[0])))
