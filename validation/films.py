"""Films of a heated plate from its exact series, which shares nothing with heatinv's own models.

The plate is insulated but for a flux Σ f(t) g(x, y) into its top. Each cosine of g, with the wavenumber κ, gives

    T = (g / C L) Σ_n ε_n (±1)ⁿ ∫ f(s) exp(−α (κ² + (n π / L)²) (t − s)) ds,      ε_0 = 1, ε_n = 2.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import fft
from scipy.interpolate import CubicSpline

import heatinv

type Term = tuple[Callable[[np.ndarray], Any], Callable[[np.ndarray, np.ndarray], Any]]  # f(t) and g(x, y)

_MODES = 200  # in depth; the rest answer at once
_SUBSTEPS = 8  # in a frame, over each of which f is linear
_WAVENUMBERS = 80  # at which the series is summed; a spline gives the others
START = 20.0  # °C


@dataclass(frozen=True, kw_only=True)
class Scene:
    terms: Sequence[Term]
    rows: int = 24
    columns: int = 32
    frames: int = 60
    pixel: float = 0.001
    rate: float = 25.0
    thickness: float = 0.01
    conductivity: float = 100.0
    capacity: float = 1.8e6
    on: str = "top"
    fineness: int = 3  # points along each side of a pixel, over which it takes the mean

    @property
    def times(self) -> np.ndarray:
        return np.arange(self.frames) / self.rate

    def problem(self, frames: Any, unknown: heatinv.Unknown | None = None, **camera: Any) -> heatinv.Problem:
        half = self.pixel / 2
        width = self.columns * self.pixel
        height = self.rows * self.pixel
        placed: dict[str, Any] = {
            "x": (half, width - half),
            "y": (half, height - half),
            "rate": self.rate,
            "on": self.on,
        } | camera
        return heatinv.Problem(
            geometry=heatinv.Geometry(box=(width, height, self.thickness)),
            region={"body": heatinv.Region(conductivity=self.conductivity, heat_capacity=self.capacity)},
            boundary={"top": heatinv.Boundary(flux=unknown or heatinv.Unknown("q", of=("t", "y", "x")))},
            initial=heatinv.Initial(START),
            camera=(heatinv.Camera(frames=frames, **placed),),
        )

    def flux(self, frames: slice = slice(None)) -> np.ndarray:
        """Its mean over each pixel: frames by rows by columns."""
        times = self.times[frames]
        histories = np.array([np.broadcast_to(f(times), times.shape) for f, _ in self.terms])
        return np.tensordot(histories.T, [self._means(shape) for shape in self._shapes()], 1)

    def film(self, noise: float = 0.0, seed: int = 0) -> np.ndarray:
        return np.array(list(self.each_frame(noise, seed)))

    def each_frame(self, noise: float = 0.0, seed: int = 0) -> Iterator[np.ndarray]:
        random = np.random.default_rng(seed)
        down, along = (
            np.pi * np.arange(count * self.fineness) / (count * self.pixel) for count in (self.rows, self.columns)
        )
        squares, places = np.unique(down[:, None] ** 2 + along**2, return_inverse=True)
        slowest = self.capacity / self.conductivity / self.times[-1]
        logarithms = np.log1p(squares / slowest)
        nodes = np.linspace(0, logarithms[-1], _WAVENUMBERS)
        # The responses are smooth in the logarithm, so a fine table of their spline serves every cosine.
        fine = np.linspace(0, nodes[-1], 1 << 16)
        rows_of_table = np.rint(logarithms / fine[1]).astype(int)[places]
        spline = CubicSpline(nodes, np.eye(len(nodes)))(fine).astype(np.float32)
        responses = self._responses(slowest * np.expm1(nodes)).astype(np.float32)
        cosines = [fft.dctn(shape, norm="ortho").astype(np.float32) for shape in self._shapes()]
        for response in responses:
            tables = response @ spline.T
            spectrum = sum(table[rows_of_table] * own for table, own in zip(tables, cosines, strict=True))
            frame = START + self._means(fft.idctn(spectrum, norm="ortho"))
            yield frame + np.float32(noise) * random.standard_normal(frame.shape, np.float32)

    def _shapes(self) -> list[np.ndarray]:
        y, x = (
            (np.arange(count * self.fineness) + 0.5) * self.pixel / self.fineness for count in (self.rows, self.columns)
        )
        return [np.broadcast_to(g(x[None], y[:, None]), (len(y), len(x))) for _, g in self.terms]

    def _means(self, fine: np.ndarray) -> np.ndarray:
        return fine.reshape(self.rows, self.fineness, self.columns, self.fineness).mean(axis=(1, 3))

    def _responses(self, squares: np.ndarray) -> np.ndarray:
        """Frames by terms by wavenumbers."""
        orders = np.arange(_MODES)
        depth = self.thickness
        rates = self.conductivity / self.capacity * (squares[:, None] + (orders * np.pi / depth) ** 2)
        signs = 1.0 if self.on == "top" else (-1.0) ** orders
        weights = np.where(orders, 2, 1) * signs / (self.capacity * depth)
        # What the modes beyond these add: an integral on the heated face, and half the next term on the far one.
        last = (_MODES - 0.5) * np.pi / depth
        kappa = np.sqrt(squares) + 1e-9
        rest = 2 / (np.pi * self.conductivity) * np.arctan(kappa / last) / kappa
        if self.on != "top":
            rest = (-1) ** _MODES / (self.conductivity * depth * (squares + last**2))

        step = 1 / (self.rate * _SUBSTEPS)
        x = np.maximum(rates * step, 1e-6)
        decay = np.exp(-rates * step)
        of_step = -step * np.expm1(-x) / x
        of_ramp = (step - of_step) / x
        instants = np.arange((self.frames - 1) * _SUBSTEPS + 1) * step
        histories = np.array([np.broadcast_to(f(instants), instants.shape) for f, _ in self.terms]).T
        modes = np.zeros((len(self.terms), *rates.shape))
        responses = np.zeros((self.frames, len(self.terms), len(squares)))
        for index in range(1, len(instants)):
            before, after = histories[index - 1 : index + 1, :, None, None]
            modes = decay * modes + before * of_step + (after - before) * of_ramp
            if index % _SUBSTEPS == 0:
                responses[index // _SUBSTEPS] = modes @ weights + after[:, 0] * rest
        return responses


def spot(x0: float, y0: float, radius: float) -> Callable[[np.ndarray, np.ndarray], np.ndarray]:
    return lambda x, y: np.exp(-((x - x0) ** 2 + (y - y0) ** 2) / radius**2)


def swell(height: float, start: float, end: float) -> Callable[[np.ndarray], np.ndarray]:
    return lambda t: height * np.sin(np.pi * np.clip((t - start) / (end - start), 0, 1)) ** 2
