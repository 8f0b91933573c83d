"""Finds plugins through their entry points, and imports one only when it is needed."""

import dataclasses
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from importlib.metadata import EntryPoint, entry_points
from typing import Any

from heatinv.errors import InputError, suggest
from heatinv.problem.problem import Problem
from heatinv.problem.record import build_options
from heatinv.protocols import PROTOCOL

GROUPS = {"backend": "heatinv.backends", "strategy": "heatinv.strategies"}
_MEMBERS = {"backend": ("offers", "build"), "strategy": ("needs", "solve")}
# Tried first, in this order, so that installing another plugin never changes an answer or slows a run.
_PREFERRED = {"backend": ("galerkin", "fenicsx"), "strategy": ("influence", "tikhonov")}


@dataclass(frozen=True, eq=False)
class Entry:
    """A plugin's name, with every entry point that claims it."""

    role: str
    name: str
    claims: tuple[EntryPoint, ...]

    @property
    def source(self) -> str:
        return ", ".join(
            f"{claim.dist.name} {claim.dist.version}" if claim.dist else claim.value for claim in self.claims
        )

    @property
    def plugin(self) -> Any:
        if self.fault:
            raise InputError(f"the {self.role} '{self.name}' cannot be used: {self.fault}", ("solver", self.role))
        return self._loaded[0]

    @property
    def fault(self) -> str | None:
        """Why it cannot be used."""
        return self._loaded[1]

    def options(self, table: Mapping[str, Any]) -> Any:
        return build_options(self.plugin.options, table, ("solver", self.name))

    @cached_property
    def _loaded(self) -> tuple[Any, str | None]:
        if len(self.claims) > 1:
            # Ranks could list them in different orders, and so choose differently.
            return None, f"its name is claimed more than once ({self.source}). Uninstall or rename one"
        try:
            plugin = self.claims[0].load()()
            if (version := getattr(plugin, "protocol", None)) != PROTOCOL:
                return None, f"it targets protocol version {version}, and this heatinv speaks version {PROTOCOL}"
            members = ("summary", "handles", "options", *_MEMBERS[self.role])
            if missing := [member for member in members if not hasattr(plugin, member)]:
                return None, f"it lacks {', '.join(missing)}"
            if not dataclasses.is_dataclass(plugin.options):
                return None, "its `options` is not a dataclass"
            return plugin, plugin.unavailable() if hasattr(plugin, "unavailable") else None
        except (Exception, SystemExit) as error:
            return None, f"loading {self.claims[0].value} raised {type(error).__name__}: {error}"


def installed(role: str) -> dict[str, Entry]:
    """The plugins of one role, the preferred ones first. Nothing is imported."""
    claims: dict[str, list[EntryPoint]] = {}
    for point in entry_points(group=GROUPS[role]):
        claims.setdefault(point.name, []).append(point)
    names = [name for name in _PREFERRED[role] if name in claims] + sorted(claims.keys() - set(_PREFERRED[role]))
    return {name: Entry(role, name, tuple(claims[name])) for name in names}


def objection(problem: Problem | None, backend: Entry, strategy: Entry | None) -> str | None:
    """Why a backend, alone or with a strategy, cannot take a problem; without one, why the two cannot work together."""
    features = problem.features if problem else frozenset()
    for entry in filter(None, (backend, strategy)):
        if entry.fault:
            return f"the {entry.role} '{entry.name}' cannot be used: {entry.fault}"
        asked = {feature for feature in features if entry is backend or feature.startswith("unknown")}
        if lacking := asked - set(entry.plugin.handles):
            return f"the {entry.role} '{entry.name}' does not handle {' or '.join(sorted(lacking))}"
    if strategy and (lacking := set(strategy.plugin.needs) - set(backend.plugin.offers)):
        needs = " and ".join(sorted(lacking))
        return f"the strategy '{strategy.name}' needs {needs}, which '{backend.name}' does not offer"
    return None


def choose(problem: Problem, backend: str | None, strategy: str | None, *, inverse: bool) -> tuple[Entry, Entry | None]:
    """The plugins that were named, or the first that can take the problem. Only an inversion has a strategy."""
    everything = {role: installed(role) for role in GROUPS}
    asked = {}
    for role, name in (("backend", backend), ("strategy", strategy)):
        if name is not None and name not in everything[role]:
            raise InputError(f"there is no {role} '{name}'. {suggest(name, everything[role])}", ("solver", role))
        asked[role] = everything[role] if name is None else {name: everything[role][name]}

    def pairs(entries: Mapping[str, Mapping[str, Entry]]) -> list[tuple[Entry, Entry | None]]:
        strategies = list(entries["strategy"].values()) if inverse else [None]
        # Frozen coefficients converge slowly, so influence takes a nonlinear problem only when asked to.
        strategies.sort(key=lambda entry: not problem.is_linear and entry is not None and entry.name == "influence")
        found = [(one, other) for other in strategies for one in entries["backend"].values()]
        return sorted(found, key=lambda pair: sum(e.name not in _PREFERRED[e.role] for e in pair if e))

    reasons: dict[str, None] = {}
    for pair in pairs(asked):
        if (reason := objection(problem, *pair)) is None:
            return pair
        reasons[reason] = None
    working = [" with ".join(e.name for e in pair if e) for pair in pairs(everything) if not objection(problem, *pair)]
    remedy = (
        f"These can take this case: {'; '.join(working)}." if working else "No installed plugins can take this case."
    )
    raise InputError(f"{'; '.join(reasons) or 'no plugins are installed'}. {remedy}")
