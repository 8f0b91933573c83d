"""Where each iterative fit of a run has got to, so that an interrupted run can carry on.

A run is a sequence of fits: a strategy may make several, and is called again on each refined model. A resumed run goes
through the same sequence, but enters each fit at the last iteration that it had begun.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np

from heatinv.model.protocols import Context

type State = dict[str, np.ndarray]

_SAME_START = 1e-3  # relative; rounding moves a fit's start far less, and another course of the run far more


class Store(Protocol):
    def earlier(self, context: Context) -> list[State]:
        """The fits of the interrupted run, if this one resumes it. Collective."""

    def update(self, fits: list[State]) -> None:
        """Take note of the fits so far. It must not communicate."""


class Checkpoint:
    def __init__(self, store: Store, context: Context) -> None:
        self._store = store
        self.ranks = context.ranks
        self._fits: list[State] = []
        self._begun = 0

    def enter(self, context: Context, identity: State) -> tuple[State, Callable[..., None]]:
        """Begin the next fit of the sequence. Returns what `bookmark` does."""
        if not self._begun:
            self._fits = self._store.earlier(context)
        number = self._begun
        self._begun += 1
        saved = self._fits[number] if number < len(self._fits) else {}
        if saved and not self.ranks.from_first(lambda: _is_same_fit(saved, identity)):
            # Rounding, on other ranks or processors, has led the run another way.
            saved = {}
            self._fits = self._fits[:number]

        def keep(**state: Any) -> None:
            self._fits[number : number + 1] = [identity | {key: np.array(value) for key, value in state.items()}]
            self._store.update(self._fits)

        return saved, keep


@dataclass
class Resumable(Context):
    checkpoint: Checkpoint | None = None


def bookmark(context: Context, method: str, start: np.ndarray, precisions: int) -> tuple[State, Callable[..., None]]:
    """The state at which a fit was interrupted (empty if none), and a function to take its state at each iteration."""
    checkpoint = context.checkpoint if isinstance(context, Resumable) else None
    # The first rank writes the file, and knows nothing of a fit that only some of the ranks make.
    if checkpoint is None or context.ranks is not checkpoint.ranks:
        return {}, lambda **state: None
    return checkpoint.enter(context, {"kind": np.array(f"{method} {len(start)} {precisions}"), "start": start.copy()})


def _is_same_fit(saved: State, identity: State) -> bool:
    start = identity["start"]
    if saved["kind"] != identity["kind"]:
        return False
    return bool(np.linalg.norm(saved["start"] - start) <= _SAME_START * np.linalg.norm(start))
