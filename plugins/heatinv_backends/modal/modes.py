"""A linear problem in modal form, and its readings."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from heatinv_backends.modal.decay import FORGOTTEN, condensed_march
from heatinv_backends.modal.signals import UNIT, Signal, spans, values_at

TINY = 1e-100  # stands in for a zero that would be divided by
# Times are taken in runs that grow, since ever fewer modes are still moving. The longest bounds the memory.
_FIRST_RUN = 64
_RUN_GROWTH = 4
_LONGEST_RUN = 4096


def mean_decay(exponents: np.ndarray) -> np.ndarray:
    """(1 − exp(−x)) / x, which is 1 at x = 0. With x = rate t, t times this is a mode's response to a unit step."""
    exponents = np.where(exponents == 0, TINY, exponents)
    return -np.expm1(-exponents) / exponents


def rows_at_start(times: np.ndarray, start: float) -> int:
    """1 if the first of the times is the start itself, and else 0."""
    return int(times[0] <= start)


@dataclass(frozen=True, eq=False)
class Modes:
    """With loads g(t):  z' = -rates z + forcing g,  and readings  y = output z + direct g + direct_rate g'.

    At the start z = initial g and y = at_start g. A steady problem has no modes and only that instant.
    """

    rates: np.ndarray
    output: np.ndarray
    forcing: np.ndarray
    direct: np.ndarray
    direct_rate: np.ndarray
    initial: np.ndarray
    at_start: np.ndarray

    @classmethod
    def steady(cls, response: np.ndarray) -> "Modes":
        """From the response as sensors by loads."""
        sensors, loads = response.shape
        return cls(
            rates=np.zeros(0),
            output=np.zeros((sensors, 0)),
            forcing=np.zeros((0, loads)),
            direct=response,
            direct_rate=np.zeros_like(response),
            initial=np.zeros((0, loads)),
            at_start=response,
        )

    def mixed(self, mix: np.ndarray) -> "Modes":
        """The same system under the loads g = mix @ (new loads)."""
        names = ("forcing", "direct", "direct_rate", "initial", "at_start")
        return replace(self, **{name: getattr(self, name) @ mix for name in names})

    def respond(self, signals: Sequence[Signal], start: float, times: np.ndarray) -> np.ndarray:
        """The readings, as times by sensors, when `signals` side by side are the loads."""
        first_loads = values_at(signals, start)
        readings = np.zeros((len(times), len(self.output)), self.forcing.dtype)
        skip = rows_at_start(times, start)
        readings[:skip] = self.at_start @ first_loads
        if skip == len(times):
            return readings
        constant_loads = np.zeros(len(first_loads))
        for signal, columns in zip(signals, spans(signals), strict=True):
            if signal is UNIT:
                constant_loads[columns] = 1
            else:
                self._add_driven(readings[skip:], signal, columns, start, times[skip:])
        self._add_settling(readings[skip:], self.initial @ first_loads, constant_loads, times[skip:] - start)
        return readings

    def _add_driven(
        self, readings: np.ndarray, signal: Signal, columns: slice, start: float, times: np.ndarray
    ) -> None:
        """The response, from rest, to one signal that drives these `columns` of the loads."""
        forcing = self.forcing[:, columns]
        for rows, terms, slow, from_derivatives in condensed_march(self.rates, signal, start, times):
            slow_modes, derivatives = np.split(terms, [slow.sum()], axis=1)
            # Derivatives by signals by sensors: through the fast modes, and directly.
            by_derivatives = (from_derivatives[:-2].T[:, None] * forcing.T) @ self.output.T
            by_derivatives[0] += self.direct[:, columns].T
            if signal.degree:
                by_derivatives[1] += self.direct_rate[:, columns].T
            amplitudes = np.einsum("trp,rp->tr", slow_modes, forcing[slow])
            factors = np.hstack([amplitudes, derivatives.reshape(len(terms), (signal.degree + 1) * signal.width)])
            readings[rows] += factors @ np.vstack([self.output.T[slow], *by_derivatives])

    def _add_settling(self, readings: np.ndarray, state: np.ndarray, loads: np.ndarray, delays: np.ndarray) -> None:
        """The response from `state` under constant `loads`:  z = state exp(−rate t) + forcing t mean_decay(rate t)."""
        readings += self.direct @ loads
        forcing = self.forcing @ loads
        if not state.any() and not forcing.any():
            return
        first = 0
        while first < len(delays):
            rows = slice(first, first + min(_RUN_GROWTH * first + _FIRST_RUN, _LONGEST_RUN))
            moving = self.rates.real * delays[first] < FORGOTTEN
            settled = ~moving
            exponents = np.outer(delays[rows], self.rates[moving])
            driven = mean_decay(exponents) * delays[rows, None] * forcing[moving]
            readings[rows] += (state[moving] * np.exp(-exponents) + driven) @ self.output[:, moving].T
            readings[rows] += self.output[:, settled] @ (forcing[settled] / self.rates[settled])
            first = rows.stop

    def poles(self, loads: np.ndarray, slowest: float) -> tuple[np.ndarray, np.ndarray]:
        """Those of the decay under constant `loads`, with the residues as poles by sensors.

        Rates up to `slowest` are left out, since an insulated body's mean temperature does not decay.
        """
        decays = self.rates > slowest
        first = (self.initial @ loads)[decays]
        final = (self.forcing @ loads)[decays] / self.rates[decays]
        return -self.rates[decays], (first - final)[:, None] * self.output.T[decays]

    def step_responses(self, delays: np.ndarray) -> np.ndarray:
        """The readings some `delays` after each load is switched on: delays by sensors by loads."""
        exponents = np.outer(delays, self.rates)[:, :, None]
        driven = mean_decay(exponents) * delays[:, None, None] * self.forcing
        return self.output @ (np.exp(-exponents) * self.initial + driven) + self.direct
