"""Finds plugins through their entry points, and imports one only when it is needed."""

import dataclasses
import logging
import signal
import sys
from collections.abc import Collection, Iterable, Iterator, Mapping
from contextlib import contextmanager, redirect_stdout, suppress
from dataclasses import dataclass
from functools import cached_property, lru_cache
from importlib.metadata import EntryPoint, EntryPoints, entry_points
from pathlib import Path
from threading import current_thread, main_thread
from time import perf_counter
from typing import Any, Self, get_type_hints

from heatinv.errors import InputError, suggest
from heatinv.model.protocols import PROTOCOL
from heatinv.problem.problem import Problem
from heatinv.problem.record import build_options

GROUPS = {"backend": "heatinv.backends", "strategy": "heatinv.strategies"}
# The core adds these to any backend, so no plugin is asked for them.
_ADDED = {"uncertain inputs", "time constants", "several experiments"}
_MEMBERS = {"backend": ("offers", "build"), "strategy": ("needs", "solve")}
# Tried first, in this order, so that installing another plugin never changes an answer or slows a run.
_PREFERRED = {"backend": ("galerkin", "fenicsx"), "strategy": ("influence", "tikhonov")}
# Seconds for which a plugin that nobody asked for may hold up a listing or a message.
_PATIENCE = 10.0


class _TooSlow(BaseException):
    """No Exception, so that a plugin's own `except` lets it pass."""


@dataclass(eq=False)
class Entry:
    """A plugin's name, with the entry points that claim it."""

    role: str
    name: str
    claims: tuple[EntryPoint, ...]
    rivals: str = ""  # other packages that claim a name of heatinv's own, in vain
    seconds: float = 0.0  # that it took to load
    gave_up: bool = False  # waiting for it to load

    @property
    def source(self) -> str:
        return _sources(self.claims)

    @property
    def plugin(self) -> Any:
        if self.fault:
            raise InputError(f"the {self.role} '{self.name}' cannot be used: {self.fault}", ("solver", self.role))
        return self._loaded[0]

    @property
    def fault(self) -> str | None:
        """Why it cannot be used."""
        return self._loaded[1]

    @property
    def clash(self) -> str:
        return f"The {self.role} '{self.name}' of {self.rivals} is ignored, as that name is taken. Rename it."

    def options(self, table: Mapping[str, Any]) -> Any:
        return build_options(self.plugin.options, table, ("solver", self.name))

    def impatiently(self) -> Self:
        """Load it now, or give it up as too slow."""
        try:
            with _time_limit(_PATIENCE):
                _ = self._loaded
        except _TooSlow:
            self.gave_up = True
            self._loaded = None, f"it did not load within {_PATIENCE:g} s. A run that names it will wait for it"
        return self

    @cached_property
    def _loaded(self) -> tuple[Any, str | None]:
        if len(self.claims) > 1:
            # Ranks could list them in different orders, and so choose differently.
            return None, f"its name is claimed more than once ({self.source}). Uninstall or rename one"
        start = perf_counter()
        try:
            # What a plugin prints must not end up in a command's output.
            with redirect_stdout(sys.stderr):
                plugin = self.claims[0].load()()
                return plugin, _fault(plugin, self.role)
        except (Exception, SystemExit) as error:
            return None, f"loading {self.claims[0].value} raised {type(error).__name__}: {error}"
        finally:
            self.seconds = perf_counter() - start


def _fault(plugin: Any, role: str) -> str | None:
    if (version := getattr(plugin, "protocol", None)) != PROTOCOL:
        return f"it targets protocol version {version}, and this heatinv speaks version {PROTOCOL}"
    if missing := [name for name in ("summary", "handles", "options", *_MEMBERS[role]) if not hasattr(plugin, name)]:
        return f"it lacks {', '.join(missing)}"
    if not isinstance(plugin.summary, str):
        return "its `summary` is not text"
    for name in ("handles", _MEMBERS[role][0]):
        words = getattr(plugin, name)
        if isinstance(words, str) or not isinstance(words, Collection) or not all(isinstance(w, str) for w in words):
            return f"its `{name}` is not a set of words"
    if not dataclasses.is_dataclass(plugin.options) or not isinstance(plugin.options, type):
        return "its `options` is not a dataclass"
    get_type_hints(plugin.options)  # raises if they name what is imported only for a type checker
    return plugin.unavailable() if hasattr(plugin, "unavailable") else None


@contextmanager
def _time_limit(seconds: float) -> Iterator[None]:
    """By an alarm, as some libraries cannot be imported in a thread. Without a free alarm there is no limit."""
    if not hasattr(signal, "setitimer") or current_thread() is not main_thread() or signal.getsignal(signal.SIGALRM):
        yield
        return

    def ring(*_: Any) -> None:
        raise _TooSlow

    signal.signal(signal.SIGALRM, ring)
    signal.setitimer(signal.ITIMER_REAL, seconds)
    try:
        yield
    finally:
        signal.setitimer(signal.ITIMER_REAL, 0)
        signal.signal(signal.SIGALRM, signal.SIG_DFL)


def _sources(claims: Iterable[EntryPoint]) -> str:
    return ", ".join(f"{claim.dist.name} {claim.dist.version}" if claim.dist else claim.value for claim in claims)


def _stamped(folder: str) -> tuple[str, int]:
    with suppress(OSError):
        return folder, Path(folder).stat().st_mtime_ns
    return folder, 0


@lru_cache(maxsize=1)
def _entry_points(folders: tuple[tuple[str, int], ...]) -> EntryPoints:
    """Reading every package's metadata is slow, so it is done again only when a folder on the path has changed."""
    return entry_points()


def installed(role: str) -> dict[str, Entry]:
    """The plugins of one role, the preferred ones first. Nothing is imported."""
    claims: dict[str, list[EntryPoint]] = {}
    for point in _entry_points(tuple(map(_stamped, sys.path))).select(group=GROUPS[role]):
        claims.setdefault(point.name, []).append(point)
    entries = {}
    for name in [name for name in _PREFERRED[role] if name in claims] + sorted(claims.keys() - set(_PREFERRED[role])):
        # Installing a package must not take a built-in plugin away.
        several = len(claims[name]) > 1
        kept = [claim for claim in claims[name] if several and claim.dist and claim.dist.name == "heatinv"]
        rivals = _sources(claim for claim in claims[name] if kept and claim not in kept)
        entries[name] = Entry(role, name, tuple(kept or claims[name]), rivals)
    return entries


def objection(problem: Problem | None, backend: Entry, strategy: Entry | None) -> str | None:
    """Why a backend, alone or with a strategy, cannot take a problem; without one, why the two cannot work together."""
    features = problem.features - _ADDED if problem else frozenset()
    for entry in filter(None, (backend, strategy)):
        if entry.fault:
            return f"the {entry.role} '{entry.name}' cannot be used: {entry.fault}"
        asked = {feature for feature in features if entry is backend or feature.startswith("unknown")}
        if lacking := asked - set(entry.plugin.handles):
            return f"the {entry.role} '{entry.name}' does not handle {' or '.join(sorted(lacking))}"
    if strategy and (lacking := set(strategy.plugin.needs) - {*backend.plugin.offers, *backend.plugin.handles}):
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
        unasked = [e for e in pair if e and e.name not in (backend, strategy, *_PREFERRED[e.role])]
        if slow := next((entry for entry in unasked if entry.impatiently().gave_up), None):
            # To pass over it would let the clock choose the method, and perhaps differently on each rank.
            reasons[f"the {slow.role} '{slow.name}' was next to be tried, but {slow.fault}"] = None
            break
        if (reason := objection(problem, *pair)) is None:
            for entry in pair:
                if entry and entry.rivals:
                    logging.getLogger("heatinv").warning(entry.clash)
            return pair
        reasons[reason] = None
    for role in GROUPS if inverse else ["backend"]:
        for entry in everything[role].values():
            entry.impatiently()
    working = [" with ".join(e.name for e in pair if e) for pair in pairs(everything) if not objection(problem, *pair)]
    remedy = (
        f"These can take this case: {'; '.join(working)}." if working else "No installed plugins can take this case."
    )
    raise InputError(f"{'; '.join(reasons) or 'no plugins are installed'}. {remedy}")
