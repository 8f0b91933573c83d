"""Backends made from a weak form: the template's bioheat equation, and small forms of the tests' own."""

import json
from dataclasses import replace
from pathlib import Path

import h5py
import numpy as np
import pytest
import ufl
from ufl import dot, grad

import heatinv
from heatinv import Boundary, ComputationError, Data, Geometry, InputError, Layer, Region, Sensor, Table, Unknown
from heatinv.plugin import Context, build_model
from heatinv.testing import check_plugin
from heatinv_backends.fenicsx.weak_form import Options, WeakForm
from launch import ROOT, in_process, python
from plugins.tissue import (
    ARTERIAL,
    BLOOD,
    DEPTHS,
    PERFUSION,
    C,
    K,
    L,
    W,
    assert_exact_derivatives,
    many_unknowns_on_a_mesh,
    on_section,
    readings,
    slab,
)

pytestmark = pytest.mark.usefixtures("template")

Q = 1000.0
HEATED = {"left": Boundary(flux=Q)}
BETWEEN = {"left": Boundary(temperature=50.0), "right": Boundary(temperature=20.0)}
TIMES = np.linspace(0, 600, 13)
NOTHING = np.zeros(0)


class Conduction(WeakForm):
    def in_region(self, at):
        return at["heat_capacity"] * at.rate * at.v + at["conductivity"] * dot(grad(at.T), grad(at.v))

    def on_boundary(self, at):
        return -at.get("flux") * at.v


def with_term(term):
    """Conduction with one more term in its regions."""

    class Extended(Conduction):
        def in_region(self, at):
            return super().in_region(at) + term(at)

    return Extended()


def build(form, problem):
    return form.build(problem, Options(), Context())


def plain(boundary, times=None, **material):
    """A slab without perfusion."""
    region = Region(**{"conductivity": K, "heat_capacity": C} | material)
    return replace(slab(boundary, times), parameter={}, region={"tissue": region})


def perfused_rise(times):
    """Of a perfused slab, insulated behind, under a step of flux: the steady profile less its decaying modes."""
    m = np.sqrt(W * BLOOD / K)
    steady = Q * np.cosh(m * (L - DEPTHS)) / (K * m * np.sinh(m * L))
    n = np.arange(2000)[:, None, None]
    conductances = W * BLOOD + K * (n * np.pi / L) ** 2
    amplitudes = np.where(n == 0, 1, 2) * Q / L / conductances * np.cos(n * np.pi * DEPTHS / L)
    rise = steady - (amplitudes * np.exp(-conductances / C * times[:, None])).sum(axis=0)
    return np.where(times[:, None] > 0, rise, 0)


def test_a_steady_perfused_slab():
    result = heatinv.simulate(slab(HEATED), backend="bioheat")
    assert readings(result) - ARTERIAL == pytest.approx(perfused_rise(np.array([np.inf])), abs=2e-3)
    assert not result.warnings


def test_a_perfused_slab_under_a_step_of_flux():
    result = heatinv.simulate(slab(HEATED, TIMES), backend="bioheat")
    exact = perfused_rise(TIMES)
    assert np.abs(readings(result) - ARTERIAL - exact).max() < 5e-4 * exact.max()
    assert not result.warnings


def test_the_steps_are_of_second_order_and_too_few_are_reported():
    problem = slab(HEATED, TIMES).with_values({("sensor", 0, "noise"): 1e-4})
    errors = []
    for steps in (2, 4):
        result = heatinv.simulate(problem, backend="bioheat", options={"bioheat": {"steps": steps, "degree": 8}})
        errors.append(np.abs(readings(result) - ARTERIAL - perfused_rise(TIMES))[2:].max())
        assert any("The steps in time are too coarse" in warning for warning in result.warnings)
    assert 3.5 < errors[0] / errors[1] < 5


def test_it_agrees_with_the_built_in_backend_on_a_body_of_revolution():
    """There the perfusion is a `loss`."""
    face = {"left": Boundary(flux="1500 * exp(-(x / 0.008)**2) * t / 600", htc=20.0, ambient=25.0)}
    own = heatinv.simulate(on_section(slab(face, TIMES)), backend="bioheat", options={"bioheat": {"steps": 8}})
    built_in = heatinv.simulate(on_section(plain(face, TIMES, loss=W * BLOOD, ambient=ARTERIAL)), backend="fenicsx")
    assert np.ptp(readings(built_in)) > 3
    assert readings(own) == pytest.approx(readings(built_in), abs=1e-3)


def test_a_term_that_heatinv_does_not_have():
    """Flow through the slab, at a Péclet number of 5."""
    flow = with_term(lambda at: 5 * K / L * at.T.dx(0) * at.v)
    exact = 50 - 30 * np.expm1(5 * DEPTHS / L) / np.expm1(5)
    assert build(flow, plain(BETWEEN)).predict(NOTHING)[0] == pytest.approx(exact, abs=0.02)


def test_derivatives_by_every_kind_of_unknown_on_layers():
    faces = {
        "left": Boundary(flux=Unknown("q", of=["t"], size=[5], guess="500 + t"), emissivity=0.9, surroundings=300.0),
        "right": Boundary(temperature=Unknown("core", of=["t"], size=[4], guess="40 + t / 100")),
    }
    problem = slab(faces, TIMES[:5], heat_capacity="3e6 + 2e4 * T").with_values(
        {
            PERFUSION: Unknown("w", of=["t", "T"], size=[2, 4], range=[[0, 200], [30, 120]], guess="1e-3 + 1e-5 * T"),
            (*PERFUSION[:3], "arterial_temperature"): Unknown("arterial", guess=36.0),
            ("region", "tissue", "conductivity"): Unknown("k", of=["x"], size=[4], guess=K),
            ("initial", "temperature"): Unknown("first", of=["x"], size=[4], guess="37 - 100 * x"),
            ("sensor", 0, "gain"): Unknown("g", guess=1.1),
            ("sensor", 1, "offset"): Unknown("o", guess=0.3),
            ("sensor", 2, "at"): [L],
        }
    )
    assert_exact_derivatives(build_model(problem, backend="bioheat"))


def test_derivatives_on_a_mesh():
    assert_exact_derivatives(build_model(many_unknowns_on_a_mesh(), backend="bioheat"))


def test_the_jacobian_grows_linearly_with_the_record():
    widths = []
    for count in (200, 400):
        flux = Unknown("q", of=["t"], size=[count // 2], guess=Q)
        problem = slab({"left": Boundary(flux=flux)}, 5.0 * np.arange(count))
        model = build_model(problem.with_values({PERFUSION: Unknown("w", guess=W)}), backend="bioheat")
        jacobian = assert_exact_derivatives(model) if count == 200 else model.jacobian(model.parameters.guess)
        assert len(jacobian.stages) >= count / 100
        widths.append(max(stage.response.shape[2] for stage in jacobian.stages))
    assert widths[1] <= widths[0] + 3 < 70


def test_a_function_of_temperature_is_recovered_over_the_range_that_it_meets():
    """k = K (1 + (T − 20)/60), by Kirchhoff's transform. No sensor is near the hot face."""
    depths = np.linspace(0.4 * L, 0.95 * L, 8)
    values = 20 + 60 * (np.sqrt(1 + Q * (L - depths) / K / 30) - 1)
    conductivity = Unknown("k", of=["T"], basis="polynomial", size=[2], guess=K)
    problem = plain(HEATED | {"right": Boundary(temperature=20.0)}, conductivity=conductivity)
    sensors = [Sensor(at=[x], value=value, noise=1e-3) for x, value in zip(depths, values, strict=True)]
    curve = heatinv.run(replace(problem, sensor=sensors), backend="bioheat").unknowns["k"]
    temperatures = curve.axes["T"]
    assert temperatures.max() == pytest.approx(20 + 60 * (np.sqrt(1 + Q * L / K / 30) - 1), abs=0.4)
    assert curve.value == pytest.approx(K * (1 + (temperatures - 20) / 60), rel=1e-3)


def test_the_templates_case_gives_its_truth_with_fields_and_a_report(tmp_path):
    done = in_process("run", ROOT / "plugins" / "template" / "tissue" / "case.toml", "-o", tmp_path / "out")
    assert done.returncode == 0, done.stderr
    assert json.loads((tmp_path / "out" / "result.json").read_text())["warnings"] == []
    for name, truth in (("perfusion", 2e-3), ("k", 0.5)):
        found = np.genfromtxt(tmp_path / "out" / f"{name}.csv", delimiter=",", names=True)
        width = found["upper"] - found["lower"]
        assert abs(found["value"] - truth) < width < 0.05 * truth
    assert "perfusion" in (tmp_path / "out" / "report.html").read_text("utf-8")
    with h5py.File(tmp_path / "out" / "temperature_field.h5") as file:
        peaks = sorted(np.max(field) for field in file["Function/temperature"].values())
    assert len(peaks) == 11
    assert peaks[0] == pytest.approx(ARTERIAL)
    assert peaks[-1] > 45


@pytest.mark.parametrize(
    ("problem", "options", "words"),
    [
        (on_section(slab({"left": Boundary(flux="1e3 * exp(-(x / 0.003)**2)")}), h=4), {}, "The mesh is too coarse"),
        (slab(HEATED), {"elements": 1, "degree": 1}, "The 1D grid is too coarse"),
        (slab(HEATED), {"check_mesh": False}, "was not checked"),
        (slab(HEATED, conductivity=Table([[30, K], [40, K]], of=["T"])), {}, "is given from 30 to 40 °C"),
    ],
)
def test_an_answer_that_may_be_off_says_so(problem, options, words):
    warnings = heatinv.simulate(problem, backend="bioheat", options={"bioheat": options}).warnings
    assert any(words in warning for warning in warnings), warnings


@pytest.mark.parametrize(
    ("form", "problem", "key"),
    [
        (Conduction(), plain(BETWEEN, source=1e3), ("region", "tissue", "source")),
        (Conduction(), plain({"left": Boundary(htc=5.0, ambient=20.0)}, TIMES), ("boundary", "left", "htc")),
        (Conduction(), slab(BETWEEN), PERFUSION),
        (with_term(lambda at: 0 * at["source"] * at.v), plain(BETWEEN, source="x"), ("region", "tissue", "source")),
        (Conduction(), plain(BETWEEN, heat_capacity=Unknown("c")), ("region", "tissue", "heat_capacity")),
    ],
)
def test_what_the_form_does_not_use_is_refused(form, problem, key):
    with pytest.raises(InputError, match="is not used by the backend's weak form") as refusal:
        build(form, problem)
    assert refusal.value.key == key


def test_an_unknown_thickness_is_refused():
    problem = replace(plain(BETWEEN), geometry=Geometry(layers=[Layer("tissue", Unknown("d", guess=L))]))
    with pytest.raises(InputError, match="cannot be unknown with a weak form"):
        build(Conduction(), problem)


@pytest.mark.parametrize(
    "term",
    [
        lambda at: (at.T**2 - at["source"]) * at.v,
        lambda at: ufl.conditional(at.T > 40, 0, at["source"]) * at.v,
        lambda at: at["source"] * at.T * at.v,
    ],
)
def test_a_nonlinear_form_is_not_fitted_as_a_linear_one(term):
    with pytest.raises(InputError, match=r"nonlinear.*\[parameter\.NAME\]"):
        build(with_term(term), plain(BETWEEN, source=Unknown("s")))


@pytest.mark.parametrize(
    ("integrand", "words"),
    [
        (lambda at: at.T * at.v * ufl.dx, "leave out `dx`"),
        (lambda at: None, "should return a UFL expression"),
        (lambda at: grad(at.T) * at.v, "should return a scalar"),
        (lambda at: at.T * at.v + at["conductivity"], "linear in the test function"),
        (lambda at: at["conductivity"] * at.T, "linear in the test function"),
        (lambda at: at["conductivty"] * at.v, "needs `conductivty` here.*'conductivity'"),
    ],
)
def test_a_faulty_form_is_explained(integrand, words):
    form = Conduction()
    form.in_region = integrand
    with pytest.raises(InputError, match=words):
        build(form, plain(BETWEEN))


@pytest.mark.parametrize("outflow", [0.0, Q])
def test_a_steady_body_under_fluxes_alone_gets_no_answer(outflow):
    with pytest.raises(ComputationError, match="`temperature`"):
        build(Conduction(), plain(HEATED | {"right": Boundary(flux=-outflow)})).predict(NOTHING)


def test_a_pulse_between_two_readings_is_not_missed():
    pulse = Table([[10, 0], [10.5, 1e5], [11, 0]], of=["t"])
    problem = replace(plain({"left": Boundary(flux=pulse)}, TIMES), data=Data(np.array([0, 5e4]), {}))
    assert build(Conduction(), problem).predict(NOTHING)[-1] == pytest.approx(ARTERIAL + 5e4 / (C * L), abs=1e-3)


def test_it_conforms():
    report = check_plugin("bioheat", ranks=1)
    assert report.passed, str(report)


def test_two_ranks_agree_with_one(tmp_path, template_site):
    here = Path(__file__).parent
    # MPICH's ranks would otherwise spin while they wait, and starve each other beside other tests.
    env = {"PYTHONPATH": f"{here.parent}:{template_site}", "MPIR_CVAR_ENABLE_HEAVY_YIELD": 1}
    run = python("-m", "mpi4py", here / "weak_form_on_two_ranks.py", tmp_path, ranks=2, env=env)
    assert run.returncode == 0, run.stdout + run.stderr
    assert {"done0", "done1", "temperature_field.xdmf", "w.xdmf"} <= {file.name for file in tmp_path.iterdir()}
