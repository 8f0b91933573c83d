"""Run by test_ranks.py under mpiexec, with a folder to write in."""

import sys
from pathlib import Path

import numpy as np
import pytest
from mpi4py import MPI

from backends.fields import assert_jumping_fields, jumping
from backends.projected import assert_projection_agrees, cooled, heated
from backends.real_bodies import bodies
from backends.support import assert_close, assert_recovered, at_times, layers, model_of, noisy, plate, thermometers
from backends.unknowns import TIMES, body, somewhere
from heatinv import Boundary, ComputationError, Contact, Initial, Problem, Region, Sensor, Unknown, run

WORLD, ALONE = MPI.COMM_WORLD, MPI.COMM_SELF
assert WORLD.size == 2
folder = Path(sys.argv[1])
# MUMPS spins through thousands of tiny solves when other tests hold the cores. `ranks_agree` tests it on steps.
QUICK = {"petsc": {"ksp_type": "preonly", "pc_type": "redundant"}}
ON_RANKS = ("steady formulas", "film", "lumped", "lumped, stepped", "start by region", "start from readings", "moving")


def ranks_agree():
    # The wide plate is cut at its contact, so that each rank lacks a region, and the tall one across it.
    wide, tall, ring = plate(4, 1), plate(1, 6), plate(2, 3, axisymmetric=True, x0=0.3)
    graded = {("region", "a", "heat_capacity"): "1 + x*T/50", ("region", "b", "source"): "40*sin(3*x*y + 5*t*x)"}
    moving = {("geometry", "layers", 1, "thickness"): "0.5 - 0.3*t"}
    problems = [
        body(tall, "k:x,y C h:y R:y q:y,t held:t T0:x gain").with_values({("boundary", "right", "ambient"): "9*y*t*t"}),
        body(wide, "k:x,y R q:y held", None),
        body(wide, "kb:T h:T R e", None, radiating=True),
        body(wide, "k:T cp:T R:t q:t held:t", TIMES[:3], True).with_values(graded),
        body(ring, "k:T C:T h:t R:y e T0", TIMES[:3], True),
        body(plate(1, 2, depth=1), "k R q:t", TIMES[:3]),
        body(layers("cylinder", 0.3), "k C R q:t L"),
        body(layers(), "k:T h:t R", TIMES[:2], True).with_values(moving),
        *(problem for name, problem in bodies(wide).items() if name in ON_RANKS),
    ]

    def numbers(problem, comm):
        model = model_of(problem, "fenicsx", comm, steps=1, **{"elements": 2} if problem.geometry.layers else {})
        point, scales = somewhere(model)
        found = model.predict(point), model.jacobian(point).apply(scales * np.cos(np.arange(len(point))))
        return [np.where(problem.readings.active, array, 0) for array in found]

    shared = [numbers(problem, WORLD) for problem in problems]
    for problem, together in list(zip(problems, shared, strict=True))[WORLD.rank :: 2]:
        for found, truth in zip(together, numbers(problem, ALONE), strict=True):
            assert_close(found, truth, 1e-7)


def subspaces_are_shared():
    for problem in (heated(), cooled()):
        assert_projection_agrees(problem, WORLD, **QUICK)


def fields_are_right():
    for name, geometry, conductivity in (("modes", plate(4, 1), 1), ("steps", plate(1, 6), "1 + 0*T")):
        (folder / name).mkdir(exist_ok=True)
        model_of(jumping(geometry, conductivity), comm=WORLD, **QUICK).write_fields(np.zeros(0), folder / name)
        WORLD.barrier()
        assert_jumping_fields(folder / name)


def a_failure_on_one_rank_reaches_both():
    problem = jumping(plate(4, 1)).with_values({("boundary", "right", "flux"): "1 + t + 0*T*sqrt(0.6 - t)"})
    with pytest.raises(ComputationError, match=r"at t = 0\.(6|5999).*boundary\.right\.flux"):
        model_of(problem, comm=WORLD, steps=1, **QUICK).predict(np.zeros(0))


def a_conductivity_field_is_inverted():
    # With k = exp(x y), T = x² − y² + 4 x has the source -4 y k.
    places = np.random.default_rng(1).uniform(size=(80, 2))
    x, y = places.T
    problem = Problem(
        geometry=plate(3, 6),
        region=dict.fromkeys(
            "ab", Region(conductivity=Unknown("k", of=("x", "y"), size=(5, 5)), source="-4*y*exp(x*y)")
        ),
        boundary={
            "left": Boundary(temperature="-y*y"),
            "right": Boundary(flux="6*exp(y)"),
            "top": Boundary(flux="-2*exp(x)"),
        },
        sensor=thermometers(*map(tuple, places)),
    )
    found = run(noisy(problem, (x * x - y * y + 4 * x)[None], 1e-3))["k"]
    assert_recovered(found, np.exp(np.outer(found.axes["x"], found.axes["y"])), 0.005)


def an_axisymmetric_quench_is_inverted():
    times, radii = 0.3 * np.linspace(0.15, 1, 14) ** 1.5, (0.5, 0.9)

    def bar(geometry, *rest):
        return Problem(
            geometry=geometry,
            region=dict.fromkeys("ab", Region(conductivity="3 - T/1000", heat_capacity="1 + T/2000")),
            boundary={"right": Boundary(htc="1 + 2*exp(-((T - 500)/400)**2)", ambient=20)},
            initial=Initial(850, time=0),
            data=at_times(times),
            sensor=[Sensor(at=(radius, *rest)) for radius in radii],
        )

    truth = model_of(bar(layers("cylinder")), comm=ALONE, steps=8).predict(np.zeros(0))
    unknown = {("boundary", "right", "htc"): Unknown("h", of="T", size=(6,), range=((250, 850),), guess=2)}
    found = run(
        noisy(bar(plate(3, 2, axisymmetric=True), 0.4), truth, 0.5).with_values(unknown),
        options={"fenicsx": QUICK | {"steps": 1, "check_mesh": False}},
    )["h"]
    assert_recovered(found, 1 + 2 * np.exp(-(((found.axes["T"] - 500) / 400) ** 2)), 0.05)


def a_contact_is_inverted():
    def joint(geometry):
        return Problem(
            geometry=geometry,
            region={"a": Region(conductivity=2, heat_capacity=1), "b": Region(conductivity=1, heat_capacity=2)},
            contact={"joint": Contact(between=("a", "b"), resistance="0.2*exp(y)")},
            boundary={"left": Boundary(flux=100), "right": Boundary(htc=5, ambient=20)},
            initial=Initial(20, time=0),
            data=at_times(np.linspace(0.1, 2, 20)),
            sensor=thermometers(*((x, y) for x in (0.4, 0.6) for y in (0.1, 0.35, 0.65, 0.9))),
        )

    truth = model_of(joint(plate(9, 17)), comm=WORLD).predict(np.zeros(0))
    unknowns = {
        ("contact", "joint", "resistance"): Unknown("R", of="y", size=(5,)),
        ("boundary", "left", "flux"): Unknown("q"),
    }
    result = run(noisy(joint(plate(3, 5)), truth, 0.05).with_values(unknowns))
    assert_recovered(result["R"], 0.2 * np.exp(result["R"].axes["y"]), 0.01)
    assert abs(result["q"].value / 100 - 1) < 1e-3


for check in (
    ranks_agree,
    subspaces_are_shared,
    fields_are_right,
    a_failure_on_one_rank_reaches_both,
    a_conductivity_field_is_inverted,
    an_axisymmetric_quench_is_inverted,
    a_contact_is_inverted,
):
    check()
(folder / f"done{WORLD.rank}").touch()
