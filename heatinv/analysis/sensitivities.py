"""How far the answer moves with the inputs that nobody knows exactly: the sensors' depths and the properties.

The fit absorbs most of an error in those, or all of it. The residuals then show nothing, and the band does not hold.
"""

from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from heatinv.analysis.bands import on_grid
from heatinv.analysis.depths import likely_errors
from heatinv.analysis.record import Recovered
from heatinv.analysis.signatures import SignatureTest, signature_of
from heatinv.errors import HeatinvError, Key
from heatinv.model.linearised import Linearised
from heatinv.model.parameters import Parameters, on_bases
from heatinv.model.protocols import Context
from heatinv.problem.problem import Problem
from heatinv.problem.uncertain import Target, UncertainInput, moved

DEPTH = "the depth of"
CONDUCTIVITY = "the conductivity"
CAPACITY = "the heat capacity"
BOTH = "the conductivity and the heat capacity together"

_USUAL_PER_CENT = 5.0  # by which a handbook's property is off
_TRIAL_PER_CENT = 2.0  # large beside a model's own error, and small enough to act linearly
_LONGEST_STEP = 1e-4  # m, for which a change is quoted
# With more rows the forward solutions would add much to a run. They are then spent only on an unknown property.
_MOST_ROWS = 20_000


class Sensitivity(NamedTuple):
    """Of one unknown to one input. Changes are shares of the unknown, as root mean squares."""

    input: str
    step: str  # such as "0.1 mm"
    change: float  # for one step
    usual_change: float  # for an error of the usual size
    is_checked: bool  # whether such an error would show in the residuals

    def record(self) -> dict[str, str | float | bool]:
        return {"input": self.input, "step": self.step, "change": self.change, "checked": self.is_checked}


class Trial(NamedTuple):
    """An input's error of the usual size."""

    input: str
    step: str
    steps: float  # in that error
    change: np.ndarray  # of the readings
    is_linear: bool = True  # if not, what the linearised fit leaves of the change says nothing


def usual_errors(
    problem: Problem, parameters: Parameters, coefficients: np.ndarray, declared: Collection[Key], context: Context
) -> list[Trial]:
    """For a layered body. They cost three forward solutions, which a mesh would make dear.

    The inputs at the `declared` keys are left out: they have deviations, and so are in the band.
    """
    if "several experiments" in problem.features or not problem.geometry.layers:
        return []
    if not any(_has_a_size(parameters, name) for name in parameters.bases):
        return []
    has_property = any(basis.logarithmic for basis in parameters.bases.values())
    if len(problem.readings.times) > _MOST_ROWS and not has_property:
        return []
    earlier = list(context.warnings)
    try:
        return list(_trials(on_bases(problem, parameters.bases), coefficients, declared, context))
    except HeatinvError:
        return []
    finally:
        context.warnings[:] = earlier


def sensitivities(
    trials: Sequence[Trial],
    parameters: Parameters,
    unknowns: Mapping[str, Recovered],
    linear: Linearised,
    residual: np.ndarray,
    noise: np.ndarray,
    unexplained: Callable[[np.ndarray], np.ndarray],
) -> dict[str, list[Sensitivity]]:
    """By unknown. `unexplained` takes from a residual what the inputs that have deviations can have left in it."""
    if not trials:
        return {}
    used = linear.scales > 0
    test = SignatureTest(np.where(used, unexplained(residual) / noise, 0), int(used.any(axis=0).sum()))
    found: dict[str, list[Sensitivity]] = {}
    for trial in trials:
        shift, signature = signature_of(trial.change, used, noise, linear)
        is_checked = trial.is_linear and test.would_show(np.where(used, unexplained(signature * noise) / noise, 0))
        for name, unknown in unknowns.items():
            share = _relative_change(parameters, unknown, shift)
            if np.isfinite(share):
                sensitivity = Sensitivity(trial.input, trial.step, share / trial.steps, share, is_checked)
                found.setdefault(name, []).append(sensitivity)
    return found


def _trials(problem: Problem, coefficients: np.ndarray, declared: Collection[Key], context: Context) -> Iterator[Trial]:
    depths = {
        index: error for index, error in likely_errors(problem).items() if ("sensor", index, "at") not in declared
    }
    conductivities = _exact_properties(problem, declared, ("conductivity",))
    capacities = _exact_properties(problem, declared, ("heat_capacity", "specific_heat", "density"))
    has_a_front = _has_a_front(problem)
    if has_a_front:
        conductivities = capacities = []
    if not depths and not conductivities and not capacities:
        return
    count = len(problem.sensor)
    with_copies = _with_moved_copies(problem, depths)
    base = context.build(with_copies).predict(coefficients)
    if len(base) != len(problem.readings.times):
        return
    differences = (base[:, count + 1 :: 2] - base[:, count::2]) / 2
    for (index, error), difference in zip(depths.items(), differences.T, strict=True):
        change = np.zeros((len(base), count))
        change[:, index] = difference
        step = min(_LONGEST_STEP, 10 ** np.floor(np.log10(error)))
        yield Trial(
            f"{DEPTH} '{problem.sensor[index].name}'",
            f"{1e3 * step:g} mm",
            float(error / step),
            change,
            not has_a_front,
        )

    def usual_change(keys: list[Key]) -> np.ndarray:
        targets = tuple(Target(key, 0, _TRIAL_PER_CENT / 100) for key in keys)
        readings = context.build(moved(with_copies, {UncertainInput("", targets): 1.0})).predict(coefficients)
        return (readings - base)[:, :count] * _USUAL_PER_CENT / _TRIAL_PER_CENT

    changes = {}
    if conductivities:
        changes[CONDUCTIVITY] = usual_change(conductivities)
    if conductivities and capacities:
        # Solved for, since the fit may absorb it exactly, and a sum of two changes would hide that.
        changes[BOTH] = usual_change(conductivities + capacities)
        changes[CAPACITY] = changes[BOTH] - changes[CONDUCTIVITY]
    elif capacities:
        changes[CAPACITY] = usual_change(capacities)
    for words, change in changes.items():
        yield Trial(words, "1 %", _USUAL_PER_CENT, change)


def _exact_properties(problem: Problem, declared: Collection[Key], factors: tuple[str, ...]) -> list[Key]:
    """One key for each region in which the product of the `factors` is known, and has no deviation."""
    exact: list[Key] = []
    for region in problem.region:
        keys = [("region", region, kind) for kind in factors if ("region", region, kind) in problem.quantities]
        if keys and not any(key in declared or problem.quantities[key].unknowns for key in keys):
            exact.append(keys[0])
    return exact


def _has_a_front(problem: Problem) -> bool:
    """Boiling or melting. Another property moves the front in time, and a difference of two solutions is no slope."""
    exchanges = (own for own in problem.quantities.values() if own.kind in ("htc", "flux"))
    return "latent heat" in problem.features or any("T" in own.arguments for own in exchanges)


def _with_moved_copies(problem: Problem, depths: Mapping[int, float]) -> Problem:
    """Sensors do not disturb the body, so one solution also gives the readings on either side of each."""
    copies = []
    for index, error in depths.items():
        sensor = problem.sensor[index]
        assert sensor.at
        for shift in (-error, error):
            copies.append(
                replace(sensor, name=f"{sensor.name} at {shift:+} m", at=(sensor.at[0] + shift,), use="check")
            )
    return replace(problem, sensor=(*problem.sensor, *copies)) if copies else problem


def _has_a_size(parameters: Parameters, name: str) -> bool:
    """The zero of a temperature or an offset is arbitrary, so a change is no share of it."""
    place = parameters.places[name][0]
    return not place.is_temperature and place.kind != "offset"


def _relative_change(parameters: Parameters, unknown: Recovered, shift: np.ndarray) -> float:
    """As root mean squares; NaN for an unknown that has no size."""
    basis = parameters.bases[unknown.name]
    axes = {axis.argument: unknown.axes[axis.argument] for axis in basis.axes}
    value = np.transpose(unknown.value, [list(unknown.axes).index(argument) for argument in axes]).ravel()
    size = np.linalg.norm(value)
    if not _has_a_size(parameters, unknown.name) or not size > 0:
        return np.nan
    change = on_grid(basis, shift[parameters.slices[unknown.name]], axes).ravel()
    return float(np.linalg.norm(change * value if basis.logarithmic else change) / size)


def has_no_redundancy(problem: Problem, parameters: Parameters) -> bool:
    """Whether the unknowns can follow whatever the sensors read, so that the residuals cannot check the case.

    A history takes up one sensor for each of its spatial basis functions. So does a load of T, as in a quench.
    """
    histories = 0
    for name, basis in parameters.bases.items():
        if basis.time:
            histories += basis.space.size
        elif "T" in problem.unknowns[name].of and parameters.places[name][0].kind in ("htc", "flux"):
            histories += 1
    if not problem.transient:
        return int(problem.readings.active.sum()) <= parameters.size
    return len(problem.sensor) <= histories
