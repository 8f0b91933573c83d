"""The two-stage SDIRK scheme of Alexander: second order, L-stable, and made of two implicit Euler solves.

With heat contents E and flows F, a step of length h solves
    E₁ + γ h F₁ = E₀           at t + γ h
    E₂ + γ h F₂ = E₀ + κ (E₁ - E₀)   at t + h,    κ = (1 - γ) / γ.

Arrays over a run of steps have a row for each stage: the first stages are the even rows, and the second the odd.
"""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from heatinv_backends.conduction.space import Solve

GAMMA = 1 - np.sqrt(0.5)
KAPPA = (1 - GAMMA) / GAMMA


def stages(edges: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The times of the stages of the steps between `edges`, and each one's γ h as a column."""
    lengths = GAMMA * np.diff(edges)
    times = np.column_stack([edges[:-1] + lengths, edges[1:]]).ravel()
    return times, np.repeat(lengths, 2)[:, None]


def right_sides(first: np.ndarray, stores: np.ndarray) -> np.ndarray:
    """For every stage, from the heat content before the first step and at each stage."""
    sides = np.empty_like(stores)
    sides[0] = first
    sides[2::2] = stores[1:-1:2]
    sides[1::2] = sides[::2] + KAPPA * (stores[::2] - sides[::2])
    return sides


def dirichlet_stages(values: np.ndarray) -> np.ndarray:
    """What to prescribe on a face in each stage, from its values before the first step and at the stages.

    A first stage errs by γ² of the step's quadratic term. Unless the face errs alike, a layer forms beside it that
    costs the second order: the order reduction of Runge–Kutta methods.
    """
    if len(values) == 1:
        return values
    before = values[:-1:2]
    first = values[1::2]
    second = values[2::2]
    prescribed = values[1:].copy()
    prescribed[::2] += GAMMA * (GAMMA * (second - before) - (first - before)) / (1 - GAMMA)
    return prescribed


def sweep(
    heat: np.ndarray,
    solvers: Sequence[Solve],
    capacities: Sequence[Any],
    loads: np.ndarray,
    stored: np.ndarray | None = None,
    rows: np.ndarray | slice = slice(None),
) -> Iterator[tuple[np.ndarray, np.ndarray, np.ndarray]]:
    """The linearised steps, from a change `heat` in the heat content. Each stage solves

        (dE/dT + γ h dF/dT) δT + load = its right side,    and then has  δE = dE/dT δT + stored.

    `solvers` are for the first matrix, `capacities` are dE/dT, and `loads` are given in these `rows` only. Yields for
    each stage the right side less its load, δT and δE.
    """
    side = heat
    for index, (solve, capacity, load) in enumerate(zip(solvers, capacities, loads, strict=True)):
        net = side.copy()
        net[rows] -= load
        change = solve(net)
        heat = capacity.dot(change)
        if stored is not None:
            heat += stored[index]
        yield net, change, heat
        is_second_stage = index % 2
        if is_second_stage:
            side = heat
        else:
            # side + κ (heat − side), with one new array in place of three.
            side = (1 - KAPPA) / KAPPA * side
            side += heat
            side *= KAPPA
