"""The sensors as a warning speaks of them: a camera is one instrument, however many pixels it has."""

from typing import NamedTuple

import numpy as np

from heatinv.problem.problem import Problem


class Instrument(NamedTuple):
    name: str
    sensors: np.ndarray  # its columns of the readings
    is_camera: bool

    @property
    def quoted(self) -> str:
        return f"camera '{self.name}'" if self.is_camera else f"'{self.name}'"

    @property
    def subject(self) -> str:
        """For the start of a sentence."""
        return f"The {self.quoted}" if self.is_camera else self.quoted


def instruments_of(problem: Problem) -> list[Instrument]:
    members: dict[tuple[str, bool], list[int]] = {}
    for index, sensor in enumerate(problem.sensor):
        camera = sensor._camera
        members.setdefault((camera or str(sensor.name), camera is not None), []).append(index)
    return [Instrument(name, np.array(sensors), is_camera) for (name, is_camera), sensors in members.items()]


def instrument_of(problem: Problem, sensor: int) -> Instrument:
    return next(own for own in instruments_of(problem) if sensor in own.sensors)


def worst_first(instruments: list[Instrument], scaled: np.ndarray) -> list[Instrument]:
    """Those that have residuals, by their mean square. `scaled` is times by sensors, and NaN where unused."""
    counts = np.isfinite(scaled).sum(axis=0)
    squares = np.nansum(scaled**2, axis=0)
    used = [own for own in instruments if counts[own.sensors].any()]
    return sorted(used, key=lambda own: -squares[own.sensors].sum() / counts[own.sensors].sum())
