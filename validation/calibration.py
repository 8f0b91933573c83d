"""Seeded trials of calibration against a gauge, on a slab whose readings come from its Fourier series.

python -m validation.calibration [SEEDS]
"""

import sys
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

import heatinv
from heatinv import Boundary, Data, Geometry, Initial, Layer, Problem, Region, Sensor, Unknown

type Load = Callable[[np.ndarray], np.ndarray]

THICKNESS = 0.01
TIMES = np.linspace(0, 120, 481)
GAUGE_END = 60.0
NOISE = 0.02  # K
GAUGE_NOISE = 300.0  # W/m²
_TERMS = 400
_SUBSTEPS = 8


@dataclass(frozen=True)
class Body:
    """The real slab. The defaults are what the case says of it."""

    conductivity: float = 20.0
    capacity: float = 4e6
    depth: float = 0.002
    lag: float = 0.0
    drift: float = 0.0  # K, of the sensor, which no calibration can foresee


BODIES = {
    "right model": Body(),
    "sensor 1 mm deeper": Body(depth=0.003),
    "sensor 1 mm shallower": Body(depth=0.001),
    "k +25 %, capacity -15 %": Body(conductivity=25.0, capacity=3.4e6),
    "sensor lags by 1.5 s": Body(lag=1.5),
    "all three": Body(conductivity=17.0, capacity=4.4e6, depth=0.0026, lag=0.8),
    "misplaced, and drifts by 0.2 K": Body(depth=0.0026, drift=0.2),
}


def pulses(t: np.ndarray) -> np.ndarray:
    """Two while the gauge reads, and then two others, of which one is higher."""
    shapes = [(4e4, 14, 3), (2.5e4, 38, 7), (6e4, 75, 4), (2e4, 100, 8)]
    return np.sum([height * np.exp(-(((t - middle) / width) ** 2)) for height, middle, width in shapes], axis=0)


def plateaus(t: np.ndarray) -> np.ndarray:
    """A heater that is switched on twice, each time within a second or so."""
    spells = [(3e4, 10, 32), (4.5e4, 70, 100)]
    return np.sum([height / 2 * (np.tanh(2 * (t - on)) - np.tanh(2 * (t - off))) for height, on, off in spells], axis=0)


def temperatures(body: Body, load: Load, times: np.ndarray) -> np.ndarray:
    """T - T₀ = (∫q dt + 2 Σ cos(nπx/L) ∫q exp(-λₙ (t - τ)) dτ) / (C L), with λₙ = (k / C) (nπ/L)², on even times."""
    from scipy.signal import lfilter

    fine = np.linspace(times[0], times[-1], _SUBSTEPS * (len(times) - 1) + 1)
    step = fine[1] - fine[0]
    flux = load((fine[1:] + fine[:-1]) / 2)
    rise = np.cumsum(flux) * step
    for wavenumber in np.arange(1, _TERMS) * np.pi / THICKNESS:
        rate = body.conductivity / body.capacity * wavenumber**2
        decay = np.exp(-rate * step)
        rise += 2 * np.cos(wavenumber * body.depth) * lfilter([(1 - decay) / rate], [1, -decay], flux)
    rise = np.append(0, rise) / (body.capacity * THICKNESS)
    if body.lag:
        decay = np.exp(-step / body.lag)
        rise = lfilter([(1 - decay) / 2] * 2, [1, -decay], rise)
    return 20 + rise[::_SUBSTEPS]


def case(body: Body, load: Load, seed: int, name: str = "q") -> Problem:
    """The slab as the user believes it to be, with the real one's readings and a gauge for their first half."""
    random = np.random.default_rng(seed)
    columns = {
        "TC": temperatures(body, load, TIMES) + random.normal(0, NOISE, len(TIMES)),
        "gauge": load(TIMES) + random.normal(0, GAUGE_NOISE, len(TIMES)),
    }
    periods = random.uniform(15, 80, (4, 1))
    columns["TC"] += body.drift * random.normal(0, 0.7, 4) @ np.sin(2 * np.pi * TIMES / periods)
    stated = Body()
    return Problem(
        geometry=Geometry(layers=(Layer("wall", THICKNESS),)),
        region={"wall": Region(conductivity=stated.conductivity, heat_capacity=stated.capacity)},
        boundary={"left": Boundary(flux=Unknown(name, of=("t",)))},
        initial=Initial(20.0),
        sensor=(
            Sensor(column="TC", at=(stated.depth,)),
            Sensor(column="gauge", quantity="flux", on="left", use="calibrate", end=GAUGE_END),
        ),
        data=Data(TIMES, columns),
    )


def without_gauge(problem: Problem) -> Problem:
    return replace(problem, sensor=problem.sensor[:1])


def by_run(problem: Problem) -> np.ndarray:
    """The flux and its band, as three by times."""
    flux = heatinv.run(problem)["q"]
    return np.array([flux.value, flux.lower, flux.upper])


def by_stream(problem: Problem, prepared: heatinv.Prepared | None = None) -> np.ndarray:
    assert problem.data
    stream = (prepared or heatinv.prepare(problem)).stream()
    instants = []
    for time, reading in zip(TIMES, problem.data.columns["TC"], strict=True):
        instants += stream.update(time, [reading])
    instants += stream.finish()
    return np.array([[own.value["q"][0], own.lower["q"][0], own.upper["q"][0]] for own in instants]).T


def figures(band: np.ndarray, load: Load) -> np.ndarray:
    """After the gauge's end: the rms error, the share of times at which the band holds, and its rms half-width."""
    value, lower, upper = band[:, TIMES > GAUGE_END]
    truth = load(TIMES[TIMES > GAUGE_END])
    error = np.sqrt(np.mean((value - truth) ** 2))
    return np.array([error, np.mean((lower <= truth) & (truth <= upper)), np.sqrt(np.mean((upper - lower) ** 2)) / 2])


def main(seeds: int) -> None:
    print("| Method | Load | Real body | Error without | Band holds | Error with | Band holds | Half-width |")
    print("|---|---|---|---|---|---|---|---|")
    for label, method in (("run", by_run), ("stream", by_stream)):
        for load in (pulses, plateaus):
            for name, body in BODIES.items():
                cases = [case(body, load, seed) for seed in range(seeds)]
                before = np.mean([figures(method(without_gauge(own)), load) for own in cases], axis=0)
                after = np.mean([figures(method(own), load) for own in cases], axis=0)
                cells = f"{before[0]:.0f} | {before[1]:.0%} | {after[0]:.0f} | {after[1]:.0%} | {after[2]:.0f}"
                print(f"| `{label}` | {load.__name__} | {name} | {cells} |", flush=True)


if __name__ == "__main__":
    main(int(sys.argv[1]) if len(sys.argv) > 1 else 5)
