"""Pairs a backend with a strategy, by what each declares."""

import logging
from collections.abc import Callable, Mapping

from heatinv.errors import InputError, suggest
from heatinv.problem.problem import Problem
from heatinv.workflows.registry import GROUPS, Entry, installed

type Pair = tuple[Entry, Entry | None]  # only an inversion has a strategy
type Entries = Mapping[str, Mapping[str, Entry]]  # by role and by name

_JOINT = "several experiments"
_LAG = "time constants"
# The core adds these features and this capability to any backend.
_ADDED_FEATURES = {"uncertain inputs", _LAG, _JOINT}
_ADDED_CAPABILITIES = {"jacobian"}
# The capabilities that are left once the core has wrapped a backend's model to give it a feature.
_KEPT_CAPABILITIES = {_JOINT: {"jacobian"}, _LAG: {"jacobian", "surfaces", "fields"}}
# A strategy that is not a default one must declare these, as it may assume a fixed start or an unknown of a plain kind.
_DECLARED_BY_STRATEGIES = {"formulas of unknowns", "steady start", "periodic start"}
# The features that a capability cannot show.
_LOST_CAPABILITIES = {
    "state space": {"tables in formulas", "moving material", "start from readings"},
    "pencil": {"moving material", "surface film"},
}


def choose(problem: Problem, backend: str | None, strategy: str | None, *, inverse: bool) -> Pair:
    """The plugins that were named, or else the first that can take the problem."""
    named = {"backend": backend, "strategy": strategy}
    everything = {role: installed(role, problem) for role in GROUPS}
    candidates = {role: _candidates(role, named[role], everything[role]) for role in GROUPS}
    reasons: list[str] = []
    for pair in _pairs(candidates, inverse):
        unnamed = [entry for entry in _members(pair) if named[entry.role] is None]
        slow = next((entry for entry in unnamed if not entry.is_preferred and entry.impatiently().gave_up), None)
        if slow:
            # To pass over it would let the clock choose the method, and perhaps differently on each rank.
            reasons.append(f"the {slow.role} '{slow.name}' was next to be tried, but {slow.fault}")
            break
        if not all(entry.is_automatic for entry in unnamed):
            continue
        reason = objection(problem, *pair)
        if reason is None:
            _check_wrapping(problem, *pair)
            _tell_of_clashes(pair)
            return pair
        reasons.append(reason)
    why = "; ".join(dict.fromkeys(reasons)) or "no plugins are installed"
    raise InputError(f"{why}. {_remedy(problem, everything, inverse)}")


def objection(problem: Problem | None, backend: Entry, strategy: Entry | None) -> str | None:
    """Why a backend, alone or with a strategy, cannot take a problem; without one, why the two cannot work together."""
    features = problem.features - _ADDED_FEATURES if problem else frozenset()
    asked = {"backend": features, "strategy": {feature for feature in features if feature.startswith("unknown")}}
    for entry in _members((backend, strategy)):
        if entry.fault:
            return f"the {entry.role} '{entry.name}' cannot be used: {entry.fault}"
        lacking = asked[entry.role] - set(entry.plugin.handles)
        if "any parameter" in entry.plugin.handles:
            lacking = {feature for feature in lacking if not feature.startswith("parameter ")}
        if lacking:
            return f"the {entry.role} '{entry.name}' does not handle {' or '.join(sorted(lacking))}"
    if strategy is None:
        return None
    unmet = set(strategy.plugin.needs) - {*backend.plugin.offers, *backend.plugin.handles, *_ADDED_CAPABILITIES}
    if unmet:
        needs = " and ".join(sorted(unmet))
        return f"the strategy '{strategy.name}' needs {needs}, which '{backend.name}' does not offer"
    return None


def strategies_that(condition: Callable[[Entry], object]) -> list[str]:
    """The names of the usable strategies that meet a condition, for a message's remedy. It imports them all."""
    usable = [entry for entry in installed("strategy").values() if not entry.impatiently().fault]
    return [entry.name for entry in usable if condition(entry)]


def _candidates(role: str, name: str | None, entries: Mapping[str, Entry]) -> Mapping[str, Entry]:
    if name is None:
        return entries
    if name not in entries:
        raise InputError(f"there is no {role} '{name}'. {suggest(name, entries)}", ("solver", role))
    return {name: entries[name]}


def _members(pair: Pair) -> list[Entry]:
    return [entry for entry in pair if entry is not None]


def _pairs(entries: Entries, inverse: bool) -> list[Pair]:
    """In the order in which they are tried: those with more preferred plugins come first."""
    strategies = list(entries["strategy"].values()) if inverse else [None]
    pairs: list[Pair] = [(backend, strategy) for strategy in strategies for backend in entries["backend"].values()]
    return sorted(pairs, key=lambda pair: len([entry for entry in _members(pair) if not entry.is_preferred]))


def _wrapping_objection(problem: Problem, backend: Entry, strategy: Entry | None) -> str | None:
    """Why a strategy cannot work on the model into which the core wraps several experiments, or a sensor's lag."""
    if strategy is None:
        return None
    if _JOINT in problem.features and _JOINT not in strategy.plugin.handles:
        return f"'{strategy.name}' takes one experiment, as it does not declare that it handles {_JOINT}"
    undeclared = (problem.features & _DECLARED_BY_STRATEGIES) - set(strategy.plugin.handles)
    if undeclared and not strategy.is_preferred:
        return f"'{strategy.name}' does not declare that it handles {' or '.join(sorted(undeclared))}"
    capabilities = set(strategy.plugin.needs) - set(backend.plugin.handles)
    for capability in sorted(capabilities & _LOST_CAPABILITIES.keys()):
        hidden = problem.features & _LOST_CAPABILITIES[capability]
        if hidden:
            return f"'{strategy.name}' needs {capability}, which cannot show {' or '.join(sorted(hidden))}"
    for feature, kept in _KEPT_CAPABILITIES.items():
        lost = capabilities - kept
        if feature in problem.features and lost:
            cause = "a sensor's `time_constant`" if feature == _LAG else feature
            return f"'{strategy.name}' needs {' and '.join(sorted(lost))}, which cannot show {cause}"
    return None


def _any_objection(problem: Problem, backend: Entry, strategy: Entry | None) -> str | None:
    return objection(problem, backend, strategy) or _wrapping_objection(problem, backend, strategy)


def _check_wrapping(problem: Problem, backend: Entry, strategy: Entry | None) -> None:
    reason = _wrapping_objection(problem, backend, strategy)
    if reason is None:
        return
    others = strategies_that(lambda other: not _any_objection(problem, backend, other))
    remedy = f"; use {' or '.join(others)}" if others else ""
    raise InputError(reason + remedy, ("solver", "strategy"))


def _tell_of_clashes(pair: Pair) -> None:
    for entry in _members(pair):
        if entry.rivals:
            logging.getLogger("heatinv").warning(entry.clash)


def _remedy(problem: Problem, everything: Entries, inverse: bool) -> str:
    """A sentence that lists the pairs which could take the problem."""
    working = []
    for pair in _pairs(everything, inverse):
        members = [entry.impatiently() for entry in _members(pair)]
        if all(entry.is_automatic for entry in members) and not _any_objection(problem, *pair):
            working.append(" with ".join(entry.name for entry in members))
    if not working:
        return "No installed plugins can take this case."
    return f"These can take this case: {'; '.join(working)}."
