import io
import shutil

import numpy as np
import pytest
from matplotlib import colormaps
from matplotlib.image import imread

import heatinv as hi
from heatinv.report import render
from heatinv.report.mesh.shown import fields_in
from heatinv.report.mesh.skin import Skin, coarsened, skin_of
from heatinv.report.mesh.snapshots import chosen_snapshots, draw_snapshots
from heatinv.report.mesh.xdmf import Field
from launch import ROOT
from report.pages import figure_words, words


def area_vectors(skin):
    first, second, third = skin.corners.swapaxes(0, 1)
    return np.cross(second - first, third - first) / 2


def volume(skin):
    """By the divergence theorem, which needs a closed surface that faces outwards."""
    return (area_vectors(skin) * skin.corners.mean(axis=1)).sum() / 3


def test_a_solid_shows_its_whole_surface_and_its_map(block):
    result, problem, folder = block
    temperature, ((name, flux),), _ = fields_in(folder, result)
    assert volume(temperature.skin) == pytest.approx(0.03 * 0.02 * 0.01)
    np.testing.assert_allclose(temperature.skin.values[0], 20 + 1000 * temperature.skin.points[:, 2], atol=0.05)
    assert name == "q"
    assert np.linalg.norm(area_vectors(flux.skin), axis=1).sum() == pytest.approx(0.03 * 0.02)
    np.testing.assert_allclose(flux.skin.values, 1e4, rtol=0.01)
    assert flux.eye[2] > 0
    page = render(result, problem, None, folder=folder)
    assert words(page).count("The body spans 30 × 20 × 10 mm") == 2
    assert any({"Temperature (°C)", "22", "28"} <= figure for figure in figure_words(page))


def test_a_solid_is_drawn_with_its_near_faces_in_front(block):
    shown = fields_in(block[2], block[0]).temperature
    stream = io.BytesIO()
    draw_snapshots(shown, np.empty((0, 3))).savefig(stream, format="png", dpi=40)
    picture = imread(io.BytesIO(stream.getvalue()))[..., :3]
    hot, cold = (np.abs(picture - colormaps[shown.colours](end)[:3]).max(axis=2) < 0.05 for end in (1.0, 0.0))
    assert hot.sum() > 3000 > 10 * cold.sum()


def test_tetrahedra_of_either_hand_give_a_surface_that_faces_outwards():
    points = np.array([[0, 0, 0], [1, 0, 0], [0, 1, 0], [0, 0, 1], [0, 0, -2.0]])
    skin = skin_of([Field("tetrahedron", np.array([[0, 1, 2, 3], [0, 1, 2, 4]]), points, np.zeros(1), points.T[2:])])
    assert len(skin.pieces) == 6
    assert volume(skin) == pytest.approx(0.5)


def test_a_coarser_skin_keeps_its_area_and_each_nodes_value():
    x, y = np.mgrid[0:1:101j, 0:2:101j].reshape(2, -1)
    corner = np.arange(101 * 101).reshape(101, 101)[:-1, :-1].reshape(-1, 1)
    pieces = np.concatenate([corner + np.array(shifts) for shifts in ([0, 101, 102], [0, 102, 1])])
    skin = coarsened(Skin(np.column_stack([x, y, 0 * x]), pieces, np.zeros(1), (x + y)[None], False), 5000)
    assert 2000 < len(skin.pieces) <= 5000
    assert area_vectors(skin)[:, 2].sum() == pytest.approx(2)
    np.testing.assert_allclose(skin.values[0], skin.points.sum(axis=1))


def test_a_plane_body_with_curved_cells_is_covered_once(tmp_path):
    """A lobed tube that warms evenly, by 1 K/s."""
    problem = hi.Problem(
        geometry=hi.Geometry(mesh=ROOT / "meshes" / "lobed-tube.geo"),
        region={"tube": hi.Region(conductivity=20, heat_capacity=1e6, source=1e6)},
        initial=hi.Initial(20),
        time=hi.Time(end=10, step=1),
        sensor=[hi.Sensor(on="bore")],
    )
    result = hi.simulate(problem)
    result.save(tmp_path)
    shown = fields_in(tmp_path, result).temperature
    np.testing.assert_allclose(shown.skin.values - shown.skin.times[:, None], 20, atol=1e-3)
    assert len(chosen_snapshots(shown)) == 4
    edges = np.sort(np.stack([shown.skin.pieces, np.roll(shown.skin.pieces, 1, axis=1)], axis=2).reshape(-1, 2))
    # Euler's formula for a surface with one hole.
    assert len(shown.skin.points) - len(np.unique(edges, axis=0)) + len(shown.skin.pieces) == 0


def test_a_damaged_field_file_costs_only_its_pictures(block, tmp_path):
    result, problem, folder = block
    shutil.copy(folder / "temperature_field.xdmf", tmp_path)
    (tmp_path / "temperature_field.h5").write_bytes(b"cut off")
    assert "The temperature field could not be drawn" in words(render(result, problem, None, folder=tmp_path))
