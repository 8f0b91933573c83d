"""Exact derivatives of a linear problem's readings with respect to unknown properties."""

from collections.abc import Iterator, Sequence
from dataclasses import fields

import numpy as np
from scipy import sparse

from heatinv_backends.conduction.terms import Balance, Term
from heatinv_backends.linear.loads import Loads
from heatinv_backends.linear.reduction import Reduction
from heatinv_backends.linear.system import Projected, System, coefficient
from heatinv_backends.linear.values import Values
from heatinv_backends.modal.modes import Modes
from heatinv_backends.modal.signals import Signal
from heatinv_backends.modal.tangent import ModesChange, tangent_response


def steady_sensitivities(
    balance: Balance,
    loads: Loads,
    values: Values,
    mix: np.ndarray,
    rise: np.ndarray,
    adjoints: np.ndarray,
    sensors: slice,
) -> dict[str, np.ndarray]:
    """Some sensors by coefficients, for each unknown property: a term's change, weighed by their adjoint fields."""
    found: dict[str, np.ndarray] = {}
    for name, term, slopes in _varying_terms(balance, values):
        tests = term.read_by[sensors].T.toarray() - adjoints * term.balances
        operand = rise - loads.shapes[term.load] @ mix if term.load else rise
        found[name] = found.get(name, 0) + _contract(balance, term, slopes, tests, operand)[:, :, 0].T
    return found


def modal_sensitivities(
    balance: Balance,
    loads: Loads,
    values: Values,
    system: System,
    reduction: Reduction,
    mix: np.ndarray,
    signals: Sequence[Signal],
) -> dict[str, np.ndarray]:
    """Times by sensors by coefficients, for each unknown property."""
    shapes, problem = reduction.shapes, balance.problem
    count, width = shapes.shape[1], mix.shape[1]
    base = system.project(shapes).mixed(mix)
    changes: dict[str, Projected] = {}
    for name, term, slopes in _varying_terms(balance, values):
        if name not in changes:
            changes[name] = Projected(
                *(np.zeros((slopes.shape[1], *getattr(base, f.name).shape)) for f in fields(base))
            )
        change, is_rate = changes[name], term.operand == "rate"
        load = loads.shapes[term.load] @ mix if term.load else 0
        trials = np.hstack(
            [shapes, system.lift @ mix - load, (system.initial if is_rate else system.start) @ mix - load]
        )
        readers = np.flatnonzero(balance.space.ranks.sum(np.diff(term.read_by.indptr)))
        tests = np.hstack([shapes * term.balances, term.read_by[readers].T.toarray()])
        equations, readings = (
            np.split(rows, [count, count + width], axis=2)
            for rows in np.split(_contract(balance, term, slopes, tests, trials), [count], axis=1)
        )
        if is_rate:
            change.capacity[:] += equations[0]
            change.lag[:] += equations[1]
            change.heat[:] += equations[2]
            change.reads_rate[:, readers] += readings[0]
            change.direct_rate[:, readers] += readings[1]
        else:
            change.conductance[:] += equations[0]
            change.push[:] -= equations[1]
            change.reads[:, readers] += readings[0]
            change.direct[:, readers] += readings[1]
            change.at_start[:, readers] += readings[2]
    modes = reduction.modes.mixed(mix)
    return {
        name: tangent_response(
            modes, _in_modal_form(modes, base, change), signals, problem.start, problem.readings.times
        )
        for name, change in changes.items()
    }


def _in_modal_form(modes: Modes, base: Projected, change: Projected) -> ModesChange:
    """The product rule on `Projected.diagonalised`, where the capacity is the identity."""
    rates = modes.rates
    coupling = change.conductance - rates[:, None] * change.capacity
    forcing = change.push + coupling @ base.lag + rates[:, None] * change.lag
    reads = change.reads - base.reads @ change.capacity
    reads_rate = change.reads_rate - base.reads_rate @ change.capacity
    return ModesChange(
        coupling,
        reads - reads_rate * rates - base.reads_rate @ coupling,
        forcing,
        change.direct
        - reads @ base.lag
        - base.reads @ change.lag
        + reads_rate @ modes.forcing
        + base.reads_rate @ forcing,
        change.direct_rate - reads_rate @ base.lag - base.reads_rate @ change.lag,
        change.heat,
        change.at_start,
    )


def _varying_terms(balance: Balance, values: Values) -> Iterator[tuple[str, Term, sparse.csr_array]]:
    """Each unknown factor of a term, with the derivatives of the term's coefficient: nodes by coefficients."""
    for term in balance.terms:
        for factor in term.factors:
            if factor.unknown:
                others = sparse.diags_array(coefficient(term, values, balance.size, by=factor))
                yield factor.unknown, term, others @ values.slopes(factor.unknown, term.site.nodes)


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
