"""The samplers against closed forms and quadrature, on a steady wall: T = T∞ + q / h + q (L - x) / k."""

from contextlib import contextmanager
from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from scipy import stats

import heatinv
from heatinv import Boundary, Data, InputError, Uncertain, Unknown
from heatinv.fit.sampling import chains
from heatinv.report.corner import draw_corner
from heatinv.workflows import sampling
from launch import heatinv as command
from validation.calibration import TIMES, Body, case, pulses, without_gauge
from validation.sampling import (
    AMBIENT,
    FLUX,
    LENGTH,
    NOISE,
    SKEWED_PLACES,
    exact,
    marginal,
    shares_below,
    skewed,
    skewed_marginals,
    wall,
)

PLACES = np.array([0.0, 0.003, 0.007, 0.01])
BOUNDED = """
geometry.layers = [{ name = "wall", thickness = 0.01 }]
region.wall.conductivity = 20
boundary.left.flux = { unknown = "q", bounds = [9500, 2e4] }
boundary.right = { htc = 2000, ambient = 20 }
sensor = [{ at = [0], value = 30, noise = 1.5 }]
"""


@contextmanager
def solved_by(formula):
    """The chains take their many forward solutions from a closed form, which the backend's are held against first."""
    real = sampling._forward

    def forward(fit, inputs, plugins, context):
        point = fit.coefficients + 0.3, np.full(len(inputs), 0.5)
        assert real(fit, inputs, plugins, context)(*point) == pytest.approx(formula(*point), rel=1e-6)
        return formula

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(sampling, "_forward", forward)
        yield


@cache
def sampled_skewed():
    with solved_by(lambda logarithms, _: exact(SKEWED_PLACES[None], *np.exp(logarithms))):
        return heatinv.run(skewed(), samples=3000)


def assert_follows(unknown, cdf):
    """The band and the estimate leave the right shares of the true posterior below them, within the chains' error."""
    found = shares_below(unknown, cdf)
    assert (np.abs(found - [0.025, 0.5, 0.975]) < [0.02, 0.06, 0.02]).all(), found


def test_a_bound_gives_a_truncated_normal():
    response = (exact(PLACES) - AMBIENT) / FLUX
    deviation = NOISE / np.linalg.norm(response)
    problem = wall(exact(PLACES), PLACES, q=Unknown("q", bounds=(FLUX + deviation / 2, 1e6)))
    result = heatinv.run(problem, samples=1200)
    assert_follows(result["q"], stats.truncnorm(0.5, np.inf, FLUX, deviation).cdf)


@pytest.mark.parametrize(("bounds", "method"), [(None, "exact"), ((-1e6, 1e6), "ensemble")])
def test_an_estimated_noise_gives_students_t(bounds, method):
    places = np.linspace(0, LENGTH, 5)
    readings = exact(places) + np.random.default_rng(0).normal(0, 0.5, 5)
    (flux,), (squares,), *_ = np.linalg.lstsq((exact(places)[:, None] - AMBIENT) / FLUX, readings - AMBIENT)
    scale = np.sqrt(squares / 4) * FLUX / np.linalg.norm(exact(places) - AMBIENT)
    result = heatinv.run(wall(readings, places, q=Unknown("q", bounds=bounds), noise=None), samples=1200)
    assert result.findings["sampling"]["method"] == method
    assert_follows(result["q"], stats.t(4, flux, scale).cdf)


def test_the_ensemble_agrees_with_quadrature_where_the_linearised_band_does_not():
    for name, cdf in skewed_marginals().items():
        assert_follows(sampled_skewed()[name], cdf)
    linearised = heatinv.run(skewed())
    with pytest.raises(AssertionError):
        assert_follows(linearised["h"], skewed_marginals()["h"])
    assert sum("--samples" in warning for warning in linearised.warnings) == 1
    assert not any("--samples" in warning for warning in sampled_skewed().warnings)


def test_crank_nicolson_steps_agree_with_quadrature(monkeypatch):
    monkeypatch.setattr(sampling, "MOST_FOR_ENSEMBLE", 0)
    with solved_by(lambda logarithm, _: exact(PLACES[None], np.exp(logarithm))):
        result = heatinv.run(wall(exact(PLACES), PLACES, k=Unknown("k"), noise=1.0), samples=3000)
    k = np.geomspace(2, 2000, 2000)
    density = np.exp(-sum((exact(x, k) - exact(x)) ** 2 for x in PLACES) / 2)
    assert result.findings["sampling"]["method"] == "Crank–Nicolson"
    assert_follows(result["k"], marginal(k, density))


def test_an_uncertain_input_is_a_parameter():
    """With one exact reading of a wall whose back is held, q = k ΔT / L, and the flat prior of q weights k by k."""
    problem = wall([25.0], [0.0], k=Uncertain(20, deviation=5), q=Unknown("q"), noise=0.25)
    problem = replace(problem, boundary={**problem.boundary, "right": Boundary(temperature=AMBIENT)})
    with solved_by(lambda q, error: AMBIENT + (q * LENGTH / (20 + 5 * error))[None]):
        result = heatinv.run(problem, samples=1200)
    k = np.linspace(0.1, 50, 500)[:, None]
    q = np.linspace(0, 3e4, 3000)
    density = np.exp(-(((k - 20) / 5) ** 2) / 2 - ((q * LENGTH / k - 5) / 0.25) ** 2 / 2)
    assert_follows(result["q"], marginal(q, density.sum(axis=0)))
    assert result.samples["error.region.wall.conductivity"].shape == (4, 300)


def test_a_history_with_an_uncertain_load_keeps_its_gaussian_band(monkeypatch):
    monkeypatch.setattr(chains, "_WARM_UP", 4)
    problem = without_gauge(case(Body(), pulses, 0))
    faces = {**problem.boundary, "right": Boundary(flux=Uncertain(0, deviation=2000))}
    problem = replace(problem, boundary=faces, data=Data(TIMES[:61], {"TC": problem.data.columns["TC"][:61]}))
    linearised = heatinv.run(problem)
    result = heatinv.run(problem, samples=160)
    half_widths = (linearised["q"].upper - linearised["q"].lower) / 2
    assert result.findings["sampling"]["method"] == "Crank–Nicolson"
    assert np.mean((result["q"].upper - result["q"].lower) / 2 / half_widths) == pytest.approx(1, abs=0.12)
    assert np.abs((result["q"].value - linearised["q"].value) / half_widths).mean() < 0.3
    assert result.derived["q.highest"].value == result["q"].value.max()
    assert result.samples["q"].shape == (4, 40, len(result.findings["sampling"]["axes"]["q"]["t"]))


def test_experiments_share_their_samples():
    unknown = Unknown("q", bounds=(FLUX, 1e6))
    parts = {"front": wall([exact(0)], [0], q=unknown), "back": wall([exact(LENGTH)], [LENGTH], q=unknown)}
    result = heatinv.run(parts, samples=200)
    assert [result["q"].lower, result["q"].upper] == pytest.approx(np.quantile(result.samples["q"], [0.025, 0.975]))
    assert any("bands are rough" in warning and "Set `samples` to" in warning for warning in result.warnings)


def test_chains_that_disagree_do_not_give_the_band(monkeypatch):
    def stuck(posterior, count, random, tick):
        return np.tile(posterior.fitted + posterior.gaussian_offsets(1, random), (count, 1))

    monkeypatch.setattr(sampling, "ensemble_chain", stuck)
    result = heatinv.run(skewed(), samples=100)
    assert any("chains disagree" in warning for warning in result.warnings)
    assert result["k"].upper == heatinv.run(skewed())["k"].upper


def test_arviz_reads_the_samples_and_finds_the_same_diagnostics(tmp_path):
    import arviz

    result = sampled_skewed()
    result.save(tmp_path)
    data = arviz.from_netcdf(tmp_path / "samples.nc")
    assert data.posterior["k"].dims == ("chain", "draw") and (data.posterior["k"] == result.samples["k"]).all()
    assert float(arviz.rhat(data)["h"]) == pytest.approx(result.findings["sampling"]["r_hat"]["h"])
    assert (heatinv.Result.load(tmp_path).samples["h"] == result.samples["h"]).all()
    page = (tmp_path / "report.html").read_text("utf-8")
    assert "draws of the posterior" in page and "The correlated constants" in page


def test_two_ranks_share_the_chains_and_draw_the_same(tmp_path):
    (tmp_path / "case.toml").write_text(BOUNDED)
    run = command("run", tmp_path / "case.toml", "-o", tmp_path / "out", "--samples", 100, ranks=2)
    assert run.returncode == 0, run.stderr
    alone = heatinv.run(tmp_path / "case.toml", samples=100)
    assert heatinv.Result.load(tmp_path / "out").samples["q"] == pytest.approx(alone.samples["q"])


def test_precise_readings_need_no_sampling_and_their_corner_plot_has_the_covariances_ellipse():
    result = heatinv.run(skewed(noise=0.1))
    assert not result.warnings
    outline = np.log(draw_corner(result).axes[1].patches[0].get_xy())
    slopes = np.array([[FLUX * (LENGTH - x) / 20, FLUX / 2000] for x in (0, 0.007)]) / 0.1
    distances = np.linalg.norm((outline - np.log([20, 2000])) @ slopes.T, axis=1)
    assert distances == pytest.approx(np.sqrt(stats.chi2.ppf(0.95, 2)), rel=0.1)


@pytest.mark.parametrize(
    ("problem", "options", "words"),
    [
        (skewed, {"samples": 10}, "at least 100"),
        (skewed, {"samples": "many"}, "at least 100"),
        (lambda: case(Body(), pulses, 0), {"samples": 100}, "with a gauge"),
        (lambda: without_gauge(case(Body(), pulses, 0)), {"samples": 100, "strategy": "sequential"}, "shared fit"),
    ],
)
def test_what_cannot_be_sampled_is_refused(problem, options, words):
    with pytest.raises(InputError, match=words):
        heatinv.run(problem(), **options)
