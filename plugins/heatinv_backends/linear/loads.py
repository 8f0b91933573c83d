"""All the loads of a linear problem as columns: a shape on the nodes, times a signal or an unknown's coefficient."""

from collections.abc import Mapping

import numpy as np
from scipy import sparse

from heatinv.plugin import Basis, Parameters, Problem, Quantity, Ranks
from heatinv_backends.conduction.space import coordinates
from heatinv_backends.linear.separate import separate
from heatinv_backends.modal.signals import UNIT, Signal, spans


class Loads:
    """The first column is all that is known and constant; the known `signals` follow, then the `unknown` shapes.

    Temperatures are rises above `reference`, so that tolerances act on the signal and not on its level.
    """

    def __init__(
        self,
        problem: Problem,
        parameters: Parameters,
        points: np.ndarray,
        nodes: Mapping[Quantity, np.ndarray],
        ranks: Ranks,
    ) -> None:
        self._parameters = parameters
        self.reference = problem.typical_temperature
        self.level = self.reference * (np.array(problem.readings.quantities) == "temperature")  # of each sensor
        self.signals = [UNIT]
        pieces: dict[Quantity, list[tuple[int, sparse.coo_array]]] = {quantity: [] for quantity in nodes}
        self.width = 1
        for quantity, own in nodes.items():
            constant = np.full(len(own), -self.reference if quantity.kind in ("temperature", "ambient") else 0.0)
            if quantity.unknown is None and "t" in quantity.arguments:
                shapes, signal = separate(quantity, points[own], problem.start, problem.readings.times[-1], ranks)
                pieces[quantity].append((self.width, sparse.coo_array(shapes)))
                self.signals.append(signal)
                self.width += signal.width
            elif quantity.unknown is None:
                with ranks.together():
                    constant += quantity(**coordinates(points[own]))
            pieces[quantity].append((0, sparse.coo_array(constant[:, None])))
        self.unknown: dict[str, slice] = {}
        for name, places in parameters.places.items():
            if applied := [quantity for quantity in places if quantity in nodes]:
                basis = parameters.bases[name].space
                for quantity in applied:
                    pieces[quantity].append((self.width, basis.design(coordinates(points[nodes[quantity]])).tocoo()))
                self.unknown[name] = slice(self.width, self.width + basis.size)
                self.width += basis.size
        # Nodes by columns, for each load.
        self.shapes = {
            quantity: sparse.csr_array(
                (
                    np.concatenate([piece.data for _, piece in parts]),
                    (
                        np.concatenate([nodes[quantity][piece.row] for _, piece in parts]),
                        np.concatenate([first + piece.col for first, piece in parts]),
                    ),
                ),
                shape=(len(points), self.width),
            )
            for quantity, parts in pieces.items()
        }

    def at(self, coefficients: np.ndarray, tolerance: float = 1e-15) -> tuple[np.ndarray, list[Signal]]:
        """The loads at given coefficients: columns = mix @ signals, with as few signals as `tolerance` allows."""
        known = spans(self.signals)[-1].stop
        mixes, signals = [np.eye(self.width, known)], list(self.signals)
        for name, columns in self.unknown.items():
            basis, own = self._parameters.bases[name], coefficients[self._parameters.slices[name]]
            if basis.time is None:
                mixes[0][columns, 0] = own
            elif own.any():
                histories, sizes, shapes = np.linalg.svd(own.reshape(basis.time.size, -1), full_matrices=False)
                kept = sizes > tolerance * sizes[0]
                mixes.append(np.zeros((self.width, kept.sum())))
                mixes[-1][columns] = shapes[kept].T
                signals.append(_spline_signal(basis, histories[:, kept] * sizes[kept]))
        return np.hstack(mixes), signals


def _spline_signal(basis: Basis, coefficients: np.ndarray) -> Signal:
    axis = basis.axes[0]
    return Signal(lambda times: axis.design(times) @ coefficients, coefficients.shape[1], axis.breaks, axis.degree)
