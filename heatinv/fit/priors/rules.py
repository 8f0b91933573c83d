"""The rules that say how an unknown's smoothness varies along its axis, and how they are found by name."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cache
from importlib.metadata import entry_points
from typing import Protocol

import numpy as np

from heatinv.errors import InputError, suggest
from heatinv.model.protocols import PROTOCOL

GROUP = "heatinv.priors"

# By order, the degrees of freedom that are pooled on either side. A jump takes more increments of a higher order.
_POOLED = {1: 0.7, 2: 1.0, 3: 2.0, 4: 3.0}
# Local variances that are fitted to an evenly rough history gain about this much log evidence for each pool.
_CHANCE_GAIN_PER_POOL = 0.4
_BINS_PER_POOL = 3
# The corner of |increment| is rounded over this share of its deviation, or a flat stretch would seem certain.
_ROUNDING = 0.3


@dataclass(frozen=True, eq=False)
class Increments:
    """What the last solution says of the increments of an unknown's derivative. Each array has one entry for each.

    An increment is derivative `order` times the square root of its width, so the squares of all add up to that
    derivative's mean square. The argument's range has length one. A positive unknown stands here by its logarithm.
    """

    order: int
    widths: np.ndarray  # as shares of the range
    variances: np.ndarray  # that the prior gave them
    squares: np.ndarray  # of their estimates, summed over the spatial functions
    freedom: np.ndarray  # how much of each the readings determine, from 0 to 1, summed likewise
    resolved: np.ndarray  # the same for the best determined spatial function alone


class PriorRule(Protocol):
    """A prior by name, as in `penalty = "adaptive"`. Its entry point, in the group `heatinv.priors`, names a class.

    The fit solves, asks for new variances and solves again, until the evidence stops rising.
    """

    @property
    def protocol(self) -> int:
        """The version of the plugin protocol that it was written against."""

    @property
    def summary(self) -> str: ...

    @property
    def orders(self) -> Sequence[int]:
        """The derivatives, from 1 to 4, among which the evidence chooses. The search starts from the first."""

    @property
    def chance_gain(self) -> Mapping[int, float] | None:
        """By order, the log evidence that its variances gain by chance for each degree of freedom.

        They replace equal variances only if they gain more. None if they are always to be used.
        """

    def variances(self, increments: Increments) -> np.ndarray:
        """A positive variance for each increment. The penalty is the weight × Σ increment² / variance."""


class Adaptive:
    """Each variance is the likeliest for the increments around it: Σ squares / Σ freedom, after MacKay.

    "Around" is measured in degrees of freedom. So a jump, which has some of its own, is judged almost alone, while a
    quiet stretch is judged as a whole.
    """

    protocol = PROTOCOL
    summary = "smooth where the unknown is quiet and sharp where it jumps, of the order that the readings favour"
    orders = (2, 1, 3, 4)

    @property
    def chance_gain(self) -> dict[int, float]:
        return {order: _CHANCE_GAIN_PER_POOL / pooled for order, pooled in _POOLED.items()}

    def variances(self, increments: Increments) -> np.ndarray:
        pooled = _POOLED[increments.order]
        places = (np.cumsum(increments.resolved) - increments.resolved / 2) * _BINS_PER_POOL / pooled
        squares, freedom = (self._pooled(values, places) for values in (increments.squares, increments.freedom))
        return np.maximum(squares, np.finfo(float).tiny) / np.maximum(freedom, np.finfo(float).eps)

    def _pooled(self, values: np.ndarray, places: np.ndarray) -> np.ndarray:
        """Sums under a triangular window. Differences of a running sum would lose a quiet stretch after a burst."""
        below = places.astype(int)
        above_share = places - below
        bins = np.bincount(below, values * (1 - above_share), below[-1] + 2)
        bins += np.bincount(below + 1, values * above_share)
        reach = _BINS_PER_POOL
        sums = np.convolve(bins, np.bartlett(2 * reach + 1))[reach:-reach]
        return np.interp(places, np.arange(len(sums)), sums)


class TotalVariation:
    """The penalty weight × ∫ |slope|, by iteratively reweighted least squares."""

    protocol = PROTOCOL
    summary = "the total variation, for an unknown that is constant between jumps"
    orders = (1,)
    chance_gain = None

    def variances(self, increments: Increments) -> np.ndarray:
        uncertainty = (1 - increments.resolved) * increments.variances
        sizes = np.sqrt(increments.squares + _ROUNDING**2 * uncertainty)
        # The parabola d² / 2|d₀| has the slope of |d| at d₀.
        return 2 * sizes / np.sqrt(increments.widths)


_BUILT_IN: dict[str, PriorRule] = {"adaptive": Adaptive(), "total-variation": TotalVariation()}


def rule_names() -> list[str]:
    """Those of the built-in priors, then of the installed ones."""
    return list(dict.fromkeys([*_BUILT_IN, *sorted(entry_points(group=GROUP).names)]))


@cache
def rule_named(name: str) -> PriorRule:
    """Raises InputError if there is none of that name, or it cannot be used."""
    if name in _BUILT_IN:
        return _BUILT_IN[name]
    key = ("penalty",)
    claims = list(entry_points(group=GROUP, name=name))
    if not claims:
        raise InputError(f"should be 0, 1, 2, a factor for each, or a prior's name. {suggest(name, rule_names())}", key)
    if len({claim.value for claim in claims}) > 1:
        raise InputError(f"'{name}' is claimed by {' and '.join(claim.value for claim in claims)}; remove one", key)
    try:
        rule = claims[0].load()()
        protocol, orders = rule.protocol, list(rule.orders)
    except Exception as error:
        raise InputError(f"the prior '{name}' cannot be loaded: {type(error).__name__}: {error}", key) from None
    if protocol != PROTOCOL:
        raise InputError(f"the prior '{name}' is for plugin protocol {protocol}, and this is {PROTOCOL}", key)
    if not orders or not set(orders) <= {1, 2, 3, 4}:
        raise InputError(f"the prior '{name}' should have `orders` from 1 to 4; it has {orders}", key)
    return rule
