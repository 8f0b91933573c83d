"""The noise in the readings, and what it becomes in the flux."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import sparse

from heatinv.camera.flat.response import LinearPlate, Modes
from heatinv.camera.flat.team import Team, pieces
from heatinv.camera.flat.wavelets import Wavelets
from heatinv.problem.readings import NORMAL_MEDIAN

_ORDER = 6  # of the differences in time, which leave nothing of a smooth signal
# The differences that are looked at: for each wavenumber at least so many, and about so many in all.
_FEWEST_DIFFERENCES = 24
_DIFFERENCES_IN_ALL = 1_000_000
_TRIALS = 128  # series of impulses. They give the noise exactly, unless its effect lasts for more frames than this.
_LEAST_PASSED = 1e-3


def readings_variances(spectra: np.ndarray, body: LinearPlate, is_filled: np.ndarray, team: Team) -> np.ndarray:
    """Of each wavenumber, from the median of its differences in time. A camera's flicker shows in the lowest ones.

    The cells that `is_filled` marks do not count, as their noise is that of an extrapolation.
    """
    instants = np.flatnonzero(body.observed)
    order = min(_ORDER, len(instants) - 1)
    weights = np.array([(-1) ** k * math.comb(order, k) for k in range(order + 1)], np.float32)
    weights /= np.linalg.norm(weights)
    count = min(len(instants) - order, max(_FEWEST_DIFFERENCES, _DIFFERENCES_IN_ALL // spectra.shape[1]))
    firsts = np.linspace(0, len(instants) - order - 1, count).round().astype(int)
    sizes = team.array((count, spectra.shape[1]))

    def differ(own: slice) -> None:
        differences = np.tensordot(weights, spectra[instants[firsts[own] + np.arange(order + 1)[:, None]]], 1)
        if is_filled.any():
            differences = body.spectra(body.frames(differences) * ~is_filled)
        sizes[own] = np.abs(differences)

    team.each(pieces(*sizes.shape), differ)
    medians = np.concatenate(team.each(pieces(sizes.shape[1], count), lambda own: np.median(sizes[:, own], axis=0)))
    return (medians.astype(float) / NORMAL_MEDIAN) ** 2 / (1 - is_filled.mean())


class Transfer(NamedTuple):
    """What the inverse does to some coefficients of the flux. Both are wavenumbers by coefficients."""

    variance: np.ndarray  # under readings of unit noise
    passed: np.ndarray  # the share of a true coefficient that comes through


class FluxNoise:
    """The noise in the flux that `Modes.invert` gives.

    Args:
        body: The plate.
        liveliness: That with which it is inverted.
        variances: Of the readings, for each wavenumber of a spectrum. None counts as less than `floor`, in the mean.
        lasting: Gives, for some modes, the readings' errors that last: a column for each, at one deviation.
    """

    def __init__(
        self,
        body: LinearPlate,
        liveliness: Callable[[Modes], float],
        variances: np.ndarray,
        floor: float,
        lasting: Callable[[Modes], np.ndarray],
        team: Team,
    ) -> None:
        self._body = body
        self._liveliness = liveliness
        self._variances = variances
        self._floor = floor
        self._lasting = lasting
        self._team = team

    def of_mean(self, weights: np.ndarray) -> float:
        """The variance of a weighted sum over time of the first cosine's flux."""
        return float(self._transfer(0.0, lambda fluxes: weights[None] @ fluxes).variance[0]) * max(
            self._variances[0], self._floor
        )

    def of_wavelets(self, in_time: Callable[[np.ndarray], np.ndarray], rows: Wavelets, columns: Wavelets) -> Transfer:
        """The coefficients that `in_time` makes of a column of fluxes, by bands of rows, by bands of columns."""
        transfers = self._team.each(self._body.ladder.tolist(), lambda square: self._transfer(square, in_time))
        row_shares = rows.shares()
        column_shares = columns.shares()

        def in_bands(spectra: np.ndarray) -> np.ndarray:
            return row_shares @ self._body.on_grid(spectra) @ column_shares.T

        # Each wavenumber's weights on the two nearest of those at which the noise was found.
        places = self._body.places_on_ladder(self._body.squares)
        weights = np.concatenate(
            self._team.each(
                range(len(self._body.ladder)), lambda node: in_bands(np.maximum(1 - np.abs(places - node), 0)[None])
            )
        )
        levels = np.maximum(in_bands(self._variances[None]), self._floor)
        variance, passed = (np.tensordot(np.array(part).T, weights, 1) for part in zip(*transfers, strict=True))
        smallest = np.finfo(np.float32).tiny ** 0.5
        return Transfer(np.maximum(variance * levels, smallest).astype(np.float32), passed.astype(np.float32))

    def _transfer(self, square: float, in_time: Callable[[np.ndarray], np.ndarray]) -> Transfer:
        modes = Modes(self._body, square)
        instants = np.arange(len(self._body.instants))
        # Random signs keep the impulses of one series from adding up.
        signs = np.random.default_rng(0).choice([-1.0, 1.0], len(instants))
        impulses = sparse.csr_array((signs, (instants, instants % _TRIALS))).toarray().astype(np.float32)
        noise, _, _ = modes.invert(np.column_stack([impulses, self._lasting(modes)]), self._liveliness(modes))
        readings = np.zeros(impulses.shape, np.float32)
        modes.add_readings(impulses, readings)
        recovered, _, _ = modes.invert(readings, self._liveliness(modes))
        true = in_time(impulses)
        passed = np.vecdot(in_time(recovered), true) / np.vecdot(true, true)
        return Transfer((in_time(noise).astype(float) ** 2).sum(axis=1), np.clip(passed, _LEAST_PASSED, 1))
