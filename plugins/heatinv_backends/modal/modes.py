"""A linear problem in modal form, and its readings."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from heatinv_backends.modal.decay import FORGOTTEN, condensed_march
from heatinv_backends.modal.signals import UNIT, Signal, spans, values_at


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
        nothing = np.zeros((0, response.shape[1]))
        return cls(np.zeros(0), response[:, :0], nothing, response, 0 * response, nothing, response)

    def mixed(self, mix: np.ndarray) -> "Modes":
        """The same system under the loads g = mix @ (new loads)."""
        names = ("forcing", "direct", "direct_rate", "initial", "at_start")
        return replace(self, **{name: getattr(self, name) @ mix for name in names})

    def respond(self, signals: Sequence[Signal], start: float, times: np.ndarray) -> np.ndarray:
        """The readings, as times by sensors, when `signals` side by side are the loads."""
        first = values_at(signals, start)
        readings = np.zeros((len(times), len(self.output)), self.forcing.dtype)
        skip = int(times[0] <= start)
        readings[:skip] = self.at_start @ first
        if skip == len(times):
            return readings
        later, constant = readings[skip:], np.zeros(len(first))
        for signal, columns in zip(signals, spans(signals), strict=True):
            if signal is UNIT:
                constant[columns] = 1
                continue
            forcing = self.forcing[:, columns]
            for rows, terms, lasting, following in condensed_march(self.rates, signal, start, times[skip:]):
                own, derivatives = np.split(terms, [lasting.sum()], axis=1)
                amplitudes = np.tensordot(derivatives, following[:-2, :, None] * forcing[:, None], ((1, 2), (1, 2)))
                amplitudes[:, lasting] = np.einsum("trp,rp->tr", own, forcing[lasting])
                later[rows] += amplitudes @ self.output.T + derivatives[:, 0] @ self.direct[:, columns].T
                if signal.degree:
                    later[rows] += derivatives[:, 1] @ self.direct_rate[:, columns].T
        self._add_settling(later, self.initial @ first, constant, times[skip:] - start)
        return readings

    def _add_settling(self, readings: np.ndarray, state: np.ndarray, loads: np.ndarray, delays: np.ndarray) -> None:
        """The response from `state` under constant `loads`. Ever fewer modes are still on their way."""
        forcing, first = self.forcing @ loads, 0
        readings += self.direct @ loads
        while first < len(delays) and (state.any() or forcing.any()):
            rows, moving = slice(first, first + min(4 * first + 64, 4096)), self.rates.real * delays[first] < FORGOTTEN
            exponents = np.outer(delays[rows], self.rates[moving])
            exponents[exponents == 0] = 1e-100
            gone = -np.expm1(-exponents)
            amplitudes = state[moving] * np.exp(-exponents) + gone / exponents * delays[rows, None] * forcing[moving]
            readings[rows] += amplitudes @ self.output[:, moving].T
            readings[rows] += self.output[:, ~moving] @ (forcing[~moving] / self.rates[~moving])
            first = rows.stop

    def poles(self, loads: np.ndarray, slowest: float) -> tuple[np.ndarray, np.ndarray]:
        """Those of the decay under constant `loads`, with the residues as poles by sensors.

        Rates up to `slowest` are left out, since an insulated body's mean temperature does not decay.
        """
        decays = self.rates > slowest
        amplitudes = (self.initial @ loads)[decays] - (self.forcing @ loads)[decays] / self.rates[decays]
        return -self.rates[decays], amplitudes[:, None] * self.output.T[decays]

    def step_responses(self, delays: np.ndarray) -> np.ndarray:
        """The readings some `delays` after each load is switched on: delays by sensors by loads."""
        exponents = np.maximum(np.outer(delays, self.rates), 1e-100)[:, :, None]
        amplitudes = (
            np.exp(-exponents) * self.initial - np.expm1(-exponents) / exponents * delays[:, None, None] * self.forcing
        )
        return self.output @ amplitudes + self.direct
