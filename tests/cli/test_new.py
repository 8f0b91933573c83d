"""Every starter, once its ? are replaced, recovers the truth behind closed-form readings."""

import re

import numpy as np
import pytest
from scipy.optimize import brentq

from heatinv import Result, load_case
from heatinv.io.starters import template_names
from launch import assert_refused, in_process

K, C, LENGTH, FLUX, HTC, RESISTANCE = 15, 4e6, 0.01, 5e4, 3000, 2e-4
TIMES, ORDERS = np.linspace(0, 40, 41), np.arange(1, 200)[:, None]
FOURIER = K / C * TIMES / LENGTH**2
STEEL = [K, 8000, 500]
STRIP = """SetFactory("OpenCASCADE"); Rectangle(1) = {0, 0, 0, 0.01, 0.01}; Mesh.MeshSizeMax = 0.003;
Physical Surface("steel") = {1}; Physical Curve("face") = {1};
"""


def heated(depth):
    """A slab under a constant flux, insulated at the back."""
    x, roots = depth / LENGTH, np.pi * ORDERS
    decaying = (2 / roots**2 * np.cos(roots * x) * np.exp(-(roots**2) * FOURIER)).sum(axis=0)
    return 20 + FLUX * LENGTH / K * (FOURIER + 1 / 3 - x + x**2 / 2 - decaying)


def quenched(radius):
    """A sphere from 800 °C in a bath at 20 °C."""
    biot = HTC * LENGTH / K
    roots = np.array(
        [[brentq(lambda z: 1 - z / np.tan(z) - biot, (n - 0.999) * np.pi, (n - 1e-9) * np.pi)] for n in ORDERS.flat]
    )
    weights = 4 * (np.sin(roots) - roots * np.cos(roots)) / (2 * roots - np.sin(2 * roots))
    series = (weights * np.sinc(roots * radius / LENGTH / np.pi) * np.exp(-(roots**2) * FOURIER)).sum(axis=0)
    return 20 + 780 * np.where(TIMES > 0, series, 1)


def across_a_joint(depth):
    """The same slab, cut in the middle, once its start has died away; before that there are no readings."""
    x, step = depth / LENGTH, FLUX * RESISTANCE / 4
    late = 20 + FLUX * LENGTH / K * (FOURIER + 1 / 3 - x + x**2 / 2) + (step if x < 0.5 else -step)
    return np.where(TIMES > 32, late, np.where(TIMES > 0, np.nan, 20))


def welded(distance):
    """A 3 mm sheet, 20 mm on from where a Gaussian spot of 200 W and 5 mm starts at 1 mm/s."""
    ages = TIMES[:, None] * (np.arange(2000) + 0.5) / 2000
    spreads = 0.005**2 + 4 * K / C * ages
    squares = (0.02 - 0.001 * (TIMES[:, None] - ages)) ** 2 + distance**2
    return 20 + 200 / (C * 0.003 * np.pi) * TIMES * np.mean(np.exp(-squares / spreads) / spreads, axis=1)


def charged(_):
    """An insulated cylinder, of radius 10 mm and length 50 mm, that releases 5 W."""
    return 20 + 5 * TIMES / (C * np.pi * 0.01**2 * 0.05)


def poured(depth):
    """Two lumps of 5 mm, from 400 °C and 20 °C, with a coefficient of 200 between them."""
    return 210 + (190 if depth < 0.005 else -190) * np.exp(-2 * 200 * TIMES / (C * 0.005))


def indoors(depth):
    """A steady wall of 0.2 m with k = 1, between 20 °C and 0 °C; the sensors are 20 times as deep as the others."""
    return np.full(len(TIMES), 20 - 20 * (1 / 7.7 + 20 * depth) / (1 / 7.7 + 0.2 + 1 / 25))


LUMP = [1e4, 8000, 500]
DEPTHS = [0.002, 0.008]
# The readings, what replaces each ? in turn, and the truth.
STARTERS = {
    "flux": (heated, [LENGTH, *STEEL, *DEPTHS], {"q": FLUX}),
    "properties": (heated, [LENGTH, FLUX, *DEPTHS], {"k": K, "C": C}),
    "contact": (across_a_joint, [LENGTH / 2, LENGTH / 2, *STEEL, *STEEL, FLUX, *DEPTHS], {"R": RESISTANCE}),
    "quench": (quenched, [LENGTH, *STEEL, 20, *DEPTHS], {"h": HTC}),
    "mesh": (heated, ['"strip.geo"', "steel", *STEEL, "face", 0.003, 0.002, 0.007, 0.008], {"q": FLUX}),
    "weld": (welded, [0.003, 0.03, 0.001, 0.1, 0.04, *STEEL, 0.05, 0.002, 0.05, 0.008], {"P": 200, "r": 0.005}),
    "cell": (charged, [0.01, 0.05, 1, 25, C, 0, 20, 0.01, 0.025, 0, 0.05], {"P": 5}),
    "casting": (poured, [0.005, 0.005, *LUMP, 3e5, 600, 650, 400, *LUMP, 20, *DEPTHS], {"h": 200}),
    "building": (indoors, [0.2, 1.5e6, 20, 0, 0.04, 0.16], {"k": 1}),
}


def filled(text, answers):
    answers = list(answers)
    text = re.sub(r"(?m)#.*|\?", lambda found: str(answers.pop(0)) if found[0] == "?" else found[0], text)
    assert not answers
    return text


@pytest.mark.parametrize("template", template_names())
def test_a_filled_starter_runs(template, tmp_path):
    readings, answers, truth = STARTERS[template]
    table = np.column_stack([readings(depth) for depth in DEPTHS]) + np.random.default_rng(0).normal(0, 0.01, (41, 2))
    np.savetxt(tmp_path / "log.csv", np.column_stack([TIMES, table]), "%.4f", ",", header="t,TC1,TC2", comments="")
    (tmp_path / "strip.geo").write_text(STRIP)
    case = tmp_path / "case.toml"
    assert in_process("new", case, "-t", template, "--data", tmp_path / "log.csv").returncode == 0
    assert template in in_process("new", "--help").stdout
    case.write_text(filled(case.read_text("utf-8"), answers).replace('shape = "cylinder"', 'shape = "sphere"'), "utf-8")
    if template == "weld":  # a mesh fine enough for this noise would take a minute
        case.write_text(case.read_text("utf-8") + "[solver.fenicsx]\nmax_nodes = 2000\ncheck_mesh = false\n", "utf-8")
    run = in_process("run", case)
    assert run.returncode == 0, run.stderr
    result = Result.load(tmp_path / "case-result")
    for name, value in truth.items():
        assert np.median(result[name].value) == pytest.approx(value, rel=0.02)


def test_columns_become_sensors_whatever_their_names(tmp_path):
    header = 'Zeit;"Füh""ler\\1 (K)";{{ 7*7 }} (K);Ambient (K);Strain'
    (tmp_path / "log.csv").write_text(header + "\n0;300,5;301,5;290;1\n1;302;303;290;2\n", "utf-16")
    case = tmp_path / "cases" / "case.toml"
    assert in_process("new", case, "--data", tmp_path / "log.csv").returncode == 0
    assert '#   "Ambient (K)"\n#   "Strain"' in case.read_text("utf-8")
    case.write_text(filled(case.read_text("utf-8"), STARTERS["flux"][1]), "utf-8")
    problem = load_case(case).problem
    assert [sensor.name for sensor in problem.sensor] == ['Füh"ler\\1 (K)', "{{ 7*7 }} (K)"]
    assert (problem.temperature_unit, problem.initial.temperature) == ("K", 301)


def test_a_file_that_needs_a_key_still_gets_its_starter(tmp_path):
    (tmp_path / "log.csv").write_text("Time,A\n12:30,20\n12:31,21\n")
    run = in_process("new", tmp_path / "case.toml", "--data", tmp_path / "log.csv")
    assert "`time_unit`" in run.stdout
    assert "column = ?" in (tmp_path / "case.toml").read_text("utf-8")


def test_new_never_overwrites_and_explains_itself(tmp_path):
    case = tmp_path / "case.toml"
    assert_refused(in_process("new", case, "-t", "qench"), "Did you mean 'quench'")
    assert_refused(in_process("new", case, "--data", tmp_path / "lost.csv"), "lost.csv")
    assert in_process("new", case).returncode == 0
    assert "file = ?" in case.read_text("utf-8")
    case.write_text("mine")
    (tmp_path / "link").symlink_to(tmp_path / "nowhere")
    for path in (case, tmp_path / "link"):
        assert_refused(in_process("new", path), "exists already")
    assert_refused(in_process("new", case / "inner.toml"), "cannot be written")
    assert case.read_text() == "mine"
    assert not (tmp_path / "nowhere").exists()
