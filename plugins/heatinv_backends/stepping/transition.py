"""One reading's worth of steps, linearised, for estimation as the readings arrive."""

import numpy as np

from heatinv.plugin import Transition
from heatinv_backends.stepping.instants import Instants
from heatinv_backends.stepping.tangent import Tangent


class OneReading(Tangent):
    """The tangent of a history that runs from one reading to the next, for unknowns that all depend on time."""

    def transition(self, state: np.ndarray, readings: np.ndarray) -> Transition:
        """The history began at the temperatures `state`, and ended with these `readings`."""
        history = self._history
        nodes = self._equations.nodes
        begin, end = history.edges[[0, -1]]
        time_windows = {}
        for name, basis in self._parameters.bases.items():
            axis = basis.axes[0]
            first, last = axis.interval(np.array([begin, np.nextafter(end, begin)])).tolist()
            time_windows[name] = slice(first, last + axis.degree + 1)
        columns = self._lay_out(time_windows, state=nodes)

        opening = self._equations.evaluate(Instants(history.setting, history.edges[:1]), state[None])
        stores, _ = self._equations.derivatives(opening)
        heat = self._zeros()
        heat[:, len(columns) :] = self._algebra.matrices(stores)[0] @ np.eye(nodes)
        _, change = self._advance(0, len(history.edges) - 1, heat)
        slopes = np.vstack([change.temperature, self._reading(0, change.temperature, change.flux)])
        return Transition(
            state=history.temperatures[-1],
            readings=readings,
            by_state=slopes[:, len(columns) :],
            columns=columns,
            by_coefficients=slopes[:, : len(columns)],
        )
