"""All the loads of a linear problem as columns: a pattern on the nodes, times a signal or an unknown's coefficient."""

from collections.abc import Mapping

import numpy as np
from scipy import sparse

from heatinv.plugin import Basis, Parameters, Problem, Quantity, Ranks
from heatinv_backends.conduction.formulas import slope_of, with_constants
from heatinv_backends.conduction.quadrature import Rule
from heatinv_backends.conduction.space import coordinates
from heatinv_backends.linear.separate import separate
from heatinv_backends.modal.signals import UNIT, Signal

_ROUNDING = 1e-15


class Loads:
    """A load at the nodes is patterns[load] @ g(t), where all loads share the vector g.

    The first entry of g is 1, for all that is known and constant. The known `signals` follow, and then one entry for
    each spatial basis function of each unknown load.

    Attributes:
        patterns: Nodes by the entries of g, for each load. For one with a rule, they are the heat that it brings.
        width: The length of g.
        unknown: Each unknown load's entries in g.
        reference: Temperatures are rises above this, so that tolerances act on the signal and not on its level.
    """

    def __init__(
        self,
        problem: Problem,
        parameters: Parameters,
        points: np.ndarray,
        nodes: Mapping[Quantity, np.ndarray],
        ranks: Ranks,
        rules: Mapping[Quantity, Rule] = {},
        constants: Mapping[str, float] = {},
        by: str | None = None,
    ) -> None:
        """`nodes` are those of the `points` at which each load acts. The unknowns in `constants` count as known.

        With `by`, which is one of those, these are the loads' derivatives by it.
        """
        self._parameters = parameters
        self.are_slopes = by is not None
        self.reference = 0.0 if by else problem.typical_temperature
        self.signals = [UNIT]
        self.width = 1
        self.unknown: dict[str, slice] = {}
        places = {load: rules[load].points if load in rules else points[own] for load, own in nodes.items()}
        # Each load's blocks of columns at its own places, with the entry of g at which they begin.
        blocks: dict[Quantity, list[tuple[int, sparse.coo_array]]] = {load: [] for load in nodes}

        for load, own in places.items():
            known = slope_of(load, by, constants) if by else with_constants(load, constants, 0.0)
            constant = np.full(len(own), -self.reference if load.is_temperature else 0.0)
            if "t" in known.arguments:
                patterns, signal = separate(known, own, problem.start, problem.readings.times[-1], ranks)
                blocks[load].append((self.width, sparse.coo_array(patterns)))
                self.signals.append(signal)
                self.width += signal.width
            else:
                with ranks.together():
                    constant += known(**coordinates(own))
            blocks[load].append((0, sparse.coo_array(constant[:, None])))
        self._known_width = self.width

        for name in parameters.places:
            applied = [load for load in nodes if name in load.unknowns]
            if not applied or by or name in constants:
                continue
            basis = parameters.bases[name].space
            for load in applied:
                where = coordinates(places[load])
                with ranks.together():
                    factors = slope_of(load, name, constants)(t=problem.start, **where)
                blocks[load].append((self.width, sparse.coo_array(basis.design(where) * factors[:, None])))
            self.unknown[name] = slice(self.width, self.width + basis.size)
            self.width += basis.size

        self.patterns: dict[Quantity, sparse.csr_array] = {}
        for load, own in nodes.items():
            if load in rules:
                count = len(places[load])
                self.patterns[load] = rules[load].spread @ _assembled(
                    blocks[load], np.arange(count), (count, self.width)
                )
            else:
                self.patterns[load] = _assembled(blocks[load], own, (len(points), self.width))

    def at(self, coefficients: np.ndarray, tolerance: float = _ROUNDING) -> tuple[np.ndarray, list[Signal]]:
        """The loads at given coefficients, as g(t) = mix @ signals(t). Returns the mix and the signals.

        An unknown of space and time is cut to its singular values above `tolerance` times the largest.
        """
        known = np.eye(self.width, self._known_width)
        mixes = [known]
        signals = list(self.signals)
        for name, entries in self.unknown.items():
            basis = self._parameters.bases[name]
            own = coefficients[self._parameters.slices[name]]
            if basis.time is None:
                known[entries, 0] = own
            elif own.any():
                in_time, sizes, in_space = np.linalg.svd(own.reshape(basis.time.size, -1), full_matrices=False)
                kept = sizes > tolerance * sizes[0]
                mix = np.zeros((self.width, kept.sum()))
                mix[entries] = in_space[kept].T
                mixes.append(mix)
                signals.append(_spline_signal(basis, in_time[:, kept] * sizes[kept]))
        return np.hstack(mixes), signals


def _assembled(
    blocks: list[tuple[int, sparse.coo_array]], nodes: np.ndarray, shape: tuple[int, int]
) -> sparse.csr_array:
    values = np.concatenate([block.data for _, block in blocks])
    rows = np.concatenate([nodes[block.row] for _, block in blocks])
    columns = np.concatenate([first + block.col for first, block in blocks])
    return sparse.csr_array((values, (rows, columns)), shape=shape)


def _spline_signal(basis: Basis, coefficients: np.ndarray) -> Signal:
    axis = basis.axes[0]
    return Signal(lambda times: axis.design(times) @ coefficients, coefficients.shape[1], axis.breaks, axis.degree)
