"""Views of every n-th point of a camera's map or film, which may be far too large to copy or even to read whole."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import replace

import numpy as np

from heatinv.analysis.record import Recovered

# Arithmetic on so many values takes a few hundredths of a second, and they are more than a picture shows.
MOST_VALUES = 2_000_000


def strided(shape: Sequence[int], most: int = MOST_VALUES) -> tuple[slice, ...]:
    """An index that keeps at most `most` values of an array. The longest axes are thinned first."""
    strides = [1] * len(shape)
    room = float(most)
    by_length = sorted(range(len(shape)), key=shape.__getitem__)
    for done, axis in enumerate(by_length):
        even_share = max(int(room ** (1 / (len(shape) - done))), 1)
        strides[axis] = max(math.ceil(shape[axis] / even_share), 1)
        room /= max(math.ceil(shape[axis] / strides[axis]), 1)
    return tuple(slice(None, None, stride) for stride in strides)


def rising(axes: Iterable[np.ndarray]) -> tuple[slice, ...]:
    """An index that turns round those axes that fall."""
    return tuple(slice(None, None, 1 if line[-1] >= line[0] else -1) for line in axes)


def is_large(unknown: Recovered) -> bool:
    """A curve never is, as it is no longer than the readings, which are held whole."""
    return len(unknown.axes) > 1 and unknown.value.size > MOST_VALUES


def thinned(unknown: Recovered) -> Recovered:
    """The unknown on every n-th point of its grid if it is large, and otherwise itself. Nothing is copied."""
    return sliced(unknown, strided(unknown.value.shape)) if is_large(unknown) else unknown


def sliced(unknown: Recovered, index: tuple[slice, ...]) -> Recovered:
    axes = {argument: line[kept] for (argument, line), kept in zip(unknown.axes.items(), index, strict=True)}
    return replace(
        unknown, axes=axes, value=unknown.value[index], lower=unknown.lower[index], upper=unknown.upper[index]
    )
