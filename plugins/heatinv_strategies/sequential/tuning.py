"""The look-ahead and the filters' settings, from how the sensors answer each frequency. No reading is used."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.linalg import block_diag

from heatinv.plugin import InputError
from heatinv_strategies.sequential.plant import Step
from heatinv_strategies.sequential.spatial import GENTLEST_BEND, PLANE

# More filters would lie closer to the best one, and each costs time and memory.
_FILTERS = 12
# The stiffest filter's time constant, in look-aheads. A stiffer one would gain little, as it cannot look further.
_SLOWEST = 10.0
# The weakest response that is still followed, beside that at the look-ahead. No logger resolves a weaker one.
_FAINTEST = 1e-5
# The signal, in noise levels, that an unknown may cause at the start without surprise. More would cost digits.
_VAGUE = 1e4
# A mix of spatial modes is resolved if the sensors feel it at least this strongly, beside the one that they feel most.
_RESOLVED = 0.02
# The first mode that is not resolved gets ω = this × the cut-off, which leaves it about as much room as the noise.
_UNRESOLVED_STIFFNESS = 0.5
# If all the resolved modes are planes, the first that bends is expected to hold this share of their mean square.
_BEND_BESIDE_PLANES = 0.1
# The size of the unresolved modes is judged from this many resolved ones: an even and an odd one.
_REFERENCE_MODES = 2

# A burst filter follows a load that changes at will from one reading to the next, up to a size. Each has this many
# times the intensity of the one before, so that three reach bursts of thousands of noise levels.
_BURST_FILTERS = 3
_BURST_RATIO = 300.0
# They serve a load whose fastest change reaches a sensor with this share of the response at the look-ahead. Behind a
# thicker wall a burst is spread over several readings anyway, and such a filter would only magnify spikes.
_PROMPT = 0.02

_MOST_AHEAD = 5000  # readings in the default look-ahead, each of which takes memory
_SHORTEST_SCALE = 4  # steps; a shorter look-ahead is tuned for as if it were this long
# The frequencies, as angles per step: from all but constant to just short of Nyquist's, where a response can vanish.
_LOWEST_ANGLE = 1e-5
_HIGHEST_ANGLE = 0.8 * np.pi
_ANGLE_OVER_RECORD = 0.1  # the lowest frequency turns no further than this in the whole record
_FREQUENCIES = 160  # enough to follow the phase from one to the next
_BLIND = 1e-6  # a sensor with less than this share of the strongest response says nothing of the delay
# At a depth d, a flux of frequency ω arrives late by d √(ω / 2α) + π/4. That is π where ω d² / α is this.
_HALF_PERIOD_LATE = 11


class Group(NamedTuple):
    """One unknown's place among the spatial modes."""

    name: str
    span: slice
    varies: bool  # in time


class Spectrum:
    """The plant's frequency response. `gains` are frequencies by sensors by spatial modes, in noise levels."""

    def __init__(self, step: Step, length: float, duration: float, weights: np.ndarray) -> None:
        self.length = length
        lowest = min(_ANGLE_OVER_RECORD / duration, _LOWEST_ANGLE / length)
        self.frequencies = np.geomspace(lowest, _HIGHEST_ANGLE / length, _FREQUENCIES)
        shifts = np.exp(1j * self.frequencies * length)
        self.gains = weights[:, None] * np.array([_transfer(step, shift, len(weights)) for shift in shifts])

    def delay(self, group: Group) -> float:
        """Depth² / diffusivity of the nearest sensor, from the frequency that reaches it half a period late."""
        gains = self.gains[:, :, group.span]
        # Each sensor under the mix of modes that it feels most. That takes off its phase at the lowest frequency.
        felt = np.einsum("fsp,sp->fs", gains, gains[0].conj())
        felt = felt[:, np.abs(felt[0]) > _BLIND * np.abs(felt[0]).max()]
        # Put that phase back. Squaring drops the sign, which is arbitrary in a mode.
        slowest = gains[0].ravel()
        first_lag = abs(np.angle(slowest[np.abs(slowest).argmax()] ** 2) / 2)
        late = np.unwrap(np.angle(felt), axis=0) - first_lag < -np.pi
        if not late.any(axis=0).all():
            return 0.0
        return _HALF_PERIOD_LATE / self.frequencies[np.argmax(late, axis=0).max()]

    def strengths(self, group: Group) -> np.ndarray:
        """Frequencies by singular values."""
        return np.linalg.svd(self.gains[:, :, group.span], compute_uv=False)


def _transfer(step: Step, shift: complex, sensors: int) -> np.ndarray:
    """Sensors by modes: (C (z − A)⁻¹ B(z) + D(z)) / z at z = `shift`, where B and D are before + z after."""
    size = step.by_state.shape[1]
    drive = step.before + shift * step.after
    if len(step.decay):
        state = drive[:size] / (shift - step.decay)[:, None]
    else:
        state = np.linalg.solve(shift * np.eye(size) - step.by_state[:size], drive[:size])
    return (step.by_state[-sensors:] @ state + drive[size:]) / shift


def look_ahead(spectrum: Spectrum, groups: Sequence[Group], delays: float, fewest_steps: int) -> float:
    """In seconds: so many `delays` of the unknown that lies furthest from a sensor, in whole steps."""
    longest = max((spectrum.delay(group) for group in groups if group.varies), default=None)
    if longest is None:
        return 0.0
    steps = np.clip(round(delays * longest / spectrum.length), fewest_steps, _MOST_AHEAD)
    return float(steps * spectrum.length)


class _Prior(NamedTuple):
    """Of one unknown's spatial modes. The first three are filters by modes."""

    intensity: np.ndarray
    stiffness: np.ndarray
    memory: np.ndarray  # one over the cut-off frequency
    vague: np.ndarray  # the variance at the start


def filter_settings(
    spectrum: Spectrum, groups: Sequence[Group], curvatures: np.ndarray, lookahead: float, signal: np.ndarray
) -> dict[str, np.ndarray]:
    """A bank of priors, each a second-order process for every spatial mode: q'' + √2 ω q' + ω² q = white noise.

    That is the penalty on curvature in time and space, with weights at which the filter follows the readings up
    to its own cut-off frequency. `signal` is each mode's greatest effect on the readings, in noise levels.

    The keys are part of the prepared file: `intensity` is that of the white noise, and `stiffness` is ω.
    """
    scale = max(lookahead, _SHORTEST_SCALE * spectrum.length)
    at_scale = min(int(np.searchsorted(spectrum.frequencies, 1 / scale)), len(spectrum.frequencies) - 1)
    filters = _FILTERS if any(group.varies for group in groups) else 1
    priors = []
    allowances = []
    resolved = np.zeros(len(curvatures), bool)
    prompt = np.zeros(len(curvatures), bool)
    diffuse = 0  # how many readings it takes to fix the start
    for group in groups:
        strengths = spectrum.strengths(group)
        own = curvatures[group.span]
        response = strengths[at_scale, 0] if group.varies else signal[group.span].max()
        if not response > 0:
            raise InputError(f"no fitted sensor responds to '{group.name}', so it cannot be estimated")
        count = int(np.count_nonzero(strengths[at_scale] > _RESOLVED * strengths[at_scale, 0]))
        resolved[group.span][:count] = True
        allowances.append(_unresolved_allowance(own, count))
        planes = int(np.count_nonzero(own[:count] == 0))
        if group.varies:
            priors.append(_varying_prior(spectrum, strengths[:, 0], own, count, scale, at_scale))
            prompt[group.span] = strengths[-1, 0] > _PROMPT * response
            diffuse += 2 * planes  # a value and a slope
        else:
            priors.append(_constant_prior(filters, own, response))
            diffuse += planes

    prior = _Prior(*(np.hstack(parts) for parts in zip(*priors, strict=True)))
    burst_filters = _BURST_FILTERS if prompt.any() else 0
    first_variance = _first_variance(prior, scale)
    growth = np.where(prompt, _BURST_RATIO, 1.0) ** np.arange(1, burst_filters + 1)[:, None]
    # In all but their intensity, the burst filters are like the nimblest of the others.
    like = np.minimum(np.arange(filters + burst_filters), filters - 1)
    return {
        "intensity": np.vstack([prior.intensity, growth * prior.intensity[-1]]),
        "stiffness": prior.stiffness[like],
        "first_variance": first_variance[like],
        "memory": prior.memory.max(axis=1)[like] if filters > 1 else np.array([np.inf]),
        "burst_filters": np.array(burst_filters),
        "diffuse": np.array(diffuse),
        "resolved": resolved,
        "fineness": block_diag(*allowances),
        "vague": prior.vague,
    }


def _varying_prior(
    spectrum: Spectrum, gain: np.ndarray, curvatures: np.ndarray, resolved: int, scale: float, at_scale: int
) -> _Prior:
    """At its cut-off the process, seen through the body, is as strong as the noise: intensity gain² / ω⁴ = step."""
    frequencies = spectrum.frequencies
    fast_enough = frequencies >= min(1 / (_SLOWEST * scale), frequencies[at_scale])
    visible = np.minimum.accumulate(gain) > _FAINTEST * gain[: at_scale + 1].min()
    band = fast_enough & visible
    log_intensities = np.maximum.accumulate(np.log(spectrum.length * frequencies[band] ** 4 / gain[band] ** 2))
    chosen = np.linspace(log_intensities[0], log_intensities[-1], _FILTERS)[:, None]
    cut_offs = np.interp(chosen, log_intensities, frequencies[band])

    first_unresolved = curvatures[min(resolved, len(curvatures) - 1)]
    first_curved = curvatures[curvatures > 0].min(initial=np.inf)
    wavenumbers = (curvatures / max(first_unresolved, first_curved)) ** 0.25
    for_each_mode = np.ones(len(curvatures))
    return _Prior(
        intensity=np.exp(chosen) * for_each_mode,
        stiffness=_UNRESOLVED_STIFFNESS * cut_offs * wavenumbers,
        memory=for_each_mode / cut_offs,
        vague=(_VAGUE / gain[at_scale]) ** 2 * for_each_mode,
    )


def _constant_prior(filters: int, curvatures: np.ndarray, signal: float) -> _Prior:
    nothing = np.zeros((filters, len(curvatures)))
    vague = (_VAGUE / signal) ** 2 / (1 + curvatures / GENTLEST_BEND)
    return _Prior(intensity=nothing, stiffness=nothing, memory=nothing, vague=vague)


def _first_variance(prior: _Prior, scale: float) -> np.ndarray:
    """Filters by (values, slopes): those of the stationary process, or vague ones where these are smaller."""
    with np.errstate(divide="ignore", invalid="ignore"):
        of_values = np.fmin(prior.vague, prior.intensity / (2 * np.sqrt(2) * prior.stiffness**3))
    is_stationary = of_values < prior.vague
    of_slopes = of_values * np.where(is_stationary, prior.stiffness**2, scale**-2)
    return np.hstack([of_values, np.where(prior.intensity > 0, of_slopes, 0)])


def _unresolved_allowance(curvatures: np.ndarray, resolved: int) -> np.ndarray:
    """Modes by modes: the variance of an unresolved mode, for each unit of the square of a resolved one.

    A mode's mean square is taken to fall as one over its curvature, from that of the finest resolved modes.
    """
    unresolved = curvatures[resolved:]
    finest = curvatures[resolved - 1] or _BEND_BESIDE_PLANES * unresolved.min(initial=PLANE)
    allowance = np.zeros((len(curvatures), len(curvatures)))
    allowance[resolved:, max(resolved - _REFERENCE_MODES, 0) : resolved] = finest / unresolved[:, None].clip(PLANE)
    return allowance
