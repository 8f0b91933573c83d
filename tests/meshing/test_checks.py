import meshio
import numpy as np
import pytest

from heatinv.plugin import InputError, Ranks
from heatinv_backends.fenicsx.meshing import interval_domain
from heatinv_backends.fenicsx.meshing.cells import row_ids
from meshing.support import from_cells, load, sizes

SQUARE = [[0, 0, 0], [1, 0, 0], [1, 1, 0], [0, 1, 0]]


@pytest.mark.parametrize(
    ("points", "shape", "cells", "message"),
    [
        ([[0, 0, 0], [1, 0, 0], [0, 0, 1]], "triangle", [[0, 1, 2]], "x-z plane.*Rotate"),
        ([[0, 0, 0], [1, 0, 0], [0, 1, 1]], "triangle", [[0, 1, 2]], "Shells"),
        ([[0, 0, 0], [0, 1, 0]], "interval", [[0, 1]], "along x"),
        ([[0, 0, 0], [1, 0, 0], [0, np.nan, 0]], "triangle", [[0, 1, 2]], "not finite"),
        ([*SQUARE, [2, 0, 0]], "triangle", [[0, 1, 2], [0, 1, 4]], r"near \(1, 0\) is flat"),
        (SQUARE, "quadrilateral", [[0, 1, 3, 2]], "folded"),
        ([*SQUARE, [0, -1, 0]], "triangle", [[0, 1, 2], [0, 1, 3], [0, 1, 4]], "more than two cells"),
        (np.eye(6, 3), "prism", [range(6)], "prism cells"),
    ],
)
def test_unusable_meshes_are_refused(points, shape, cells, message):
    with pytest.raises(InputError, match=message):
        from_cells(points, shape, cells)


def test_mixed_cells_are_refused_with_the_remedy(tmp_path):
    meshio.Mesh([*SQUARE, [2.0, 0, 0]], [("quad", [[0, 1, 2, 3]]), ("triangle", [[1, 4, 2]])]).write(tmp_path / "a.vtu")
    with pytest.raises(InputError, match=r"mixed cell types.*quadrilateral.*triangle.*Recombine"):
        load(tmp_path / "a.vtu")


def test_parts_that_touch_without_sharing_nodes_give_a_warning():
    assert from_cells(SQUARE, "triangle", [[0, 1, 2], [0, 2, 3]]).warnings == []
    assert "2 separate pieces" in from_cells(SQUARE * 2, "triangle", [[0, 1, 2], [4, 6, 7]]).warnings[0]


def test_rows_of_large_node_numbers_stay_distinct():
    big = 2**32 - 1  # packed without care, the first two columns would overflow and vanish
    ids = row_ids(np.array([[1, 5, 7, big], [2, 5, 7, big], [big, 7, 5, 1]]))
    assert ids[0] == ids[2] != ids[1]


def test_interval():
    domain = interval_domain(np.array([1, 2, 4, 8]), np.array([1, 0, 1]), ["a", "b"], Ranks())
    assert sizes(domain) == pytest.approx({"a": 2, "b": 5, "left": 1, "right": 1})
    assert domain.boundary("right") == "right"


@pytest.mark.parametrize(("edges", "regions"), [([0, 1, 1], [0, 0]), ([0, 1, 2], [0, 1]), ([0, 1, 2], [0])])
def test_a_faulty_interval_is_refused(edges, regions):
    with pytest.raises(InputError, match="1D grid"):
        interval_domain(np.array(edges), np.array(regions), ["a"], Ranks())
