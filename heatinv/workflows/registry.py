"""Finds plugins through their entry points, and imports one only when it is needed."""

import dataclasses
import signal
import sys
from collections.abc import Collection, Iterable, Iterator, Mapping
from contextlib import contextmanager, redirect_stdout, suppress
from dataclasses import dataclass
from functools import cached_property, lru_cache
from importlib import import_module
from importlib.metadata import EntryPoint, EntryPoints, entry_points
from pathlib import Path
from threading import current_thread, main_thread
from time import perf_counter
from typing import Any, NamedTuple, Self, get_type_hints

from heatinv.errors import InputError
from heatinv.model.protocols import PROTOCOL
from heatinv.problem.problem import Problem
from heatinv.problem.record import build_options

GROUPS = {"backend": "heatinv.backends", "strategy": "heatinv.strategies"}
# Besides the members that every plugin has: its set of capabilities, and the method that does its work.
_CAPABILITIES = {"backend": "offers", "strategy": "needs"}
_METHODS = {"backend": "build", "strategy": "solve"}
# Seconds for which a plugin that nobody asked for may hold up a listing or a message.
_PATIENCE = 10.0


class _TooSlow(BaseException):
    """No Exception, so that a plugin's own `except` lets it pass."""


class _Loaded(NamedTuple):
    plugin: Any
    fault: str | None


@dataclass(eq=False)
class Entry:
    """A plugin's name, with the entry points that claim it."""

    role: str
    name: str
    claims: tuple[EntryPoint, ...]
    rivals: str = ""  # other packages that claim a name of heatinv's own, in vain
    is_preferred: bool = False  # one of heatinv's own general plugins, which are tried before all others
    seconds: float = 0.0  # that it took to load
    gave_up: bool = False  # waiting for it to load

    @property
    def source(self) -> str:
        """Its distribution and version."""
        return _sources(self.claims)

    @property
    def plugin(self) -> Any:
        if self.fault:
            raise InputError(f"the {self.role} '{self.name}' cannot be used: {self.fault}", ("solver", self.role))
        return self._loaded.plugin

    @property
    def fault(self) -> str | None:
        """Why it cannot be used."""
        return self._loaded.fault

    @property
    def is_automatic(self) -> bool:
        """Whether it may be chosen without being named."""
        return bool(getattr(self._loaded.plugin, "automatic", True))

    @property
    def clash(self) -> str:
        return f"The {self.role} '{self.name}' of {self.rivals} is ignored, as that name is taken. Rename it."

    def options(self, table: Mapping[str, Any]) -> Any:
        """Its own dataclass of options, from the keys of its [solver.NAME] table."""
        return build_options(self.plugin.options, table, ("solver", self.name))

    def impatiently(self) -> Self:
        """Load it now, or give it up as too slow."""
        try:
            with _time_limit(_PATIENCE):
                _ = self._loaded
        except _TooSlow:
            self.gave_up = True
            self._loaded = _Loaded(
                None, f"it did not load within {_PATIENCE:g} s. A run that names it will wait for it"
            )
        return self

    @cached_property
    def _loaded(self) -> _Loaded:
        if len(self.claims) > 1:
            # Ranks could list them in different orders, and so choose differently.
            return _Loaded(None, f"its name is claimed more than once ({self.source}). Uninstall or rename one")
        start = perf_counter()
        try:
            # What a plugin prints must not end up in a command's output.
            with redirect_stdout(sys.stderr):
                plugin = self.claims[0].load()()
                return _Loaded(plugin, _fault(plugin, self.role))
        except (Exception, SystemExit) as error:
            return _Loaded(None, f"loading {self.claims[0].value} raised {type(error).__name__}: {error}")
        finally:
            self.seconds = perf_counter() - start


def installed(role: str, problem: Problem | None = None) -> dict[str, Entry]:
    """The plugins of one role, by name: those preferred for `problem`, then the rest by the alphabet.

    No plugin is imported.
    """
    claims: dict[str, list[EntryPoint]] = {}
    for point in _entry_points(tuple(map(_stamped, sys.path))).select(group=GROUPS[role]):
        claims.setdefault(point.name, []).append(point)
    built_in = [point for points in claims.values() for point in points if _is_built_in(point)]
    preferred = [name for name in _preferred(built_in, problem) if name in claims]
    entries = {}
    for name in preferred + sorted(claims.keys() - set(preferred)):
        # Installing a package must not take a built-in plugin away.
        kept = [claim for claim in claims[name] if _is_built_in(claim)] or claims[name]
        rivals = _sources(claim for claim in claims[name] if claim not in kept)
        entries[name] = Entry(role, name, tuple(kept), rivals, is_preferred=name in preferred)
    return entries


def _preferred(built_in: Iterable[EntryPoint], problem: Problem | None) -> list[str]:
    """Each package of built-in plugins names its general ones, in its module `defaults`.

    Other distributions have no such say, so that installing a plugin never changes an answer or slows a run.
    """
    packages = sorted({point.module.partition(".")[0] for point in built_in})
    return [name for package in packages for name in import_module(f"{package}.defaults").preferred(problem)]


@lru_cache
def _distribution_name(distribution: Any) -> str:
    """Kept, as each look parses the whole of its metadata."""
    return distribution.name


def _is_built_in(point: EntryPoint) -> bool:
    return point.dist is not None and _distribution_name(point.dist) == "heatinv"


def _fault(plugin: Any, role: str) -> str | None:
    """What is wrong with a plugin's declarations, or why it cannot run here."""
    version = getattr(plugin, "protocol", None)
    if version != PROTOCOL:
        return f"it targets protocol version {version}, and this heatinv speaks version {PROTOCOL}"
    members = ("summary", "handles", "options", _CAPABILITIES[role], _METHODS[role])
    missing = [name for name in members if not hasattr(plugin, name)]
    if missing:
        return f"it lacks {', '.join(missing)}"
    if not isinstance(plugin.summary, str):
        return "its `summary` is not text"
    for name in ("handles", _CAPABILITIES[role]):
        if not _is_set_of_words(getattr(plugin, name)):
            return f"its `{name}` is not a set of words"
    if not dataclasses.is_dataclass(plugin.options) or not isinstance(plugin.options, type):
        return "its `options` is not a dataclass"
    get_type_hints(plugin.options)  # raises if they name what is imported only for a type checker
    return plugin.unavailable() if hasattr(plugin, "unavailable") else None


def _is_set_of_words(words: Any) -> bool:
    if isinstance(words, str) or not isinstance(words, Collection):
        return False
    return all(isinstance(word, str) for word in words)


@contextmanager
def _time_limit(seconds: float) -> Iterator[None]:
    """By an alarm, as some libraries cannot be imported in a thread. Without a free alarm there is no limit."""
    can_ring = hasattr(signal, "setitimer") and current_thread() is main_thread()
    if not can_ring or signal.getsignal(signal.SIGALRM):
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
    """A folder, with the time at which it last changed."""
    with suppress(OSError):
        return folder, Path(folder).stat().st_mtime_ns
    return folder, 0


@lru_cache(maxsize=1)
def _entry_points(folders: tuple[tuple[str, int], ...]) -> EntryPoints:
    """Reading every package's metadata is slow, so it is done again only when a folder on the path has changed."""
    return entry_points()
