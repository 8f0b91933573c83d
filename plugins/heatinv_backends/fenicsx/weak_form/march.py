"""Solves F(T, Ṫ) = 0: once for a steady state, or at the stages of Alexander's second-order, L-stable method.

A step of length h from T₀ has two stages, each an implicit Euler solve with Ṫ = (T − base) / γh:
    at t + γh, with base = T₀;
    at t + h,  with base = T₀ + κ (T₁ − T₀).
"""

import math
from collections.abc import Iterator
from dataclasses import replace
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from heatinv.plugin import ComputationError
from heatinv_backends.conduction.space import Solve
from heatinv_backends.fenicsx.weak_form.equations import Equations, State
from heatinv_backends.stepping.scheme import GAMMA, KAPPA

_MOST_ITERATIONS = 50  # a steady fourth power, from far off, takes a few tens
_CONVERGED = 1e-10  # of the largest temperature; small enough that the readings are smooth in the unknowns
_ROUNDING = 1e-7  # of the same: a correction this small that no longer shrinks is the rounding of a stiff system
_DAMPINGS = 0.5 ** np.arange(12)  # if even the last of these fails, a shorter step in time is the better remedy
_MOST_HALVINGS = 10  # of one step in time; a failure that survives these is not the step's fault
_GUESS_OFFSETS = (0.0, 30.0)  # K. A second try, for a term such as free convection that is flat at the first guess.
_SINGULAR = 1e13  # a condition number that leaves a steady temperature about three digits


class Step(NamedTuple):
    """The two stages of one step, which ends at the time `end`."""

    end: float
    first: State
    second: State


def second_base(start: np.ndarray, first: np.ndarray) -> np.ndarray:
    """The base of a step's second stage. It is linear, so it serves the temperatures and their changes alike."""
    return start + KAPPA * (first - start)


def march(equations: Equations, temperature: np.ndarray, edges: np.ndarray) -> Iterator[Step]:
    """Step from `temperature` through the times `edges`, halving any step on which Newton's method fails."""
    for begin, end in pairwise(edges.tolist()):
        for step in _steps(equations, temperature, begin, end, _MOST_HALVINGS):
            temperature = step.second.temperature
            yield step


def settle(equations: Equations) -> State:
    """The steady state."""
    size = len(equations.space.points)
    for offset in _GUESS_OFFSETS:
        guess = np.full(size, equations.balance.typical_temperature + offset)
        try:
            state = _newton(equations, State(equations.problem.start, guess, guess, shift=0.0))
            _check_determined(equations, state)
        except ComputationError as error:
            cause = str(error)
        else:
            return state
    raise ComputationError(f"no steady state of the weak form was found: {cause}")


def _steps(equations: Equations, start: np.ndarray, begin: float, end: float, halvings: int) -> list[Step]:
    try:
        return [_step(equations, start, begin, end)]
    except ComputationError as error:
        if not halvings:
            raise ComputationError(f"the weak form could not be solved at t = {begin:.6g} s: {error}") from None
    middle = (begin + end) / 2
    early = _steps(equations, start, begin, middle, halvings - 1)
    return early + _steps(equations, early[-1].second.temperature, middle, end, halvings - 1)


def _step(equations: Equations, start: np.ndarray, begin: float, end: float) -> Step:
    length = GAMMA * (end - begin)
    first = _newton(equations, State(begin + length, start, start, 1 / length))
    # An input that jumps at the step's end still has its earlier value in this step.
    just_before_end = math.nextafter(end, begin)
    base = second_base(start, first.temperature)
    second = _newton(equations, State(just_before_end, first.temperature, base, 1 / length))
    return Step(end, first, second)


def _newton(equations: Equations, guess: State) -> State:
    """Iterate T ← T − λ A⁻¹ F(T), with the largest damping factor λ after which A⁻¹ F is smaller."""
    state = replace(guess, temperature=equations.with_dirichlet(guess.temperature, guess.time))
    equations.move_to(state)
    residual = equations.residual()
    for _ in range(_MOST_ITERATIONS):
        solve = equations.factorise()
        correction = solve(residual[:, None])[:, 0]
        if equations.linear or _is_below(equations, correction, state, _CONVERGED):
            return _corrected(state, correction)
        try:
            state, residual, correction = _damped(equations, solve, state, correction)
        except ComputationError:
            if _is_below(equations, correction, state, _ROUNDING):
                return state
            raise
        if _is_below(equations, correction, state, _CONVERGED):
            return _corrected(state, correction)
    raise ComputationError(f"Newton's method did not converge in {_MOST_ITERATIONS} iterations")


def _damped(
    equations: Equations, solve: Solve, state: State, correction: np.ndarray
) -> tuple[State, np.ndarray, np.ndarray]:
    """The next iterate, its residual, and the correction that the same matrix gives there."""
    size = _largest(equations, correction)
    cause = "Newton's method stalled. Look for a term that jumps with T, or a source that runs away with it"
    for damping in _DAMPINGS:
        trial = _corrected(state, damping * correction)
        try:
            equations.move_to(trial)
            residual = equations.residual()
        except ComputationError as error:
            cause = str(error)
            continue
        remaining = solve(residual[:, None])[:, 0]
        if _largest(equations, remaining) < size:
            return trial, residual, remaining
    raise ComputationError(cause)


def _check_determined(equations: Equations, state: State) -> None:
    """A solver can return any level for a body whose temperature nothing fixes. A⁻¹ diag(A) then is huge."""
    equations.move_to(state)
    response = equations.factorise()(np.abs(equations.diagonal())[:, None])
    if not _largest(equations, response) < _SINGULAR:
        raise ComputationError(
            "nothing fixes the level of the temperature. Every separate part of a steady body needs a boundary with "
            "a `temperature`, or a term that depends on T itself, such as that of an `htc`"
        )


def _corrected(state: State, correction: np.ndarray) -> State:
    return replace(state, temperature=state.temperature - correction)


def _is_below(equations: Equations, correction: np.ndarray, state: State, share: float) -> bool:
    return _largest(equations, correction) <= share * _largest(equations, state.temperature)


def _largest(equations: Equations, values: np.ndarray) -> float:
    return float(np.max(equations.space.ranks.gather(np.abs(values).max(initial=0))))
