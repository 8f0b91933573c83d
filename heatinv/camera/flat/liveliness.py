"""How freely the first inverse lets the flux wander. It must pass all detail, and leave smoothing to the wavelets."""

import numpy as np

from heatinv.camera.flat.response import LinearPlate, Modes
from heatinv.camera.flat.team import Team, pieces

# Where the camera sees a change at once, one step of the flux may move the reading by so many times its noise.
_PROMPT = 300.0
# Otherwise it is this share of the likeliest for the strongest wavenumber of its size, which most are far below. More
# passes a burst no better, and leaves the wavelets more noise than they can take out.
_SHARE_OF_STRONGEST = 0.5
_TRIED = 10 ** np.arange(-3, 5.1, 0.5)  # what a step does to the heated face, over the noise
_SIGNIFICANT = 30.0  # the fall in −2 log likelihood that the strongest of many series of noise does not reach


class Liveliness:
    """Called with some modes, it gives the deviation of their flux's step in one frame, over the readings' noise."""

    def __init__(self, body: LinearPlate, spectra: np.ndarray, variances: np.ndarray, team: Team) -> None:
        self._body = body
        self._logarithms: np.ndarray | None = None
        if not body.lag:
            return

        def energies(columns: slice) -> np.ndarray:
            own = spectra[body.observed, columns]
            return np.vecdot(own.T, own.T) / variances[columns]

        energy = np.concatenate(team.each(pieces(spectra.shape[1], len(spectra)), energies))
        nearest = np.rint(body.places_on_ladder(body.squares))

        def likeliest(rung: int) -> float:
            """For the strongest of the wavenumbers near one on the ladder; 0 if it shows nothing."""
            column = int(np.argmax(np.where(nearest == rung, energy, -1)))
            if nearest[column] != rung:
                return 0.0
            modes = Modes(body, body.squares[column])
            readings = spectra[:, [column]] / np.sqrt(variances[column])
            costs = [modes.invert(readings, tried / modes.rise)[2] for tried in _TRIED]
            return float(_TRIED[np.argmin(costs)] / modes.rise) if costs[0] - min(costs) > _SIGNIFICANT else 0.0

        found = np.array(team.each(range(len(body.ladder)), likeliest))
        found[0] = max(found[0], _TRIED[0] / Modes(body, 0.0).rise)
        found = np.maximum.accumulate(found[::-1])[::-1]
        # Beyond what the camera shows, a flux with sharp edges has a spectrum that falls about as 1 / κ².
        sizes = body.ladder + body.slowest
        self._logarithms = np.log(_SHARE_OF_STRONGEST * np.maximum.accumulate(found * sizes) / sizes)

    def __call__(self, modes: Modes) -> float:
        if self._logarithms is None:
            return _PROMPT / modes.rise
        place = self._body.places_on_ladder(np.array(modes.square))
        return float(np.exp(np.interp(place, np.arange(len(self._logarithms)), self._logarithms)))
