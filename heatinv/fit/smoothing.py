"""The user's say in the prior, its weight and the loss."""

from collections.abc import Callable, Mapping, Sequence
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import WrapValidator

from heatinv.errors import InputError, suggest
from heatinv.fit.priors.field import FieldPrior
from heatinv.fit.priors.increments import IncrementPrior, adaptable
from heatinv.fit.priors.protocol import UnknownPrior
from heatinv.fit.priors.rules import rule_named
from heatinv.fit.priors.tikhonov import TikhonovPrior
from heatinv.problem.basis import Basis
from heatinv.problem.record import record

RULES = ("likelihood", "discrepancy", "gcv", "l-curve")
ADAPTIVE = "adaptive"
_PLAIN_ORDER = 2  # where the default cannot adapt


# To a strategy that reads its options, the defaults are what they have always been: 2 and "squares". Only their types
# tell the shared fit that the user left them to it.
class _Adaptive(int):
    """The default `penalty`."""


class _Auto(str):
    """The default `loss`."""


_DEFAULT_PENALTY: Any = _Adaptive(_PLAIN_ORDER)
_DEFAULT_LOSS: Any = _Auto("squares")


def _penalty(value: Any, validate: Callable[[Any], Any]) -> Any:
    is_default = isinstance(value, _Adaptive) or (isinstance(value, str) and value == ADAPTIVE)
    return _DEFAULT_PENALTY if is_default else validate(value)


def _loss(value: Any, validate: Callable[[Any], Any]) -> Any:
    return _DEFAULT_LOSS if isinstance(value, _Auto) or validate(value) == "auto" else validate(value)


_Penalty = Annotated[Literal[0, 1, 2] | tuple[float, float, float] | str, WrapValidator(_penalty)]
_Loss = Annotated[Literal["auto", "squares", "robust"], WrapValidator(_loss)]


@record
class Smoothing:
    """The options of the shared fit. A strategy's options may extend this class.

    Attributes:
        penalty: the name of a prior, such as "adaptive" or "total-variation"; or for one smoothness everywhere, the
            derivative 0, 1 or 2, or a factor for each. "adaptive" is 2 for an unknown whose weight is set by hand.
        weight: "likelihood", "discrepancy", "gcv" or "l-curve"; a number; or a table by unknown, and within that by
            "time", "space" or "temperature". It multiplies the penalty beside the sum of squared residuals.
        loss: "auto" sets aside the spikes that conduction cannot produce, and warns of them; "robust" also lowers the
            weight of any other outlier; "squares" keeps every reading.

    The defaults "adaptive" and "auto" read back as 2 and "squares", which they refine.
    """

    penalty: _Penalty = _DEFAULT_PENALTY
    weight: float | str | Mapping[str, float | Mapping[str, float]] = "likelihood"
    loss: _Loss = _DEFAULT_LOSS

    def __post_init__(self) -> None:
        if isinstance(self.penalty, str):
            rule_named(self.penalty)
        elif min(_orders(self.penalty)) < 0 or not any(_orders(self.penalty)):
            message = "should mix orders 0, 1 and 2 with factors that are not negative or all zero"
            raise InputError(message, ("penalty",))
        if isinstance(self.weight, str) and self.weight not in RULES:
            raise InputError(f"should be a number or a rule. {suggest(self.weight, RULES)}", ("weight",))
        if isinstance(self.penalty, str) and self.weight in RULES[1:]:
            raise InputError(f"cannot be '{self.weight}' with '{self.penalty}'; give a number, or none", ("weight",))


def is_adaptive(smoothing: Smoothing) -> bool:
    return isinstance(smoothing.penalty, _Adaptive)


def sets_spikes_aside(smoothing: Smoothing) -> bool:
    return isinstance(smoothing.loss, _Auto)


def prior_for(smoothing: Smoothing, name: str, basis: Basis) -> UnknownPrior:
    """The prior that the options give one unknown."""
    penalty = smoothing.penalty
    if is_adaptive(smoothing) and not _weight_is_set(smoothing, name):
        rule = ADAPTIVE
    elif isinstance(penalty, str):
        rule = penalty
    else:
        return TikhonovPrior(basis, _orders(penalty))
    if adaptable(basis):
        return (FieldPrior if len(basis.axes) > 1 else IncrementPrior)(basis, rule_named(rule))
    if rule != ADAPTIVE and basis.penalised and len(basis.axes) > 1 and not basis.time:
        message = f"'{rule}' acts along time, or along an unknown's only argument, and '{name}' has neither"
        raise InputError(message, ("penalty",))
    return TikhonovPrior(basis, _orders(_PLAIN_ORDER))


def without_adaptation(smoothing: Smoothing) -> Smoothing:
    """The options for a method that needs one smoothness everywhere."""
    if isinstance(smoothing.penalty, str):
        raise InputError(f"cannot be '{smoothing.penalty}' with damped steps; remove one", ("penalty",))
    return Smoothing(2 if is_adaptive(smoothing) else smoothing.penalty, smoothing.weight, smoothing.loss)


def _weight_is_set(smoothing: Smoothing, name: str) -> bool:
    if isinstance(smoothing.weight, Mapping):
        return name in smoothing.weight
    return smoothing.weight != "likelihood"


def _orders(penalty: int | tuple[float, float, float]) -> tuple[float, ...]:
    """The factors on the mean squares of the value, the slope and the curvature."""
    if isinstance(penalty, int):
        return tuple(float(order == penalty) for order in range(3))
    return penalty


def given_weights(smoothing: Smoothing, labels: Sequence[tuple[str, str]]) -> np.ndarray:
    """The user's weight for each unknown and label, such as ("q", "time"), or NaN."""
    given = np.full(len(labels), np.nan)
    if isinstance(smoothing.weight, str):
        return given
    key = ("weight",)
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
