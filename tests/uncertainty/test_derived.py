"""Single figures with their intervals, verdicts, and bands under filtered noise."""

import csv

import numpy as np
import pytest
from scipy.signal import lfilter

import heatinv as hi
from heatinv.analysis.extremes import peak_of
from heatinv.analysis.means import mean_over
from heatinv.analysis.merging import merged
from heatinv.fit.filtered import _grows, _looks_filtered
from heatinv.fit.noise.whitening import whitened, whitened_jacobian
from heatinv.plugin import Context, Covariance, Smoothing, build_model, regularised_fit
from inversion.slab import FORMULA, NOISE, OMEGA, PEAK, covered, error, noisy, slab, temperature
from launch import ROOT
from validation.volumes import Body

DENSE = np.linspace(0, 60, 401)


def test_the_peak_and_the_heat_hold_the_truth(tmp_path):
    results = [hi.run(slab(noisy(0.003, seed=seed))) for seed in range(10)]
    heat = PEAK / 2 * (60 - np.sin(60 * OMEGA) / OMEGA)
    for name, truth, width in (("q.highest", PEAK, 0.15), ("q.heat", heat, 0.02)):
        figures = [result.derived[name] for result in results]
        assert sum(figure.lower <= truth <= figure.upper for figure in figures) >= 8
        assert np.median([figure.upper - figure.lower for figure in figures]) < width * truth
    results[0].save(tmp_path)
    rows = {row["name"]: row for row in csv.DictReader((tmp_path / "derived.csv").open(encoding="utf-8"))}
    assert (float(rows["q.heat"]["upper"]), rows["q.heat"]["unit"]) == (pytest.approx(figures[0].upper), "J/m²")
    assert hi.Result.load(tmp_path).derived == results[0].derived


def test_no_headline_comes_from_the_end_that_the_sensor_has_not_felt():
    times = np.linspace(0, 50, 51)
    result = hi.run(slab(noisy(0.009, times=times), times=times))
    assert result.derived["q.highest"].at["t"] == pytest.approx(20, abs=2)
    assert (
        result.derived["q.lowest"].upper - result.derived["q.lowest"].lower
        < (result["q"].upper - result["q"].lower)[-1]
    )


def test_an_unknown_may_be_called_derived(tmp_path):
    hi.run(slab(noisy(0.003), q=hi.Unknown("derived", of="t"))).save(tmp_path)
    assert (tmp_path / "derived.csv").read_text("utf-8").startswith("t,value,lower,upper")


def test_the_points_of_a_boiling_curve():
    corners, fluxes = [40, 200, 450, 650, 850], [0, 2e5, 1.5e6, 2e5, 3e5]
    times, nodes = np.linspace(0, 80, 161), np.linspace(0, 0.006, 41)
    field = Body(
        nodes=nodes,
        conductivity=lambda x, _: np.full(len(x), 25.0),
        capacity=lambda x, _: np.full(len(x), 5e6),
        flux=lambda t, face: -np.interp(face, corners, fluxes),
        cylinder=True,
        tolerance=1e-6,
    ).temperatures(850, times)
    problem = hi.Problem(
        geometry=hi.Geometry(shape="cylinder", layers=[hi.Layer("bar", 0.006)]),
        region={"bar": hi.Region(conductivity=25, heat_capacity=5e6)},
        boundary={"right": hi.Boundary(htc=hi.Unknown("h", of="T", guess=500, size=[48]), ambient=40)},
        initial=hi.Initial(850),
        sensor=[hi.Sensor(column="TC", at=nodes[30], at_deviation=0)],
        data=hi.Data(times, {"TC": field[:, 30] + np.random.default_rng(0).normal(0, 0.3, len(times))}),
    )
    result = hi.run(problem)
    for name, truth, width in (
        ("critical_flux", 1.5e6, 4e5),
        ("critical_temperature", 450, 100),
        ("leidenfrost_temperature", 650, 60),
    ):
        figure = result.derived[f"h.{name}"]
        assert figure.lower <= truth <= figure.upper < figure.lower + width
    lost = 5e6 * np.trapezoid(2 * np.pi * nodes * (field[-1] - 850), nodes)
    assert (result.derived["h.heat"].value, result.derived["h.heat"].unit) == (pytest.approx(lost, rel=2e-3), "J/m")
    face = result.tables["h.surface"]
    assert np.mean((face["temperature_lower"] <= field[:, -1]) & (field[:, -1] <= face["temperature_upper"])) > 0.8
    assert "Leidenfrost temperature" in repr(result)


def test_draws_have_the_covariance_of_the_fit():
    problem = slab(noisy(0.003, times=DENSE), times=DENSE)
    model = build_model(problem)
    estimate = regularised_fit(problem, model, Smoothing(penalty=2), Context())
    basis, random = model.parameters.bases["q"], np.random.default_rng(0)
    expected = estimate.covariance.deviation(basis, slice(0, basis.size), {"t": DENSE})[:, 0]
    assert len(estimate.covariance.windows) > 3
    for covariance in (estimate.covariance, Covariance(estimate.covariance.windows)):
        assert (basis.time.design(DENSE) @ covariance.draws(2000, random)).std(axis=1) == pytest.approx(
            expected, rel=0.1
        )


def filtered(seed, memory=0.9):
    white = np.random.default_rng(seed).normal(0, NOISE, len(DENSE) + 100)
    return {0.002: temperature(0.002, DENSE) + lfilter([np.sqrt(1 - memory**2)], [1, -memory], white)[100:]}


def test_a_flux_does_not_follow_filtered_noise():
    results = [hi.run(slab(filtered(seed), times=DENSE)) for seed in range(6)]
    white = hi.run(slab(filtered(0), times=DENSE), options={"influence": {"penalty": 2}})
    assert np.mean([covered(result["q"]) for result in results]) > 0.8
    assert np.median([result.choices["strategy"]["noise_correlation"] for result in results]) == pytest.approx(
        0.9, abs=0.1
    )
    assert error(results[0]["q"]) < 0.5 * error(white["q"])
    assert not any(result.warnings for result in results)


@pytest.mark.parametrize(("memory", "is_searched"), [(0.04, False), (0.3, True)])
def test_a_long_record_is_searched_for_a_filter_only_if_that_could_matter(memory, is_searched):
    """In so many readings even the faint filter is significant."""
    noise = lfilter([1], [1, -memory], np.random.default_rng(0).normal(size=(1_000_000, 1)), axis=0)
    used = np.ones(noise.shape, bool)
    assert _looks_filtered(noise, used) == _grows(noise, used) == is_searched


def test_a_lasting_error_does_not_pass_for_poor_resolution_of_a_peak():
    line = np.linspace(-1, 1, 101)
    values = 1 - line**2
    random = np.random.default_rng(0)
    of_noise = values[:, None] + random.normal(0, 1e-4, (101, 200))
    draws = of_noise + random.normal(0, 0.1, 200)
    peak = peak_of(values, draws, np.ones(101, bool), of_noise)
    assert 47 <= peak.first[0] <= 50 <= peak.last[0] <= 53
    assert peak.upper == pytest.approx(1.25, abs=0.03)


def test_a_constants_interval_holds_under_filtered_noise():
    unknown = hi.Unknown("size")
    found = []
    for seed in range(30):
        problem = slab(filtered(seed), times=DENSE, q=FORMULA, offset=unknown)
        found.append(hi.run(problem)["size"])
    assert np.mean([own.lower < 0 < own.upper for own in found]) > 0.85
    assert np.mean([own.upper - own.lower for own in found]) / 4 < 2 * np.std([own.value for own in found])


@pytest.mark.parametrize("sensors", [2, 150])
def test_a_whitened_jacobian_is_that_of_the_whitened_readings(sensors):
    columns = dict.fromkeys(np.linspace(0.002, 0.005, sensors).tolist(), temperature(0.002, DENSE))
    model = build_model(slab(columns, times=DENSE))
    jacobian, random = model.jacobian(model.parameters.guess), np.random.default_rng(0)
    memories = random.uniform(0, 1, (len(DENSE), sensors))
    change = random.normal(size=jacobian.size)
    found = whitened_jacobian(jacobian, memories)
    assert np.allclose(found.apply(change), whitened(jacobian.apply(change), memories), rtol=1e-6, atol=1e-12)
    assert max(len(stage.transition) for stage in found.stages) < 150


def test_verdicts():
    sound = hi.run(slab(noisy(0.002, 0.009)))
    wrong = hi.run(slab(noisy(0.002, 0.009, k=18)))
    times = np.linspace(0, 1, 21)
    blind = hi.run(slab(noisy(0.009, times=times), times=times, noise=NOISE))
    verdicts = [result.findings["verdicts"]["q"] for result in (sound, wrong, blind)]
    assert [own["verdict"] for own in verdicts] == ["sound", "use with care", "do not use"]
    assert "follow a pattern, of up to" in verdicts[1]["reason"]
    assert "cannot check the case" in hi.run(slab(noisy(0.002, k=18))).findings["verdicts"]["q"]["reason"]
    assert "Use with care: the residuals" in repr(wrong)


def test_means_over_named_windows():
    q = hi.Unknown("q", of=["t"], means={"crest": {"t": (10.3, 30)}, "whole": {}, "late": {"t": (50, 70)}})
    results = [hi.run(slab(noisy(0.003, seed=seed), q=q)) for seed in range(5)]
    for label, (low, high) in {"crest": (10.3, 30), "whole": (0, 60)}.items():
        truth = PEAK / 2 * (1 - (np.sin(OMEGA * high) - np.sin(OMEGA * low)) / OMEGA / (high - low))
        means = [result.derived[f"q.mean.{label}"] for result in results]
        assert sum(mean.lower < truth < mean.upper for mean in means) >= 4
        assert max(mean.upper - mean.lower for mean in means) < 0.01 * truth
    assert "mean over crest" in repr(results[0])
    assert results[0].warnings == ("The window 'late' reaches beyond the range of 'q', so it has no mean.",)


def test_a_mean_over_a_disc_is_weighted_by_the_radius():
    radii = np.linspace(0, 1, 101)
    assert mean_over({}, {"x": radii}, radii, radii[:, None], "", True).value == pytest.approx(2 / 3, rel=1e-3)


@pytest.mark.parametrize(("window", "words"), [({"x": (0, 1)}, "not listed in `of`"), ({"t": (2, 1)}, "low below")])
def test_a_bad_window_is_refused(window, words):
    with pytest.raises(hi.InputError, match=words):
        hi.Unknown("q", of=["t"], means={"a": window})


def test_warnings_of_one_cause_are_merged():
    gaps = [f"log.csv: column '{name}' has 3 missing readings." for name in "ABC"]
    other = "log.csv: column 'D' has 4 missing readings."
    assert merged([gaps[0], other, *gaps[1:]]) == (f"{gaps[0]} The same holds for 'B', 'C'.", other)


def test_a_weight_of_zero_is_named_as_the_cause():
    result = hi.run(slab(noisy(0.002), noise=NOISE), options={"influence": {"weight": 0}})
    assert any("nothing smooths the answer" in warning for warning in result.warnings)
    assert not any("`size`" in warning for warning in result.warnings)


def test_a_band_that_grows_all_along_but_stays_narrow_keeps_its_highest_value():
    """The cell's heat rises to the end of the record, and so does its band."""
    result = hi.run(ROOT / "examples" / "cell" / "case.toml")
    assert result.derived["P.highest"].value == pytest.approx(result["P"].value.max(), rel=0.03)
