"""Where sensors are, as weights on the nodes of a Space."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np
from scipy import sparse

from heatinv.plugin import InputError, Pixel, Problem, Quantity
from heatinv_backends.conduction.space import Site, Space, lies_in, measure, node_measures


class Places:
    """The places of some of a problem's sensors. Every matrix here has a row for each of them, and a column a node.

    Under MPI every rank must make the same calls.
    """

    def __init__(self, problem: Problem, space: Space, indices: Sequence[int]) -> None:
        self.problem = problem
        self.space = space
        self.indices = list(indices)  # among all the problem's sensors
        self.sensors = [problem.sensor[index] for index in indices]
        self._at_points = self.shifted(np.zeros(space.points.shape[1]))
        for row, sensor in enumerate(self.sensors):
            if sensor.at and sensor.region and sensor.region not in self._regions_at(row):
                message = f"the sensor lies in {' and '.join(self._regions_at(row))}, and not there"
                raise InputError(message, ("sensor", self.indices[row], "region"))

    def mean(self) -> sparse.csr_array:
        """A field's value at each sensor's point, or its mean over the sensor's pixel, boundary or region."""
        rows = self._with_pixels(self._at_points)
        for row, sensor in enumerate(self.sensors):
            if sensor.at is None:
                site = self.site(row)
                rows = rows + self.one_row(row, node_measures(self.space, site) / measure(self.space, site))
        return rows

    def shifted(self, offset: np.ndarray) -> sparse.csr_array:
        """A field's value at `offset` from each sensor's point. The row of a sensor without a point is empty."""
        placed = [row for row, sensor in enumerate(self.sensors) if sensor.at is not None]
        points = np.array([self._point(row) for row in placed]).reshape(-1, len(offset))
        if offset.any() and self.problem.geometry.layers:
            self._refuse_outside(placed, points[:, 0] + offset[0])
        names = [str(self.sensors[row].name) for row in placed]
        sides = [self.sensors[row].region for row in placed]
        return scatter(placed, len(self.sensors)) @ self.space.probe(points + offset, names, sides)

    def site(self, row: int) -> Site:
        """The boundary, or the region, of a sensor that has no point."""
        sensor = self.sensors[row]
        return self.space.face(sensor.on) if sensor.on else self.space.region(str(sensor.region))

    def material(self, key: str) -> list[Quantity]:
        """For each sensor, a quantity of the region that its point lies in."""
        found = []
        for row, sensor in enumerate(self.sensors):
            regions = [sensor.region] if sensor.region else self._regions_at(row)
            where = ("sensor", self.indices[row])
            if len(regions) > 1:
                raise InputError(f"lies in {' and '.join(regions)}; say which it samples with `region`", where)
            if ("region", regions[0], key) not in self.problem.quantities:
                raise InputError(f"lies in {regions[0]}, which has no `{key}`", where)
            found.append(self.problem.quantities["region", regions[0], key])
        return found

    def one_row(self, row: int, weights: np.ndarray) -> sparse.csr_array:
        """A matrix with `weights` in one sensor's row, and nothing in the others."""
        nodes = np.flatnonzero(weights)
        shape = (len(self.sensors), len(weights))
        return sparse.csr_array((weights[nodes], (np.full(len(nodes), row), nodes)), shape)

    def _with_pixels(self, at_points: sparse.csr_array) -> sparse.csr_array:
        """The same rows, but for each pixel the mean over its points."""
        pixels = {row: sensor for row, sensor in enumerate(self.sensors) if isinstance(sensor, Pixel)}
        if not pixels:
            return at_points
        counts = np.array([len(pixel.points) for pixel in pixels.values()])
        rows = np.repeat(list(pixels), counts)
        points = np.concatenate([pixel.points for pixel in pixels.values()])
        probe = self.space.probe(points, [str(self.sensors[row].name) for row in rows], [None] * len(rows))
        means = scatter(rows.tolist(), len(self.sensors)) @ sparse.diags_array(np.repeat(1 / counts, counts)) @ probe
        is_other = np.array([row not in pixels for row in range(len(self.sensors))])
        return sparse.csr_array(means + sparse.diags_array(is_other, dtype=float) @ at_points)

    def _point(self, row: int) -> tuple[float, ...]:
        at = self.sensors[row].at or ()
        dimension = self.space.points.shape[1]
        if len(at) < dimension or any(at[dimension:]):
            raise InputError(f"needs {dimension} coordinates, as the mesh has", ("sensor", self.indices[row], "at"))
        return at[:dimension]

    def _refuse_outside(self, rows: list[int], x: np.ndarray) -> None:
        """A mesh's probe refuses a point outside by itself, but a line's would move it to the nearest face."""
        nodes = np.concatenate(self.space.ranks.gather(self.space.points[:, 0]))
        for row, own in zip(rows, x, strict=True):
            if not nodes.min() <= own <= nodes.max():
                raise InputError(f"also reads at x = {own:g}, outside the body", ("sensor", self.indices[row], "at"))

    def _regions_at(self, row: int) -> list[str]:
        return [name for name, inside in zip(self.problem.region, self._lies_in[row], strict=True) if inside]

    @cached_property
    def _lies_in(self) -> np.ndarray:
        return lies_in(self.space, list(self.problem.region), self._at_points)


def scatter(rows: Sequence[int], count: int) -> sparse.csr_array:
    """The matrix that moves the rows of another to the places `rows` among `count`."""
    return sparse.csr_array((np.ones(len(rows)), (rows, np.arange(len(rows)))), (count, len(rows)))
