"""Checks that a backend's models have the capabilities that it offers, and that these give the right numbers."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from scipy.linalg import eigvals
from scipy.special import exprel

from heatinv.errors import InputError
from heatinv.model.capabilities import Freezable, HasPencil, HasStateSpace, HasSurfaces, HasTransitions, WritesFields
from heatinv.problem.parts import Boundary
from heatinv.testing.backends import true_coefficients
from heatinv.testing.exact import ALPHA, FLUX, PLACES, START, TIMES, C, Exact, K, L, heated, wall
from heatinv.testing.report import Failure, Report, Unchecked, attempt, compare, require
from heatinv.testing.subject import Subject

_FROZEN_TOLERANCE = 1e-6  # a linear problem has nothing to freeze, so the two Jacobians are the same


class _Offer(NamedTuple):
    protocol: type
    make_case: Callable[[], Exact]
    check: Callable[[Subject, Exact, Any, np.ndarray], str | None]  # takes the model and its true coefficients


def check_offers(subject: Subject, report: Report) -> None:
    # The Jacobian is checked with every closed form.
    for name in sorted(subject.offers - {"jacobian"}):
        attempt(report, f"offers {name}", _check, subject, name)


def _check(subject: Subject, name: str) -> str | None:
    if name not in _OFFERS:
        raise Unchecked("the kit does not know this capability")
    offer = _OFFERS[name]
    case = next(subject.forms(offer.make_case()), None)
    if case is None:
        raise Unchecked("it does not handle the kit's problem for this")
    free = [FLUX] if FLUX in case.free and "unknown loads" in subject.handles else []
    try:
        model = subject.build(case.freed(*free))
        require(isinstance(model, offer.protocol), f"its model lacks the methods of {offer.protocol.__name__}")
        return offer.check(subject, case, model, true_coefficients(case, model))
    except InputError as error:
        raise Failure(f"it refused: {error}") from None


def _frozen(subject: Subject, case: Exact, model: Any, true: np.ndarray) -> str:
    frozen = model.frozen_jacobian(true).apply(true)
    exact = model.jacobian(true).apply(true)
    return compare("the frozen Jacobian of a linear problem", frozen, exact, _FROZEN_TOLERANCE)


def _surface(subject: Subject, case: Exact, model: Any, true: np.ndarray) -> str:
    if "flux" not in model.parameters.places:
        raise Unchecked("it takes no unknown flux")
    surface = model.surface(model.parameters.places["flux"][0], true)
    on_face = case.readings[:, 0]
    return compare("the face's temperature", surface.temperatures[:, 0], on_face, subject.unrefined_tolerance)


def _single_mode() -> Exact:
    """T = sin(πx/L) exp(-απ²t/L²), between two faces at zero."""
    problem = wall(dict.fromkeys(("left", "right"), Boundary(temperature=0.0)), initial=f"sin(pi * x / {L})")
    decay = np.exp(-ALPHA * (np.pi / L) ** 2 * (TIMES[:, None] - START))
    return Exact("a single mode", problem, np.sin(np.pi * PLACES / L) * decay)


def _pencil(subject: Subject, case: Exact, model: Any, true: np.ndarray) -> str:
    slowest = -ALPHA * (np.pi / L * np.array([1, 2])) ** 2
    rates = np.sort(eigvals(*model.pencil(true)).real)
    compare("the pencil's slowest roots", -rates[:2], slowest, subject.tolerance)
    poles, residues = model.poles(true)
    compare("the slowest poles", poles[:2], slowest, subject.tolerance)
    return compare("Σ r exp(p t)", np.exp(np.outer(TIMES - START, poles)) @ residues, case.readings, subject.tolerance)


def _constant_flux() -> Exact:
    return replace(heated(), free={FLUX: ()})


def _state_space(subject: Subject, case: Exact, model: Any, true: np.ndarray) -> str:
    """Under constant loads g, each mode is z = exp(-r t) z₀ + (1 - exp(-r t)) / r × forcing g."""
    form = model.state_space()
    known = np.concatenate([[1.0], *(np.ravel(quantity(t=START, **points)) for quantity, points in form.known)])
    loads = np.pad(known, (0, form.direct.shape[1] - len(known)))
    for name, span in form.unknown.items():
        loads[span] = true[model.parameters.slices[name]]
    elapsed = (TIMES - START)[1:, None]
    exponents = -form.rates * elapsed
    states = np.exp(exponents) * (form.initial @ loads) + elapsed * exprel(exponents) * (form.forcing @ loads)
    readings = np.vstack([form.at_start @ loads, states @ form.output.T + form.direct @ loads])
    tolerance = subject.unrefined_tolerance
    return compare("the readings of the state-space form", readings, case.readings, tolerance, case.signal)


def _nonlinear() -> Exact:
    """With k and C in proportion, Kirchhoff's transform of the temperature obeys the linear equation."""
    linear = heated()
    material = {"conductivity": K, "heat_capacity": C}
    problem = linear.problem.with_values(
        {("region", "wall", kind): f"{value} * (1 + (T - 20) / 200)" for kind, value in material.items()}
    )
    readings = 20 + 200 * (np.sqrt(1 + (linear.readings - 20) / 100) - 1)
    return Exact("properties that rise with temperature", problem, readings, {FLUX: ("t",)})


def _transitions(subject: Subject, case: Exact, model: Any, true: np.ndarray) -> str:
    """Chain the transitions, and with them the derivatives along the direction `true`."""
    state = model.first_state()
    state_slope = np.zeros(len(state))
    readings = []
    slopes = []
    # The first reading is at the start, so no transition leads to it.
    for index in range(1, len(TIMES)):
        step = model.transition(true, index, state)
        state = step.state
        slope = step.by_state @ state_slope + step.by_coefficients @ true[step.columns]
        state_slope, readings_slope = np.split(slope, [len(state)])
        readings.append(step.readings)
        slopes.append(readings_slope)
    tolerance = subject.unrefined_tolerance
    compare("the transitions' derivatives", slopes, model.jacobian(true).apply(true)[1:], tolerance)
    return compare("the transitions' readings", readings, case.readings[1:], tolerance, case.signal)


def _fields(subject: Subject, case: Exact, model: Any, true: np.ndarray) -> None:
    folder = subject.folder / "fields"
    folder.mkdir()
    model.write_fields(true, folder)
    require(any(path.stat().st_size for path in folder.iterdir()), "it wrote nothing")


_OFFERS = {
    "frozen jacobian": _Offer(Freezable, heated, _frozen),
    "surfaces": _Offer(HasSurfaces, heated, _surface),
    "pencil": _Offer(HasPencil, _single_mode, _pencil),
    "state space": _Offer(HasStateSpace, _constant_flux, _state_space),
    "transitions": _Offer(HasTransitions, _nonlinear, _transitions),
    "fields": _Offer(WritesFields, heated, _fields),
}
PROTOCOLS = {name: offer.protocol for name, offer in _OFFERS.items()}
