"""A steel slab, insulated at the back, under the flux Q (1 - cos ωt) / 2. Its readings come from the series."""

import numpy as np

import heatinv as hi

LENGTH, CAPACITY, PEAK, OMEGA, NOISE = 0.01, 4e6, 2e4, 2 * np.pi / 40, 0.02
TIMES = np.linspace(0, 60, 61)
FORMULA = f"{PEAK} * (1 - cos({OMEGA} * t)) / 2"


def flux(t):
    return PEAK * (1 - np.cos(OMEGA * t)) / 2


def temperature(x, t=TIMES, k=15.0, lag=0.0):
    n, t = np.arange(1, 400)[:, None], np.asarray(t, float)
    rates, fade = k / CAPACITY * (n * np.pi / LENGTH) ** 2, np.exp(-t / lag) if lag else 0

    def read(s):
        """What the sensor makes of exp(s t)."""
        return (np.exp(s * t) - fade) / (1 + s * lag) + fade

    wave = read(1j * OMEGA)
    modes = (1 - read(-rates)) / rates - ((wave - read(-rates)) / (rates + 1j * OMEGA)).real
    mean = t - lag * (1 - fade) - wave.imag / OMEGA
    # The terms beyond the last follow the flux at once.
    depth, shapes = x / LENGTH, 2 * np.cos(n * np.pi * x / LENGTH)
    rest = CAPACITY * LENGTH**2 / k * (1 / 3 - depth + depth**2 / 2) - (shapes / rates).sum()
    return 20 + PEAK / 2 / (CAPACITY * LENGTH) * (mean + (shapes * modes).sum(axis=0) + rest * (1 - wave.real))


def slab(columns, *, times=TIMES, conductivity=15.0, q=None, **settings):
    """With a sensor at each depth in `columns`, which maps depths to readings or to None."""
    data = {f"x{x * 1000:g}": np.full(len(times), np.nan) if own is None else own for x, own in columns.items()}
    return hi.Problem(
        geometry=hi.Geometry(layers=[hi.Layer("wall", LENGTH)]),
        region={"wall": hi.Region(conductivity=conductivity, heat_capacity=CAPACITY)},
        boundary={"left": hi.Boundary(flux=q or hi.Unknown("q", of=["t"], nominal=FORMULA))},
        initial=hi.Initial(20, time=0),
        sensor=[
            hi.Sensor(name=name, column=None if own is None else name, at=x, **settings)
            for name, (x, own) in zip(data, columns.items(), strict=True)
        ],
        data=hi.Data(times, data),
    )


def noisy(*depths, seed=0, noise=NOISE, times=TIMES, **truth):
    random = np.random.default_rng(seed)
    return {x: temperature(x, times, **truth) + random.normal(0, noise, len(times)) for x in depths}


def covered(found):
    truth = flux(found.axes["t"])
    return np.mean((found.lower <= truth) & (truth <= found.upper))


def error(found):
    return np.sqrt(np.mean((found.value - flux(found.axes["t"])) ** 2))
