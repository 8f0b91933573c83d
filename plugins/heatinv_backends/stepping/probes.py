"""How the sensors read a stepped history: in a body at rest, and in one whose nodes move past them."""

import numpy as np
from scipy import sparse

from heatinv_backends.conduction.terms import Balance
from heatinv_backends.stepping.motion import Motion

_LARGEST_DENSE = 10_000  # entries; a smaller probe is quicker as a dense matrix

# For one time: the weights on the temperatures, and the factor on the sensors' own rows of the equations.
type Probe = tuple[sparse.csr_array | np.ndarray, np.ndarray | float]


class StillProbes:
    def __init__(self, balance: Balance) -> None:
        self._ranks = balance.space.ranks
        self._weights = balance.probe
        sensors, nodes = balance.probe.shape
        self._probe = (balance.probe.toarray() if sensors * nodes < _LARGEST_DENSE else balance.probe), 1.0

    def at(self, index: int) -> Probe:
        """For the reading of this index."""
        return self._probe

    def readings(self, temperatures: np.ndarray, fluxes: np.ndarray) -> np.ndarray:
        """Times by sensors, from the temperatures and the sensors' rows at the readings' times."""
        return self._ranks.sum((self._weights @ temperatures.T).T) + fluxes


class ReducedProbes:
    """For a history of amplitudes, which every rank has. `weights` are what the sensors read of each field."""

    def __init__(self, weights: np.ndarray) -> None:
        self._weights = weights

    def at(self, index: int) -> Probe:
        return self._weights, 1.0

    def readings(self, temperatures: np.ndarray, fluxes: np.ndarray) -> np.ndarray:
        return temperatures @ self._weights.T + fluxes


class MovingProbes:
    """A thermometer stays with the material, so its weights change. A flux is a heat flow over a changing area."""

    def __init__(self, balance: Balance, motion: Motion) -> None:
        self._ranks = balance.space.ranks
        sensors = balance.problem.sensor
        times = balance.problem.readings.times
        self._count = len(sensors)
        passed_by_nodes = {
            index: sensor.at[0]
            for index, sensor in enumerate(sensors)
            if sensor.quantity == "temperature" and sensor.at and sensor.at[0] > motion.anchor
        }
        points = motion.origins(times, np.array(list(passed_by_nodes.values()))).reshape(-1, 1)
        moving = balance.space.probe(points, [""] * len(points), [motion.layer] * len(points))
        # For each time and sensor, its row among the still weights followed by the moving ones.
        rows = np.tile(np.arange(self._count), (len(times), 1))
        rows[:, list(passed_by_nodes)] = self._count + np.arange(len(points)).reshape(len(times), -1)
        self._weights = sparse.vstack([balance.probe, moving], format="csr")[rows.ravel()]
        on_moving_face = [sensor.on == "right" for sensor in sensors]
        self._factors = np.where(on_moving_face, 1 / motion.face_areas(times)[:, None], 1)

    def at(self, index: int) -> Probe:
        return self._weights[index * self._count : (index + 1) * self._count], self._factors[index, :, None]

    def readings(self, temperatures: np.ndarray, fluxes: np.ndarray) -> np.ndarray:
        entries = self._weights.tocoo()
        products = entries.data * temperatures[entries.row // self._count, entries.col]
        seen = np.bincount(entries.row, products, self._weights.shape[0])
        return self._ranks.sum(seen.reshape(-1, self._count)) + self._factors * fluxes
