"""Run by test_ranks.py under mpiexec, with a folder of meshes."""

import sys
from pathlib import Path

import numpy as np

from heatinv import Boundary, Geometry, Problem, Region, Sensor, Unknown
from heatinv.plugin import InputError, Quantity, Ranks, build_model
from heatinv_backends.fenicsx.meshing import interval_domain, load_domain, locate
from meshing.support import PLATE_SIZES, assert_pairs_join_the_corners, positions, sizes

folder, ranks = Path(sys.argv[1]), Ranks.world()
assert ranks.size == 2


def refusal(work):
    try:
        work()
    except InputError as error:
        assert ranks.gather(str(error)) == [str(error)] * 2
        return str(error)
    raise AssertionError("not refused")


def check_owners(domain, points, tolerance):
    located = locate(domain, points, ["s"] * len(points))
    assert sorted(np.concatenate(ranks.gather(located.index))) == list(range(len(points)))
    assert np.abs(positions(domain, located) - points[located.index]).max(initial=0) < tolerance
    return located


def check_sizes(domain, expected):
    found = sizes(domain)
    assert list(found) == list(expected)
    np.testing.assert_allclose(list(found.values()), list(expected.values()))


plate = load_domain(folder / "plate.geo", ranks, parameters={"h": 0.2})
assert len(plate.regions["all"]) > 0
check_sizes(plate, PLATE_SIZES)
check_owners(plate, np.vstack(ranks.gather(plate.mesh.geometry.x[:, :2])), 1e-12)
assert "inside the body" in refusal(lambda: plate.boundary("joint"))
assert "0.5 m outside" in refusal(lambda: locate(plate, np.array([[1, 0.5], [3.5, 0.5]]), ["A", "B"]))

# Each sensor, snapped or not, lands in the same cell as on one rank.
angle = np.linspace(0, 2 * np.pi, 200)
disc, alone = (load_domain(folder / "disc.inp", group) for group in (ranks, Ranks()))
points = np.vstack([np.c_[np.cos(angle), np.sin(angle)], alone.mesh.geometry.x[:, :2]])
shared, single = check_owners(disc, points, 0.02), locate(alone, points, ["s"] * len(points))
assert np.array_equal(
    disc.mesh.topology.original_cell_index[shared.cells],
    alone.mesh.topology.original_cell_index[single.cells[shared.index]],
)

one = load_domain(folder / "one.inp", ranks)
check_sizes(one, {"body": 0.5, "base": 1})
check_owners(one, np.array([[0.2, 0.2], [0.5, -1e-7]]), 1e-6)

for edges in ([1, 3], [1, 2, 2.5, 3]):
    line = interval_domain(np.array(edges), np.zeros(len(edges) - 1, int), ["wall"], ranks)
    check_sizes(line, {"wall": 2, "left": 1, "right": 1})
    for name, end in (("left", 1), ("right", 3)):
        located = check_owners(line, np.array([[end]]), 1e-12)
        facets = line.mesh.topology.connectivity(1, 0).array.reshape(-1, 2)
        assert list(line.boundaries[name]) == list(facets[located.cells, int(end == 3)])

assert "no such mesh file" in refusal(lambda: load_domain(folder / "absent.msh", ranks))
assert "gmsh reports" in refusal(lambda: load_domain(folder / "broken.geo", ranks))

# An error in the one group that works out a surface reaches the other group too.
heated = Problem(
    geometry=Geometry(mesh=folder / "plate.geo"),
    region={"all": Region(conductivity=1)},
    boundary={"top": Boundary(flux=Unknown("q")), "13": Boundary(temperature=0)},
    sensor=[Sensor(at=(1, 0.5), value=1), Sensor(at=(2, 0.5), value=2)],
)
grouped = build_model(heated, backend="fenicsx", options={"fenicsx": {"groups": 2}})
assert grouped.surface(heated.quantities["boundary", "top", "flux"], np.ones(1)).areas.sum().round(9) == 3
on_no_face = Quantity(("boundary", "lid", "flux"), Unknown("q"))
assert "no boundary 'lid'" in refusal(lambda: grouped.surface(on_no_face, np.ones(1)))

# An automatic mesh, with a patch, is the same on any number of ranks, and is refined alike.
for geometry in (Geometry(box=(3, 1)), Geometry(mesh=folder / "plate.geo")):
    patched = Problem(
        geometry=geometry,
        region={"all" if geometry.mesh else "body": Region(conductivity=1)},
        boundary={
            "lit": Boundary(where="y > 0.999 and x < 0.7", flux="exp(-((x - 0.4)/0.05)**2)"),
            "base": Boundary(where="y < 1e-9", temperature=0),
        },
        sensor=[Sensor(at=(0.41, 1), noise=1e-4)],
    )
    options = {
        "fenicsx": {"auto_mesh": True, "max_nodes": 2500, "petsc": {"ksp_type": "preonly", "pc_type": "redundant"}}
    }
    models = [build_model(patched, backend="fenicsx", options=options, comm=comm) for comm in (None, Ranks().comm)]
    first = models[0].choices["nodes"]
    for model in models:
        assert model.refine(np.zeros(0), np.array([1e-4]))
    assert models[0].choices["nodes"] == models[1].choices["nodes"] > first
    np.testing.assert_allclose(*(model.predict(np.zeros(0)) for model in models), rtol=1e-8)
nowhere = patched.with_values({("boundary", "lit", "where"): "y > 2"})
assert "selects no face" in refusal(lambda: build_model(nowhere, backend="fenicsx", options=options))

assert_pairs_join_the_corners(load_domain(folder / "cell.geo", ranks))

(folder / f"done{ranks.rank}").touch()
