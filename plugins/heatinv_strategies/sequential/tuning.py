"""The look-ahead and the filters' settings, from how the sensors answer each frequency. No reading is used."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from heatinv.plugin import InputError
from heatinv_strategies.sequential.plant import Step

_FILTERS = 12
_MOST_AHEAD = 5000  # readings
_SLOWEST = 10.0  # the stiffest filter's time constant, in look-aheads
_FAINTEST = 1e-5  # the weakest answer that is still followed, beside that at the look-ahead
_VAGUE = 1e4  # the signal, in noise levels, that an unknown may cause at the start without surprise


class Group(NamedTuple):
    """One unknown's place among the smooth shapes."""

    name: str
    span: slice
    varies: bool  # in time


class Spectrum:
    """`gains` are frequencies by sensors by shapes, in noise levels."""

    def __init__(self, step: Step, length: float, duration: float, weights: np.ndarray) -> None:
        self.length = length
        self.frequencies = np.geomspace(min(0.1 / duration, 1e-5 / length), 0.8 * np.pi / length, 160)
        size, gains = step.by_state.shape[1], []
        for turn in np.exp(1j * self.frequencies * length):
            drive = step.before + turn * step.after
            if len(step.decay):
                state = drive[:size] / (turn - step.decay)[:, None]
            else:
                state = np.linalg.solve(turn * np.eye(size) - step.by_state[:size], drive[:size])
            gains.append(weights[:, None] * (step.by_state[-len(weights) :] @ state + drive[size:]) / turn)
        self.gains = np.array(gains)

    def delay(self, group: Group) -> float:
        """Depth² / diffusivity of the nearest sensor, from where a wave reaches it half a period late."""
        gains = self.gains[:, :, group.span]
        # Each sensor under the mix of shapes that it feels most. That takes off its phase at the lowest frequency.
        gains = np.einsum("fsp,sp->fs", gains, gains[0].conj())
        gains = gains[:, np.abs(gains[0]) > 1e-6 * np.abs(gains[0]).max()]
        slowest = self.gains[0, :, group.span].ravel()
        lead = np.angle(slowest[np.abs(slowest).argmax()] ** 2) / 2
        phases = np.unwrap(np.angle(gains), axis=0) - abs(lead)
        late = (phases < -np.pi).any(axis=0)
        if not late.all():
            return 0.0
        return 11 / self.frequencies[np.argmax(phases < -np.pi, axis=0).max()]

    def strengths(self, group: Group) -> np.ndarray:
        """Frequencies by singular values."""
        return np.linalg.svd(self.gains[:, :, group.span], compute_uv=False)


def look_ahead(spectrum: Spectrum, groups: Sequence[Group], factor: float, fewest: int) -> float:
    delay = max((spectrum.delay(group) for group in groups if group.varies), default=None)
    if delay is None:
        return 0.0
    return float(np.clip(round(factor * delay / spectrum.length), fewest, _MOST_AHEAD) * spectrum.length)


def filter_settings(
    spectrum: Spectrum, groups: Sequence[Group], roughness: np.ndarray, ahead: float, signal: np.ndarray
) -> Mapping[str, np.ndarray]:
    """A bank of priors, each a second-order process for every shape: q'' + √2 ω q' + ω² q = white noise.

    That is the penalty on curvature in time and space, with weights at which the filter follows the readings up
    to its own cut-off frequency. `signal` is each shape's greatest effect on the readings, in noise levels.
    """
    frequencies, scale = spectrum.frequencies, max(ahead, 4 * spectrum.length)
    count = _FILTERS if any(group.varies for group in groups) else 1
    intensity, stiffness, cut_offs = (np.zeros((count, len(roughness))) for _ in range(3))
    vague, resolved = np.zeros(len(roughness)), np.zeros(len(roughness), bool)
    fineness = np.zeros((len(roughness),) * 2)
    middle = min(int(np.searchsorted(frequencies, 1 / scale)), len(frequencies) - 1)
    for group in groups:
        strengths, own = spectrum.strengths(group), roughness[group.span]
        if not (strengths[middle, 0] if group.varies else signal[group.span].max()) > 0:
            raise InputError(f"no fitted sensor responds to '{group.name}', so it cannot be estimated")
        seen = int((strengths[middle] > 0.02 * strengths[middle, 0]).sum())
        resolved[group.span][:seen] = True
        first = group.span.start + seen
        fineness[first : group.span.stop, max(first - 2, group.span.start) : first] = (
            own[seen - 1] or own[seen:].min(initial=1) / 10
        ) / own[seen:, None].clip(1)
        if not group.varies:
            vague[group.span] = (_VAGUE / signal[group.span].max()) ** 2 / (1 + own / 500)
            continue
        gain = strengths[:, 0]
        vague[group.span] = (_VAGUE / gain[middle]) ** 2
        band = (frequencies >= min(1 / (_SLOWEST * scale), frequencies[middle])) & (
            np.minimum.accumulate(gain) > _FAINTEST * min(gain[: middle + 1])
        )
        # At the cut-off the process, seen through the body, is as strong as the noise.
        levels = np.maximum.accumulate(np.log(spectrum.length * frequencies[band] ** 4 / gain[band] ** 2))
        chosen = np.linspace(levels[0], levels[-1], count)
        cut_offs[:, group.span] = np.interp(chosen, levels, frequencies[band])[:, None]
        intensity[:, group.span] = np.exp(chosen)[:, None]
        # The first shape that the sensors cannot tell from the others is given about as much room as the noise.
        finest = max(own[min(seen, len(own) - 1)], own[own > 0].min(initial=np.inf))
        stiffness[:, group.span] = 0.5 * cut_offs[:, group.span] * (own / finest) ** 0.25
    with np.errstate(divide="ignore", invalid="ignore"):
        spread = np.fmin(vague, intensity / (2 * np.sqrt(2) * stiffness**3))
    return {
        "intensity": intensity,
        "stiffness": stiffness,
        "first_variance": np.hstack(
            [spread, np.where(intensity > 0, spread * np.where(spread < vague, stiffness**2, scale**-2), 0)]
        ),
        "memory": 1 / np.where(cut_offs > 0, cut_offs, np.inf).min(axis=1) if count > 1 else np.array([np.inf]),
        "diffuse": np.array(
            sum((2 if group.varies else 1) * int((resolved & (roughness == 0))[group.span].sum()) for group in groups)
        ),
        "resolved": resolved,
        "fineness": fineness,
        "vague": vague,
    }
