"""The readings' derivatives with respect to unknown loads, as a few Kronecker products of time and space."""

from collections.abc import Mapping

import numpy as np
from scipy.linalg import qr, solve_triangular

from heatinv.plugin import Axis, Factors, Parameters
from heatinv_backends.modal.decay import march
from heatinv_backends.modal.modes import Modes, mean_decay, rows_at_start
from heatinv_backends.modal.signals import UNIT, Signal

_TOLERANCE = 1e-11  # on each mode's step response, relative to its size; near what the pivoted QR can tell
# The step responses are matched at so many delays, from this share of the shortest step to the record's length.
_DELAYS = 300
_EARLIEST = 1e-4
# With fewer spatial basis functions, or with more times by time functions, a chain of stages is the cheaper form.
_FEWEST_IN_SPACE = 5
_LARGEST_IN_TIME = 700_000


def worth_factoring(parameters: Parameters, times: np.ndarray) -> bool:
    in_space = sum(basis.space.size for basis in parameters.bases.values() if basis.time)
    in_time = max((basis.time.size for basis in parameters.bases.values() if basis.time), default=0)
    return in_space >= _FEWEST_IN_SPACE and in_time * len(times) <= _LARGEST_IN_TIME


def load_factors(
    modes: Modes, loads: Mapping[str, slice], parameters: Parameters, start: float, times: np.ndarray
) -> list[Factors]:
    """For each unknown; zero for one that is no load.

    Every mode's history is a mix of those of a few skeleton modes, so

        Jacobian = Σ over the skeleton  (its history) ⊗ (output diag(mix) forcing),

    plus one product each for the load's value, its slope, and the first instant.
    """
    rates, mixes = _skeleton(modes.rates, np.diff(times, prepend=start))
    factors = []
    for name, basis in parameters.bases.items():
        if name not in loads:
            factors.append(Factors(np.zeros((1, len(times), 1)), np.zeros((1, len(modes.output), basis.size))))
            continue
        own = loads[name]
        forcing = modes.forcing[:, own]
        direct = modes.direct[:, own]
        if not basis.time:
            # A free decay is a constant less a response to a step.
            forcing = forcing - modes.rates[:, None] * modes.initial[:, own]
            direct = direct + modes.output @ modes.initial[:, own]
        in_time = _histories(rates, _basis_signal(basis.time) if basis.time else UNIT, start, times)
        in_space = [(modes.output * mix) @ forcing for mix in mixes]
        in_space += [direct, modes.direct_rate[:, own], modes.at_start[:, own]]
        initial = modes.initial[:, own]
        if basis.time and initial.any():
            # A steady start follows the load's first value, and then decays freely.
            first_values = basis.time.design(np.array([start])).toarray()
            in_time = np.vstack([in_time, _histories(rates, UNIT, start, times)[:-2] * first_values])
            in_space += [-(modes.output * mix * modes.rates) @ initial for mix in mixes] + [modes.output @ initial]
        # Products that are zero are dropped, but one must stay.
        used = [index for index, part in enumerate(in_space) if index == 0 or part.any()]
        factors.append(Factors(in_time[used], np.array([in_space[index] for index in used])))
    return factors


def _basis_signal(axis: Axis) -> Signal:
    return Signal(lambda times: axis.design(times).toarray(), axis.size, axis.breaks, axis.degree)


def _histories(rates: np.ndarray, signal: Signal, start: float, times: np.ndarray) -> np.ndarray:
    """The modes, the signal's value, its slope and its value at the start; each as times by the signal's columns."""
    histories = np.zeros((len(rates) + 3, len(times), signal.width))
    skip = rows_at_start(times, start)
    histories[-1, :skip] = signal.function(times[:1])
    for rows, amplitudes, value, slope in march(rates, signal, start, times[skip:]):
        histories[:-1, skip:][:, rows] = np.concatenate([amplitudes.swapaxes(0, 1), value[None], slope[None]])
    return histories


def _skeleton(rates: np.ndarray, steps: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """An interpolative decomposition of the modes' step responses, by pivoted QR: responses ≈ skeleton's @ mixes.

    Returns the skeleton's rates, and the mixes as skeleton by modes.
    """
    shortest = steps[steps > 0].min()
    delays = np.geomspace(_EARLIEST * shortest, steps.sum(), _DELAYS)[:, None]
    responses = delays * mean_decay(rates * delays)
    sizes = responses[-1]
    # What is much briefer than a step counts only by its integral.
    weights = np.minimum(delays / shortest, 1)
    triangle, order = qr(responses / sizes * weights, mode="r", pivoting=True)
    count = np.count_nonzero(np.abs(np.diag(triangle)) > _TOLERANCE)
    chosen = order[:count]
    mixes = solve_triangular(triangle[:count, :count], triangle[:count])[:, np.argsort(order)]
    return rates[chosen], mixes * sizes / sizes[chosen, None]
