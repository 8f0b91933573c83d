"""Each piece of the heat balance in the kernels' form: f = factor(t, point) × g(T) × drive."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from math import prod
from typing import NamedTuple

import numpy as np

from heatinv.plugin import Parameters, Quantity
from heatinv_backends.conduction.heat_balance import STEFAN_BOLTZMANN, Array, radiation
from heatinv_backends.galerkin.compiled import kernels
from heatinv_backends.galerkin.compiled.kernels import Tables
from heatinv_backends.stepping.instants import Instants, Setting, Unphysical, require_valid
from heatinv_backends.stepping.pieces import Flow, Piece, Potential, Supply
from heatinv_backends.stepping.primitive import Primitive, TemperatureGrid
from heatinv_backends.stepping.storage import Latent

_WATCHED = 8  # points at which a function of position and T is searched for sharp changes in T
_CHECKS = 64  # even temperatures, besides a table's breaks, at which a quantity must be valid
_TABLE_ERROR = 1e-5  # of a quantity's size; below what the steps aim for


def has_law(piece: Piece) -> bool:
    """Whether a piece has that form. One that mixes T with t in a single quantity has not."""
    if isinstance(piece, Potential | Latent):
        return True
    if isinstance(piece, Supply):
        return _can_be_tabulated(piece.load, piece)
    if not isinstance(piece, Flow) or piece.law not in (None, radiation):
        return False
    if piece.far and "T" in piece.far.arguments:
        return False
    return _can_be_tabulated(piece.factor, piece) and (piece.power == 1 or "T" not in piece.factor.arguments)


def _can_be_tabulated(quantity: Quantity, piece: Piece) -> bool:
    if "T" not in quantity.arguments or quantity.arguments == {"T"}:
        return True
    return "t" not in quantity.arguments and not quantity.unknowns and piece.scale is None


class Polynomials(NamedTuple):
    """One piece's g."""

    breaks: np.ndarray
    origins: np.ndarray  # of each interval's polynomial
    powers: np.ndarray  # the lowest first, by intervals, by one column or one for each point


class _Exposed(Primitive):
    def polynomials(self, reach: np.ndarray) -> Polynomials:
        """Of the integral, over at least the temperatures in `reach`."""
        self(reach[None], 0)
        return Polynomials(self._breaks, self._breaks[:-1], self._powers)


class Law:
    """For a piece that `has_law`."""

    def __init__(self, piece: Piece, parameters: Parameters, reference: float) -> None:
        self.piece = piece
        self.drive = kernels.PLAIN
        self._reference = piece.grid.reference if isinstance(piece, Potential) else reference
        self._factors: tuple[Quantity, ...]
        others: tuple[Quantity, ...] = ()
        if isinstance(piece, Potential):
            self._factors = (*piece.inner, *piece.outer)
        elif isinstance(piece, Latent):
            self.drive = kernels.LATENT
            self._factors = piece.factors
            others = piece.melting
        elif isinstance(piece, Flow):
            self.drive = kernels.RADIATION if piece.law else kernels.EXCHANGE
            self._factors = (piece.factor,)
            others = (piece.far,) if piece.far else ()
        else:
            assert isinstance(piece, Supply)
            self._factors = (piece.load,)
        self.has_unknowns = any(quantity.unknowns for quantity in (*self._factors, *others))
        self._tabulated: Potential | None = None
        of_temperature = tuple(factor for factor in self._factors if "T" in factor.arguments)
        if of_temperature and not isinstance(piece, Latent):
            watched = piece.points[np.linspace(0, len(piece.points) - 1, _WATCHED).astype(int)]
            self._tabulated = Potential(
                out=piece.out,
                at=piece.at,
                across=piece.across,
                points=piece.points,
                scale=None,
                outer=(),
                inner=of_temperature,
                grid=TemperatureGrid(of_temperature, parameters, watched, self._reference),
            )

    def inputs(self, instants: Instants) -> tuple[Array, Array, Array]:
        """The factor, `far` and `span`, in shapes that broadcast to instants by points."""
        piece = self.piece
        if isinstance(piece, Latent):
            solidus, width, _ = piece.melting_range(instants)
            middle = solidus + width / 2 + np.zeros((1, len(piece.points)))
            return prod(instants.value(factor, piece.points, middle)[0] for factor in self._factors), solidus, width
        plain = [factor for factor in self._factors if "T" not in factor.arguments]
        factor: Array = prod(instants.value(factor, piece.points, None)[0] for factor in plain)
        scale = piece.scale(instants.times, piece.points[:, 0]) if piece.scale else 1.0
        if isinstance(piece, Flow):
            far = instants.value(piece.far, piece.points, None)[0] if piece.far else 0.0
            return scale * factor**piece.power * (STEFAN_BOLTZMANN if piece.law else 1.0), far, 1.0
        return scale * (-factor if isinstance(piece, Supply) else factor), 0.0, 1.0

    def polynomials(self, setting: Setting, reach: np.ndarray) -> Polynomials | None:
        """Over at least the temperatures in `reach`. None if g = 1."""
        is_integral = isinstance(self.piece, Potential)
        if self._tabulated is None:
            rise = Polynomials(np.array([-np.inf, np.inf]), np.array([self._reference]), np.eye(2)[1].reshape(2, 1, 1))
            return rise if is_integral else None
        integral = self._primitive(setting).polynomials(reach)
        if is_integral:
            return integral
        return integral._replace(powers=integral.powers[1:] * np.arange(1, len(integral.powers))[:, None, None])

    def require_valid(self, setting: Setting, lowest: np.ndarray, highest: np.ndarray) -> None:
        """Raises Unphysical if a tabulated quantity is invalid, or badly tabulated, at the nodes' temperatures."""
        nodes = self.piece.at.indices
        if self._tabulated is None or not len(nodes):
            return
        low = lowest[nodes].min()
        high = highest[nodes].max()
        breaks = self._tabulated.grid.under(setting).breaks
        temperatures = np.append(np.linspace(low, high, _CHECKS), breaks[(breaks > low) & (breaks < high)])
        require_valid(self._tabulated.inner[0], self._function(setting, temperatures), temperatures[:, None])
        # The general march takes these quantities as they are, so their tables must not be much coarser.
        if not isinstance(self.piece, Potential):
            between = np.linspace(low, high, _CHECKS)
            exact = self._function(setting, between)
            _, tabulated = self._primitive(setting)(between[None], slice(None))
            if not np.abs(tabulated[0] - exact).max() <= _TABLE_ERROR * np.abs(exact).max():
                raise Unphysical("")

    def _primitive(self, setting: Setting) -> _Exposed:
        assert self._tabulated
        if self not in setting.cache:
            # The cache must not refer back to its Setting, which could then be freed only by the cycle collector.
            function = partial(self._function, replace(setting, cache={}))
            setting.cache[self] = _Exposed(function, self._tabulated.grid.under(setting))
        return setting.cache[self]

    def _function(self, setting: Setting, temperatures: np.ndarray) -> np.ndarray:
        assert self._tabulated
        return self._tabulated._product(setting, None, temperatures)


def tables_of(laws: Sequence[Law], setting: Setting, reach: np.ndarray) -> Tables:
    """They cover at least the temperatures in `reach`."""
    functions = [law.polynomials(setting, reach) for law in laws]
    orders = max((len(own.powers) for own in functions if own), default=1)
    first = []
    intervals = [np.zeros((0, 3 + orders))]
    count = 0
    for law, own in zip(laws, functions, strict=True):
        points = len(law.piece.points)
        if own is None:
            first.append(np.full(points, -1))
            continue
        own_orders, inner, columns = own.powers.shape
        # Columns by intervals by the low end, the high end, the origin and the powers.
        table = np.zeros((columns, inner + 2, 3 + orders))
        table[:, :, 0] = np.append(-np.inf, own.breaks)
        table[:, :, 1] = np.append(own.breaks, np.inf)
        table[:, :, 2] = np.pad(own.origins, 1, constant_values=np.nan)
        table[:, 1:-1, -own_orders:] = own.powers[::-1].T
        first.append(count + 1 + inner // 2 + (inner + 2) * (np.arange(points) % columns))
        intervals.append(table.reshape(-1, 3 + orders))
        count += len(intervals[-1])
    joined = np.vstack(intervals)
    lows, highs, origins = joined[:, :3].T.copy()
    return Tables(np.concatenate(first), lows, highs, origins, joined[:, 3:].copy())
