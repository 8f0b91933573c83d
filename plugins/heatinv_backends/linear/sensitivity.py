"""Exact derivatives of a linear problem's readings with respect to unknown properties."""

from collections.abc import Iterator, Sequence
from dataclasses import fields

import numpy as np
from scipy import sparse

from heatinv_backends.conduction.heat_balance import Term
from heatinv_backends.conduction.terms import Balance
from heatinv_backends.linear.loads import Loads
from heatinv_backends.linear.reduction import Reduction
from heatinv_backends.linear.system import Projected, System
from heatinv_backends.linear.values import Values
from heatinv_backends.modal.modes import Modes
from heatinv_backends.modal.signals import Signal
from heatinv_backends.modal.tangent import ModesChange, tangent_response


def steady_changes(
    balance: Balance, loads: Loads, values: Values, mix: np.ndarray, rise: np.ndarray
) -> Iterator[tuple[str, Term, sparse.csr_array]]:
    """For each unknown property in each term, the change d(matrix) (T − load) of its heat flows, as nodes by
    coefficients. `rise` is T above the loads' reference. Then

        d(reading) = Σ over terms (read_by − adjoint)ᵀ change,  where K adjoint = readsᵀ.
    """
    for name, term, slopes in _varying_terms(balance, values):
        operand = rise - loads.patterns[term.load] @ mix if term.load else rise
        yield name, term, term.site.slope(term.form, operand[:, 0]) @ slopes


def modal_sensitivities(
    balance: Balance,
    loads: Loads,
    values: Values,
    system: System,
    reduction: Reduction,
    mix: np.ndarray,
    signals: Sequence[Signal],
) -> dict[str, np.ndarray]:
    """Times by sensors by coefficients, for each unknown property.

    It differentiates the system as projected on the present modes, and then solves the tangent equations in time.
    """
    problem = balance.problem
    mode_fields = reduction.mode_fields
    base = system.project(mode_fields).mixed(mix)
    # Each array of `base`, differentiated by each coefficient along a new first axis.
    changes: dict[str, Projected] = {}
    for name, term, slopes in _varying_terms(balance, values):
        if name not in changes:
            zeros = [np.zeros((slopes.shape[1], *getattr(base, field.name).shape)) for field in fields(base)]
            changes[name] = Projected(*zeros)
        load = loads.patterns[term.load] @ mix if term.load else 0
        at_first = system.first_for(term) if term.operand == "rate" else system.start
        trials = [mode_fields, system.lift @ mix - load, at_first @ mix - load]
        _add_change(changes[name], balance, term, slopes, trials)
    modes = reduction.modes.mixed(mix)
    if system.starts_steady:
        for change in changes.values():
            _start_steady(change, base, modes.rates)
    times = problem.readings.times
    return {
        name: tangent_response(modes, _in_modal_form(modes, base, change), signals, problem.start, times)
        for name, change in changes.items()
    }


def _add_change(
    change: Projected, balance: Balance, term: Term, slopes: sparse.csr_array, trials: list[np.ndarray]
) -> None:
    """Add what one term contributes. Its matrix acts on the three `trials`: the modes, the lift and the first state."""
    mode_fields, lift, _ = trials
    count = mode_fields.shape[1]
    readers = np.flatnonzero(balance.space.ranks.sum(np.diff(term.read_by.indptr)))
    in_equations = mode_fields if term.balances else np.zeros_like(mode_fields)
    tests = np.hstack([in_equations, term.read_by[readers].T.toarray()])
    products = _contract(balance, term, slopes, tests, np.hstack(trials))
    on_modes, on_lift, on_first = np.split(products, [count, count + lift.shape[1]], axis=2)
    equations = np.s_[:, :count]
    readings = np.s_[:, count:]
    if term.operand == "rate":
        change.capacity[:] += on_modes[equations]
        change.lifted_heat[:] += on_lift[equations]
        change.initial_heat[:] += on_first[equations]
        change.reads_rate[:, readers] += on_modes[readings]
        change.direct_rate[:, readers] += on_lift[readings]
    else:
        change.conductance[:] += on_modes[equations]
        change.forcing[:] -= on_lift[equations]
        change.reads[:, readers] += on_modes[readings]
        change.direct[:, readers] += on_lift[readings]
        change.at_start[:, readers] += on_first[readings]


def _start_steady(change: Projected, base: Projected, rates: np.ndarray) -> None:
    """Differentiate the start  conductance a = forcing,  where the capacity is the identity."""
    first = base.forcing / rates[:, None]
    first_change = (change.forcing - change.conductance @ first) / rates[:, None]
    change.initial_heat[:] = change.capacity @ first + first_change + change.lifted_heat
    change.at_start[:] = change.reads @ first + base.reads @ first_change + change.direct


def _in_modal_form(modes: Modes, base: Projected, change: Projected) -> ModesChange:
    """The product rule on `Projected.diagonalised`, where the capacity is the identity."""
    rates = modes.rates
    coupling = change.conductance - rates[:, None] * change.capacity
    forcing = change.forcing + coupling @ base.lifted_heat + rates[:, None] * change.lifted_heat
    reads = change.reads - base.reads @ change.capacity
    reads_rate = change.reads_rate - base.reads_rate @ change.capacity
    lift_read = reads @ base.lifted_heat + base.reads @ change.lifted_heat
    lift_rate_read = reads_rate @ base.lifted_heat + base.reads_rate @ change.lifted_heat
    forcing_read = reads_rate @ modes.forcing + base.reads_rate @ forcing
    return ModesChange(
        coupling=coupling,
        output=reads - reads_rate * rates - base.reads_rate @ coupling,
        forcing=forcing,
        direct=change.direct - lift_read + forcing_read,
        direct_rate=change.direct_rate - lift_rate_read,
        initial=change.initial_heat,
        at_start=change.at_start,
    )


def _varying_terms(balance: Balance, values: Values) -> Iterator[tuple[str, Term, sparse.csr_array]]:
    """Each unknown factor of a term, with the derivatives of the term's coefficient: nodes by coefficients."""
    for term in balance.terms:
        for factor in term.factors:
            for name in factor.unknowns:
                yield name, term, values.slopes(term, factor, name)


def _contract(
    balance: Balance, term: Term, slopes: sparse.csr_array, tests: np.ndarray, trials: np.ndarray
) -> np.ndarray:
    """testsᵀ matrix(a) trials for each column a of `slopes`. The form is linear in both, so assemble the fewer."""
    site = term.site
    if slopes.shape[1] <= trials.shape[1]:
        local = np.array([tests.T @ (site.matrix(term.form, column) @ trials) for column in slopes.T.toarray()])
    else:
        local = np.stack([(site.slope(term.form, trial) @ slopes).T @ tests for trial in trials.T], axis=2)
    return balance.space.ranks.sum(local)
