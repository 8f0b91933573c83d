"""From a Balance's terms to pieces."""

from collections.abc import Iterator
from dataclasses import fields, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from heatinv.plugin import InputError, Parameters, Quantity
from heatinv_backends.conduction.heat_balance import Term
from heatinv_backends.conduction.kelvin import absolute_zero
from heatinv_backends.conduction.space import coordinates, scouts
from heatinv_backends.conduction.starts import start_of
from heatinv_backends.conduction.terms import Balance
from heatinv_backends.stepping.motion import Motion
from heatinv_backends.stepping.pieces import Flow, Piece, Potential, Prescribed, Scale, Supply
from heatinv_backends.stepping.primitive import TemperatureGrid
from heatinv_backends.stepping.storage import Drift, Latent, Started

_WATCHED = 8  # points on each rank at which a function of position and T is searched for sharp changes in T
_LEAST_VOLUME = 0.1  # of a node's diagonal entry, which its row of the mass matrix must sum to


class Translator:
    """With `by_edges`, conduction always takes the form in which its coefficient can be frozen."""

    def __init__(self, balance: Balance, parameters: Parameters, motion: Motion | None, by_edges: bool) -> None:
        self._balance = balance
        self._parameters = parameters
        self._motion = motion
        self._by_edges = by_edges
        self._points = balance.space.points
        self._ones = np.ones(balance.size)
        self._to_kelvin = -absolute_zero(balance.problem)

    @cached_property
    def stores(self) -> list[Piece]:
        """The heat content, with a piece for each term of `_storing`."""
        pieces = []
        for term in self._storing:
            matrix = term.site.matrix("mass", self._ones)
            if term.melting:
                pieces.append(self._latent(term, self._lumped(term, matrix)))
            else:
                pieces.append(self._potential(term, matrix, self._scale(term, lengths=1)))
        return pieces

    def first_heat(self) -> Iterator[Piece]:
        """The heat content at the stated start, at which each region has its own temperature at all its nodes."""
        problem = self._balance.problem
        for term, store in zip(self._storing, self.stores, strict=True):
            start = start_of(problem, str(term.factors[0].key[1]) if term.factors else "")
            if start:
                yield Started(**_placed_like(store), store=store, start=start)

    def flows(self, steady: bool) -> Iterator[Piece]:
        """The heat that leaves."""
        for term in self._balance.terms:
            if term.form == "stiffness":
                yield self._conduction(term)
            elif term.transport == "advection":
                yield self._carried(term)
            elif term.transport == "upwind conduction":
                yield self._upwind_conduction(term)
            elif term.operand != "rate":
                yield self._exchange(term)
            elif self._motion and self._moves(term):
                yield self._advection(term, self._motion)
        for term, store in zip(self._storing, self.stores, strict=True):
            if not steady and any("t" in factor.arguments for factor in term.factors):
                yield Drift(**_placed_like(store), store=store)

    def prescribed(self, quantity: Quantity, nodes: np.ndarray, out: sparse.csr_array | None = None) -> Piece:
        """By default it goes to just those nodes."""
        pick = self._pick(nodes)
        if out is None:
            no_sensors = sparse.csr_array((self._balance.probe.shape[0], len(nodes)))
            out = sparse.vstack([pick.T, no_sensors], format="csr")
        return Prescribed(out=out, at=pick, across=pick, points=self._points[nodes], scale=None, quantity=quantity)

    @property
    def _storing(self) -> list[Term]:
        return [term for term in self._balance.terms if term.operand == "rate"]

    def _lumped(self, term: Term, mass: sparse.csr_array) -> sparse.csr_array:
        """Each node's own share of the volume. With the full matrix, one node's melting would cool its neighbours.

        Row sums are zero or negative at the corners of high-order simplices. There the diagonal is scaled instead.
        """
        space = self._balance.space
        volumes = mass.sum(axis=1)
        diagonal = mass.diagonal()
        is_too_small = (space.assembled(volumes) < _LEAST_VOLUME * space.assembled(diagonal))[term.site.nodes]
        if space.ranks.sum(int(is_too_small.any())):
            volumes = diagonal * space.ranks.sum(volumes.sum()) / space.ranks.sum(diagonal.sum())
        return sparse.diags_array(volumes).tocsr()

    def _latent(self, term: Term, matrix: sparse.csr_array) -> Piece:
        nodes = term.site.nodes
        pick = self._pick(nodes)
        out = self._with_sensors(term, matrix[:, nodes])
        points = self._points[nodes]
        return Latent(
            out=out, at=pick, across=0 * pick, points=points, scale=None, factors=term.factors, melting=term.melting
        )

    def _carried(self, term: Term) -> Piece:
        """velocity ∂H/∂x for a heat content H. That is ∂(velocity H)/∂x, unless the velocity changes along x."""
        *others, velocity = term.factors
        coefficient = self._ones
        if "xyz"[term.axis] in velocity.arguments:
            coefficient = np.zeros(len(self._points))
            with self._balance.space.ranks.together():
                coefficient[term.site.nodes] = velocity(**coordinates(self._points[term.site.nodes]))
            term = replace(term, factors=tuple(others))
        matrix = term.site.matrix(term.form, coefficient)
        return self._latent(term, matrix) if term.melting else self._potential(term, matrix, None)

    def _upwind_conduction(self, term: Term) -> Piece:
        conductivity = term.factors[0]
        matrix = term.site.matrix(term.form, self._ones)
        if conductivity.arguments <= {"T"}:
            return self._potential(term, matrix, None)
        # It only stabilises, so the conductivity may be each row's own.
        nodes = term.site.nodes
        pick = self._pick(nodes)
        out = self._with_sensors(term, sparse.csr_array(pick.T))
        return Flow(out=out, at=pick, across=matrix[nodes], points=self._points[nodes], scale=None, factor=conductivity)

    def _conduction(self, term: Term) -> Piece:
        conductivity = term.factors[0]
        scale = self._scale(term, lengths=-1)
        stiffness = term.site.matrix("stiffness", self._ones)
        if conductivity.arguments <= {"T"} and scale is None and not self._by_edges:
            # Kirchhoff's transform: div(k grad T) is the Laplacian of ∫ k dT.
            return self._potential(term, stiffness, None)
        # Each pair of nodes conducts with the mean of their conductivities; here, half from either end.
        entries = stiffness.tocoo()
        off_diagonal = entries.row != entries.col
        near = entries.row[off_diagonal]
        far = entries.col[off_diagonal]
        across = self._pick(far) - self._pick(near)
        out = self._with_sensors(term, -across.T @ sparse.diags_array(entries.data[off_diagonal] / 2))
        return Flow(
            out=out, at=self._pick(near), across=across, points=self._points[near], scale=scale, factor=conductivity
        )

    def _exchange(self, term: Term) -> Piece:
        """Any term that is a function of the local temperature, times the mass matrix of its site."""
        nodes = term.site.nodes
        at = across = self._pick(nodes)
        if term.partners is not None:
            other_side = self._pick(term.partners)
            across = at - other_side
            at = (at + other_side) / 2
        if term.rule:
            at = across = term.rule.interpolation
            out = self._with_sensors(term, term.rule.spread)
            points = term.rule.points
        else:
            out = self._with_sensors(term, term.site.matrix("mass", self._ones)[:, nodes])
            points = self._points[nodes]
        table, _ = _place_of(term)
        scale = self._scale(term, lengths=1 if table == "region" else 0)
        if term.load and not term.factors:
            if "T" not in term.load.arguments:
                at = across = sparse.csr_array(at.shape)
            return Supply(out=out, at=at, across=across, points=points, scale=scale, load=term.load)
        return Flow(
            out=out,
            at=at,
            across=across,
            points=points,
            scale=scale,
            factor=term.factors[0],
            power=term.power,
            far=term.load,
            law=term.law,
            to_kelvin=self._to_kelvin,
        )

    def _advection(self, term: Term, motion: Motion) -> Piece:
        """Heat stays where it is while the nodes move through it, and leaves with the face's lost material."""
        through_cells = term.site.slope("stiffness", self._points[:, 0])
        through_face = self._balance.space.face("right").matrix("mass", self._ones)

        def volume_flow(times: np.ndarray, x: np.ndarray) -> np.ndarray:
            return motion.velocities(times, x) * motion.areas(times, x)

        return self._potential(term, through_cells - through_face, volume_flow)

    def _potential(self, term: Term, matrix: sparse.csr_array, scale: Scale | None) -> Piece:
        inner = tuple(factor for factor in term.factors if "T" in factor.arguments)
        outer = tuple(factor for factor in term.factors if factor not in inner)
        for factor in term.factors:
            if factor in inner and "t" in factor.arguments:
                raise InputError("may depend on t or on T, but not on both. Put t in `density`, say", factor.key)
            if factor in inner and len(factor.arguments) > 1 and (factor.unknowns or scale):
                raise InputError(
                    "can depend on both position and T only if it is known and its layer is at rest", factor.key
                )
        nodes = term.site.nodes
        points = self._points[nodes]
        watched = scouts(points, _WATCHED, self._balance.space.ranks)
        grid = TemperatureGrid(inner, self._parameters, watched, self._balance.typical_temperature)
        pick = self._pick(nodes)
        out = self._with_sensors(term, matrix[:, nodes])
        return Potential(
            out=out, at=pick, across=0 * pick, points=points, scale=scale, outer=outer, inner=inner, grid=grid
        )

    def _moves(self, term: Term) -> bool:
        """Whether the term is in the layer that stretches, or on the face that moves."""
        return self._motion is not None and _place_of(term) in (("region", self._motion.layer), ("boundary", "right"))

    def _scale(self, term: Term, lengths: int) -> Scale | None:
        """A moving face changes the areas, and the layer's length, which enters a term to the power `lengths`."""
        motion = self._motion
        if motion is None or not self._moves(term):
            return None
        return lambda times, x: motion.areas(times, x) * motion.stretch(times) ** lengths

    def _with_sensors(self, term: Term, matrix: sparse.csr_array) -> sparse.csr_array:
        """The nodes' rows, and then the sensors'."""
        in_balance = matrix if term.balances else sparse.csr_array(matrix.shape)
        return sparse.vstack([in_balance, term.read_by @ matrix], format="csr")

    def _pick(self, nodes: np.ndarray) -> sparse.csr_array:
        """The matrix that takes these nodes' values from a field."""
        shape = (len(nodes), self._balance.size)
        return sparse.csr_array((np.ones(len(nodes)), nodes, np.arange(len(nodes) + 1)), shape)


def _placed_like(piece: Piece) -> dict[str, Any]:
    return {own.name: getattr(piece, own.name) for own in fields(Piece)}


def _place_of(term: Term) -> tuple[str | int, ...]:
    """Such as ("boundary", "left")."""
    return (term.load or term.factors[0]).key[:2]
