"""Films of bodies that are no plates, by methods that share nothing with heatinv: python -m validation.bodies."""

import time
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from scipy import special

import heatinv
from heatinv import Boundary, Camera, Geometry, Initial, Problem, Region, Unknown
from validation.films import START, Scene, spot, swell

_MESHES = Path(__file__).parents[1] / "meshes"
_PIXEL = 0.001
_RATE = 25
_STABLE = 0.9  # of the longest explicit step


@dataclass(frozen=True, kw_only=True)
class CooledBlock:
    """That of meshes/cooled-block.geo, with about the properties of tungsten, under a broad flux and a brief spot."""

    rows: int = 12  # 1 for the 2D section
    frames: int = 75
    softening: float = 0.0  # the fall of the conductivity, in W/(m·K) for each kelvin
    flank_htc: float = 0.0
    fineness: int = 2  # finite volumes along a pixel; there are twice as many in depth

    columns = 28
    conductivity = 170.0
    capacity = 2.6e6
    channel_htc = 3e4

    def problem(self, frames: np.ndarray, **more: Any) -> Problem:
        x, y = (_centres(count, _PIXEL) for count in (self.columns, self.rows))
        is_section = self.rows == 1
        conductivity = (
            f"{self.conductivity} - {self.softening} * (T - {START})" if self.softening else self.conductivity
        )
        boundary = {
            "face": Boundary(flux=Unknown("q", of=("t", "x") if is_section else ("t", "y", "x"))),
            "channel": Boundary(htc=self.channel_htc, ambient=START),
        }
        if self.flank_htc:
            boundary["flank"] = Boundary(htc=self.flank_htc, ambient=START)
        length = 0 if is_section else self.rows * _PIXEL
        camera = Camera(frames=frames, rate=_RATE, on="face", x=(x[0], x[-1]), y=None if is_section else (y[0], y[-1]))
        return Problem(
            geometry=Geometry(mesh=_MESHES / "cooled-block.geo", parameters={"length": length}),
            region={"block": Region(conductivity=conductivity, heat_capacity=self.capacity)},
            boundary=boundary,
            initial=Initial(START),
            camera=(camera,),
            **more,
        )

    def flux(self) -> np.ndarray:
        return np.array([self._on_pixels(self._flux(index / _RATE)) for index in range(self.frames)])

    def solve(self) -> tuple[np.ndarray, np.ndarray]:
        """By explicit finite volumes. Returns the film, and the temperature at the last column's bottom corner."""
        side = _PIXEL / self.fineness
        sizes = (side / 2, side, side)
        depths = (np.arange(round(0.016 / sizes[0])) + 0.5) * sizes[0]
        x = _centres(self.columns * self.fineness, side)
        is_solid = ~((np.abs(depths - 0.009) < 0.003)[:, None, None] & (np.abs(x) < 0.003))
        is_solid = np.broadcast_to(is_solid, (len(depths), *self._flux(0).shape))
        # For each axis, what joins neighbours; and for each volume, what joins it to the coolant or the air.
        links = []
        cooling = np.zeros(is_solid.shape)
        for axis, size in enumerate(sizes):
            before, after = _neighbours(axis)
            links.append((is_solid[before] & is_solid[after]) / size**2)
            cooling[before] += (is_solid[before] & ~is_solid[after]) * self._through_half(self.channel_htc, size)
            cooling[after] += (is_solid[after] & ~is_solid[before]) * self._through_half(self.channel_htc, size)
        if self.flank_htc:
            cooling[..., -1] += self._through_half(self.flank_htc, side)

        longest = _STABLE * self.capacity / self.conductivity / sum(2 / size**2 for size in sizes)
        substeps = int(np.ceil(1 / (_RATE * longest)))
        step = 1 / (_RATE * substeps)
        rise = np.zeros(is_solid.shape)
        film = []
        corner = []
        for frame in range(self.frames):
            to_face = self._flux(frame / _RATE) * sizes[0] / 2 / (self.conductivity - self.softening * rise[0])
            film.append(START + self._on_pixels(rise[0] + to_face))
            corner.append(START + rise[-1, 0, -1])
            for done in range(substeps):
                kirchhoff = rise * (self.conductivity - self.softening / 2 * rise)
                gain = -cooling * rise
                gain[0] += self._flux(frame / _RATE + (done + 0.5) * step) / sizes[0]
                for axis, link in enumerate(links):
                    before, after = _neighbours(axis)
                    flow = link * (kirchhoff[after] - kirchhoff[before])
                    gain[before] += flow
                    gain[after] -= flow
                rise += step / self.capacity * gain
        return np.array(film), np.array(corner)

    def _through_half(self, htc: float, size: float) -> float:
        """From a volume's centre to a fluid, for each unit of its volume."""
        return 1 / (1 / htc + size / 2 / self.conductivity) / size

    def _flux(self, t: float) -> np.ndarray:
        side = _PIXEL / self.fineness
        x = _centres(self.columns * self.fineness, side)
        y = _centres(self.rows * self.fineness, side)[:, None] if self.rows > 1 else np.zeros((1, 1))
        at = np.array(t)
        broad = swell(8e6, 0.1, 2.6)(at) * spot(0.004, 0, 0.014)(x, y)
        return broad + swell(8e6, 1.0, 1.6)(at) * spot(-0.006, 0.001, 0.0018)(x, y)

    def _on_pixels(self, fine: np.ndarray) -> np.ndarray:
        means = fine.reshape(self.rows, -1, self.columns, self.fineness).mean(axis=(1, 3))
        return means[0] if self.rows == 1 else means


def _centres(count: int, size: float) -> np.ndarray:
    return (np.arange(count) - (count - 1) / 2) * size


def _neighbours(axis: int) -> tuple[tuple[slice, ...], tuple[slice, ...]]:
    others = (slice(None),) * axis
    return (*others, slice(None, -1)), (*others, slice(1, None))


def round_slug() -> tuple[np.ndarray, np.ndarray, Callable[[np.ndarray], Problem]]:
    """The film, the flux and the problem of meshes/round-slug.geo. The pixels off its face are NaN.

    J₁(κ r) cos θ has no slope at the rim if J₁′(κ R) = 0, and then heats the slug as a cosine of that wavenumber does.
    """
    radius = 0.015
    wavenumber = special.jnp_zeros(1, 1)[0] / radius
    history = swell(1e6, 0.1, 2.6)
    even, wave = (
        Scene(terms=[(history, shape)], rows=1, columns=50, pixel=np.pi / wavenumber / 50, frames=75, thickness=0.008)
        for shape in (lambda x, y: 1 + 0 * x, lambda x, y: np.cos(wavenumber * x))
    )
    line = _centres(30, _PIXEL)
    x, y = np.meshgrid(line, line)
    r = np.hypot(x, y)
    pattern = np.where(r < radius - _PIXEL / 4, special.j1(wavenumber * r) * x / r, np.nan)
    film = even.film()[:, :1, :1] + (wave.film()[:, :1, :1] - START) * pattern
    flux = history(even.times)[:, None, None] * (1 + pattern)

    def problem(frames: np.ndarray) -> Problem:
        ends = line[0], line[-1]
        return Problem(
            geometry=Geometry(mesh=_MESHES / "round-slug.geo"),
            region={"slug": Region(conductivity=even.conductivity, heat_capacity=even.capacity)},
            boundary={"face": Boundary(flux=Unknown("q", of=("t", "y", "x")))},
            initial=Initial(START),
            camera=(Camera(frames=frames, rate=_RATE, on="face", x=ends, y=ends, mask=np.isfinite(pattern)),),
        )

    return film, flux, problem


def judged(found: heatinv.Recovered, truth: np.ndarray) -> tuple[float, float, float]:
    """The error and the band's half-width, over the flux's root mean square, and how often the band holds."""
    known = np.isfinite(truth)
    size = np.linalg.norm(truth[known])
    error = np.linalg.norm((found.value - truth)[known]) / size
    half_width = np.linalg.norm((found.upper - found.lower)[known]) / 2 / size
    return float(error), float(half_width), float(((found.lower <= truth) & (truth <= found.upper))[known].mean())


def _row(name: str, film: np.ndarray, flux: np.ndarray, problem: Callable[[np.ndarray], Problem]) -> None:
    start = time.process_time()
    result = heatinv.run(problem(film + np.random.default_rng(0).normal(0, 0.3, film.shape)))
    cells = [f"{100 * share:.1f} %" for share in judged(result["q"], flux)]
    print(
        f"| {name} | {' | '.join(cells)} | {time.process_time() - start:.0f} | {' '.join(result.warnings)}", flush=True
    )


if __name__ == "__main__":
    print("| Body | Error | Half-width | Band holds | Seconds |\n" + "|---" * 5 + "|")
    for label, block in {
        "a cooled block": CooledBlock(),
        "the same with k(T)": CooledBlock(softening=0.08),
        "the same with a flank that is cooled too": CooledBlock(flank_htc=1500),
    }.items():
        _row(label, block.solve()[0], block.flux(), block.problem)
    _row("a round slug", *round_slug())
