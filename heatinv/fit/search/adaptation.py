"""The order and the local variances of each prior that can adapt, chosen by the evidence."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from heatinv.errors import InputError
from heatinv.fit.priors.increments import IncrementPrior
from heatinv.fit.priors.rules import Increments
from heatinv.fit.search.evidence import Maximum, Search, most_likely

_MOST_UPDATES = 12
_MOST_UPDATES_BY_RULE = 40  # of a rule that has no rival, whose own fixed point is the answer
# Updates stop when one gains less log evidence than this, plus this much for each degree of freedom. What is left to
# gain then sharpens the variances, but hardly moves the estimate.
_NEGLIGIBLE = 1.0
_NEGLIGIBLE_PER_FREEDOM = 0.1
_UNCHANGED = 0.02  # the mean change in the logarithms of a rule's variances at which it has settled
_STILL_TO_GAIN = 2.0  # times the last gain: about what all later updates add
_FEWEST_FREEDOM = 4.0  # with less, there is nothing to tell one stretch from another
# The evidence judges by the readings, which hide fine detail, so it takes a rougher prior than is best for the unknown
# itself. Each step up in order is favoured by this much log evidence for each degree of freedom. On twelve families of
# histories anything from 0.2 to 0.6 does about equally well.
_FAVOUR_PER_FREEDOM = 0.35
_GAIN_OF_JUMPS = 1.0  # for each degree of freedom: local variances that gain this much point to a lower order
_SOME_FREEDOM = 6.0
_LONGEST_STEP = 1e3
# An order whose rows span more than this over one degree of freedom would lose its digits.
_WORST_CONDITION = 1e10


@dataclass(frozen=True, eq=False)
class Hints:
    """What the adaptation is told besides the linear problem."""

    # From a solution's coefficients to the times of sudden events that are left in the residuals.
    missed_events: Callable[[np.ndarray], np.ndarray]
    # Puts the weights that the user gave in place of those that were found.
    impose: Callable[[Search, np.ndarray], np.ndarray]
    try_orders: bool


class _Candidate(NamedTuple):
    found: Maximum
    increments: Increments
    score: float  # the log evidence, less what local variances gain by chance


def adapted(start: Maximum, hints: Hints) -> Maximum:
    """One unknown after another. Returns `start` itself if nothing beats it."""
    for name in start.search.prior.adaptable:
        start = _Adaptation(name, hints).best_from(start)
    return start


class _Adaptation:
    def __init__(self, name: str, hints: Hints) -> None:
        self._name = name
        self._hints = hints

    def best_from(self, start: Maximum) -> Maximum:
        best = first = self._candidate(start)
        part = self._part(start)
        obligatory = part.is_obligatory
        missed = self._hints.missed_events(start.solution.coefficients) if part.axis.argument == "t" else np.zeros(0)
        if obligatory or len(missed) or best.increments.resolved.sum() > _FEWEST_FREEDOM:
            updated = self._updated(start, part, best.increments, local=True, events=missed)
            local = self._settled(updated, local=True, rival=-np.inf if obligatory else best.score)
            if obligatory or local.score > best.score:
                best = local
        if self._hints.try_orders:
            has_jumps = best.score - first.score > _GAIN_OF_JUMPS * first.increments.resolved.sum()
            best = self._best_order(best, (-1, 1) if has_jumps else (1, -1))
        return best.found

    def _best_order(self, best: _Candidate, directions: tuple[int, int]) -> _Candidate:
        """Walks in the first direction while the score rises; and if its first step fails, in the other."""
        part = self._part(best.found)
        first = best
        for direction in directions:
            order = part.order + direction
            while order in part.orders and self._is_worth_trying(best.increments, order):
                rival = best.score - direction * _FAVOUR_PER_FREEDOM * best.increments.freedom.sum()
                other = self._of_order(best, order, rival)
                if other.score <= rival:
                    break
                best = other
                order += direction
            if best is not first:
                break
        return best

    @staticmethod
    def _is_worth_trying(seen: Increments, order: int) -> bool:
        freedom = seen.resolved.sum()
        if order == 1:
            # It levels off where the readings say nothing, which only clear signs of jumps can justify.
            return freedom > _FEWEST_FREEDOM
        per_freedom = len(seen.widths) / max(freedom, 1)
        return order < seen.order or per_freedom**order < _WORST_CONDITION

    def _of_order(self, best: _Candidate, order: int, rival: float) -> _Candidate:
        found, part = best.found, self._part(best.found)
        prior = found.search.prior
        offset = found.solution.coefficients[prior.parameters.slices[self._name]]
        other, guessed = part.with_order(order, best.increments, offset)
        first = self._updated(found, other, guessed, local=part.is_local)
        if first.increments.resolved.sum() < _SOME_FREEDOM:
            # With so little to go by, the hyperprior matters, and plain updates would creep.
            first = self._candidate(most_likely(first.found.search, first.found.precisions, 0.0, first.found.solution))
        return self._settled(first, local=part.is_local, rival=rival)

    def _settled(self, current: _Candidate, *, local: bool, rival: float) -> _Candidate:
        """Updates until little is left to gain, or until the `rival` score is out of reach."""
        part = self._part(current.found)
        by_rule = local and part.is_obligatory
        for _ in range(_MOST_UPDATES_BY_RULE if by_rule else _MOST_UPDATES):
            before = self._part(current.found)
            following = self._updated(current.found, before, current.increments, local=local)
            gain = following.score - current.score
            if by_rule:
                current = following
                if np.abs(np.log(self._part(current.found).local / before.local)).mean() < _UNCHANGED:
                    break
                continue
            if gain > 0:
                current = following
            negligible = _NEGLIGIBLE + _NEGLIGIBLE_PER_FREEDOM * current.increments.freedom.sum()
            if gain < negligible or current.score + _STILL_TO_GAIN * gain < rival:
                break
        return current

    def _updated(
        self, last: Maximum, part: IncrementPrior, seen: Increments, *, local: bool, events: np.ndarray | None = None
    ) -> _Candidate:
        """One fixed-point update of the variances, the weights and the noise together, and the solution there."""
        search = last.search
        variances = self._variances(part, seen) if local else None
        part = part.with_variances(variances, seen.resolved)
        weight = max(seen.freedom.sum(), np.finfo(float).eps) / max(part.local @ seen.squares, np.finfo(float).tiny)
        if events is not None and len(events):
            part = part.freed_at(events, weight, search.prior.scales[self._name].size)

        freedom = np.maximum(search.freedom(last.precisions, last.solution), np.finfo(float).eps)
        misfits = np.maximum(last.solution.misfits + search.reserves(last.precisions), np.finfo(float).tiny)
        precisions = last.precisions * np.clip(freedom / misfits, 1 / _LONGEST_STEP, _LONGEST_STEP)
        precisions[search.prior.places(self._name)[0]] = weight

        search = search.with_prior(search.prior.with_part(self._name, part))
        precisions = self._hints.impose(search, np.clip(precisions, search.lowest, search.highest))
        solution = search.solve(precisions)
        if search.solver.grow(precisions):
            solution = search.solve(precisions)
        return self._candidate(Maximum(search, precisions, solution))

    @staticmethod
    def _variances(part: IncrementPrior, seen: Increments) -> np.ndarray:
        variances = np.asarray(part.rule.variances(seen), float)
        if variances.shape != seen.widths.shape or not (np.isfinite(variances) & (variances > 0)).all():
            raise InputError("the prior should give one positive, finite variance for each increment", ("penalty",))
        return variances

    def _candidate(self, found: Maximum) -> _Candidate:
        part, rows = self._part(found), found.solution.rows[self._name]
        increments = part.increments(rows, found.precisions[found.search.prior.places(self._name)[0]])
        vagueness = part.vagueness_cost(rows, found.search.prior.scales[self._name])
        return _Candidate(found, increments, found.evidence + vagueness - part.gain_by_chance(rows))

    def _part(self, found: Maximum) -> IncrementPrior:
        return found.search.prior.adaptable[self._name]
