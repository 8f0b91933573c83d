"""From a camera's frames to the flux into a plate's heated face."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from heatinv.camera.flat.denoising import Denoiser
from heatinv.camera.flat.depth import Properties
from heatinv.camera.flat.filling import Filling
from heatinv.camera.flat.grid import Grid, Instants
from heatinv.camera.flat.liveliness import Liveliness
from heatinv.camera.flat.march import March, State
from heatinv.camera.flat.noise import FluxNoise, readings_variances
from heatinv.camera.flat.plate import Plate
from heatinv.camera.flat.response import LinearPlate, Modes
from heatinv.camera.flat.team import Team, pieces
from heatinv.camera.flat.underside import Underside
from heatinv.camera.footage import Footage
from heatinv.errors import ComputationError, InputError
from heatinv.model.protocols import Context

_FINEST_NOISE = 1e-5  # of the readings' span, which is about what single precision and the modes can hold
_SAMPLED_FRAMES = 12  # that show the temperatures at which to take the properties
_STEPS_OF_KNOWN_LOADS = 2000  # in all, if the frames are fewer
_FEWEST_READ = 4  # frames
# The true plate's readings have settled when a round moves them by less than these shares of the noise or the signal.
_SETTLED_NOISE = 0.5
_SETTLED_SIGNAL = 2e-3
# The smoother and the march join the flux between frames differently. At a jump that leaves a change in every round,
# which only a fair share of the correction makes up for.
_STALLED = 0.8  # of the last round's change
_SETTLED_IF_STALLED = 3.0  # times those limits
_LEAST_RELAXATION = 0.25
_MOST_ROUNDS = 25
# A first frame is not the initial state if it is off by so many times the noise, and by this share of the signal.
_UNEVEN_NOISE = 1.5
_UNEVEN_SIGNAL = 1e-3


class _Piece(NamedTuple):
    """What one run of frames showed as it was read."""

    is_read: np.ndarray
    means: np.ndarray
    left_out: Counter[str]
    deepest: int
    coarse: np.ndarray | None  # for the mesh under a skin


class Inversion:
    """The frames are read when it is made. After `take_off_known_loads`, `solve` fills `flux`.

    Attributes:
        residuals: Spectra of the readings less the model's, by instants.
        flux: Instants by rows by columns, in W/m². For an unknown htc, it is the flux that the htc brings.
        holes: Instants by rows by columns: for a cell that lacks a reading only at times, its distance from one.
        known_crossing: At each instant, the flux through an unknown contact if it were perfect.
        underside: What a mesh adds, if the plate is only a skin. `on_face` is a mask of the cells on the body.
        mean_readings: Over the cells, at each frame.
        noise: The standard deviation of a reading. `scatter` is what the frames show of it.
    """

    def __init__(self, plate: Plate, team: Team, context: Context, *, taut: bool = False) -> None:
        """`taut` chooses how the cells without a reading are filled."""
        self._team = team
        self._context = context
        self.plate = plate
        problem = plate.problem
        with context.progress("Reading the frames"):
            with context.ranks.together():
                self.footage = Footage(problem, 0)
                self._temperature, self._range = self._typical_reading()
            self.span = float(np.ptp(self._range)) or 1.0
            self.instants = Instants(problem.start, self.footage.times)
            self.grid = Grid(self.footage, self.plate, self._reach())
            self.filling = Filling(self.grid.always_empty, self.grid.spacing, taut=taut)
            self.underside = self._new_underside()
            self.body = LinearPlate(self.plate, self.grid, self.instants, self._temperature, team)
            self.shape = (len(self.instants), *self.grid.shape)
            self.residuals = team.array((len(self.instants), len(self.body.squares)))
            self.holes = team.array(self.shape, np.uint8, is_sparse=True)
            self.by_instants = pieces(*self.residuals.shape)
            self._read()
        self._estimate_noise()
        self.first_frame_gap = self._first_frame_gap()
        self.rounds = 0

    def _new_underside(self) -> Underside | None:
        """Under a skin, also give the plate's far face its temperature."""
        plate = self.plate
        self.on_face = np.ones(self.grid.shape, bool)
        if plate.skin is None:
            return None
        underside = Underside(plate, plate.skin, self.grid, self.instants, self._range[0], self._range[0] + self.span)
        self.on_face = underside.on_face
        underside.check_view(self.footage, self.filling.depth)
        plate.far = replace(plate.far, underside=underside.at)
        return underside

    def _typical_reading(self) -> tuple[float, tuple[float, float]]:
        """The temperature where and when most happens, and the lowest and the highest."""
        stride = -(-len(self.footage.times) // _SAMPLED_FRAMES)
        frames = self.footage.read(slice(None, None, stride)).astype(float)
        self.footage.left_out.clear()
        readings = frames[np.isfinite(frames)]
        if not len(readings):
            raise InputError("has too few frames with readings", self.footage.key)
        first = np.mean(readings[: len(readings) // len(frames) + 1])
        weights = np.abs(readings - first) + np.finfo(float).tiny
        return float(np.average(readings, weights=weights)), (float(readings.min()), float(readings.max()))

    def _reach(self) -> float:
        """How far heat spreads along the face: within the record, and before it has crossed the plate."""
        layers = [Properties.at(slab, self._temperature) for slab in self.plate.slabs]
        in_time = max(own.along / own.capacity for own in layers) * np.ptp(self.instants.times)
        in_depth = max(own.along / own.through for own in layers) * self.plate.thickness**2
        return float(np.sqrt(min(in_time, in_depth)))

    def filled(self, frames: slice) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Some frames on the cells, which of them have readings, and their holes."""
        cells = self.grid.on_cells(self.footage.read(frames))
        holes = np.zeros(cells.shape, np.uint8)
        is_read = self.filling.fill(cells, holes)
        if self.underside and self.underside.mirror:
            self.underside.mirror.reflect(cells)
        return cells, is_read, holes

    def _read(self) -> None:
        """Fill `residuals` with the spectra of the readings, less the typical one."""

        def read(frames: slice) -> _Piece:
            self.footage.left_out = Counter()
            cells, is_read, holes = self.filled(frames)
            instants = self.instants.of_frames[frames]
            coarse = self.underside.coarse(cells[is_read]) if self.underside else None
            cells -= self._temperature
            self.residuals[instants] = self.body.spectra(cells)
            deepest = int(holes.max())
            if deepest:
                self.holes[instants] = holes
            means = cells.mean(axis=(1, 2), dtype=float) + self._temperature
            return _Piece(is_read, means, self.footage.left_out, deepest, coarse)

        found = self._team.each(self.footage.pieces(), read)
        self.is_read = np.concatenate([piece.is_read for piece in found])
        self._coarse_film = [piece.coarse for piece in found if piece.coarse is not None]
        self.mean_readings = np.concatenate([piece.means for piece in found])
        self.left_out = sum((piece.left_out for piece in found), Counter[str]())
        self.deepest_hole = max(self.filling.depth[self.on_face].max(), *(piece.deepest for piece in found))
        self.body.observed[self.instants.of_frames[self.is_read]] = True
        # The frame at the start shows the initial state, and nothing of the flux.
        self.body.observed[0] = False
        if self.body.observed.sum() < _FEWEST_READ:
            raise InputError(f"has fewer than {_FEWEST_READ} frames with readings after the start", self.footage.key)

    @property
    def flux_error(self) -> float:
        """The deviation that a mesh under the plate gives the flux, in W/m²."""
        return self.underside.flux_error if self.underside else 0.0

    @property
    def _starts_from_readings(self) -> bool:
        return "start from readings" in self.plate.problem.features

    def _initial(self) -> np.ndarray:
        """Nodes by rows by columns, or what broadcasts to that. The first frame is taken to hold at all depths."""
        if self._starts_from_readings:
            cells, is_read, _ = self.filled(slice(0, 1))
            if not is_read[0]:
                raise InputError("has no reading in its first frame, which gives the start", self.footage.key)
            return cells
        depths = self.plate.coordinate_at(self.body.column.depths[:, None, None])
        return self.plate.problem.quantities["initial", "temperature"](**self.grid.points, **depths)

    def _simulate_underside(self, underside: Underside) -> None:
        times = self.footage.times[self.is_read]
        film = np.concatenate(self._coarse_film)
        if times[0] > self.instants.times[0]:
            with self._context.ranks.together():
                initial = np.broadcast_to(self._initial()[0], (1, *self.grid.shape))
            times = np.append(self.instants.times[0], times)
            film = np.concatenate([underside.coarse(initial), film])
        underside.simulate(times, film, self.noise)

    def take_off_known_loads(self) -> None:
        """Leave in `residuals` what the unknown flux must explain, as far as the plate is uniform and linear."""
        if self.underside:
            self._simulate_underside(self.underside)
        plate = self.plate
        times = self.instants.times
        with self._context.ranks.together():
            initial = self._initial().mean(axis=(1, 2), keepdims=True, dtype=float)
        is_insulated = plate.heated.is_insulated and plate.far.is_insulated
        has_loads = not is_insulated or any(slab.source or slab.loss for slab in plate.slabs)
        expected = np.full(len(times), initial.mean())
        self.known_crossing = np.zeros(len(times))
        if has_loads or np.ptp(initial):
            middle = {axis: np.full((1, 1), line.mean()) for axis, line in self.grid.centres.items()}
            march = March(plate, self.body.column, middle, np.zeros((1, 1)))
            substeps = max(1, _STEPS_OF_KNOWN_LOADS // len(times))
            states = march.states(initial, times, lambda _: np.zeros((1, 1)), substeps)
            known = self._team.once(lambda: list(states))
            expected = np.array([self._seen(state).item() for state in known])
            self.known_crossing = np.array([self._crossing(state) for state in known])

        far_columns = np.zeros(0, int)
        far = np.zeros((len(times), 0))
        if self.underside:
            # Its mean is among the known loads.
            far_columns = self.body.columns_of_lowest(self.underside.cosines.shape[1:])[1:]
            far = self.underside.cosines.reshape(len(times), -1)[:, 1:]

        def take_off(modes: Modes, columns: slice) -> None:
            is_own = (columns.start <= far_columns) & (far_columns < columns.stop)
            if is_own.any():
                self.residuals[:, far_columns[is_own]] -= modes.of_far_temperatures(far[:, is_own])
            own = self.residuals[:, columns]
            if columns.start == 0:
                own[:, 0] -= (expected - self._temperature) * np.sqrt(self.residuals.shape[1])
            elif self._starts_from_readings:
                own -= np.outer(modes.free_decay(), own[0])

        self.body.for_each_class(take_off)

    def _crossing(self, state: State) -> float:
        if self.plate.behind_jump is None:
            return 0.0
        stratum = self.body.column.strata[self.plate.behind_jump]
        before, behind = state.inner[stratum.nodes.start - 1 : stratum.nodes.start + 1].ravel()
        return float(stratum.slab.contact * (before - behind))

    def _seen(self, state: State) -> np.ndarray:
        return state.heated if self.plate.sees_heated else state.far

    def _estimate_noise(self) -> None:
        stated = self.footage.camera.noise
        self.variances = readings_variances(self.residuals, self.body, self.grid.always_empty, self._team)
        self._floor = max(float(np.median(self.variances)), (_FINEST_NOISE * self.span) ** 2)
        # Most wavenumbers hold nothing but noise. A resampled view has lost some of it in the highest.
        self.noise = self.scatter = float(np.sqrt(self._floor))
        if stated:
            self.noise = stated
        if stated and not self.grid.is_resampled:
            self._floor = stated**2
            self.variances[:] = self._floor
        self.total_noise = float(np.sqrt(max(self.variances.mean(), self._floor)))  # with any flicker

    def _first_frame_gap(self) -> float | None:
        """The root mean square by which a frame at the start misses the initial state, if that is beyond its noise."""
        has_frame = self.instants.of_frames[0] == 0 and self.is_read[0]
        # A film's outer side answers a flux at once.
        if not has_frame or self._starts_from_readings or (self.plate.sees_heated and self.plate.heated.film):
            return None
        with self._context.ranks.together():
            cells = self.grid.on_cells(self.footage.read(slice(0, 1)))[0]
            gap = float(np.sqrt(np.nanmean((cells - self._initial()[0 if self.plate.sees_heated else -1]) ** 2)))
        return gap if gap > max(_UNEVEN_NOISE * self.total_noise, _UNEVEN_SIGNAL * self.span) else None

    def _lasting_errors(self, modes: Modes) -> np.ndarray:
        """Those that the first frame's noise, or that of the pixels' offsets, leaves in all the frames."""
        if self._starts_from_readings:
            return modes.free_decay()
        return np.full(len(self.instants), self.footage.quiet_frames**-0.5 if self.footage.quiet_frames else 0.0)

    def solve(self, weights: np.ndarray | None, *, with_deviations: bool) -> np.ndarray | None:
        """Returns the deviations of `flux`, if they are wanted. With `weights` for the instants, also find `summed`.

        The linear plate is inverted. The true one then tells what that has missed, and so on until they agree.
        """
        team = self._team
        with self._context.progress("Fitting"):
            self._liveliness = Liveliness(self.body, self.residuals, np.maximum(self.variances, self._floor), team)
            self.flux_noise = FluxNoise(
                self.body, self._liveliness, self.variances, self._floor, self._lasting_errors, team
            )
            denoiser = Denoiser(self.body, self.grid.shape, self.flux_noise, team)
            self.flux = team.array(self.shape)
            self.summed = team.array((1, self.residuals.shape[1]))
            is_settled = self.plate.is_linear and self.plate.is_uniform
            changes: list[float] = []
            relaxation = 1.0
            while True:
                deviations = self._invert(denoiser, weights, with_deviations and is_settled)
                if is_settled:
                    return deviations
                if self.rounds == _MOST_ROUNDS:
                    raise ComputationError(
                        f"the flux did not settle in {_MOST_ROUNDS} rounds, as the plate is too far from linear. "
                        'Use backend = "fenicsx"'
                    )
                if len(changes) > 1 and changes[-1] > changes[-2]:
                    relaxation = max(relaxation / 2, _LEAST_RELAXATION)
                self.rounds += 1
                changes.append(team.once(lambda: self._correct(relaxation)))  # noqa: B023
                has_stalled = len(changes) > 1 and changes[-1] > _STALLED * changes[-2]
                is_settled = changes[-1] <= (_SETTLED_IF_STALLED if has_stalled else 1)
                self.add_response()

    def _invert(self, denoiser: Denoiser, weights: np.ndarray | None, with_deviations: bool) -> np.ndarray | None:
        """From readings in `residuals` to a `flux`, and its residuals."""
        body = self.body
        spectra = self.flux.reshape(self.residuals.shape)

        def invert(modes: Modes, columns: slice) -> None:
            fluxes, residuals, _ = modes.invert(self.residuals[:, columns], self._liveliness(modes))
            modes.add_readings(fluxes, residuals)
            spectra[:, columns] = fluxes
            self.residuals[:, columns] = residuals
            if weights is not None:
                self.summed[0, columns] = weights @ fluxes

        body.for_each_class(invert)
        deviations = denoiser.clean(spectra, with_deviations=with_deviations)
        body.for_each_class(lambda modes, own: modes.add_readings(spectra[:, own], self.residuals[:, own], -1.0))
        self._team.each(self.by_instants, lambda own: np.copyto(self.flux[own], body.frames(spectra[own])))
        return deviations

    def take_flux_to_spectra(self) -> np.ndarray:
        """In place, so this spoils `flux`."""
        spectra = self.flux.reshape(self.residuals.shape)
        self._team.each(self.by_instants, lambda own: np.copyto(spectra[own], self.body.spectra(self.flux[own])))
        return spectra

    def add_response(self) -> None:
        """Add the linear plate's readings under `flux` to `residuals`. This spoils `flux`."""
        spectra = self.take_flux_to_spectra()
        self.body.for_each_class(lambda modes, own: modes.add_readings(spectra[:, own], self.residuals[:, own]))

    def largest_flux(self) -> np.ndarray:
        """The greatest size that `flux` has in each cell."""
        return np.max(self._team.each(self.by_instants, lambda own: np.abs(self.flux[own]).max(axis=0)), axis=0)

    def states(self) -> Iterator[State]:
        """Of the true plate under `flux`, at each instant."""
        march = March(self.plate, self.body.column, self.grid.points, self.grid.squared_wavenumbers(self.plate.aspect))
        return march.states(self._initial(), self.instants.times, self.flux.__getitem__)

    def _correct(self, relaxation: float) -> float:
        """Move `residuals` towards those of the true plate. Returns how far they were, over how far they may be."""
        states = enumerate(self.states())
        changes = []
        for frames in self.footage.pieces():
            cells, _, _ = self.filled(frames)
            instants = self.instants.of_frames[frames]
            for frame, instant in zip(cells, instants, strict=True):
                frame -= self._seen(next(state for index, state in states if index == instant))
            change = (self.body.spectra(cells) - self.residuals[instants]) * self.body.observed[instants, None]
            self.residuals[instants] += relaxation * change
            changes.append(np.sqrt(np.mean(change**2, axis=1)))
        for _ in states:  # the march checks the properties at its end
            pass
        of_frames = np.concatenate(changes)
        typical = np.sqrt(np.mean(of_frames**2)) / max(_SETTLED_NOISE * self.noise, _SETTLED_SIGNAL * self._rise())
        greatest = of_frames.max() / max(self.noise, _SETTLED_SIGNAL * self.span)
        return float(max(typical, greatest))

    def _rise(self) -> float:
        return float(np.std(self.mean_readings[self.is_read]))
