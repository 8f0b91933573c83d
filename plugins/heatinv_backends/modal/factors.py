"""The readings' derivatives with respect to unknown loads, as a few products of time and space."""

from collections.abc import Mapping

import numpy as np
from scipy.linalg import qr, solve_triangular

from heatinv.plugin import Factors, Parameters
from heatinv_backends.modal.decay import march
from heatinv_backends.modal.modes import Modes
from heatinv_backends.modal.signals import UNIT, Signal

_TOLERANCE = 1e-11
# With fewer shapes, or with more times by time functions, a chain of stages is the cheaper form.
_FEWEST_SHAPES = 5
_LARGEST_IN_TIME = 700_000


def worth_factoring(parameters: Parameters, times: np.ndarray) -> bool:
    varying = [(basis.time.size, basis.space.size) for basis in parameters.bases.values() if basis.time]
    return (
        sum(shapes for _, shapes in varying) >= _FEWEST_SHAPES
        and max(functions for functions, _ in varying) * len(times) <= _LARGEST_IN_TIME
    )


def load_factors(
    modes: Modes, loads: Mapping[str, slice], parameters: Parameters, start: float, times: np.ndarray
) -> list[Factors]:
    """For each unknown; zero for one that is no load. Every mode's history is a mix of those of a few of them."""
    rates, mixes = _skeleton(modes.rates, np.diff(times, prepend=start))
    factors, skip = [], int(times[0] <= start)
    for name, basis in parameters.bases.items():
        if name not in loads:
            factors.append(Factors(np.zeros((1, len(times), 1)), np.zeros((1, len(modes.output), basis.size))))
            continue
        own, axis = loads[name], basis.time
        forcing, direct, signal = modes.forcing[:, own], modes.direct[:, own], UNIT
        if axis:
            signal = Signal(lambda at, axis=axis: axis.design(at).toarray(), axis.size, axis.breaks, axis.degree)  # type: ignore[misc]
        else:
            # A free decay is a constant less a response to a step.
            forcing = forcing - modes.rates[:, None] * modes.initial[:, own]
            direct = direct + modes.output @ modes.initial[:, own]
        time = np.zeros((len(rates) + 3, len(times), signal.width))
        time[-1, :skip] = signal.function(times[:1])
        for rows, amplitudes, value, slope in march(rates, signal, start, times[skip:]):
            time[:-1, skip:][:, rows] = np.concatenate([amplitudes.swapaxes(0, 1), value[None], slope[None]])
        space = [
            *((modes.output * mix) @ forcing for mix in mixes),
            direct,
            modes.direct_rate[:, own],
            modes.at_start[:, own],
        ]
        used = [part.any() for part in space]
        used[0] = True
        factors.append(Factors(time[used], np.array([part for part, kept in zip(space, used, strict=True) if kept])))
    return factors


def _skeleton(rates: np.ndarray, steps: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Some of the rates, and as those by all, how each one's response to a step is made of theirs."""
    shortest = steps[steps > 0].min()
    delays = np.geomspace(1e-4 * shortest, steps.sum(), 300)[:, None]
    responses = -np.expm1(-np.maximum(rates * delays, 1e-100)) / np.maximum(rates, 1e-100 / delays)
    # What is much briefer than a step counts only by its integral.
    sizes = responses[-1]
    triangle, order = qr(responses / sizes * np.minimum(delays / shortest, 1), mode="r", pivoting=True)
    count = int((np.abs(np.diag(triangle)) > _TOLERANCE).sum())
    mixes = solve_triangular(triangle[:count, :count], triangle[:count])[:, np.argsort(order)]
    return rates[order[:count]], mixes * sizes / sizes[order[:count], None]
