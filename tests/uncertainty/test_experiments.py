"""Several experiments in one fit."""

import json

import numpy as np
import pytest

import heatinv as hi
from heatinv.plugin import build_model
from inversion.slab import FORMULA, NOISE, PEAK, TIMES, covered, error, noisy, slab
from launch import assert_refused, in_process

K, OTHER_TIMES = hi.Unknown("k", guess=10), np.linspace(0.3, 50, 140)


def half(found):
    return (found.upper - found.lower) / 2


def test_information_adds_but_a_shared_error_does_not_average_out():
    def shots(**settings):
        return {
            f"shot{seed}": slab(noisy(0.002, seed=seed), conductivity=K, q=FORMULA, noise=NOISE, **settings)
            for seed in range(3)
        }

    joint, one = hi.run(shots()), hi.run(shots()["shot0"])
    assert half(joint["k"]) == pytest.approx(half(one["k"]) / np.sqrt(3), rel=0.02)
    assert abs(joint["k"].value - 15) < 2 * half(joint["k"])
    assert list(joint.sensors) == ["shot0.x2", "shot1.x2", "shot2.x2"]
    doubted = shots(at_deviation=1e-4)
    assert half(hi.run(doubted)["k"]) == pytest.approx(half(hi.run(doubted["shot0"])["k"]), rel=0.02)


def two_runs(second="p"):
    return {
        "a": slab(noisy(0.002, 0.008), conductivity=K),
        "b": slab(
            noisy(0.003, times=OTHER_TIMES, seed=1, noise=5 * NOISE),
            times=OTHER_TIMES,
            conductivity=hi.Unknown("k"),
            q=hi.Unknown(second, of=["t"]),
        ),
    }


@pytest.mark.parametrize("second", ["p", "q"])
def test_the_jacobian_is_the_derivative(second):
    model = build_model(two_runs(second))
    sizes = np.where(np.arange(model.parameters.size) == model.parameters.slices["k"].start, 3, 1e4)
    at, change = sizes * np.random.default_rng(0).uniform(0.5, 1, (2, len(sizes)))
    expected = (model.predict(at + 1e-4 * change) - model.predict(at - 1e-4 * change)) / 2e-4
    np.testing.assert_allclose(model.jacobian(at).apply(change), expected, atol=1e-3)


def test_each_has_its_own_flux_times_and_noise(tmp_path):
    result = hi.run(two_runs())
    assert abs(result["k"].value - 15) < 2 * half(result["k"]) < 0.3
    for name, times in (("q", TIMES), ("p", OTHER_TIMES)):
        np.testing.assert_array_equal(result[name].axes["t"], times)
        assert error(result[name]) < 0.03 * PEAK
        assert covered(result[name]) > 0.85
    assert [trace.noise for trace in result.sensors.values()] == pytest.approx([NOISE, NOISE, 5 * NOISE], rel=0.25)
    assert np.isfinite(result.sensors["b.x3"].measured).sum() == len(OTHER_TIMES)
    assert not result.warnings
    result.save(tmp_path)
    assert "boundary left in b" in (tmp_path / "report.html").read_text()
    assert (tmp_path / "p.surface.b.csv").exists()


def heated_bar(q, noise=0.01):
    """Steady, with k = 10 + T/20 and so 10 T + T²/40 = q (0.1 - x)."""
    places = np.linspace(0.01, 0.09, 9)
    values = np.sqrt(200**2 + 40 * q * (0.1 - places)) - 200 + np.random.default_rng(q).normal(0, noise, 9)
    return hi.Problem(
        geometry=hi.Geometry(layers=[hi.Layer("bar", 0.1)]),
        region={"bar": hi.Region(conductivity=hi.Unknown("k", of=["T"], size=[8], guess=12))},
        boundary={"left": hi.Boundary(flux=q), "right": hi.Boundary(temperature=0)},
        sensor=[hi.Sensor(at=x, value=value, noise=noise) for x, value in zip(places, values, strict=True)],
    )


def test_one_conductivity_spans_the_temperatures_of_all_the_runs():
    result = hi.run({"low": heated_bar(10_000), "high": heated_bar(60_000)})
    temperatures = result["k"].axes["T"]
    assert temperatures[-1] == pytest.approx(np.sqrt(200**2 + 40 * 6000) - 200, rel=0.02)
    np.testing.assert_allclose(result["k"].value, 10 + temperatures / 20, rtol=0.01)
    assert not result.warnings


RUN = """geometry.layers = [{{ name = "bar", thickness = 0.1 }}]
region.bar.conductivity = {{ unknown = "k" }}
boundary = {{ left.flux = {q}, right.temperature = 0 }}
sensor = [{{ at = [{at}], value = {value}, noise = 0.1 }}]
"""


@pytest.fixture
def folder(tmp_path):
    (tmp_path / "low.toml").write_text(RUN.format(q=1000, at=0, value=5.1))
    (tmp_path / "high.toml").write_text(RUN.format(q=2000, at=0, value=9.95))
    (tmp_path / "both.toml").write_text('[experiment]\nlow = "low.toml"\nhigh = "high.toml"\n')
    return tmp_path


def test_from_case_files(folder):
    assert in_process("run", folder / "both.toml", "-o", folder / "out").returncode == 0
    record = json.loads((folder / "out/result.json").read_text())
    assert record["unknowns"]["k"]["value"] == pytest.approx(20, rel=1e-4)
    assert set(record["inputs"]) == {"low.toml", "high.toml", "both.toml"}


@pytest.mark.parametrize(
    ("file", "text", "words"),
    [
        ("high.toml", RUN.format(q=1, at=0.5, value=1), ["experiment.high.sensor[1].at", "outside"]),
        ("high.toml", RUN.format(q='"1 +"', at=0, value=1), ["high.toml, line 3"]),
        ("high.toml", RUN.format(q='{ unknown = "k" }', at=0, value=1), ["already a conductivity"]),
        ("high.toml", 'temperature_unit = "K"\n' + RUN.format(q=1, at=0, value=1), ["temperature_unit"]),
        ("high.toml", 'experiment.again = "both.toml"', ["of its own"]),
        ("both.toml", 'experiment.low = "low.toml"\ninitial.temperature = 3', ["own case file"]),
        ("both.toml", 'experiment = ["low.toml"]', ['first = "first.toml"']),
        ("both.toml", 'experiment.low = "low.toml"\nsolver.strategy = "fredholm"', ["takes one experiment"]),
    ],
)
def test_bad_experiments_are_refused(folder, file, text, words):
    (folder / file).write_text(text)
    assert_refused(in_process("run", folder / "both.toml"), *words)
