"""The user's say in the penalty and its weight."""

from collections.abc import Mapping, Sequence
from typing import Literal

import numpy as np

from heatinv.errors import InputError, suggest
from heatinv.problem.record import record

RULES = ("likelihood", "discrepancy", "gcv", "l-curve")


@record
class Smoothing:
    """The options of a Tikhonov penalty: its order or a mix of orders 0, 1 and 2, and its weight or a rule for it."""

    penalty: Literal[0, 1, 2] | tuple[float, float, float] = 2
    weight: float | str | Mapping[str, float | Mapping[str, float]] = "likelihood"
    loss: Literal["squares", "robust"] = "squares"  # "robust" sets spikes aside

    def __post_init__(self) -> None:
        if min(orders(self)) < 0 or not any(orders(self)):
            raise InputError(
                "should mix orders 0, 1 and 2 with factors that are not negative or all zero", ("penalty",)
            )
        if isinstance(self.weight, str) and self.weight not in RULES:
            raise InputError(f"should be a number or a rule. {suggest(self.weight, RULES)}", ("weight",))


def orders(smoothing: Smoothing) -> tuple[float, ...]:
    """The factors on the mean squares of the value, the slope and the curvature."""
    if isinstance(smoothing.penalty, int):
        return tuple(float(order == smoothing.penalty) for order in range(3))
    return smoothing.penalty


def given_weights(smoothing: Smoothing, labels: Sequence[tuple[str, str]]) -> np.ndarray:
    """The user's weight for each unknown and label, such as ("q", "time"), or NaN."""
    given, key = np.full(len(labels), np.nan), ("weight",)
    if isinstance(smoothing.weight, str):
        return given
    names = dict.fromkeys(name for name, _ in labels)
    by_name = smoothing.weight if isinstance(smoothing.weight, Mapping) else dict.fromkeys(names, smoothing.weight)
    for name, entry in by_name.items():
        if name not in names:
            raise InputError(f"names '{name}', which is no penalised unknown. {suggest(name, names)}", key)
        own = [label for owner, label in labels if owner == name]
        for label, weight in (entry if isinstance(entry, Mapping) else dict.fromkeys(own, entry)).items():
            if label not in own:
                raise InputError(f"'{name}' has no weight '{label}'. {suggest(label, own)}", key)
            if weight < 0:
                raise InputError("cannot be negative", key)
            given[labels.index((name, label))] = weight
    return given
