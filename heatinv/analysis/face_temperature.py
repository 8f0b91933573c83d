"""The band of the mean temperature of a face under an unknown flux."""

import numpy as np

from heatinv.analysis.bands import NORMAL
from heatinv.analysis.heat import Columns, with_face_sensors
from heatinv.errors import HeatinvError
from heatinv.model.capabilities import HasSurfaces
from heatinv.model.parameters import on_bases
from heatinv.model.protocols import Context, Model
from heatinv.problem.features import CHANGING
from heatinv.problem.problem import Problem
from heatinv.problem.quantity import Quantity

_DRAWS = 100  # which give the band's width to 7 %
_EVEN = 0.2  # steps within this share of their mean count as equal, which a band can bear
# Under these the response to a flux depends on when it comes.
_NOT_INVARIANT = CHANGING | {"steady start", "periodic start"}


def temperature_band(
    problem: Problem,
    model: Model,
    fitted: np.ndarray,
    errors: np.ndarray,
    context: Context,
    place: Quantity,
    temperature: np.ndarray,
) -> Columns:
    """The limits about the face's `temperature`, or none. `errors` has a column for each draw of the coefficients."""
    if errors.shape[1] > 2 * _DRAWS:
        errors = errors[:, :: errors.shape[1] // _DRAWS]  # from all along the chains
    errors = errors[:, :_DRAWS]
    changes: np.ndarray | None
    if _follows_step_response(problem, model, place):
        changes = _by_step_response(problem, model, place, fitted, errors, temperature)
    else:
        changes = _by_a_sensor(problem, model, place, fitted, errors, context)
    if changes is None:
        return {}
    half_width = NORMAL * np.sqrt(np.mean(changes**2, axis=1))
    return {"temperature_lower": temperature - half_width, "temperature_upper": temperature + half_width}


def _follows_step_response(problem: Problem, model: Model, place: Quantity) -> bool:
    """Whether the temperature is a convolution with this flux alone, on even steps."""
    parameters = model.parameters
    basis = parameters.bases[str(place.unknown)]
    in_the_body = [own for places in parameters.places.values() for own in places if own.key[0] != "sensor"]
    if in_the_body != [place] or basis.space.axes or problem.features & _NOT_INVARIANT:
        return False
    if not basis.time:
        return True
    steps = np.diff(np.union1d(problem.start, problem.readings.times))
    return bool(np.abs(steps / steps.mean() - 1).max() < _EVEN)


def _by_step_response(
    problem: Problem, model: Model, place: Quantity, fitted: np.ndarray, errors: np.ndarray, temperature: np.ndarray
) -> np.ndarray:
    """Duhamel's integral δT(t) = δq(0) S(t) + ∫ δq'(s) S(t - s) ds, where S is the response to a step of flux."""
    assert isinstance(model, HasSurfaces)
    name = str(place.unknown)
    span = model.parameters.slices[name]
    height = np.abs(fitted[span]).max() or 1.0
    stepped = fitted.copy()
    stepped[span] += height  # the functions sum to one
    response = (model.surface(place, stepped).temperatures[:, 0] - temperature) / height
    axis = model.parameters.bases[name].time
    if axis is None:
        return response[:, None] * errors[span]
    times = np.union1d(problem.start, problem.readings.times)
    unread = len(times) - len(response)
    response = np.pad(response, (unread, 0))
    over_steps = (response[1:] + response[:-1]) / 2
    over_steps[0] = 2 / 3 * response[1]  # it starts as √t
    flux = axis.design(times) @ errors[span]
    length = 1 << (2 * len(times)).bit_length()
    spectrum = np.fft.rfft(over_steps, length) * np.fft.rfft(np.diff(flux, axis=0).T, length)
    changes = response[:, None] * flux[0]
    changes[1:] += np.fft.irfft(spectrum, length)[:, : len(over_steps)].T
    return changes[unread:]


def _by_a_sensor(
    problem: Problem, model: Model, place: Quantity, fitted: np.ndarray, errors: np.ndarray, context: Context
) -> np.ndarray | None:
    """Through the Jacobian of a variation that has a sensor on the face. That holds for any physics and unknowns."""
    if not problem.transient or problem.data is None:
        return None
    earlier = list(context.warnings)
    try:
        fixed = on_bases(problem, model.parameters.bases)
        variation = with_face_sensors(fixed, str(place.key[1]), ("temperature",), pieces=1)
        changes = context.build(variation).jacobian(fitted).apply(errors)[:, -1]
    except HeatinvError:
        return None
    finally:
        context.warnings[:] = earlier
    return changes[np.searchsorted(variation.readings.times, problem.readings.times)]
