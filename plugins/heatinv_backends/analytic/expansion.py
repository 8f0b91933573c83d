"""A uniform body's loads and sensors in terms of its eigenfunctions."""

from collections.abc import Mapping

import numpy as np
from numpy.polynomial import legendre

from heatinv.plugin import Problem, Quantity
from heatinv_backends.analytic.body import Body, Face, Field
from heatinv_backends.analytic.eigenfunctions import Spectrum
from heatinv_backends.linear.loads import Loads
from heatinv_backends.modal.modes import Modes

_ENDS = {"left": 0, "right": 1}


def quadrature(problem: Problem, faces: np.ndarray, kinks: np.ndarray, modes: int) -> tuple[np.ndarray, np.ndarray]:
    """Points and their weights: the two faces and each sensor, with no weight, and then Gauss's points."""
    sensors = [faces[_ENDS[sensor.on]] if sensor.on else (sensor.at or (0,))[0] for sensor in problem.sensor]
    marked = np.clip([*faces, *sensors], *faces)
    # Green's function has a kink at its sensor.
    edges = np.unique(np.concatenate([np.linspace(faces[0], faces[1], modes // 4 + 5), marked, np.clip(kinks, *faces)]))
    nodes, weights = legendre.leggauss(20)
    halves = np.diff(edges)[:, None] / 2
    return np.append(marked, edges[:-1, None] + halves * (nodes + 1)), np.append(0 * marked, halves * weights)


class Expansion:
    """`x` and `weights` are those of `quadrature`, and `exchange` each face's heat-transfer coefficient."""

    def __init__(
        self,
        problem: Problem,
        body: Body,
        exchange: Mapping[str, float],
        loads: Loads,
        x: np.ndarray,
        weights: np.ndarray,
    ) -> None:
        self._problem, self._body, self._exchange, self._x = problem, body, exchange, x
        self._volumes = weights * x**body.power
        self._shapes = {quantity.key: shapes for quantity, shapes in loads.shapes.items()}
        self._loads, self._width = loads.shapes, loads.width
        self._faces: dict[str, Face | None] = {"left": body.left, "right": body.right}

    def steady(self) -> Modes:
        return Modes.steady(self._transfer(0).real)

    def transient(self, spectrum: Spectrum) -> Modes:
        body = self._body
        value, slope = spectrum.shapes(self._x)
        norms = np.sqrt(body.capacity * value**2 @ self._volumes)[:, None]
        modes = Field(value / norms, slope / norms)
        rates = (body.conductivity * spectrum.squares + body.loss) / body.capacity
        forcing, output = self._work(modes), self._read(modes.value.T, modes.slope.T)
        start = self._shapes["initial", "temperature"].toarray()
        initial = body.capacity * (modes.value * self._volumes) @ start
        # The modes that are left out follow the loads at once. Their sum is what the closed form has beyond the
        # series, and is a + b p for slow loads; adding it makes the series converge fast even at a held face.
        p = (1e-3 + 1e-3j) * body.conductivity / body.capacity / body.length**2
        rest = self._transfer(p) - output / (rates + p) @ forcing
        direct_rate = rest.imag / p.imag
        for name, node in _ENDS.items():
            if (held := self._shapes.get(("boundary", name, "temperature"))) is not None:
                start[self._x == self._x[node]] = held[[node]].toarray()
        at_start = self._read(start, 0 * start) + self._applied()
        return Modes(rates, output, forcing, rest.real - p.real * direct_rate, direct_rate, initial, at_start)

    def _work(self, fields: Field) -> np.ndarray:
        """What each load column does against fields that meet the faces' conditions: fields by columns."""
        body, work = self._body, np.zeros((len(fields.value), self._width), fields.value.dtype)
        for quantity, shapes in self._loads.items():
            if quantity.key[0] == "region":
                work += (shapes.T @ (fields.value * self._volumes).T).T * (
                    body.loss if quantity.kind == "ambient" else 1
                )
            elif quantity.key[0] == "boundary" and (face := self._faces[name := str(quantity.key[1])]):
                node = _ENDS[name]
                if quantity.kind == "temperature":
                    weight = -body.conductivity * face.outward * fields.slope[:, node]
                else:
                    weight = self._share(quantity) * fields.value[:, node]
                work += weight[:, None] * face.x**body.power * shapes[[node]].toarray()
        return work

    def _share(self, quantity: Quantity) -> float:
        """The flux that one unit of a face's flux or ambient temperature applies."""
        return self._exchange[str(quantity.key[1])] if quantity.kind == "ambient" else 1.0

    def _read(self, value: np.ndarray, slope: np.ndarray) -> np.ndarray:
        """The sensors' share of fields given as points by fields."""
        rows = np.zeros((len(self._problem.sensor), value.shape[1]))
        for index, sensor in enumerate(self._problem.sensor):
            if sensor.quantity == "temperature":
                rows[index] = value[2 + index]
            elif sensor.quantity == "flux" and (face := self._faces[str(sensor.on)]):
                held = self._body.conductivity * face.outward * slope[2 + index]
                rows[index] = -self._exchange[str(sensor.on)] * value[2 + index] if face.slope else held
        return rows

    def _applied(self) -> np.ndarray:
        """What flux sensors read of their own face's loads."""
        rows = np.zeros((len(self._problem.sensor), self._width))
        for index, sensor in enumerate(self._problem.sensor):
            for quantity, shapes in self._loads.items() if sensor.quantity == "flux" else ():
                if quantity.key[:2] == ("boundary", sensor.on) and quantity.kind != "temperature":
                    rows[index] += self._share(quantity) * shapes[[_ENDS[str(sensor.on)]]].toarray()[0]
        return rows

    def _transfer(self, p: complex) -> np.ndarray:
        """The readings under loads that go as exp(p t), from each sensor's Green's function."""
        body, x = self._body, self._x
        left, right = (body.fading(face, p, x) for face in (body.left, body.right))
        wronskian = (
            body.conductivity * x[1] ** body.power * (left.slope[1] * right.value[1] - left.value[1] * right.slope[1])
        )
        adjoints = np.zeros((2, len(self._problem.sensor), len(x)), complex)
        for index, sensor in enumerate(self._problem.sensor):
            point, face = 2 + index, self._faces.get(sensor.on or "")
            if sensor.quantity == "flux" and face and not face.slope:
                other = right if face is body.left else left
                adjoints[:, index] = np.array(other) / -(other.value[point] * face.x**body.power)
            elif sensor.quantity != "conductivity":
                before = x < x[point]
                before[:2] = body.left is not None, False
                with np.errstate(invalid="ignore"):
                    green = np.where(before, np.array(left) * right.value[point], np.array(right) * left.value[point])
                # Green's function is infinite at a solid body's centre, which has no weight.
                factor = -self._exchange[str(sensor.on)] if sensor.quantity == "flux" else 1
                adjoints[:, index] = np.where((x > 0) | (body.left is not None), green, 0) * factor / wronskian
        return self._work(Field(*adjoints)) + self._applied()
