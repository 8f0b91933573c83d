"""The pieces of the heat content that are more than an integral of the heat capacity over the temperature."""

from dataclasses import dataclass
from math import prod

import numpy as np

from heatinv.plugin import InputError, Quantity, Ranks
from heatinv_backends.stepping.instants import Instants
from heatinv_backends.stepping.pieces import ByUnknowns, Piece, Pointwise
from heatinv_backends.stepping.scheme import GAMMA, KAPPA

# Kelvin over which a material with one melting point takes up its latent heat. Half of it is the error in that point.
MELTING_WIDTH = 0.02
_PAST_THE_EDGE = 1e-6  # of the melting range: where a temperature is stopped, so that it has the next slope


@dataclass(frozen=True, eq=False, kw_only=True)
class Latent(Piece):
    """f = Π factors × (the liquid's share),  which rises evenly from the solidus to the liquidus.

    A factor that depends on T is taken in the middle of that range.
    """

    factors: tuple[Quantity, ...]
    melting: tuple[Quantity, ...]  # the melting point, or the solidus and the liquidus

    def evaluate(self, instants: Instants, temperature: np.ndarray, difference: np.ndarray) -> Pointwise:
        solidus, width, is_stated = self.melting_range(instants)
        middle = np.broadcast_to(solidus + width / 2, temperature.shape)
        values, slopes = zip(*(instants.value(factor, self.points, middle) for factor in self.factors), strict=True)
        heat = prod(values)
        share = (temperature - solidus) / width
        liquid = share.clip(0, 1)
        by_temperature = np.where(liquid == share, heat / width, 0)

        def by_unknowns() -> ByUnknowns:
            by_middle = -by_temperature
            for index, (factor, slope) in enumerate(zip(self.factors, slopes, strict=True)):
                by_factor = prod(values[:index] + values[index + 1 :]) * liquid
                by_middle = by_middle + by_factor * slope
                yield from self._by_unknown(instants, factor, by_factor, middle)
            by_width = np.where(is_stated, by_temperature * (0.5 - share), 0)
            for end, sign in zip(self.melting, (-1, 1), strict=False):
                weight = by_middle / len(self.melting) + sign * by_width
                yield from self._by_unknown(instants, end, weight, temperature)

        return Pointwise(heat * liquid, by_temperature, 0.0, by_unknowns)

    def stopped(self, instants: Instants, before: np.ndarray, after: np.ndarray, ranks: Ranks) -> np.ndarray:
        """Temperatures that go from `before` towards `after`, but only just past the first end of the range met.

        Newton's method would otherwise leap over the range, or far out of it, and back again. Even so it could go
        round in a cycle, unless nodes become liquid only at an instant at which no other node changes its state.
        """
        solidus, width, _ = self.melting_range(instants)
        liquidus = solidus + width
        margin = _PAST_THE_EDGE * width
        highest = np.where(before < solidus, solidus, np.where(before <= liquidus, liquidus, np.inf)) + margin
        lowest = np.where(before > liquidus, liquidus, np.where(before >= solidus, solidus, -np.inf)) - margin
        liquefies = (before >= solidus) & (before <= liquidus) & (after > liquidus)
        others_change = ((after < lowest) | (after > highest)) & ~liquefies
        must_wait = liquefies & (ranks.sum(others_change.sum(axis=1)) > 0)[:, None]
        return np.where(must_wait, liquidus - margin, after.clip(lowest, highest))

    def refuse_if_undecided(self, instants: Instants, temperature: np.ndarray) -> None:
        """A body that starts at its one melting point may be solid or liquid."""
        solidus, width, is_stated = self.melting_range(instants)
        is_melting = (temperature > solidus) & (temperature < solidus + width) & ~is_stated
        if is_melting.size and is_melting.all():
            raise InputError(
                "is also the initial temperature, which leaves open whether the material starts solid or liquid. "
                f"Start it {MELTING_WIDTH:g} K below or above",
                self.melting[0].key,
            )

    def melting_range(self, instants: Instants) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The solidus and the range's width, and whether that is the stated one and not the least."""
        first, _ = instants.value(self.melting[0], self.points, None)
        last, _ = instants.value(self.melting[-1], self.points, None)
        if np.any(first > last + MELTING_WIDTH):
            raise InputError("should be [solidus, liquidus], the lower first", self.melting[0].key[:-1])
        width = np.maximum(last - first, MELTING_WIDTH)
        return (first + last - width) / 2, width, width > MELTING_WIDTH


@dataclass(frozen=True, eq=False, kw_only=True)
class Started(Piece):
    """f = another piece's, at the temperature that a quantity gives."""

    store: Piece
    start: Quantity

    def evaluate(self, instants: Instants, temperature: np.ndarray, difference: np.ndarray) -> Pointwise:
        initial = np.broadcast_to(instants.value(self.start, self.points, None)[0], temperature.shape)
        if isinstance(self.store, Latent):
            self.store.refuse_if_undecided(instants, initial)
        stored = self.store.evaluate(instants, initial, difference)

        def by_unknowns() -> ByUnknowns:
            yield from stored.by_unknowns()
            yield from self._by_unknown(instants, self.start, stored.by_temperature, initial)

        return Pointwise(stored.value, 0.0, 0.0, by_unknowns)


@dataclass(frozen=True, eq=False, kw_only=True)
class Drift(Piece):
    """f = −∂(another piece's)/∂t  at a fixed temperature, which turns  d(C T)/dt  into  C dT/dt  if C depends on t.

    The derivative is the scheme's own difference, so that a body at one temperature stays there exactly.
    """

    store: Piece

    def evaluate(self, instants: Instants, temperature: np.ndarray, difference: np.ndarray) -> Pointwise:
        if len(instants.times) == 1:
            return Pointwise(0.0, 0.0, 0.0, lambda: iter(()))
        first, second = (np.repeat(instants.times[stage::2], 2) for stage in (0, 1))
        begin = np.repeat(np.append(instants.begin, instants.times[1:-1:2]), 2)
        lengths = GAMMA * (second - begin)
        # What the step's beginning and its two stages count for, in the first stage and in the second.
        terms = [(begin, (1, 1 - KAPPA)), (first, (-1, KAPPA)), (second, (0, -1))]
        weights = [(np.resize(pair, len(lengths)) / lengths)[:, None] for _, pair in terms]
        stored = [self.store.evaluate(Instants(instants.setting, times), temperature, difference) for times, _ in terms]

        def by_unknowns() -> ByUnknowns:
            for weight, own in zip(weights, stored, strict=True):
                for name, slopes in own.by_unknowns():
                    slopes.data = slopes.data * weight[slopes.row // len(self.points), 0]
                    yield name, slopes

        value = sum(weight * own.value for weight, own in zip(weights, stored, strict=True))
        by_temperature = sum(weight * own.by_temperature for weight, own in zip(weights, stored, strict=True))
        return Pointwise(value, by_temperature, 0.0, by_unknowns)
