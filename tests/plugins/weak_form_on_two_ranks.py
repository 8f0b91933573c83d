"""Run under mpiexec by test_weak_form.py, with a folder as its argument."""

from mpi4py import MPI  # isort: skip
import sys
from pathlib import Path

import numpy as np
import pytest

from heatinv import Boundary, ComputationError, Unknown
from heatinv.plugin import build_model
from plugins.tissue import many_unknowns_on_a_mesh, slab

assert MPI.COMM_WORLD.size == 2
folder = Path(sys.argv[1])
skin = Boundary(temperature=Unknown("skin", of=["t"], size=[70], guess="37 + t / 100"))

# Few steps, since each one makes the ranks wait for each other many times.
options = {"bioheat": {"steps": 1, "elements": 4}}, {"bioheat": {"steps": 1, "degree": 1}}
problems = slab({"left": skin}, np.linspace(0, 600, 5)), many_unknowns_on_a_mesh()

for problem, own_options in zip(problems, options, strict=True):
    shared = build_model(problem, backend="bioheat", options=own_options)
    alone = build_model(problem, backend="bioheat", options=own_options, comm=MPI.COMM_SELF)
    assert len(shared.space.points) < len(alone.space.points)
    guess = shared.parameters.guess
    np.testing.assert_allclose(shared.predict(guess), alone.predict(guess), rtol=1e-9)
    change = guess * np.random.default_rng(0).normal(size=len(guess))
    jacobian = shared.jacobian(guess)
    assert len(jacobian.stages) > 1 or problem.geometry.mesh
    np.testing.assert_allclose(jacobian.apply(change), alone.jacobian(guess).apply(change), atol=1e-6)
assert shared.refine(guess, np.full(3, 0.5)) is None
shared.write_fields(guess, folder)

# The conductivity fails near one face, which only one rank holds. Both must hear of it.
melting = slab({"left": Boundary(temperature=60.0)}, conductivity="2 - (T - 37) / 10")
with pytest.raises(ComputationError, match=r"region\.tissue\.conductivity is -"):
    build_model(melting, backend="bioheat").predict(np.zeros(0))

(folder / f"done{MPI.COMM_WORLD.rank}").touch()
