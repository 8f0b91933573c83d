"""The true plate under a given flux, with all that depends on temperature, place and time.

In depth it has the nodes of a Column, and along the face the cosines of a Grid. In time it takes the two-stage,
L-stable Runge–Kutta method of second order, on the enthalpy H = ∫ C dT and Kirchhoff's U = ∫ k dT. Each stage solves

    w (H(T) − H*) / τ + K U(T) − w ∇² U(T) = loads(T)

by repeating the exact solution for a plate of constant properties, which the cosines make cheap.
"""

from collections.abc import Callable, Iterator
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy import fft

from heatinv.camera.flat import march_kernels
from heatinv.camera.flat.depth import Column, Properties
from heatinv.camera.flat.march_kernels import CONDUCTIVITY, ENTHALPY, Table
from heatinv.camera.flat.plate import Face, Plate, Points, Slab
from heatinv.camera.flat.steps import step_edges
from heatinv.errors import ComputationError

_GAMMA = 1 - 0.5**0.5
# A stage is done when its error is this share of its change, or this share of the temperatures' range. The transforms
# have single precision.
_TOLERANCE = 0.01
_ROUNDING = 1e-6
_LEAST_CONTRACTION = 0.1  # that is counted on, from one correction to the next
_RENEWAL = 1.1  # by which the contraction that is counted on grows in each stage, until it is seen again
_MOST_ITERATIONS = 100
_FILM_ITERATIONS = 4  # of Newton's method for a film's outer temperature, which is nearly linear
_TABLE_ROWS = 2000
_TABLE_MARGIN = 0.3  # of the temperatures' range, on each side
_LEAST_SHARE = 1e-3  # of a property's greatest value. A formula may fall below zero just beyond the temperatures met.
_SIMILAR = 1.1  # constants within this factor share one solver
_MOST_SOLVERS = 200
_LARGEST_DENSE = 128  # cells on a line, up to which a matrix is quicker than a fast transform


type Ranges = list[tuple[float, float]]  # of the temperatures in each layer


class State(NamedTuple):
    """The plate at one instant."""

    inner: np.ndarray  # nodes by rows by columns
    heated: np.ndarray  # rows by columns, on the outer side of any film
    far: np.ndarray


class _Material:
    """A layer's H and U, in tables over a range of temperatures."""

    def __init__(self, slab: Slab, low: float, high: float) -> None:
        margin = _TABLE_MARGIN * (high - low) + 1
        self.low = low - margin
        self.high = high + margin
        self.is_constant = not any(own.arguments for own in (slab.through, slab.along, *slab.capacity_factors))
        self._rows = np.linspace(self.low, self.high, _TABLE_ROWS)
        quantities = (slab.through, slab.along, *slab.capacity_factors)
        self._through, self._along, *factors = (_positive(own.with_slope("T", T=self._rows)[0]) for own in quantities)
        self._capacity = np.prod(factors, axis=0)
        self.is_isotropic = np.array_equal(self._through, self._along)
        capacity, through, along = map(self._integral, (self._capacity, self._through, self._along))
        values = np.column_stack([capacity, through, along, self._through])
        self.table = Table(self.low, 1 / (self._rows[1] - self._rows[0]), values)

    def _integral(self, values: np.ndarray) -> np.ndarray:
        return np.append(0, np.cumsum(np.diff(self._rows) * (values[1:] + values[:-1]) / 2))

    def typical(self, low: float, high: float) -> Properties:
        """The constants with which the iteration converges fastest: C / k halfway between its extremes."""
        first, last = np.searchsorted(self._rows, (low, high))
        rows = slice(first - 1, last + 1)
        through = self._through[rows]

        def halfway(values: np.ndarray) -> float:
            return float(values.min() + values.max()) / 2

        if self.is_constant:
            return Properties(float(through[0]), float(self._along[0]), float(self._capacity[0]))
        middle = _rounded(halfway(through))
        along = 1.0 if self.is_isotropic else _rounded(halfway(self._along[rows] / through))
        return Properties(middle, middle * along, middle * _rounded(halfway(self._capacity[rows] / through)))


def _positive(values: np.ndarray) -> np.ndarray:
    finite = np.nan_to_num(values, posinf=0)
    return np.maximum(finite, _LEAST_SHARE * finite.max())


def _joined(first: Ranges, second: Ranges) -> Ranges:
    return [(min(one[0], other[0]), max(one[1], other[1])) for one, other in zip(first, second, strict=True)]


def _rounded(value: float) -> float:
    return _SIMILAR ** round(np.log(value) / np.log(_SIMILAR)) if value else 0.0


class March:
    """`points` are the cells' coordinates, and `squares` the squared wavenumbers of their cosines."""

    def __init__(self, plate: Plate, column: Column, points: Points, squares: np.ndarray) -> None:
        self._plate = plate
        self._column = column
        self._points = points
        self._shape = squares.shape
        self._squares = squares.ravel().astype(np.float32)
        self._materials: list[_Material] = []
        self._met: Ranges = []  # the temperatures so far
        self._solvers: dict[tuple, tuple[np.ndarray, np.ndarray]] = {}
        is_short_line = self._shape[0] == 1 and self._shape[1] <= _LARGEST_DENSE
        self._cosines = fft.dct(np.eye(self._shape[1], dtype=np.float32), norm="ortho") if is_short_line else None
        self._contraction = 1.0

    def states(
        self, initial: np.ndarray, times: np.ndarray, flux: Callable[[int], np.ndarray], substeps: int = 1
    ) -> Iterator[State]:
        """At each time, under a flux that is linear between them. `flux` gives it at the time of an index."""
        inner = np.broadcast_to(initial, (len(self._column.depths), *self._shape)).astype(float, order="C")
        inner = inner.reshape(len(inner), -1)
        rate = np.zeros(inner.shape)
        after = flux(0).astype(float)
        yield self._state(inner, times[0], after)
        for index, edges in enumerate(step_edges(self._plate.known, self._points, times, substeps), 1):
            before, after = after, flux(index).astype(float)
            slope = (after - before) / (edges[-1] - edges[0])
            for start, end in pairwise(edges):
                step = end - start
                inner, rate = self._step(inner, rate, start, step, before + slope * (start - edges[0]), slope * step)
            yield self._state(inner, times[index], after)
        self._check_properties()

    def _state(self, inner: np.ndarray, time: float, flux: np.ndarray) -> State:
        field = inner.reshape(-1, *self._shape)
        heated = field[0] + self._plate.heated.film * self._net_flux(self._plate.heated, time, field[0], flux)[0]
        far = field[-1]
        if self._plate.far.film:
            far = far + self._plate.far.film * self._net_flux(self._plate.far, time, far, 0.0)[0]
        return State(field, heated, far)

    def _net_flux(self, face: Face, time: float, inner: np.ndarray, applied: np.ndarray | float) -> tuple:
        """What enters the body through a face and its film, and how much less for each kelvin of the body's."""
        if face.is_insulated:
            return applied, 0.0
        points = {**self._points, "t": time}
        outer = inner
        for _ in range(_FILM_ITERATIONS if face.film else 1):
            inflow, conductance = face.inflow(points, outer)
            net = (applied + inflow + conductance * (outer - inner)) / (1 + face.film * conductance)
            outer = inner + face.film * net
        return net, conductance / (1 + face.film * conductance)

    def _step(
        self, start: np.ndarray, rate: np.ndarray, time: float, step: float, flux: np.ndarray, rise: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """The temperatures after one step, and their rate over its second stage."""
        tau = _GAMMA * step
        ranges = self._ranges(start)
        while True:
            self._cover(ranges)
            typical = [own.typical(*ends) for own, ends in zip(self._materials, ranges, strict=True)]
            stored = self._enthalpies(start)
            first = self._stage(start + tau * rate, start, stored, tau, time + tau, flux + _GAMMA * rise, typical)
            ahead = (1 - _GAMMA) / _GAMMA
            stored = stored + ahead * (self._enthalpies(first) - stored)
            end = self._stage(first + ahead * (first - start), start, stored, tau, time + step, flux + rise, typical)
            reached = self._ranges(end)
            if self._covers(reached):
                return end, (end - first) / (step - tau)
            ranges = _joined(ranges, reached)

    def _ranges(self, temperatures: np.ndarray) -> Ranges:
        layers = (temperatures[stratum.nodes] for stratum in self._column.strata)
        return [(float(layer.min()), float(layer.max())) for layer in layers]

    def _covers(self, ranges: Ranges) -> bool:
        if len(self._materials) < len(ranges):
            return False
        return all(own.low < low and high < own.high for own, (low, high) in zip(self._materials, ranges, strict=True))

    def _cover(self, ranges: Ranges) -> None:
        """Make the tables anew if they do not reach these temperatures."""
        self._met = _joined(self._met or ranges, ranges)
        if not self._covers(ranges):
            self._materials = [_Material(slab, *ends) for slab, ends in zip(self._plate.slabs, self._met, strict=True)]

    def _check_properties(self) -> None:
        """A quantity raises if it is outside its physical range."""
        for slab, ends in zip(self._plate.slabs, self._met, strict=True):
            for quantity in (slab.through, slab.along, *slab.capacity_factors):
                quantity(T=np.linspace(*ends, _TABLE_ROWS))

    def _enthalpies(self, temperatures: np.ndarray) -> np.ndarray:
        """Each node's, in J/m²."""
        total = np.zeros(temperatures.shape)
        for stratum, material in zip(self._column.strata, self._materials, strict=True):
            nodes = stratum.nodes
            march_kernels.add_values(material.table, ENTHALPY, temperatures[nodes], stratum.weights, total[nodes])
        return total

    def _stage(
        self,
        guess: np.ndarray,
        start: np.ndarray,
        stored: np.ndarray,
        tau: float,
        time: float,
        flux: np.ndarray,
        typical: list[Properties],
    ) -> np.ndarray:
        """`guess` is changed in place."""
        temperatures = guess
        to_temperature = self._to_temperature(guess, typical)
        rounding = _ROUNDING * max(own.high - own.low for own in self._materials)
        self._contraction = min(_RENEWAL * self._contraction, 1.0)
        last_size = None
        for _ in range(_MOST_ITERATIONS):
            local, lateral, ends = self._imbalance(temperatures, stored, tau, time, flux)
            vectors, factors = self._solver(tau, typical, ends)
            spectrum = self._transformed(vectors.T @ lateral)
            spectrum *= self._squares
            spectrum += self._transformed(vectors.T @ local)
            spectrum *= factors
            if not np.isfinite(spectrum[:, 0]).all():  # The mean has a part of every cell.
                break
            sizes, changes = march_kernels.correct(
                temperatures, vectors @ self._restored(spectrum), to_temperature, start
            )
            size = sizes.max()
            if last_size and size > rounding:
                self._contraction = max(size / last_size, _LEAST_CONTRACTION)
            # What is left is c / (1 − c) times the last correction. If that is more, the correction itself is judged.
            left = size * min(self._contraction / max(1 - self._contraction, _LEAST_CONTRACTION), 1.0)
            if left <= _TOLERANCE * changes.max() + rounding:
                return temperatures
            last_size = size
        raise ComputationError(
            f"the plate's temperatures did not converge at t = {time:g} s, as its properties change too much. "
            'Use backend = "fenicsx"'
        )

    def _to_temperature(self, temperatures: np.ndarray, typical: list[Properties]) -> np.ndarray:
        """The solver finds a change of U over the typical conductivity. These factors make it one of T."""
        ratios = np.ones(temperatures.shape)
        for stratum, material, own in zip(self._column.strata, self._materials, typical, strict=True):
            if not material.is_constant:
                nodes = stratum.nodes
                ratios[nodes] = 0
                weights = np.full(len(stratum.weights), 1 / own.through)
                within = temperatures[nodes].clip(material.low, material.high)
                march_kernels.add_values(material.table, CONDUCTIVITY, within, weights, ratios[nodes])
        return np.reciprocal(ratios, out=ratios)

    def _imbalance(
        self, temperatures: np.ndarray, stored: np.ndarray, tau: float, time: float, flux: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray, tuple]:
        """The heat that each node lacks but for lateral conduction; w U for that; and the faces' conductances."""
        local = stored * (-1 / tau)
        lateral = np.zeros(temperatures.shape, np.float32)
        for stratum, material in zip(self._column.strata, self._materials, strict=True):
            nodes = stratum.nodes
            slab = stratum.slab
            weights = stratum.weights[:, None]
            own = temperatures[nodes]
            march_kernels.add_balance(
                material.table, stratum.stiffness, stratum.weights, tau, own, local[nodes], lateral[nodes]
            )
            if slab.source:
                local[nodes] -= weights * slab.source(t=time)
            if slab.loss:
                local[nodes] += weights * slab.loss * (own - (slab.ambient(t=time) if slab.ambient else 0))
            if slab.contact is not None:
                crossing = slab.contact * (own[0] - temperatures[nodes.start - 1])
                local[nodes.start] += crossing
                local[nodes.start - 1] -= crossing
        ends = []
        for face, node, applied in ((self._plate.heated, 0, flux), (self._plate.far, -1, 0.0)):
            net, conductance = self._net_flux(face, time, temperatures[node].reshape(self._shape), applied)
            local[node] -= np.ravel(net)
            ends.append(0.0 if face.is_insulated else float(np.max(conductance)))
        return local.astype(np.float32), lateral, tuple(ends)

    def _solver(self, tau: float, typical: list[Properties], ends: tuple) -> tuple[np.ndarray, np.ndarray]:
        """V and f such that (M / τ + K + κ² A)⁻¹ = V f Vᵀ, with a column of f for each κ."""
        if not self._plate.is_linear:
            ends = tuple(map(_rounded, ends))
        key = (float(f"{tau:.2g}"), *typical, *ends)
        if key not in self._solvers:
            if len(self._solvers) * len(self._squares) > _MOST_SOLVERS * _LARGEST_DENSE:
                self._solvers.clear()
            capacity, conductance, lateral = self._column.matrices(typical, ends)
            scale = lateral**-0.5
            rates, vectors = np.linalg.eigh(scale[:, None] * (conductance + np.diag(capacity / tau)) * scale)
            factors = 1 / (rates[:, None] + self._squares)
            self._solvers[key] = (scale[:, None] * vectors).astype(np.float32), factors.astype(np.float32)
        return self._solvers[key]

    def _transformed(self, values: np.ndarray) -> np.ndarray:
        if self._cosines is not None:
            return values @ self._cosines
        return fft.dctn(values.reshape(-1, *self._shape), axes=(1, 2), norm="ortho", overwrite_x=True).reshape(
            values.shape
        )

    def _restored(self, values: np.ndarray) -> np.ndarray:
        if self._cosines is not None:
            return values @ self._cosines.T
        return fft.idctn(values.reshape(-1, *self._shape), axes=(1, 2), norm="ortho", overwrite_x=True).reshape(
            values.shape
        )
