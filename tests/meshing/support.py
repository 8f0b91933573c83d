"""Meshes for the tests, and measurements of them that go through DOLFINx alone."""

from mpi4py import MPI  # isort: skip
from contextlib import contextmanager

import dolfinx
import gmsh
import numpy as np
import ufl

from heatinv import Geometry, Problem, Region, Sensor
from heatinv.plugin import Ranks
from heatinv_backends.fenicsx.meshing import distribute, load_domain
from heatinv_backends.fenicsx.meshing.cells import vtk_layout
from heatinv_backends.fenicsx.meshing.prepare import prepare
from heatinv_backends.fenicsx.meshing.source import Block, Source
from heatinv_backends.fenicsx.periodic import node_pairs
from heatinv_backends.fenicsx.space import MeshSpace

# Two materials, 1 × 1 and 2 × 1; "all" and "outer" overlap the other groups.
PLATE = """
DefineConstant[ h = {0.5, Name "size, m"}, width = 3 ];
Point(1) = {0, 0, 0, h}; Point(2) = {1, 0, 0, h}; Point(3) = {width, 0, 0, h};
Point(4) = {width, 1, 0, h}; Point(5) = {1, 1, 0, h}; Point(6) = {0, 1, 0, h};
For i In {1:6}
  Line(i) = {i, i % 6 + 1};
EndFor
Line(7) = {2, 5};
Curve Loop(1) = {1, 7, 5, 6}; Plane Surface(1) = {1};
Curve Loop(2) = {2, 3, 4, -7}; Plane Surface(2) = {2};
Physical Surface("steel", 1) = {1}; Physical Surface("copper", 2) = {2}; Physical Surface("all", 3) = {1, 2};
Physical Curve("top", 1) = {4, 5}; Physical Curve("outer", 12) = {1:6}; Physical Curve(13) = {6};
Physical Curve("joint", 14) = {7}; Physical Curve("tee", 15) = {1, 7}; Physical Point("corner", 16) = {1};
"""
PLATE_SIZES = {"steel": 1, "copper": 2, "all": 3, "top": 3, "outer": 8, "13": 1}
# It repeats along x and along y.
CELL = """SetFactory("OpenCASCADE"); Rectangle(1) = {0, 0, 0, 2, 1}; Mesh.MeshSizeMax = 0.3;
Periodic Curve{2} = {4} Translate{2, 0, 0}; Periodic Curve{3} = {1} Translate{0, 1, 0};
Physical Surface("body") = {1}; Physical Curve("ends") = {2, 4}; Physical Curve("faces") = {1, 3};
"""


def load(path, text=None, **options):
    if text is not None:
        path.write_text(text + "\n")
    return load_domain(path, Ranks(), **options)


@contextmanager
def meshed(folder, script):
    """A gmsh session in which the script has been meshed."""
    (folder / "made.geo").write_text(script + "\n")
    gmsh.initialize(readConfigFiles=False, interruptible=False)
    try:
        gmsh.option.setNumber("General.Terminal", 0)
        gmsh.open(str(folder / "made.geo"))
        gmsh.model.mesh.generate(gmsh.model.getDimension())
        yield gmsh
    finally:
        gmsh.finalize()


def from_cells(points, shape, cells, scale=1.0):
    """A domain from cells in VTK's order."""
    cells = np.array(cells)
    source = Source(np.array(points, dtype=float), [Block(shape, cells, vtk_layout(shape, cells.shape[1]))], [], [])
    return distribute(prepare(source, scale), Ranks())


def sizes(domain):
    """The volume of every region and the area of every boundary."""
    mesh = domain.mesh
    dim = mesh.topology.dim
    weights = dolfinx.fem.Constant(mesh, np.zeros(2))

    def integral(cells, facets):
        weights.value = [cells is not None, facets is not None]
        total = 0
        for index, (name, chosen) in enumerate([("dx", cells), ("ds", facets)]):
            chosen = np.empty(0, np.int32) if chosen is None else chosen
            tags = dolfinx.mesh.meshtags(mesh, dim - index, chosen, np.ones_like(chosen))
            total += weights[index] * ufl.Measure(name, mesh, subdomain_data=tags, metadata={"quadrature_degree": 5})(1)
        form = dolfinx.fem.form(total, jit_options={"timeout": 120, "cffi_extra_compile_args": ["-O0"]})
        return mesh.comm.allreduce(dolfinx.fem.assemble_scalar(form), MPI.SUM)

    found = {key: integral(cells, None) for key, cells in domain.regions.items()}
    return found | {key: integral(None, facets) for key, facets in domain.boundaries.items()}


def positions(domain, located):
    """Where DOLFINx puts the located cells and reference coordinates."""
    geometry = domain.mesh.geometry
    nodes = geometry.x[geometry.dofmaps[0][located.cells], : geometry.dim]
    mapped = [geometry.cmaps[0].push_forward(at[None], x)[0] for at, x in zip(located.reference, nodes, strict=True)]
    return np.reshape(mapped, (-1, geometry.dim))


def cell_problem(path, **boundary):
    region = Region(conductivity=1, loss=1, ambient=0, source="x")
    return Problem(
        geometry=Geometry(mesh=path), region={"body": region}, boundary=boundary, sensor=[Sensor(at=(1, 0.5))]
    )


def assert_pairs_join_the_corners(domain):
    """For a mesh of CELL: each node on its surface is one with those a whole period away, and with no other."""
    problem = cell_problem(domain.files[0])
    space = MeshSpace(problem, domain, 3, {})
    points = np.vstack(domain.ranks.gather(space.points[space.sharing.mine]))
    pairs = node_pairs(problem, space)
    periods = (points[pairs[:, 0]] - points[pairs[:, 1]]) / [2, 1]
    np.testing.assert_allclose(periods, periods.round(), atol=1e-9)
    assert not np.intersect1d(*pairs.T).size
    assert len(np.unique(pairs[:, 0])) == len(pairs) == (points > np.array([2, 1]) - 1e-9).any(axis=1).sum()
