"""The errors of the mean temperature of a face under an unknown flux."""

import numpy as np

from heatinv.analysis.heat import with_face_sensors
from heatinv.analysis.surfaces import FaceErrors
from heatinv.errors import HeatinvError
from heatinv.model.capabilities import HasSurfaces
from heatinv.model.parameters import on_bases
from heatinv.model.protocols import Context, Model
from heatinv.problem.features import CHANGING
from heatinv.problem.problem import Problem
from heatinv.problem.quantity import Quantity

# So many draws give the band's width to 7 %. A short record gets more, up to so many numbers.
_FEWEST_DRAWS = 100
_CHEAP_NUMBERS = 200_000
# The step of flux, over the fitted flux. Beside its response, those to the start and to the known loads vanish.
_HEIGHT = 1e9
_RANK = 0.01  # of the responses' largest singular value; the smaller ones hardly change a band
_EVEN = 0.2  # steps within this share of their mean count as equal, which a band can bear
# Under these the response to a flux depends on when it comes.
_NOT_INVARIANT = CHANGING | {"steady start", "periodic start"}


def temperature_errors(
    problem: Problem,
    model: Model,
    fitted: np.ndarray,
    errors: np.ndarray,
    context: Context,
    place: Quantity,
    *,
    may_build: bool,
) -> FaceErrors | None:
    """`errors` has a column for each draw of the coefficients. Only if it `may_build` does this make a new model."""
    count = max(_FEWEST_DRAWS, _CHEAP_NUMBERS // len(errors))
    errors = errors[:, :: max(errors.shape[1] // count, 1)][:, :count]  # from all along the chains, if any
    changes = None
    if _follows_step_response(problem, model, place):
        changes = _by_step_response(problem, model, place, fitted, errors)
    elif may_build:
        changes = _by_a_sensor(problem, model, place, fitted, errors, context)
    return None if changes is None else FaceErrors(errors, changes)


def _follows_step_response(problem: Problem, model: Model, place: Quantity) -> bool:
    """Whether the temperature is a convolution with this flux alone, on even steps."""
    parameters = model.parameters
    basis = parameters.bases[str(place.unknown)]
    in_the_body = [own for places in parameters.places.values() for own in places if own.key[0] != "sensor"]
    if in_the_body != [place] or problem.features & _NOT_INVARIANT:
        return False
    if basis.space.axes and "moving material" in problem.features:
        return False  # as it is not reciprocal
    if not basis.time:
        return True
    steps = np.diff(np.union1d(problem.start, problem.readings.times))
    return bool(np.abs(steps / steps.mean() - 1).max() < _EVEN)


def _by_step_response(
    problem: Problem, model: Model, place: Quantity, fitted: np.ndarray, errors: np.ndarray
) -> np.ndarray:
    """The sum, over the spatial basis functions, of each one's error convolved with its step response."""
    name = str(place.unknown)
    responses = _step_responses(model, place, fitted)
    errors = errors[model.parameters.slices[name]]
    axis = model.parameters.bases[name].time
    if axis is None:
        return responses @ errors
    # The responses are all much alike in time, so a few combinations of the functions will do.
    in_time, sizes, in_space = np.linalg.svd(responses, full_matrices=False)
    by_time_function = errors.reshape(axis.size, -1, errors.shape[1])
    times = np.union1d(problem.start, problem.readings.times)
    design = axis.design(times)
    changes = np.zeros((len(responses), errors.shape[1]))
    for index in np.flatnonzero(sizes > _RANK * sizes[0]):
        changes += _duhamel(sizes[index] * in_time[:, index], design @ (in_space[index] @ by_time_function))
    return changes


def _step_responses(model: Model, place: Quantity, fitted: np.ndarray) -> np.ndarray:
    """Of the face's mean temperature to a unit step of each spatial basis function φ, as times by functions.

    By reciprocity that is ∫ φ T dA / A, where T follows a unit step of uniform flux. So one solution serves for all.
    """
    assert isinstance(model, HasSurfaces)
    span = model.parameters.slices[str(place.unknown)]
    height = _HEIGHT * max(np.abs(fitted[span]).max(), 1.0)
    stepped = fitted.copy()
    stepped[span] = height  # the functions sum to one
    surface = model.surface(place, stepped)
    return surface.temperatures / height * surface.areas / surface.areas.sum()


def _duhamel(response: np.ndarray, flux: np.ndarray) -> np.ndarray:
    """δT(t) = δq(0) S(t) + ∫ δq'(s) S(t - s) ds, where S is the step `response`, for each column δq of `flux`.

    `flux` has a row for the start, even if that has no reading.
    """
    unread = len(flux) - len(response)
    response = np.pad(response, (unread, 0))
    over_steps = (response[1:] + response[:-1]) / 2
    over_steps[0] = 2 / 3 * response[1]  # it starts as √t
    length = 1 << (2 * len(flux)).bit_length()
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
