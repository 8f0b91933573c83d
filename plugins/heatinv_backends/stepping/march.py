"""The temperature's whole history."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from heatinv.plugin import ComputationError, InputError
from heatinv_backends.stepping.equations import Equations
from heatinv_backends.stepping.instants import Instants, Setting, Unphysical
from heatinv_backends.stepping.newton import Newton
from heatinv_backends.stepping.scheme import stages

_SHORTEST = 1e-6  # of a step as planned
_LIKELY = "A likely cause is a property that changes too abruptly with T, or a source or flux that runs away with it"

type Guide = Callable[[np.ndarray], np.ndarray]  # from times to the temperatures at the nodes


@dataclass(frozen=True, eq=False)
class History:
    """`temperatures` are those at the start and then at each stage; `fluxes` are the sensors' at each edge."""

    setting: Setting
    edges: np.ndarray
    temperatures: np.ndarray
    fluxes: np.ndarray

    @property
    def at_edges(self) -> np.ndarray:
        return self.temperatures[::2]

    def at(self, times: np.ndarray) -> np.ndarray:
        """The temperatures at any times, linear between stages."""
        known = np.append(self.edges[0], stages(self.edges)[0])
        if len(known) == 1:
            return self.temperatures[[0] * len(times)]
        before = np.clip(np.searchsorted(known, times) - 1, 0, len(known) - 2)
        share = ((times - known[before]) / (known[before + 1] - known[before]))[:, None]
        return (1 - share) * self.temperatures[before] + share * self.temperatures[before + 1]


def march(
    equations: Equations,
    newton: Newton,
    batch: int,
    setting: Setting,
    edges: np.ndarray,
    like: Guide | None,
    tick: Callable[[], None],
    start: np.ndarray | None = None,
) -> History:
    """Step from edge to edge, halving any step that Newton's method fails on. `like` gives a history to guess from.

    It begins from the temperatures `start`, by default the problem's initial ones.
    """
    nodes, opening = equations.nodes, Instants(setting, edges[:1])
    initial = equations.initial(opening).value[:, :nodes] if start is None else start[None]
    first = np.where(equations.held, equations.faces(opening).value[:, :nodes], initial)
    try:
        heat, flux = (
            equations.evaluate(opening, initial).stores.value[0],
            equations.evaluate(opening, first).flows.value,
        )
    except Unphysical as error:
        raise InputError(f"at the start, {error}; correct it, or the initial and held temperatures") from None
    planned, temperatures, fluxes = edges, [first], [flux[:, nodes:]]
    done, count, trend = 0, min(batch, 64 if like else 4), np.zeros(nodes)
    fault, until = "", -np.inf
    while done < len(edges) - 1:
        own = edges[done : done + count + 1]
        times, lengths = stages(own)
        now = temperatures[-1][-1]
        if like is None:
            guess = now + trend * np.minimum(times - own[0], own[1] - own[0])[:, None]
        else:
            guess = like(np.append(own[0], times))
            guess = guess[1:] + (now - guess[0])
        try:
            try:
                solved = newton.solve(Instants(setting, times), lengths, heat, guess, patient=False)
            except Unphysical:
                if len(own) > 2:
                    raise
                solved = newton.solve(Instants(setting, times), lengths, heat, np.array([now, now]), patient=True)
        except Unphysical as error:
            count = max(1, (len(own) - 1) // 4)
            # Beside an invalid value Newton's method may only stall, so keep what a longer step ran into.
            if str(error) or own[0] >= until:
                fault, until = str(error), own[-1]
            if len(own) == 2:
                index = np.searchsorted(planned, own[0], "right")
                if (
                    own[1] - own[0] < _SHORTEST * (planned[index] - planned[index - 1])
                    or len(edges) > 20 * len(planned) + 500
                ):
                    cause = f"The likely cause: {fault}" if fault else _LIKELY
                    raise ComputationError(f"Newton's method did not converge at t = {own[0]:.6g} s. {cause}") from None
                edges = np.insert(edges, done + 1, own.mean())
            continue
        found, heat = solved.temperatures, solved.heat
        temperatures.append(found)
        fluxes.append(solved.fluxes[1::2])
        trend = (found[-1] - (found[-3] if len(found) > 2 else now)) / (own[-1] - own[-2])
        done, count = done + len(own) - 1, min(batch, 2 * count if solved.iterations <= 7 else count)
        tick()
    return History(setting, edges, np.vstack(temperatures), equations.space.ranks.sum(np.vstack(fluxes)))


def settle(equations: Equations, newton: Newton, setting: Setting, guesses: list[np.ndarray]) -> History:
    """The steady state, from the first of `guesses` that leads to it."""
    instants, cause = Instants(setting, np.zeros(1)), _LIKELY + ", so that there is no steady state"
    for guess in guesses:
        try:
            solved = newton.solve(instants, np.ones((1, 1)), np.zeros(equations.rows), guess, patient=True)
        except Unphysical as error:
            cause = f"The likely cause: {error}" if str(error) else cause
            continue
        return History(setting, np.zeros(1), solved.temperatures, equations.space.ranks.sum(solved.fluxes))
    raise ComputationError(f"Newton's method did not converge to a steady state. {cause}")
