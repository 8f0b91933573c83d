"""A camera's frames as temperatures, without the readings that cannot be trusted."""

from collections import Counter
from collections.abc import Iterator

import numpy as np

from heatinv.errors import InputError
from heatinv.problem.camera_checks import counted_frames
from heatinv.problem.consistency import ABSOLUTE_ZERO
from heatinv.problem.problem import Problem
from heatinv.problem.values import Table

_READINGS_A_PIECE = 2_000_000  # that are read at once: enough to hide each read's cost, and few enough for the cache
_SAMPLED_FRAMES = 24  # in which dead pixels and the level of saturation are sought
_FEWEST_TO_TELL_DEAD = 5  # frames; in fewer, a rounded reading may stand still by chance
_SMOOTH_STEPS = 3  # of the film's rounding. A still patch that differs less from its surroundings is just cold.
_PILED_UP = 5  # times as many readings at the highest level as at the next: they have been clipped
_COLDEST = -10.0  # K; colder than this is a slip of unit and no noise
_WARM_IN_KELVIN = (260.0, 330.0)  # what a room reads in kelvin


class Footage:
    """The frames that count, within the region of interest, in the problem's unit.

    Attributes:
        times: Of those frames, in s.
        shape: The rows and the columns of each.
        unmasked, usable: Masks of that shape. The usable pixels are neither masked nor dead.
        left_out: The readings that `read` has left out so far, by cause.
        offset, saturation: The camera's, with those that were found from the film.
        quiet_frames: How many frames gave the pixels' offsets; 0 if none did.
    """

    def __init__(self, problem: Problem, index: int) -> None:
        self.camera = camera = problem.camera[index]
        self.key = ("camera", index)
        self._counted = counted_frames(problem, camera)
        self.times = camera._clock[self._counted]
        self.offset: float | np.ndarray = camera.offset + _conversion(camera.temperature_unit, problem)

        stride = -(-len(self.times) // _SAMPLED_FRAMES)
        sample = self._raw(slice(self._counted.start, self._counted.stop, stride)).astype(float)
        sample[~np.isfinite(sample)] = np.nan
        self.shape: tuple[int, int] = (sample.shape[1], sample.shape[2])
        self._masked = np.zeros(self.shape, bool)
        if camera.mask is not None:
            self._masked = np.nan_to_num(np.atleast_2d(camera.mask))[camera._window] == 0
        sample[:, self._masked] = np.nan
        self._dead = _dead_pixels(sample)
        sample[:, self._dead] = np.nan
        self.unmasked = ~self._masked
        self.usable = self.unmasked & ~self._dead
        if np.isnan(sample).all():
            raise InputError("every pixel is masked, dead or without a reading", self.key)
        self.saturation = self._level_of_saturation(sample)
        self.warnings = list(self._check_unit(problem, sample[np.isfinite(sample).any(axis=(1, 2))][0]))
        self.warnings += self._check_logs(problem)

        self.left_out: Counter[str] = Counter()
        self.quiet_frames = 0
        if camera.quiet_until is not None:
            self._take_off_offsets(camera.quiet_until, float(problem.quantities["initial", "temperature"]()))

    def pieces(self) -> list[slice]:
        """The frames, in runs that are each small enough to read at once."""
        return self._pieces(len(self.times))

    def read(self, frames: slice) -> np.ndarray:
        """Some of the frames that count, by rows by columns, in single precision. NaN is left out."""
        first = self._counted.start
        start, stop, step = frames.indices(len(self.times))
        return self._temperatures(self._raw(slice(first + start, first + stop, step)))

    def _pieces(self, frames: int) -> list[slice]:
        _, rows, columns = self.camera._shape
        length = max(1, _READINGS_A_PIECE // (rows * columns))
        return [slice(start, min(start + length, frames)) for start in range(0, frames, length)]

    def _raw(self, frames: slice) -> np.ndarray:
        camera = self.camera
        assert camera.frames is not None
        count, rows, columns = camera._shape
        try:
            # A single picture has no axis of frames.
            stored = camera.frames[:] if count == 1 else camera.frames[frames]
        except InputError as error:
            raise InputError(error.message, (*self.key, "file")) from None
        if np.ma.isMaskedArray(stored):  # as a netCDF library's variable gives them
            stored = np.ma.filled(stored.astype(float), np.nan)
        return np.asarray(stored).reshape(-1, rows, columns)[:, *camera._window]

    def _temperatures(self, raw: np.ndarray) -> np.ndarray:
        with np.errstate(over="ignore", invalid="ignore"):
            temperatures = raw.astype(np.float32)
            temperatures *= self.camera.scale
            temperatures += self.offset
        missing = ~np.isfinite(temperatures) & self.usable
        saturated = (raw >= self.saturation) & self.usable & ~missing
        causes = {"masked": self._masked, "dead": self._dead, "saturated": saturated, "missing": missing}
        counts = {cause: int(np.count_nonzero(np.broadcast_to(mask, raw.shape))) for cause, mask in causes.items()}
        self.left_out += Counter(counts)
        temperatures[missing | saturated | ~self.usable] = np.nan
        return temperatures

    def _level_of_saturation(self, sample: np.ndarray) -> float:
        """The stated one; or the level at which some pixels stay, above all others; or the top of the film's type."""
        if self.camera.saturation is not None:
            return self.camera.saturation
        highest = np.nanmax(sample)
        at_top = sample == highest
        below = sample[sample < highest]
        next_count = np.count_nonzero(below == below.max()) if below.size else sample.size
        is_piled_up = np.count_nonzero(at_top) > _PILED_UP * next_count and at_top.sum(axis=0).max() > 1
        # Simulated frames without noise stand still at their start, or all over.
        is_patch = not at_top[0].any() and at_top.any(axis=0).mean() < 0.5
        if is_piled_up and is_patch:
            return float(highest)
        dtype = self.camera.frames.dtype  # type: ignore[union-attr]
        return float(np.iinfo(dtype).max) if dtype.kind in "iu" else np.inf

    def _check_unit(self, problem: Problem, first_frame: np.ndarray) -> Iterator[str]:
        typical = float(np.nanmedian(first_frame) * self.camera.scale + np.mean(self.offset))
        unit = problem.unit("temperature")
        remedy = "Check its `scale`, `offset` and `temperature_unit`"
        if typical - _conversion("K", problem) < _COLDEST:
            raise InputError(f"reads {typical:.4g} {unit}, which is below absolute zero. {remedy}", self.key)
        initial = problem.quantities.get(("initial", "temperature"))
        if initial is not None and isinstance(initial.value, float):
            seems_other_unit = abs(abs(typical - initial.value) / -ABSOLUTE_ZERO["degC"] - 1) < 0.05
            if seems_other_unit and self.times[0] <= problem.start:
                message = f"first reads {typical:.4g} {unit}, but the body starts at {initial.value:g} {unit}"
                raise InputError(f"{message}. {remedy}", self.key)
        elif (
            self.camera.temperature_unit is None and unit == "°C" and _WARM_IN_KELVIN[0] < typical < _WARM_IN_KELVIN[1]
        ):
            yield (
                f"'{self.camera.name}' first reads {typical:.4g}, which was taken as °C. If it is in kelvin, give it "
                'temperature_unit = "K".'
            )

    def _check_logs(self, problem: Problem) -> Iterator[str]:
        """A logger has a clock of its own, and need not have run for as long as the camera."""
        for quantity in problem.quantities.values():
            for own in (quantity, *quantity.operands.values()):
                if own.column is None or not isinstance(own.value, Table):
                    continue
                logged = own.value.rows[:, 0]
                step = np.median(np.diff(logged)) if len(logged) > 1 else 0.0
                if logged[0] - step > problem.start or logged[-1] + step < self.times[-1]:
                    yield (
                        f"The column '{own.column}' covers {logged[0]:g} to {logged[-1]:g} s, but '{self.camera.name}' "
                        f"needs it from {problem.start:g} to {self.times[-1]:g} s, so it was taken as constant beyond "
                        "its ends. Check that the log and the film have the same clock."
                    )

    def _take_off_offsets(self, until: float, initial: float) -> None:
        self.quiet_frames = int(np.searchsorted(self.camera._clock, until, "right"))
        total = np.zeros(self.shape)
        count = np.zeros(self.shape)
        for piece in self._pieces(self.quiet_frames):
            frames = self._temperatures(self._raw(piece))
            total += np.nansum(frames, axis=0, dtype=float)
            count += np.isfinite(frames).sum(axis=0)
        # A pixel that has no reading then has no offset, and so none later either.
        own = np.where(count > 0, total / np.maximum(count, 1) - initial, np.nan)
        self.offset = (self.offset - own).astype(np.float32)
        self.left_out.clear()


def _conversion(unit: str | None, problem: Problem) -> float:
    """What a temperature in `unit` must gain to be in the problem's."""
    return ABSOLUTE_ZERO[problem.temperature_unit] - ABSOLUTE_ZERO[unit or problem.temperature_unit]


def _dead_pixels(sample: np.ndarray) -> np.ndarray:
    """Those that never change while the pixels around them do, or read something quite different."""
    ranges = np.fmax.reduce(sample) - np.fmin.reduce(sample)
    still = ranges == 0
    if len(sample) < _FEWEST_TO_TELL_DEAD or not still.any() or not (ranges > 0).any():
        return np.zeros(ranges.shape, bool)
    from scipy import ndimage

    steps = np.abs(np.diff(sample, axis=0))
    rounding = np.min(steps, where=steps > 0, initial=np.inf)
    patches, count = ndimage.label(still, np.ones((3, 3)))
    rims = np.where(ranges > 0, ndimage.maximum_filter(patches, 3), 0)
    levels = np.fmin.reduce(sample)
    numbers = np.arange(1, count + 1)
    rim_range = ndimage.median(ranges, rims, numbers)
    rim_level = np.append(0, ndimage.median(levels, rims, numbers))
    has_rim = np.append(False, np.isin(numbers, rims))
    rim_moves = np.append(False, rim_range > _SMOOTH_STEPS * rounding)
    return has_rim[patches] & (rim_moves[patches] | (np.abs(levels - rim_level[patches]) > _SMOOTH_STEPS * rounding))


def left_out_warnings(name: str, left_out: Counter[str], readings: int) -> Iterator[str]:
    """What the user masked needs no word."""
    causes = [f"{count:,} {cause}" for cause, count in left_out.items() if count and cause != "masked"]
    if causes:
        yield f"Of the {readings:,} readings of '{name}', these were left out: {', '.join(causes)}."
