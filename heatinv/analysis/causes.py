"""Which of the usual mistakes in a case would leave the residuals that the fit has left.

Each mistake changes the readings in its own way. The fit absorbs part of that change, and the rest is the mistake's
signature. A signature counts if it explains the residuals far better than filtered or drifting noise alone would.
"""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from heatinv.analysis.bands import on_grid
from heatinv.analysis.depths import likely_errors
from heatinv.analysis.instruments import instruments_of, worst_first
from heatinv.analysis.signatures import FEWEST_ROWS, SIGNIFICANT, SignatureTest, signature_of
from heatinv.errors import HeatinvError
from heatinv.model.linearised import Linearised
from heatinv.model.parameters import Parameters, on_bases
from heatinv.model.protocols import Context
from heatinv.problem.parts import Boundary
from heatinv.problem.problem import Problem
from heatinv.problem.uncertain import Target, UncertainInput, moved
from heatinv.problem.values import Unknown

LIKELIEST = "The likeliest cause is"
WRONG_START = "a start that is"

# With more rows, the search would add much to the time of a run.
_MOST_ROWS = 20_000
_MOST_SUSPECTS = 4  # instruments, the worst first
_MOST_REGIONS = 3  # whose properties are tried, at two forward solutions each
# The trial sizes: large beside a model's own error, and small enough to act linearly.
_SHARE_OF_PROPERTY = 0.01
_SHARE_OF_SPAN = 0.01  # for the initial temperature
_TRIAL_HTC = 1.0  # W/(m²·K)
# Greater sizes are no slip, and do not act linearly.
_MOST_PER_CENT = 50.0
_MOST_STEPS = 20  # of a sensor's position
_MOST_LAG = 0.1  # of the record
# A cause must also explain this share of the residuals, beyond their white noise. Else it only resembles a part.
_MOSTLY = 0.6
# A cause that gains this share of what the best one gains is named beside it.
_RIVAL = 0.8
_MOST_NAMED = 3
_POINTS = 30  # along each argument, at which an unknown's change is measured


class _Mistake(NamedTuple):
    """`words` take the size, as in "a lag of {:.2g} s". Without `if_negative`, the size must be positive."""

    words: str
    if_negative: str | None
    advice: str
    slope: np.ndarray  # the change of the readings for a size of one
    most: float = np.inf


class Cause(NamedTuple):
    words: str
    advice: str
    gain: float  # in log likelihood
    shift: np.ndarray  # the error that it has left in the coefficients


def likely_causes(
    problem: Problem,
    parameters: Parameters,
    coefficients: np.ndarray,
    predicted: np.ndarray,
    scaled: np.ndarray,
    linear: Linearised,
    noise: np.ndarray,
    context: Context,
) -> list[Cause]:
    """The likeliest first, or none. `scaled` is the residual over the `noise`, and NaN where it does not count."""
    used = np.isfinite(scaled)
    follows_time = any(basis.time for basis in parameters.bases.values())
    # A function of time absorbs whatever a single sensor reads.
    can_show = used.any(axis=0).sum() > 1 or not follows_time
    if not can_show or not FEWEST_ROWS <= len(scaled) <= _MOST_ROWS or "several experiments" in problem.features:
        return []
    mistakes = list(_of_the_instruments(problem, predicted, scaled))
    if problem.geometry.layers:
        mistakes += _of_the_body(on_bases(problem, parameters.bases), coefficients, scaled, context)
    residual = np.where(used, scaled, 0)
    test = SignatureTest(residual, int(used.any(axis=0).sum()))
    white = np.nansum(np.diff(scaled, axis=0) ** 2) / 2
    bearable = white + (1 - _MOSTLY) * (np.sum(residual**2) - white)
    causes = []
    for mistake in mistakes:
        shift, signature = signature_of(mistake.slope, used, noise, linear)
        size, gain = test(signature)
        words = mistake.words if size > 0 else mistake.if_negative
        explains = gain > SIGNIFICANT and np.sum((residual - size * signature) ** 2) < bearable
        if words and explains and abs(size) < mistake.most:
            causes.append(Cause(words.format(abs(size)), mistake.advice, gain, size * shift))
    causes.sort(key=lambda cause: -cause.gain)
    return [cause for cause in causes if cause.gain >= _RIVAL * causes[0].gain][:_MOST_NAMED]


def explanation(causes: list[Cause], parameters: Parameters, coefficients: np.ndarray) -> str:
    """Whole sentences: the causes, what each would do to the answer, and what to do about the first."""

    def with_effect(cause: Cause) -> str:
        shares = {name: _relative_change(parameters, name, coefficients, cause.shift) for name in parameters.bases}
        name = max(shares, key=shares.__getitem__)
        # The name is not quoted, since the warning concerns every unknown.
        return f"{cause.words}, which would put {name} off by {float(f'{100 * shares[name]:.2g}'):g} %"

    first, *others = map(with_effect, causes)
    rivals = f"The readings cannot tell that from {'; or from '.join(others)}. " if others else ""
    return f"{LIKELIEST} {first}. {rivals}{causes[0].advice}"


def _relative_change(parameters: Parameters, name: str, coefficients: np.ndarray, shift: np.ndarray) -> float:
    """As root mean squares. An offset has no size to be compared with."""
    basis = parameters.bases[name]
    span = parameters.slices[name]
    axes = {axis.argument: np.linspace(axis.breaks[0], axis.breaks[-1], _POINTS) for axis in basis.axes}
    change = np.sqrt(np.mean(on_grid(basis, shift[span], axes) ** 2))
    if basis.logarithmic:
        return float(change)
    if parameters.places[name][0].kind == "offset" and len(parameters.bases) > 1:
        return 0.0
    size = np.sqrt(np.mean(on_grid(basis, coefficients[span], axes) ** 2))
    return float(change / max(size, np.finfo(float).tiny ** 0.5))


def _of_the_instruments(problem: Problem, predicted: np.ndarray, scaled: np.ndarray) -> Iterator[_Mistake]:
    """A lag or an offset, which need no forward solution."""
    predicted = np.nan_to_num(predicted)
    rates = np.gradient(predicted, problem.readings.times, axis=0)
    longest_lag = _MOST_LAG * np.ptp(problem.readings.times)
    for instrument in worst_first(instruments_of(problem), scaled)[:_MOST_SUSPECTS]:
        own = np.isin(np.arange(predicted.shape[1]), instrument.sensors)
        name = _literal(instrument.quoted)
        sensor = problem.sensor[instrument.sensors[0]]
        check = "Check its clock and its calibration."
        if sensor.time_constant is None:
            advice = check if instrument.is_camera else "Give that sensor a `time_constant`, which may be unknown."
            yield _Mistake(f"a lag of {{:.2g}} s in {name}", None, advice, -rates * own, longest_lag)
        if sensor.offset == 0:
            advice = check if instrument.is_camera else "Give that sensor an `offset`, unknown or with a deviation."
            words = f"{name} reading {{:.2g}} too "
            yield _Mistake(words + "high", words + "low", advice, np.ones(predicted.shape) * own)


def _of_the_body(problem: Problem, coefficients: np.ndarray, scaled: np.ndarray, context: Context) -> list[_Mistake]:
    """Each costs a forward solution, which only a layered body makes cheap."""
    earlier = list(context.warnings)

    def readings(variation: Problem) -> np.ndarray:
        if variation.readings.values.shape != scaled.shape:
            raise HeatinvError("the readings that count are no longer the same")
        return context.build(variation).predict(coefficients)

    mistakes: list[_Mistake] = []
    try:
        base = readings(problem)
        for variation, step, mistake in _variations(problem):
            mistakes.append(mistake._replace(slope=(readings(variation) - base) / step))
        errors = likely_errors(problem)
        suspects = [int(own.sensors[0]) for own in worst_first(instruments_of(problem), scaled)]
        steps = {index: errors[index] / 2 for index in suspects[:_MOST_SUSPECTS] if index in errors}
        if steps:
            mistakes += _misplacements(problem, steps, readings(_with_sensors_moved(problem, steps)) - base)
    except HeatinvError:
        pass  # a variation that cannot be solved leaves the causes found so far
    finally:
        context.warnings[:] = earlier
    return mistakes


def _with_sensors_moved(problem: Problem, steps: dict[int, float]) -> Problem:
    targets = tuple(Target(("sensor", index, "at"), step, 0, index, 0) for index, step in steps.items())
    return moved(problem, {UncertainInput("", targets): 1.0})


def _misplacements(problem: Problem, steps: dict[int, float], change: np.ndarray) -> Iterator[_Mistake]:
    for index, step in steps.items():
        words = f"'{_literal(str(problem.sensor[index].name))}' lying at an x that is {{:.2g}} mm "
        per_millimetre = change * (np.arange(change.shape[1]) == index) / (1e3 * step)
        advice = "Correct its `at`, or give the sensors an `at_deviation`."
        yield _Mistake(words + "greater", words + "less", advice, per_millimetre, _MOST_STEPS * 1e3 * step)


def _variations(problem: Problem) -> Iterator[tuple[Problem, float, _Mistake]]:
    """Each with the size of its step, in the unit of the mistake's words. The mistakes lack their slopes."""
    no_slope = np.zeros(0)

    def varied(target: Target) -> Problem:
        return moved(problem, {UncertainInput("", (target,)): 1.0})

    def is_known(key: tuple[str, ...]) -> bool:
        return key in problem.quantities and not problem.quantities[key].unknowns

    keys = [("region", name, kind) for name in problem.region for kind in ("conductivity", "heat_capacity")]
    keys = keys if len(problem.region) <= _MOST_REGIONS else []
    for key in filter(is_known, [*keys, ("boundary", "left", "htc"), ("boundary", "right", "htc")]):
        words = f"{_literal('.'.join(key))} being {{:.2g}} % "
        advice = "Correct it, make it unknown, or give it a `relative_deviation`."
        mistake = _Mistake(words + "higher", words + "lower", advice, no_slope, _MOST_PER_CENT)
        yield varied(Target(key, 0, _SHARE_OF_PROPERTY)), 100 * _SHARE_OF_PROPERTY, mistake

    key_of_start = ("initial", "temperature")
    if not is_known(key_of_start):
        return
    step = _SHARE_OF_SPAN * float(problem.readings.span(problem.readings.values).min())
    words = WRONG_START + " {:.2g} K "
    mistake = _Mistake(words + "warmer", words + "colder", "Correct [initial], or make it unknown.", no_slope)
    yield varied(Target(key_of_start, step)), step, mistake

    start = problem.quantities[key_of_start].value
    is_solid = problem.geometry.shape != "slab" and not problem.geometry.inner_radius
    for face in ("right",) if is_solid else ("left", "right"):
        boundary = problem.boundary.get(face, Boundary())
        is_closed = boundary.htc is None and boundary.temperature is None and boundary.ambient is None
        # An unknown flux would take the loss in.
        if isinstance(start, float) and is_closed and not isinstance(boundary.flux, Unknown):
            losing = {**problem.boundary, face: replace(boundary, htc=_TRIAL_HTC, ambient=start)}
            words = f"a loss of {{:.2g}} W/(m²·K) through the {face} face"
            advice = "Give that face an `htc`, which may be unknown, and an `ambient`."
            yield replace(problem, boundary=losing), _TRIAL_HTC, _Mistake(words, None, advice, no_slope)


def _literal(text: str) -> str:
    """A user's name, kept as it is by `str.format`."""
    return text.replace("{", "{{").replace("}", "}}")
