"""The linear plate: for each wavenumber, the readings that a flux gives, and the flux that readings ask for."""

from collections.abc import Callable
from functools import cached_property
from itertools import pairwise

import numpy as np
from scipy import fft
from scipy.special import exprel

from heatinv.camera.flat import kernels
from heatinv.camera.flat.depth import Column, Properties
from heatinv.camera.flat.grid import Grid, Instants
from heatinv.camera.flat.plate import Plate
from heatinv.camera.flat.team import Team

# Wavenumbers whose squares differ by less than this share have the same modes. Lateral conduction is then right to
# half of it for each, and far better in sum.
_ALIKE = 0.01
_ALIKE_STEPS = 1e-3
_RUNG = 1.5  # the ratio of neighbours on the ladder
# The flux changes at these shares of a step before its end. In their square root, a half-space's response is smooth.
_ROOTS, _ROOT_WEIGHTS = np.polynomial.legendre.leggauss(8)
_AGES = ((_ROOTS + 1) / 2) ** 2
_AGE_WEIGHTS = _ROOT_WEIGHTS * (_ROOTS + 1) / 2
_SLOWEST_DECAY = 1e-7  # within a step; a formula loses its digits below this
_UNKNOWN_START = 100.0  # the variance of the first flux, over what the flux gains in the whole record
_PROMPT = 0.3  # of the heated face's response within one frame: a far face that shows this much shows everything
_FIRST_FELT = 0.02  # of the heated face's response: until the far face shows this much, it has shown nothing


class Modes:
    """Those of one wavenumber: z' = −rates z + inputs q, and the camera reads outputs · (z, q)."""

    def __init__(self, body: "LinearPlate", squared_wavenumber: float) -> None:
        self._body = body
        self.square = squared_wavenumber
        scale = body.capacity**-0.5
        matrix = body.conductance + np.diag(squared_wavenumber * body.lateral)
        rates, vectors = np.linalg.eigh(scale[:, None] * matrix * scale)
        self._rates = np.maximum(rates, 0)
        self._uniform = vectors.T @ (1 / scale)  # the modes of a temperature of one
        heated, far = scale[[0, -1], None] * vectors[[0, -1]] * body.transmission[:, None]
        self._inputs = heated
        self._far_inputs = far * body.plate.far.fixed  # for a given temperature of the far face
        self._heated_outputs = np.append(heated, body.plate.heated.film * body.transmission[0])
        self._outputs = self._heated_outputs if body.plate.sees_heated else np.append(far, 0.0)
        self.crossing: np.ndarray | None = None  # the outputs for the flux through an unknown contact
        if body.plate.behind_jump is not None:
            stratum = body.column.strata[body.plate.behind_jump]
            before, behind = (scale[node] * vectors[node] for node in (stratum.nodes.start - 1, stratum.nodes.start))
            self._inputs = stratum.slab.contact * (before - behind)
            self._outputs = np.append(heated, 0.0)
            self._heated_outputs = np.append(0 * heated, 1.0)  # the jump itself
            self.crossing = np.append(self._inputs, -(stratum.slab.contact or 0.0))
        self._decay = np.exp(-np.outer(body.steps, self._rates))
        self._gain = self._after_step(body.steps)[:, :-1].copy()
        self._at_ages = self._after_step(np.outer(body.steps, _AGES))
        # Of the heated face within one frame, after the flux has risen by one.
        self.rise = float(self._after_step(np.array(body.instants.step)) @ self._heated_outputs)

    def _after_step(self, times: np.ndarray) -> np.ndarray:
        """The state (z, q) at some times after the flux has risen by one."""
        ages = np.asarray(times)[..., None]
        return np.concatenate([self._inputs * ages * exprel(-self._rates * ages), np.ones(ages.shape)], axis=-1)

    def share_seen(self, times: np.ndarray) -> np.ndarray:
        """What the camera reads after a step in the flux, over the heated face's rise."""
        states = self._after_step(times)
        return np.abs((states @ self._outputs) / (states @ self._heated_outputs))

    def free_decay(self) -> np.ndarray:
        """The readings at each instant after a start at a temperature of one, all through the depth."""
        times = self._body.instants.times
        return np.exp(-np.outer(times - times[0], self._rates)) @ (self._outputs[:-1] * self._uniform)

    def add_readings(
        self, fluxes: np.ndarray, readings: np.ndarray, factor: float = 1.0, outputs: np.ndarray | None = None
    ) -> None:
        """Both are instants by columns, in single precision. By default the `outputs` are the camera's."""
        outputs = self._outputs if outputs is None else outputs
        ramp = _AGE_WEIGHTS @ self._at_ages[:, :, :-1]
        total = np.ascontiguousarray(readings)
        own = np.ascontiguousarray(fluxes, np.float32)
        kernels.add_response(self._decay, self._gain, ramp, outputs, self._body.kinds, own, factor, total)
        readings[:] = total

    def of_far_temperatures(self, temperatures: np.ndarray) -> np.ndarray:
        """The readings under a far face with these temperatures. Both are instants by columns."""
        steps = self._body.steps[:, None]
        gain = self._far_inputs * steps * exprel(-self._rates * steps)
        # The mean of that over a step, which quadrature would miss for the very fast mode of the far face itself.
        decays = np.maximum(self._rates * steps, _SLOWEST_DECAY)
        ramp = self._far_inputs * steps * (1 - exprel(-decays)) / decays
        readings = np.zeros(temperatures.shape, np.float32)
        own = np.ascontiguousarray(temperatures, np.float32)
        outputs = np.append(self._outputs[:-1], 0.0)
        kernels.add_response(self._decay, gain, ramp, outputs, self._body.kinds, own, 1.0, readings)
        return readings

    def invert(self, readings: np.ndarray, liveliness: float) -> tuple[np.ndarray, np.ndarray, float]:
        """The fluxes and the residuals, and for readings of unit noise −2 log likelihood.

        The flux is a random walk. `liveliness` is the deviation of its step in one frame, over the noise.
        """
        body = self._body
        variance = liveliness**2
        weights = np.outer(variance * body.steps / body.instants.step, _AGE_WEIGHTS)
        disturbance = (weights[..., None] * self._at_ages).transpose(0, 2, 1) @ self._at_ages
        first = _UNKNOWN_START * len(body.instants) * variance
        system = self._decay, self._gain, disturbance, self._outputs, body.kinds
        gains, precisions = kernels.kalman_gains(*system, body.observed, first)
        residuals = np.array(readings, np.float32, order="C")
        fluxes = np.empty_like(residuals)
        squares = kernels.smooth(*system, gains, precisions, first, residuals, fluxes)
        return fluxes, residuals, squares - readings.shape[1] * np.log(precisions[body.observed]).sum()


class LinearPlate:
    """A plate with its properties at one temperature.

    A *spectrum* is a frame's cosine transform as one row, in rising order of the wavenumbers.

    Attributes:
        observed: A mask of the instants that have a frame to fit.
        squares: The squared wavenumber of each column of a spectrum.
        ladder: A few squared wavenumbers. What changes smoothly is found at these, and is linear between them.
    """

    def __init__(self, plate: Plate, grid: Grid, instants: Instants, temperature: float, team: Team) -> None:
        self.plate = plate
        self.instants = instants
        self.observed = np.zeros(len(instants), bool)
        self._shape = grid.shape
        self._team = team
        squares = grid.squared_wavenumbers(plate.aspect).ravel()
        self._order = np.argsort(squares, kind="stable")
        self._places = np.argsort(self._order)
        self.squares = squares[self._order]

        self.column = Column(plate, temperature, instants.step, self.squares[-1])
        properties = [Properties.at(slab, temperature) for slab in plate.slabs]
        faces = (plate.heated, plate.far)
        middle = {**grid.points, "t": instants.times.mean()}
        losses = np.array([face.conductance(middle, temperature) for face in faces])
        # The share of a flux that passes a film, and is not lost again from its outer side.
        self.transmission = 1 / (1 + losses * [face.film for face in faces])
        self.capacity, self.conductance, self.lateral = self.column.matrices(
            properties, tuple(losses * self.transmission)
        )

        labels = np.round(np.log(instants.steps[1:] / instants.step) / _ALIKE_STEPS)
        kinds = np.unique(labels, return_inverse=True)[1]
        # The first kind is that of the first instant, at which nothing has happened.
        self.kinds = np.append(0, kinds + 1)
        self.steps = np.bincount(self.kinds, instants.steps) / np.bincount(self.kinds)

        # Far below this squared wavenumber, heat does not spread along the face within the record.
        self.slowest = float((self.capacity / self.lateral).min() / np.ptp(instants.times))
        classes = np.floor(np.log1p(self.squares / self.slowest) / _ALIKE)
        starts = np.union1d([0, 1, len(classes)], np.flatnonzero(np.diff(classes)) + 1).tolist()
        self._classes = [slice(*ends) for ends in pairwise(starts)]
        self._modes: dict[int, Modes] = {}
        reach = np.log1p(self.squares[-1] / self.slowest)
        self.ladder = self.slowest * np.expm1(np.linspace(0, reach, int(reach / np.log(_RUNG)) + 2))

    def places_on_ladder(self, squares: np.ndarray) -> np.ndarray:
        return np.interp(squares, self.ladder, np.arange(len(self.ladder)))

    def for_each_class[Answer](self, work: Callable[[Modes, slice], Answer]) -> list[Answer]:
        """Call `work` with each set of modes and the columns that have it. The team shares the calls."""
        is_even = len(self.steps) == 2

        def with_modes(columns: slice) -> Answer:
            modes = self._modes.get(columns.start) or Modes(self, self.squares[columns].mean())
            if is_even:  # or else they are large
                self._modes[columns.start] = modes
            return work(modes, columns)

        return self._team.each(self._classes, with_modes)

    @cached_property
    def lag(self) -> float:
        """The time until the camera sees a change in the flux; 0 if it does so within a frame."""
        modes = Modes(self, 0.0)
        if modes.share_seen(np.array(self.instants.step)) >= _PROMPT:
            return 0.0
        times = self.instants.times[1:] - self.instants.times[0]
        return float(times[np.argmax(np.append(modes.share_seen(times)[:-1] >= _FIRST_FELT, True))])

    def spectra(self, frames: np.ndarray) -> np.ndarray:
        return self.in_order(fft.dctn(frames, axes=(1, 2), norm="ortho"))

    def frames(self, spectra: np.ndarray) -> np.ndarray:
        return fft.idctn(self.on_grid(spectra), axes=(1, 2), norm="ortho", overwrite_x=True)

    def in_order(self, cosines: np.ndarray) -> np.ndarray:
        """From rows and columns of cosines to spectra."""
        return cosines.reshape(len(cosines), -1).take(self._order, axis=1)

    def columns_of_lowest(self, shape: tuple[int, ...]) -> np.ndarray:
        """Where a spectrum has the cosines of the first so many rows and columns, row by row."""
        return self._places.reshape(self._shape)[: shape[0], : shape[1]].ravel()

    def on_grid(self, spectra: np.ndarray) -> np.ndarray:
        return spectra.take(self._places, axis=1).reshape(-1, *self._shape)
