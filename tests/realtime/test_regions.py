"""`prepare` and `stream` with the regional strategy."""

import numpy as np

import heatinv
from benchmarks import torch
from heatinv import Boundary, Geometry, Prepared, Problem, Region, Sensor, Unknown, prepare
from realtime.slab import bands, streamed


def test_each_steady_row_is_fitted_as_run_would(tmp_path):
    # T = 20 + 5 cos(kx) cosh(ky) + 1000 y, with the bottom held at its value.
    wave, places = np.pi / 0.1, np.linspace(0.004, 0.096, 16)
    exact = 20 + 5 * np.cos(wave * places) * np.cosh(wave * 0.008) + 8
    readings = exact + np.random.default_rng(0).normal(0, 1e-3, 16)
    case = Problem(
        geometry=Geometry(mesh=torch.Torch(0.002).mesh[0]),
        region={"plate": Region(conductivity=20)},
        boundary={
            "top": Boundary(flux=Unknown("q", of="x", guess=1e4)),
            "bottom": Boundary(temperature="20 + 5*cos(pi*x/0.1)"),
        },
        sensor=[Sensor(at=(x, 0.008), value=value) for x, value in zip(places, readings, strict=True)],
    )
    prepare(case).save(tmp_path / "strip.prepared")
    prepared, heard = Prepared.load(tmp_path / "strip.prepared"), []
    stream = prepared.stream(heard.append)
    rows = [readings, np.where(np.arange(16) == 5, np.nan, readings), np.where(np.arange(16) > 1, np.nan, readings)]
    whole, gappy, hopeless = bands([stream.update(time, row)[0] for time, row in enumerate(rows)]).swapaxes(0, 1)
    q = heatinv.run(case, strategy="regional")["q"]
    np.testing.assert_allclose(whole, [q.value, q.lower, q.upper], rtol=1e-6)
    truth = 20 * (1000 + 5 * wave * np.cos(wave * prepared.points["q"]["x"]) * np.sinh(wave * 0.01))
    np.testing.assert_allclose(gappy[0], truth, rtol=0.005)
    assert np.isnan(hopeless).all()
    assert "From t = 2 s there is no estimate" in heard[-1]


def test_a_transient_flux_is_followed_on_the_regions():
    case = torch.Torch(0.003, steps=60).problem()
    prepared = prepare(case, strategy="regional")
    value = bands(streamed(prepared, case))[0]
    assert torch.error(value, case.data.times, prepared.points["q"]["x"]) < 0.04
