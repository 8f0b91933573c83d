"""From the spectra of a noisy flux to those of a clean one, with the deviation of each value."""

import math
from collections.abc import Callable

import numpy as np

from heatinv.camera.flat.noise import FluxNoise
from heatinv.camera.flat.response import LinearPlate
from heatinv.camera.flat.shrinkage import shrink
from heatinv.camera.flat.team import Team, pieces
from heatinv.camera.flat.wavelets import Wavelets

# The ratio of one band's frequencies to the next one's. Seen from behind, the noise rises too steeply for octaves.
_OCTAVE = 2.0
_HALF_OCTAVE = 1.45
_STRIDE = 2  # points that share one deviation, along each axis; the finest wavelets are that wide


class Denoiser:
    """For a flux in time; or with `weights`, for the one map that is their sum over time."""

    def __init__(
        self, body: LinearPlate, shape: tuple[int, int], noise: FluxNoise, team: Team, weights: np.ndarray | None = None
    ) -> None:
        growth = _HALF_OCTAVE if body.lag else _OCTAVE
        self._body = body
        self._team = team
        self._shape = (len(body.instants) if weights is None else 1, *shape)
        self._time, self._rows, self._columns = (Wavelets(size, growth) for size in self._shape)
        in_time: Callable[[np.ndarray], np.ndarray] = (
            self._time.analysed if weights is None else weights[None].__matmul__
        )
        self._noise = noise.of_wavelets(in_time, self._rows, self._columns)

    def clean(self, spectra: np.ndarray, *, with_deviations: bool) -> np.ndarray | None:
        """Change the spectra in place. Returns the deviations, as instants by rows by columns, if they are wanted."""
        team = self._team
        coefficients = spectra.reshape(self._shape)
        by_columns = pieces(spectra.shape[1], len(spectra))
        by_instants = pieces(*spectra.shape)

        def along_time(transform: Callable[[np.ndarray], np.ndarray]) -> None:
            team.each(by_columns, lambda own: np.copyto(spectra[:, own], transform(spectra[:, own])))

        def to_wavelets(own: slice) -> None:
            cosines = self._body.on_grid(spectra[own])
            coefficients[own] = self._rows.from_cosines(self._columns.from_cosines(cosines, 2), 1)

        def to_spectra(own: slice) -> None:
            spectra[own] = self._body.in_order(self._rows.to_cosines(self._columns.to_cosines(coefficients[own], 2), 1))

        along_time(self._time.analysed)
        team.each(by_instants, to_wavelets)
        variances = team.array(self._shape) if with_deviations else None
        wavelets = (self._time, self._rows, self._columns)
        shrink(coefficients, wavelets, self._noise, team.scratch(self._shape), variances, team)
        team.each(by_instants, to_spectra)
        along_time(self._time.restored)
        return None if variances is None else self._deviations(variances)

    def _deviations(self, variances: np.ndarray) -> np.ndarray:
        """Of the values, in place of the coefficients' variances."""
        team = self._team
        instants, rows, columns = self._shape
        # A line is cheap, and its cells are often far apart.
        stride = _STRIDE if rows > 1 else 1
        in_time, down, along = (axis.spread(stride) for axis in (self._time, self._rows, self._columns))
        shape = (instants, down.shape[0], along.shape[0])
        coarse = team.scratch(self._shape).reshape(-1)[: math.prod(shape)].reshape(shape)

        def spread_on_face(own: slice) -> None:
            # The sparse products are quick only along the first axis.
            by_rows = down @ variances[own].transpose(1, 0, 2).reshape(rows, -1)
            by_columns = along @ by_rows.reshape(-1, columns).T
            coarse[own] = by_columns.reshape(along.shape[0], down.shape[0], -1).T

        team.each(pieces(instants, rows * columns), spread_on_face)

        def spread_in_time(own: slice) -> None:
            needed = np.arange(own.start, own.stop) // stride
            sums = in_time[needed[0] : needed[-1] + 1] @ coarse.reshape(instants, -1)
            deviations = np.sqrt(sums).reshape(-1, *coarse.shape[1:])
            wide = deviations.repeat(stride, axis=2).repeat(stride, axis=1)
            variances[own] = wide[needed - needed[0], :rows, :columns]

        team.each(pieces(instants, rows * columns // stride**2), spread_in_time)
        return variances
