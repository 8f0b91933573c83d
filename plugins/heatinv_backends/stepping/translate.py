"""From a Balance's terms to pieces."""

from collections.abc import Iterator

import numpy as np
from scipy import sparse

from heatinv.plugin import InputError, Parameters, Quantity
from heatinv_backends.conduction.space import scouts
from heatinv_backends.conduction.terms import Balance, Term
from heatinv_backends.stepping.motion import Motion
from heatinv_backends.stepping.pieces import Flow, Piece, Potential, Prescribed, Scale
from heatinv_backends.stepping.primitive import TemperatureGrid


class Translator:
    """With `by_edges`, conduction always takes the form in which its coefficient can be frozen."""

    def __init__(self, balance: Balance, parameters: Parameters, motion: Motion | None, by_edges: bool) -> None:
        self._balance, self._parameters, self._motion, self._by_edges = balance, parameters, motion, by_edges
        self._points, self._ones = balance.space.points, np.ones(balance.size)
        self._kelvin = 273.15 if balance.problem.temperature_unit == "degC" else 0.0

    def stores(self) -> list[Piece]:
        """The heat content."""
        return [
            self._potential(term, term.site.matrix("mass", self._ones), self._scale(term, 1))
            for term in self._balance.terms
            if term.operand == "rate"
        ]

    def flows(self) -> Iterator[Piece]:
        """The heat that leaves."""
        for term in self._balance.terms:
            if term.form == "stiffness":
                yield self._conduction(term)
            elif term.operand != "rate":
                yield self._exchange(term)
            elif (motion := self._motion) and term.factors[0].key[1] == motion.layer:
                # Heat stays where it is while the nodes move through it, and leaves with the face's lost material.
                swept = term.site.slope("stiffness", self._points[:, 0]) - self._balance.space.face("right").matrix(
                    "mass", self._ones
                )
                yield self._potential(
                    term, swept, lambda times, x: motion.velocities(times, x) * motion.areas(times, x)
                )

    def prescribed(self, quantity: Quantity, nodes: np.ndarray) -> Piece:
        pick = self._pick(nodes)
        out = sparse.vstack([pick.T, sparse.csr_array((self._balance.probe.shape[0], len(nodes)))], format="csr")
        return Prescribed(out, pick, pick, self._points[nodes], None, quantity)

    def _conduction(self, term: Term) -> Piece:
        conductivity, scale = term.factors[0], self._scale(term, -1)
        unit = term.site.matrix("stiffness", self._ones)
        if conductivity.arguments <= {"T"} and scale is None and not self._by_edges:
            return self._potential(term, unit, None)
        # Each pair of nodes conducts with the mean of their conductivities; here, half from either end.
        pairs = unit.tocoo()
        near, far, weights = (array[pairs.row != pairs.col] for array in (pairs.row, pairs.col, pairs.data))
        across = self._pick(far) - self._pick(near)
        out = self._with_sensors(term, -across.T @ sparse.diags_array(weights / 2))
        return Flow(out, self._pick(near), across, self._points[near], scale, conductivity, None, self._kelvin)

    def _exchange(self, term: Term) -> Piece:
        nodes = term.site.nodes
        at = across = self._pick(nodes)
        if term.partners is not None:
            at, across = (at + self._pick(term.partners)) / 2, at - self._pick(term.partners)
        out = self._with_sensors(term, term.site.matrix("mass", self._ones)[:, nodes])
        coefficient, *level = (*term.factors, *filter(None, [term.load]))
        scale = self._scale(term, int(coefficient.key[0] == "region"))
        return Flow(out, at, across, self._points[nodes], scale, coefficient, level[0] if level else None, self._kelvin)

    def _potential(self, term: Term, matrix: sparse.csr_array, scale: Scale | None) -> Piece:
        nodes = term.site.nodes
        inner = tuple(factor for factor in term.factors if "T" in factor.arguments)
        for factor in term.factors:
            if "t" in factor.arguments:
                raise InputError("cannot depend on t, since the heat content would have no meaning; use T", factor.key)
            if factor in inner and len(factor.arguments) > 1 and (factor.unknown or scale):
                raise InputError(
                    "can depend on both position and T only if it is known and its layer is at rest", factor.key
                )
        outer = tuple(factor for factor in term.factors if factor not in inner)
        watched = scouts(self._points[nodes], 8, self._balance.space.ranks)
        grid = TemperatureGrid(inner, self._parameters, watched, self._balance.typical_temperature)
        pick = self._pick(nodes)
        return Potential(
            self._with_sensors(term, matrix[:, nodes]), pick, 0 * pick, self._points[nodes], scale, outer, inner, grid
        )

    def _scale(self, term: Term, lengths: int) -> Scale | None:
        """A moving face changes the areas, and the layer's length, which enters a term to the power `lengths`."""
        motion, place = self._motion, (term.load or term.factors[0]).key[:2]
        if motion is None or place not in (("region", motion.layer), ("boundary", "right")):
            return None
        return lambda times, x: motion.areas(times, x) * motion.stretch(times) ** lengths

    def _with_sensors(self, term: Term, matrix: sparse.csr_array) -> sparse.csr_array:
        return sparse.vstack([matrix * term.balances, term.read_by @ matrix], format="csr")

    def _pick(self, nodes: np.ndarray) -> sparse.csr_array:
        return sparse.csr_array(
            (np.ones(len(nodes)), nodes, np.arange(len(nodes) + 1)), (len(nodes), self._balance.size)
        )
