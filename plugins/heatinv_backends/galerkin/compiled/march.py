"""A line's whole history."""

from collections.abc import Callable

import numpy as np

from heatinv_backends.galerkin.compiled import kernels
from heatinv_backends.galerkin.compiled.body import PackedLine
from heatinv_backends.galerkin.compiled.laws import tables_of
from heatinv_backends.stepping.instants import Instants, Setting, Unphysical
from heatinv_backends.stepping.march import History, _opening

# When a trial temperature leaves the tables they grow beyond it by this share of their span, and by so many kelvin.
_GROWTH = 0.3
_LEAST_GROWTH = 1.0
_WIDEST = 1e5  # kelvin; a trial that would stretch the tables further has run away
_MOST_HALVINGS = 200  # in a march; more mean trouble that the general march is better at naming


def march(
    line: PackedLine,
    setting: Setting,
    edges: np.ndarray,
    start: np.ndarray | None,
    expected: np.ndarray,
    tick: Callable[[], None],
) -> History:
    """As `stepping.march` does. The tables first cover the `expected` temperatures. Raises Unphysical if it fails."""
    first, heat, first_fluxes = _opening(line.equations, Instants(setting, edges[:1]), start)
    heat = heat[line.rows]
    reach = _widened(np.append(expected, first))
    tables = tables_of(line.laws, setting, reach)
    temperatures = [first]
    fluxes = [first_fluxes]
    most_edges = len(edges) + _MOST_HALVINGS
    done = 0
    while done < len(edges) - 1:
        own_edges = edges[done : done + line.steps_at_once + 1]
        steps = len(own_edges) - 1
        inputs = line.inputs(setting, own_edges)
        own = np.empty((2 * steps + 1, first.shape[1]))
        own[0] = temperatures[-1][-1]
        own_fluxes = np.empty((steps, first_fluxes.shape[1]))
        taken = kernels.march(line.body, tables, inputs, 0, heat, own, own_fluxes)
        while taken < steps and _calls_for_wider_tables(own[2 * taken + 2], reach):
            reach = _widened(np.append(reach, own[2 * taken + 2]))
            tables = tables_of(line.laws, setting, reach)
            taken = kernels.march(line.body, tables, inputs, taken, heat, own, own_fluxes)
        if taken:
            temperatures.append(own[1 : 2 * taken + 1])
            fluxes.append(own_fluxes[:taken])
        done += taken
        if taken < steps:
            middle = (edges[done] + edges[done + 1]) / 2
            if len(edges) == most_edges or not edges[done] < middle < edges[done + 1]:
                raise Unphysical("")
            edges = np.insert(edges, done + 1, middle)
        tick()
    history = History(setting, edges, np.vstack(temperatures), np.vstack(fluxes), start)
    lowest = history.temperatures.min(axis=0)
    highest = history.temperatures.max(axis=0)
    for law in line.laws:
        law.require_valid(setting, lowest, highest)
    return history


def _widened(temperatures: np.ndarray) -> np.ndarray:
    margin = _GROWTH * np.ptp(temperatures) + _LEAST_GROWTH
    return np.array([temperatures.min() - margin, temperatures.max() + margin])


def _calls_for_wider_tables(trial: np.ndarray, reach: np.ndarray) -> bool:
    is_beyond = trial.min() < reach[0] or trial.max() > reach[1]
    return bool(is_beyond and np.ptp(np.append(reach, trial)) < _WIDEST)
