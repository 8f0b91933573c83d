"""One reading's worth of steps, linearised, for estimation as the readings arrive."""

import numpy as np

from heatinv.plugin import Transition
from heatinv_backends.stepping.instants import Instants
from heatinv_backends.stepping.scheme import stages
from heatinv_backends.stepping.tangent import Tangent


class OneReading(Tangent):
    """The tangent of a history that runs from one reading to the next, for unknowns that all depend on time."""

    def transition(self, state: np.ndarray, readings: np.ndarray) -> Transition:
        equations, history, nodes = self._equations, self._history, self._equations.nodes
        begin, end = history.edges[[0, -1]]
        columns: list[int] = []
        for name, basis in self._parameters.bases.items():
            axis, shapes = basis.axes[0], basis.space.size
            first, last = axis.interval(np.array([begin, np.nextafter(end, begin)])).tolist()
            held = slice(first * shapes, (last + axis.degree + 1) * shapes)
            self._columns[name] = len(columns), held
            columns += range(
                self._parameters.slices[name].start + held.start, self._parameters.slices[name].start + held.stop
            )
        self._width = len(columns) + nodes
        opening = equations.evaluate(Instants(history.setting, history.edges[:1]), state[None])
        heat = self._nothing()
        heat[:, len(columns) :] = self._algebra.matrices(equations.derivatives(opening)[0])[0] @ np.eye(nodes)
        times, lengths = stages(history.edges)
        wanted = np.arange(len(times)) == len(times) - 1
        rise, flux, _ = next(
            self._changes(Instants(history.setting, times), lengths, history.temperatures[1:], heat, wanted)
        )
        slopes = np.vstack([rise, self._reading(0, rise, flux)])
        return Transition(
            state=history.temperatures[-1],
            readings=readings,
            by_state=slopes[:, len(columns) :],
            columns=np.array(columns),
            by_coefficients=slopes[:, : len(columns)],
        )
