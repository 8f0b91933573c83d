"""Checks that a backend's models have the capabilities that it offers, and that these give the right numbers."""

from collections.abc import Callable, Iterable
from dataclasses import replace
from typing import Any

import numpy as np
from scipy.linalg import eigvals
from scipy.special import exprel

from heatinv.errors import InputError
from heatinv.model.capabilities import Freezable, HasPencil, HasStateSpace, HasSurfaces, HasTransitions, WritesFields
from heatinv.problem.parts import Boundary
from heatinv.testing.backends import true_coefficients
from heatinv.testing.exact import ALPHA, FLUX, PLACES, START, TIMES, Exact, K, L, heated, wall
from heatinv.testing.report import Failure, Report, Unchecked, attempt, compare, require
from heatinv.testing.subject import Subject

PROTOCOLS: dict[str, type] = {
    "frozen jacobian": Freezable,
    "surfaces": HasSurfaces,
    "pencil": HasPencil,
    "state space": HasStateSpace,
    "transitions": HasTransitions,
    "fields": WritesFields,
}


def check_offers(subject: Subject, offers: Iterable[str], report: Report) -> None:
    for offer in sorted(set(offers) - {"jacobian"}):
        attempt(report, f"offers {offer}", _check, subject, offer)


def _check(subject: Subject, offer: str) -> str | None:
    if offer not in _CHECKS:
        raise Unchecked("the kit does not know this capability")
    make, check = _CHECKS[offer]
    if (case := next(subject.forms(make()), None)) is None:
        raise Unchecked("it does not handle the kit's problem for this")
    free = [FLUX] if FLUX in case.free and "unknown loads" in subject.handles else []
    try:
        model = subject.build(case.freed(*free))
        require(isinstance(model, PROTOCOLS[offer]), f"its model lacks the methods of {PROTOCOLS[offer].__name__}")
        return check(subject, case, model, true_coefficients(case, model))
    except InputError as error:
        raise Failure(f"it refused: {error}") from None


def _frozen(subject: Subject, case: Exact, model: Any, true: np.ndarray) -> str:
    frozen, exact = model.frozen_jacobian(true).apply(true), model.jacobian(true).apply(true)
    return compare("the frozen Jacobian of a linear problem", frozen, exact, 1e-6)


def _surface(subject: Subject, case: Exact, model: Any, true: np.ndarray) -> str:
    if "flux" not in model.parameters.places:
        raise Unchecked("it takes no unknown flux")
    surface = model.surface(model.parameters.places["flux"][0], true)
    return compare("the face's temperature", surface.temperatures[:, 0], case.readings[:, 0], 10 * subject.tolerance)


def _quenched() -> Exact:
    """A single mode, between faces that are held at zero."""
    problem = wall(dict.fromkeys(("left", "right"), Boundary(temperature=0.0)), initial=f"sin(pi * x / {L})")
    return Exact("", problem, np.sin(np.pi * PLACES / L) * np.exp(-ALPHA * (np.pi / L) ** 2 * (TIMES[:, None] - START)))


def _pencil(subject: Subject, case: Exact, model: Any, true: np.ndarray) -> str:
    exact, (poles, residues) = -ALPHA * (np.pi / L * np.array([1, 2])) ** 2, model.poles(true)
    roots = np.sort(eigvals(*model.pencil(true)).real)
    compare("the pencil's slowest roots", -roots[:2], exact, subject.tolerance)
    compare("the slowest poles", poles[:2], exact, subject.tolerance)
    return compare("Σ r exp(p t)", np.exp(np.outer(TIMES - START, poles)) @ residues, case.readings, subject.tolerance)


def _constant_flux() -> Exact:
    return replace(heated(), free={FLUX: ()})


def _state_space(subject: Subject, case: Exact, model: Any, true: np.ndarray) -> str:
    form, elapsed = model.state_space(), (TIMES - START)[1:, None]
    known = np.concatenate([[1.0], *(np.ravel(quantity(t=START, **points)) for quantity, points in form.known)])
    loads = np.pad(known, (0, form.direct.shape[1] - len(known)))
    for name, span in form.unknown.items():
        loads[span] = true[model.parameters.slices[name]]
    decay = -form.rates * elapsed
    states = np.exp(decay) * (form.initial @ loads) + elapsed * exprel(decay) * (form.forcing @ loads)
    readings = np.vstack([form.at_start @ loads, states @ form.output.T + form.direct @ loads])
    return compare("the readings of the state-space form", readings, case.readings, 10 * subject.tolerance, case.signal)


def _nonlinear() -> Exact:
    """With k and C in proportion, Kirchhoff's transform of the temperature obeys the linear equation."""
    linear, factor = heated(), "(1 + (T - 20) / 200)"
    material = {"conductivity": K, "heat_capacity": K / ALPHA}
    problem = linear.problem.with_values({("region", "wall", key): f"{a} * {factor}" for key, a in material.items()})
    return Exact("", problem, 20 + 200 * (np.sqrt(1 + (linear.readings - 20) / 100) - 1), {FLUX: ("t",)})


def _transitions(subject: Subject, case: Exact, model: Any, true: np.ndarray) -> str:
    state, by_true, readings, slopes = model.first_state(), np.zeros(len(model.first_state())), [], []
    # The first reading is at the start, so no transition leads to it.
    for index in range(1, len(TIMES)):
        step = model.transition(true, index, state)
        change = step.by_state @ by_true + step.by_coefficients @ true[step.columns]
        state, by_true = step.state, change[: len(step.state)]
        readings.append(step.readings)
        slopes.append(change[len(state) :])
    compare("the transitions' derivatives", slopes, model.jacobian(true).apply(true)[1:], 10 * subject.tolerance)
    return compare("the transitions' readings", readings, case.readings[1:], 10 * subject.tolerance, case.signal)


def _fields(subject: Subject, case: Exact, model: Any, true: np.ndarray) -> None:
    (folder := subject.folder / "fields").mkdir()
    model.write_fields(true, folder)
    require(any(path.stat().st_size for path in folder.iterdir()), "it wrote nothing")


_CHECKS: dict[str, tuple[Callable[[], Exact], Callable[[Subject, Exact, Any, np.ndarray], str | None]]] = {
    "frozen jacobian": (heated, _frozen),
    "surfaces": (heated, _surface),
    "pencil": (_quenched, _pencil),
    "state space": (_constant_flux, _state_space),
    "transitions": (_nonlinear, _transitions),
    "fields": (heated, _fields),
}
