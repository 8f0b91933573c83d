"""Where heatinv relies on PETSc, DOLFINx and VTK to behave in a certain way."""

from mpi4py import MPI  # noqa: F401  # isort: skip
import json
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from backends.support import at_times, layers, model_of, plate, thermometers
from heatinv import (
    Boundary,
    ComputationError,
    Geometry,
    Initial,
    InputError,
    Problem,
    Region,
    Sensor,
    Unknown,
    simulate,
)
from heatinv_backends.fenicsx import mesh_error
from launch import python

PLAIN = dict.fromkeys("ab", Region(conductivity=1, heat_capacity=1))
# VTK has a process of its own, since it crashes on a bad file and brings its own HDF5.
READ_WITH_VTK = """
import json, sys
from vtkmodules.util.numpy_support import vtk_to_numpy
from vtkmodules.vtkCommonExecutionModel import vtkStreamingDemandDrivenPipeline as Pipeline
from vtkmodules.vtkIOXdmf2 import vtkXdmfReader

files = []
for path in sys.argv[1:]:
    reader = vtkXdmfReader()
    reader.SetFileName(path)
    reader.UpdateInformation()
    files.append([])
    for time in reader.GetOutputInformation(0).Get(Pipeline.TIME_STEPS()):
        reader.UpdateTimeStep(time)
        data = reader.GetOutputDataObject(0)
        grids = [data]
        if data.IsA("vtkMultiBlockDataSet"):
            grids = [data.GetBlock(index) for index in range(data.GetNumberOfBlocks())]
        (grid,) = [grid for grid in grids if grid and grid.GetPointData().GetNumberOfArrays()]
        points = vtk_to_numpy(grid.GetPoints().GetData())
        values = vtk_to_numpy(grid.GetPointData().GetArray(0))
        files[-1].append([time, grid.GetNumberOfCells(), points.tolist(), values.tolist()])
print(json.dumps(files))
"""


def parabola(geometry):
    """T = x² + 2 t, which quadratic elements hold exactly."""
    return Problem(
        geometry=geometry,
        region=PLAIN,
        boundary={"right": Boundary(temperature="x*x + 2*t")},
        initial=Initial("x*x", time=0),
        data=at_times([0.5, 1]),
        sensor=thermometers(0 if geometry.layers else (0.1, 0.1)),
    )


def steady_plate():
    return Problem(
        geometry=plate(6, 12),
        region=PLAIN,
        boundary={"left": Boundary(temperature=0), "right": Boundary(flux=1)},
        sensor=thermometers((0.5, 0.5)),
    )


def test_vtk_reads_the_fields_with_their_times_and_values(tmp_path):
    cubic = tmp_path / "cubic.geo"
    cubic.write_text(Path(plate().mesh).read_text() + "Mesh.ElementOrder = 3;\n")
    bodies = {"plain": plate(), "cubic": Geometry(mesh=cubic), "moving": layers(second="0.5 - 0.3*t")}
    for name, geometry in bodies.items():
        (tmp_path / name).mkdir()
        steps = {"steps": 10} if geometry.layers else {}
        model_of(parabola(geometry), "fenicsx", fields=3, **steps).write_fields(np.zeros(0), tmp_path / name)
    heated = {"right": Boundary(flux=Unknown("q", of=("y", "t"), size=(4, 4), guess="y + 3*t"))}
    model = model_of(replace(parabola(bodies["cubic"]), boundary=heated), fields=3)
    model.write_fields(model.parameters.guess, tmp_path)

    paths = [tmp_path / name / "temperature_field.xdmf" for name in bodies] + [tmp_path / "q.xdmf"]
    done = python("-c", READ_WITH_VTK, *paths)
    assert done.returncode == 0, done.stderr
    for name, snapshots in zip([*bodies, "q"], json.loads(done.stdout), strict=True):
        assert [time for time, *_ in snapshots] == [0, 0.5, 1]
        for time, cells, points, values in snapshots:
            x, y, _ = np.transpose(points)
            assert cells > 0
            assert x.max() == pytest.approx(1 - 0.3 * time if name == "moving" else 1)
            np.testing.assert_allclose(values, y + 3 * time if name == "q" else x * x + 2 * time, atol=1e-3)


def test_a_failure_in_any_column_of_a_block_is_reported():
    space = model_of(steady_plate(), petsc={"ksp_type": "cg", "pc_type": "none", "ksp_max_it": 50}).space
    space.options["ksp_max_it"] = 2
    ones = np.ones(len(space.points))
    solve = space.factorise(space.body().matrix("mass", ones), ones == 0)
    # The last column is zero, and so converges at once.
    with pytest.raises(ComputationError, match="PETSc's solver failed"):
        solve(np.column_stack([space.points[:, 0], 0 * ones]))


def test_an_iterative_solver_gives_every_column():
    space = model_of(steady_plate(), petsc={"ksp_type": "cg", "pc_type": "jacobi"}).space
    ones = np.ones(len(space.points))
    mass = space.body().matrix("mass", ones)
    np.testing.assert_allclose(space.factorise(mass, ones == 0)(mass @ space.points), space.points, atol=1e-7)


def test_one_pass_of_an_inexact_preconditioner_is_not_taken_for_a_solution():
    with pytest.raises(InputError, match="`preonly` needs an exact preconditioner"):
        model_of(steady_plate(), petsc={"ksp_type": "preonly", "pc_type": "ilu"}).predict(np.zeros(0))
    exact = model_of(steady_plate(), petsc={"ksp_type": "preonly", "pc_type": "redundant"})
    assert exact.predict(np.zeros(0)) == pytest.approx(0.5)


@pytest.mark.parametrize(
    ("name", "value", "message"),
    [
        ("petsc4py.PETSc.ScalarType", np.complex128, "PETSc is built for complex128.*real"),
        ("petsc4py.PETSc.ScalarType", np.float32, "PETSc is built for float32.*double"),
        ("dolfinx.__version__", "0.10.0.post2", r"version 0\.10\.0\.post2.*needs 0\.11"),
        ("dolfinx.__version__", "0.110.0", r"needs 0\.11"),
    ],
)
def test_an_unsuitable_build_is_refused_at_the_start(monkeypatch, name, value, message):
    monkeypatch.setattr(name, value)
    with pytest.raises(InputError, match=message):
        model_of(steady_plate())


def test_a_mesh_too_large_to_check_says_so(monkeypatch):
    problem = replace(steady_plate(), sensor=[Sensor(at=(0.5, 0.5), noise=0.1)])
    options = {"fenicsx": {"degree": 1}}
    assert not simulate(problem, options=options).warnings
    monkeypatch.setitem(mesh_error._LARGEST_RECHECK, 2, 10)
    (warning,) = simulate(problem, options=options).warnings
    assert "of degree 1 was not checked" in warning
