"""Four families of random tests. The readings come from finite volumes, at sensors that are not quite where stated."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass

import numpy as np
from scipy.interpolate import CubicSpline
from scipy.linalg import eigh_tridiagonal
from scipy.signal import lfilter

from heatinv import Boundary, Contact, Data, Geometry, Initial, Layer, Problem, Region, Sensor, Table, Unknown
from validation.volumes import Body

MISPLACEMENT = 0.3e-3  # m, at most
_NODES = 81
_TOLERANCE = 1e-6

type Random = np.random.Generator


@dataclass(frozen=True)
class Truth:
    """A constant; or a function of the unknown's argument, which is judged from `low` to `high`."""

    value: float | Callable[[np.ndarray], np.ndarray]
    low: float = -np.inf
    high: float = np.inf


@dataclass(frozen=True)
class Test:
    problem: Problem
    truths: Mapping[str, Truth]


def _log_uniform(random: Random, low: float, high: float) -> float:
    return float(np.exp(random.uniform(np.log(low), np.log(high))))


def _noise(random: Random, level: float, count: int) -> np.ndarray:
    """White; or in one test of three, through a logger's first-order filter."""
    memory = random.choice([0, 0, 0.6])
    return lfilter([np.sqrt(1 - memory**2)], [1, -memory], random.normal(0, level, count))


def _read(random: Random, nodes: np.ndarray, field: np.ndarray, stated: float, noise: float) -> np.ndarray:
    """What a sensor reads that is off its `stated` place, within `nodes`."""
    true = np.clip(stated + random.uniform(-MISPLACEMENT, MISPLACEMENT), nodes[0], nodes[-1])
    return CubicSpline(nodes, field, axis=1)(true) + _noise(random, noise, len(field))


def _logged(times: np.ndarray, columns: Mapping[float, np.ndarray]) -> tuple[Data, tuple[Sensor, ...]]:
    names = [f"TC{number + 1}" for number in range(len(columns))]
    sensors = tuple(Sensor(column=name, at=(at,)) for name, at in zip(names, columns, strict=True))
    return Data(times, dict(zip(names, columns.values(), strict=True))), sensors


def boiling(random: Random) -> Test:
    """A steel bar waits in air, and is then quenched through film, transition and nucleate boiling."""
    radius = random.uniform(0.006, 0.025)
    start, bath = random.uniform(800, 880), random.uniform(20, 60)
    leidenfrost = random.uniform(550, 740)
    critical = leidenfrost - random.uniform(120, 280)
    film, peak, convection = random.uniform(200, 600), _log_uniform(random, 2500, 15000), random.uniform(400, 1500)
    corners = [bath, max(critical - random.uniform(120, 220), bath + 40), critical, leidenfrost, start]

    def htc(temperature: np.ndarray) -> np.ndarray:
        return np.exp(np.interp(temperature, corners, np.log([convection, 1.2 * convection, peak, film, film])))

    cooling_time = 5e6 * radius / 2 * (0.4 / film + 1.2 / convection) + radius**2 / 2e-5
    delay = random.choice([0, 1, 1]) * random.uniform(0, 0.04) * cooling_time
    times = np.linspace(0, cooling_time, random.integers(150, 400))

    def flux(t: float, face: float) -> float:
        return float(htc(np.array(face)) if t >= delay else 100) * (bath - face)

    nodes = radius * np.sin(np.linspace(0, np.pi / 2, _NODES)) ** 0.8
    nodes = (nodes + np.linspace(0, radius, _NODES)) / 2
    field = Body(
        nodes=nodes,
        conductivity=lambda x, temperature: 14.5 + 0.016 * temperature,
        capacity=lambda x, temperature: 3.7e6 + 1900 * temperature,
        flux=flux,
        cylinder=True,
        tolerance=_TOLERANCE,
    ).temperatures(start, times)
    near_face = radius - random.uniform(0.001, 0.002)
    places = [[near_face, 0.0], [near_face, 0.0], [near_face], [0.0 if radius < 0.01 else near_face]][
        random.integers(4)
    ]
    noise = _log_uniform(random, 0.05, 0.5)
    data, sensors = _logged(times, {at: _read(random, nodes, field, at, noise) for at in places})
    problem = Problem(
        geometry=Geometry(shape="cylinder", layers=(Layer("bar", radius),)),
        region={"bar": Region(conductivity="14.5 + 0.016*T", heat_capacity="3.7e6 + 1900*T")},
        boundary={"right": Boundary(htc=Unknown("h", of=("T",)), ambient=bath)},
        initial=Initial(start),
        sensor=sensors,
        data=data,
    )
    return Test(problem, {"h": Truth(htc, field[-1, -1] + 30, start - 80)})


def conductivity(random: Random) -> Test:
    """A slab under a known flux, with a k(T) that rises or falls and may have a kink. Its capacity may be unknown."""
    thickness, level = random.uniform(0.015, 0.05), _log_uniform(random, 0.3, 100)
    capacity, rise = _log_uniform(random, 8e5, 4e6), random.uniform(200, 700)
    corners = 20 + rise * np.array([0, random.uniform(0.3, 0.7), 2])
    factors = np.cumprod([1, _log_uniform(random, 0.6, 1.6), _log_uniform(random, 0.6, 1.6)])

    def law(temperature: np.ndarray) -> np.ndarray:
        return level * np.interp(temperature, corners, factors)

    fourier = random.uniform(0.5, 1.5)
    times = np.linspace(0, fourier * thickness**2 * capacity / level, random.integers(80, 250))
    flux = rise * level / thickness / (fourier + 1 / 3)
    nodes = np.linspace(0, thickness, _NODES)
    field = Body(
        nodes=nodes,
        conductivity=lambda x, temperature: law(temperature),
        capacity=lambda x, temperature: np.full(len(x), capacity),
        flux=lambda t, face: flux,
        tolerance=_TOLERANCE,
    ).temperatures(20, times)
    places = thickness * np.array([0.9, 0.05, 0.5])[: random.integers(2, 4)]
    noise = _log_uniform(random, 0.03, 0.3)
    data, sensors = _logged(times, {at: _read(random, nodes, field, at, noise) for at in places.tolist()})
    truths = {"k": Truth(law, 20 + 0.1 * rise, field[-1, 0])}
    if random.random() < 0.5:
        truths["C"] = Truth(capacity)
    problem = Problem(
        geometry=Geometry(layers=(Layer("slab", thickness),)),
        region={
            "slab": Region(
                conductivity=Unknown("k", of=("T",)), heat_capacity=Unknown("C") if "C" in truths else capacity
            )
        },
        boundary={"right": Boundary(flux=flux)},
        initial=Initial(20),
        sensor=sensors,
        data=data,
    )
    return Test(problem, truths)


def contact(random: Random) -> Test:
    """Two blocks under an unknown flux. The resistance between them is constant, or falls when they are pressed."""
    thickness = random.uniform(0.008, 0.02)
    levels = _log_uniform(random, 10, 150), _log_uniform(random, 10, 150)
    capacity, usual = 3.5e6, _log_uniform(random, 1, 10) * thickness / max(levels)
    duration = random.uniform(1, 3) * capacity * thickness * (thickness / min(levels) + usual / 2)
    flux = random.uniform(50, 200) * 2 * capacity * thickness / duration
    times = np.linspace(0, duration, random.integers(80, 200))
    varies = random.random() < 0.5
    pressed, sharpness, fall = random.uniform(0.4, 0.7), _log_uniform(random, 10, 100), random.uniform(0.3, 0.7)

    def resistance(t: np.ndarray) -> np.ndarray:
        return usual * (1 - varies * fall / (1 + np.exp(sharpness * (pressed - t / duration))))

    half = np.linspace(0, thickness, _NODES // 2)
    field = Body(
        nodes=np.append(half, thickness + half),
        conductivity=lambda x, temperature: np.where(x < thickness, *levels),
        capacity=lambda x, temperature: np.full(len(x), capacity),
        flux=lambda t, face: flux,
        resistance=lambda t: float(resistance(np.array(t))),
        tolerance=_TOLERANCE,
    ).temperatures(20, times)
    noise = _log_uniform(random, 0.02, 0.2)
    columns = {}
    for block, own in enumerate(np.hsplit(field, 2)):
        for at in (thickness * (block + np.array([0.2, 0.8]))).tolist():
            columns[at] = _read(random, block * thickness + half, own, at, noise)
    data, sensors = _logged(times, columns)
    problem = Problem(
        geometry=Geometry(layers=(Layer("back", thickness), Layer("front", thickness))),
        region={
            name: Region(conductivity=k, heat_capacity=capacity)
            for name, k in zip(("back", "front"), levels, strict=True)
        },
        contact={"joint": Contact(between=("back", "front"), resistance=Unknown("R", of=("t",) if varies else ()))},
        boundary={"right": Boundary(flux=Unknown("q"))},
        initial=Initial(20),
        sensor=sensors,
        data=data,
    )
    return Test(
        problem, {"R": Truth(resistance, 0.25 * duration, 0.9 * duration) if varies else Truth(usual), "q": Truth(flux)}
    )


def flash(random: Random) -> Test:
    """A disc after a flash, seen by a detector of unknown gain, sign and baseline that lags a little."""
    thickness, level = random.uniform(0.001, 0.004), _log_uniform(random, 0.2, 400)
    capacity, biot = _log_uniform(random, 1e6, 4e6), _log_uniform(random, 0.005, 0.5)
    half_rise = 0.139 * thickness**2 * capacity / level
    times = np.linspace(0, random.uniform(5, 40) * half_rise, random.integers(300, 1500))
    pulse, lag = random.uniform(0.005, 0.05) * half_rise, random.uniform(0, 0.02) * half_rise
    flux = capacity * thickness / pulse  # for a rise of 1 K

    # The modes of equal finite volumes, in which the pulse has a closed form.
    cells = 200
    diagonal = np.pad(np.full(cells - 2, 2.0), 1, constant_values=1 + biot / (cells + biot / 2))
    values, modes = eigh_tridiagonal(diagonal, -np.ones(cells - 1))
    rates = values * level / capacity * (cells / thickness) ** 2
    after = np.maximum(times - lag - pulse, 0)[:, None]
    rear = np.exp(-rates * after) @ (modes[0] * modes[-1] * cells * -np.expm1(-rates * pulse) / (rates * pulse))

    gain = _log_uniform(random, 0.01, 100) * random.choice([1, 1, 1, -1])
    signal = gain * (rear + random.uniform(-5, 5) + _noise(random, _log_uniform(random, 0.002, 0.02), len(times)))
    loss = Unknown("h")
    problem = Problem(
        geometry=Geometry(layers=(Layer("disc", thickness),)),
        region={"disc": Region(conductivity=Unknown("k"), heat_capacity=capacity)},
        boundary={
            "left": Boundary(
                flux=Table(np.array([[0.99 * pulse, flux], [1.01 * pulse, 0]]), of=("t",)), htc=loss, ambient=0
            ),
            "right": Boundary(htc=loss, ambient=0),
        },
        initial=Initial(0),
        sensor=(Sensor(column="V", at=(thickness,), gain=Unknown("gain"), offset=Unknown("baseline")),),
        data=Data(times, {"V": signal}),
    )
    return Test(problem, {"k": Truth(level), "gain": Truth(gain)})


FAMILIES: dict[str, Callable[[Random], Test]] = {
    family.__name__: family for family in (boiling, conductivity, contact, flash)
}
