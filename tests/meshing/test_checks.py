import re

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
        (np.eye(6, 3), "polyhedron", [range(6)], "polyhedron cells"),
    ],
)
def test_unusable_meshes_are_refused(points, shape, cells, message):
    with pytest.raises(InputError, match=message):
        from_cells(points, shape, cells)


def test_parts_that_touch_without_sharing_nodes_give_a_warning():
    assert from_cells(SQUARE, "triangle", [[0, 1, 2], [0, 2, 3]]).warnings == []
    assert "2 separate pieces" in from_cells(SQUARE * 2, "triangle", [[0, 1, 2], [4, 6, 7]]).warnings[0]


@pytest.mark.parametrize("rows", [3, 5], ids=["matching nodes", "other nodes"])
@pytest.mark.parametrize("solid", [False, True])
def test_outer_faces_that_coincide_are_pointed_out(tmp_path, rows, solid):
    def blocks(gap):
        square = "Box({}) = {{{}, 0, 0, 1, 1, 1e-3}};" if solid else "Rectangle({}) = {{{}, 0, 0, 1, 1}};"
        script = 'SetFactory("OpenCASCADE");' + square.format(1, 0) + square.format(2, 1 + gap)
        script += f"Transfinite Curve{{:}} = 3; Transfinite Curve{{{'13:24' if solid else '5:8'}}} = {rows};"
        return load(tmp_path / "a.geo", script, scale=2)

    assert re.search(r"coincide with others, between \(2, 0(, 0)?\) and \(2, 2(, 0.002)?\) m", blocks(0).warnings[-1])
    assert "separate pieces" in blocks(0.01).warnings[-1]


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
