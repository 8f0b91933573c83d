"""A uniform body's loads and sensors in terms of its eigenfunctions."""

from collections.abc import Mapping

import numpy as np
from numpy.polynomial import legendre

from heatinv.plugin import Problem, Quantity
from heatinv_backends.analytic.body import Body, Face, Field
from heatinv_backends.analytic.eigenfunctions import Spectrum
from heatinv_backends.linear.loads import Loads
from heatinv_backends.modal.modes import Modes

# The points begin with the two faces, and then the sensors.
FACE_POINTS = {"left": 0, "right": 1}
_FIRST_SENSOR = 2
# So many of Gauss's points in a piece integrate the product of two modes that have this many half waves in it.
_GAUSS_POINTS = 20
_MODES_FOR_A_PIECE = 4
_FEWEST_PIECES = 4
# The closed form is taken at this complex rate, in units of the body's diffusion rate. It is slow enough for a
# first-order expansion, and far enough from zero and from every pole to lose few digits.
_SLOW_RATE = 1e-3 + 1e-3j


def quadrature(problem: Problem, faces: np.ndarray, kinks: np.ndarray, modes: int) -> tuple[np.ndarray, np.ndarray]:
    """Points and their weights: the two faces and each sensor, with no weight, and then Gauss's points."""
    left, right = faces
    sensors = [faces[FACE_POINTS[sensor.on]] if sensor.on else (sensor.at or (0,))[0] for sensor in problem.sensor]
    marked = np.clip([left, right, *sensors], left, right)
    even = np.linspace(left, right, modes // _MODES_FOR_A_PIECE + _FEWEST_PIECES + 1)
    # Green's function has a kink at its sensor.
    edges = np.unique(np.concatenate([even, marked, np.clip(kinks, left, right)]))
    nodes, weights = legendre.leggauss(_GAUSS_POINTS)
    halves = np.diff(edges)[:, None] / 2
    points = edges[:-1, None] + halves * (nodes + 1)
    return np.append(marked, points), np.append(np.zeros(len(marked)), halves * weights)


class Expansion:
    """`x` and `weights` are those of `quadrature`, and `htc` is each face's heat-transfer coefficient."""

    def __init__(
        self, problem: Problem, body: Body, htc: Mapping[str, float], loads: Loads, x: np.ndarray, weights: np.ndarray
    ) -> None:
        self._problem = problem
        self._body = body
        self._htc = htc
        self._x = x
        self._volumes = weights * x**body.power
        self._patterns = loads.patterns
        self._width = loads.width
        self._faces: dict[str, Face | None] = {"left": body.left, "right": body.right}

    def steady(self) -> Modes:
        return Modes.steady(self._transfer(0).real)

    def transient(self, spectrum: Spectrum) -> Modes:
        """With modes ψ that are normalised in the heat capacity:  z' = −rate z + (the loads' work on ψ)."""
        body = self._body
        value, slope = spectrum.functions(self._x)
        norms = np.sqrt(body.capacity * value**2 @ self._volumes)[:, None]
        modes = Field(value / norms, slope / norms)
        rates = (body.conductivity * spectrum.squares + body.loss) / body.capacity
        forcing = self._work(modes)
        output = self._read(modes.value.T, modes.slope.T)
        start = self._patterns[self._problem.quantities["initial", "temperature"]].toarray()
        initial = body.capacity * (modes.value * self._volumes) @ start

        # The modes that are left out follow the loads at once. Their sum is what the closed form has beyond the
        # series, and is a + b p for slow loads; adding it makes the series converge fast even at a Dirichlet face.
        p = _SLOW_RATE * body.conductivity / body.capacity / body.length**2
        rest = self._transfer(p) - output / (rates + p) @ forcing
        direct_rate = rest.imag / p.imag
        direct = rest.real - p.real * direct_rate

        # At the first instant a Dirichlet face has already left the initial temperature.
        for name, point in FACE_POINTS.items():
            temperature = self._problem.quantities.get(("boundary", name, "temperature"))
            if temperature is not None:
                start[self._x == self._x[point]] = self._patterns[temperature][[point]].toarray()
        at_start = self._read(start, np.zeros_like(start)) + self._applied()
        return Modes(rates, output, forcing, direct, direct_rate, initial, at_start)

    def _work(self, fields: Field) -> np.ndarray:
        """What each load column does against fields ψ that meet the faces' conditions: fields by columns.

        By Green's identity, that is  ∫ (source + loss ambient) ψ,  plus  (flux + htc ambient) ψ  on each face, or
        −k (outward derivative of ψ) temperature  on a Dirichlet face.
        """
        body = self._body
        work = np.zeros((len(fields.value), self._width), fields.value.dtype)
        for load, pattern in self._patterns.items():
            table, name = load.key[:2]
            if table == "region":
                integrals = (pattern.T @ (fields.value * self._volumes).T).T
                work += integrals * (body.loss if load.kind == "ambient" else 1)
                continue
            face = self._faces[str(name)] if table == "boundary" else None
            if face is None:
                continue
            point = FACE_POINTS[str(name)]
            if load.kind == "temperature":
                weight = -body.conductivity * face.outward * fields.slope[:, point]
            else:
                weight = self._flux_per_unit(load) * fields.value[:, point]
            work += weight[:, None] * face.x**body.power * pattern[[point]].toarray()
        return work

    def _flux_per_unit(self, load: Quantity) -> float:
        """The flux that one unit of a face's flux or ambient temperature applies."""
        return self._htc[str(load.key[1])] if load.kind == "ambient" else 1.0

    def _read(self, value: np.ndarray, slope: np.ndarray) -> np.ndarray:
        """The sensors' share of fields given as points by fields."""
        rows = np.zeros((len(self._problem.sensor), value.shape[1]))
        for index, sensor in enumerate(self._problem.sensor):
            point = _FIRST_SENSOR + index
            face = self._faces.get(sensor.on or "")
            if sensor.quantity == "temperature":
                rows[index] = value[point]
            elif sensor.quantity == "flux" and face and face.is_dirichlet:
                rows[index] = self._body.conductivity * face.outward * slope[point]
            elif sensor.quantity == "flux" and face:
                rows[index] = -self._htc[str(sensor.on)] * value[point]
        return rows

    def _applied(self) -> np.ndarray:
        """What flux sensors read of their own face's loads."""
        rows = np.zeros((len(self._problem.sensor), self._width))
        for index, sensor in enumerate(self._problem.sensor):
            if sensor.quantity != "flux":
                continue
            for load, pattern in self._patterns.items():
                if load.key[:2] == ("boundary", sensor.on) and load.kind != "temperature":
                    rows[index] += self._flux_per_unit(load) * pattern[[FACE_POINTS[str(sensor.on)]]].toarray()[0]
        return rows

    def _transfer(self, p: complex) -> np.ndarray:
        """The readings under loads that go as exp(p t): their work on each sensor's Green's function,

        G(x, ξ) = left(min(x, ξ)) right(max(x, ξ)) / Wronskian,

        where `left` and `right` solve the body's equation, and each meets the condition at its own face.
        """
        body = self._body
        x = self._x
        # Each is the value and the slope, by points.
        left = np.array(body.fading(body.left, p, x))
        right = np.array(body.fading(body.right, p, x))
        (left_value, left_slope), (right_value, right_slope) = left, right
        end = FACE_POINTS["right"]
        cross = left_slope[end] * right_value[end] - left_value[end] * right_slope[end]
        wronskian = body.conductivity * x[end] ** body.power * cross
        is_solid = body.left is None

        greens = np.zeros((2, len(self._problem.sensor), len(x)), complex)
        for index, sensor in enumerate(self._problem.sensor):
            point = _FIRST_SENSOR + index
            face = self._faces.get(sensor.on or "")
            if sensor.quantity == "conductivity":
                continue
            if sensor.quantity == "flux" and face and face.is_dirichlet:
                other = right if face is body.left else left
                greens[:, index] = other / -(other[0, point] * face.x**body.power)
                continue
            before = x < x[point]
            # A face's loads act just outside a sensor that is on that face.
            before[FACE_POINTS["left"]] = not is_solid
            before[FACE_POINTS["right"]] = False
            with np.errstate(invalid="ignore"):
                green = np.where(before, left * right_value[point], right * left_value[point])
            if is_solid:
                # It is infinite at the centre, which has no weight.
                green = np.where(x > 0, green, 0)
            factor = -self._htc[str(sensor.on)] if sensor.quantity == "flux" else 1
            greens[:, index] = green * factor / wronskian
        return self._work(Field(*greens)) + self._applied()
