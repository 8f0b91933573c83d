import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from heatinv import Geometry, Problem, Region, Sensor, simulate
from heatinv.plugin import InputError
from meshing.abaqus_decks import check_damaged, check_sound
from meshing.support import load, sizes

BRICKS = """*Heading
** Two bricks, 1 × 2 × 3 and 4 × 2 × 3
*Part, name=P
*Include, input=nodes.inp
*Element, type=DC3D8
10, 1, 2, 5, 4, 7, 8,
11, 10
*Element, type=DC3D8, elset=Long
20, 2, 3, 6, 5, 8, 9, 12, 11
*Elset, elset=Short
10,
*Nset, nset=Short
1, 2, 5, 4, 7, 8, 11, 10
*Elset, elset=Both
SHORT, long
*End Part
*Assembly, name=A
*Instance, name=P-1, part=P
*End Instance
*Nset, nset=Floor, instance=P-1, generate
1, 6, 1
*Nset, nset=Middle, instance=P-1
2, 5, 8, 11
*Elset, elset=_Hot_S4, internal, instance=P-1
20
*Surface, type=ELEMENT, name=Hot
_Hot_S4, S4
P-1.Short, S3
*End Assembly
"""
# A rectangle of 2 × 1, and a copy that is turned by half a turn about its right side's middle.
PAIR = """*Part, name="A, part"
*Node
1, 0, 0
2, 2, 0
3, 2, 1
4, 0, 1
*Elset, elset=steel
1
*Element, type=DC2D4
1, 1, 2, 3, 4
*Surface, name=end
1, S2
*Surface, name=long
steel, S1
*End Part
*Assembly
*Instance, name=L, part="A, part"
*End Instance
*Instance, name=R, part="A, part"
1, 0, 0
2.5, 0.5, 0, 2.5, 0.5, 1, 180
*End Instance
*Node
1, 9, 9, 9
*Element, type=MASS, elset=weight
1, 1
*Surface, name=far
R.1, S4
"""


def write_bricks(folder, text):
    nodes = [(x, y, z) for z in (0, 3) for y in (0, 2) for x in (0, 1, 5)]
    (folder / "nodes.inp").write_text(
        "*Node\n" + "".join(f"{i}, {x}, {y}, {z}\n" for i, (x, y, z) in enumerate(nodes, 1))
    )
    (folder / "a.inp").write_text(text)
    return folder / "a.inp"


def test_abaqus_sets_and_surfaces(tmp_path):
    domain = load(write_bricks(tmp_path, BRICKS))
    assert sizes(domain) == pytest.approx({"Short": 6, "Long": 24, "Both": 30, "Floor": 10, "Hot": 6 + 3})
    assert [file.name for file in domain.files] == ["a.inp", "nodes.inp"]
    with pytest.raises(InputError, match="inside the body"):
        domain.boundary("Middle")


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("part=P\n", "part=Q\n", "no part 'Q'"),
        ("*End Instance", "0, 0, 0\n1, 1, 1, 1, 1, 1, 90\n*End Instance", "axis of rotation"),
        ("type=DC3D8\n", "type=U1\n", r"\*ELEMENT in line 5 of a.inp.*U1"),
        ("*End Part", "*Ngen\n1, 3\n*End Part", "generates part of the mesh"),
        ("*End Assembly", "*Equation\n2\nP-1.1, 11, 1., P-1.3, 11, -1.", "ties temperatures"),
        ("1, 6, 1", "6, 1, 1", "generates from 6 to 1"),
        ("nodes.inp", "absent.inp", "'absent.inp'.* is missing"),
        ("12, 11", "12, 99", "nodes that the file does not hold"),
        ("12, 11", "12", "element 20 does not have 8 nodes"),
        ("nodes.inp", "a.inp", "includes itself"),
    ],
)
def test_abaqus_files_that_would_be_misread_are_refused(tmp_path, old, new, message):
    with pytest.raises(InputError, match=message):
        load(write_bricks(tmp_path, BRICKS.replace(old, new)))


def test_instances_are_placed_and_keep_their_own_names(tmp_path):
    domain = load(tmp_path / "a.inp", PAIR)
    assert domain.mesh.geometry.x.max(axis=0) == pytest.approx([4, 1, 0])
    found = sizes(domain)
    assert [found[name] for name in ("steel", "L.steel", "R.long", "far")] == pytest.approx([4, 2, 2, 1])
    with pytest.raises(InputError, match=r"several instances, so write one of 'L\.long', 'R\.long'"):
        domain.boundary("long")
    assert "coincide with others, between (2, " in domain.warnings[1]


def test_a_tie_joins_surfaces_that_match_and_reports_others(tmp_path):
    assert load(tmp_path / "a.inp", PAIR + "*Tie, name=t\nL.end, R.end").warnings == []
    assert "*TIE in line 29 of a.inp is ignored" in load(tmp_path / "a.inp", PAIR + "*Tie\nL.end, far").warnings[0]


def test_the_assemblys_name_comes_before_its_parts(tmp_path):
    domain = load(write_bricks(tmp_path, BRICKS.replace("*End Part", "*Surface, name=HOT\nLong, S2\n*End Part")))
    found = sizes(domain)
    assert (found["Hot"], found["P-1.HOT"]) == pytest.approx((9, 8))


def test_a_nested_include_counts_from_the_decks_folder(tmp_path):
    (tmp_path / "mesh").mkdir()
    write_bricks(tmp_path / "mesh", BRICKS.replace("nodes.inp", "mesh/nodes.inp"))
    assert sizes(load(tmp_path / "job.inp", "*INCLUDE, INP=mesh\\a.inp"))["Both"] == pytest.approx(30)


def test_files_that_include_each_other_over_and_over_are_refused(tmp_path):
    for level in range(12):
        (tmp_path / f"{level}.inp").write_text(f"*Include, input={level + 1}.inp\n" * 9 * (level < 11))
    with pytest.raises(InputError, match="2,000 times"):
        load(tmp_path / "0.inp")


def test_cylindrical_nodes_in_a_local_system(tmp_path):
    text = "*System\n5, 0, 0, 5, 1, 0\n*Node, system=C\n1, 0, 0\n2, 2, 0\n3, 1, 90\n*Element, type=DC2D3\n1, 1, 2, 3"
    np.testing.assert_allclose(
        load(tmp_path / "a.inp", text).mesh.geometry.x[:, :2], [[5, 0], [5, 2], [4, 0]], atol=1e-12
    )


def test_axisymmetric_elements_are_not_solved_as_plane_ones(tmp_path):
    (tmp_path / "a.inp").write_text("*Node\n1, 0, 0\n2, 1, 0\n3, 0, 1\n*Element, type=DCAX3\n1, 1, 2, 3\n")

    def problem(axisymmetric):
        return Problem(
            geometry=Geometry(mesh=tmp_path / "a.inp", axisymmetric=axisymmetric),
            region={"body": Region(conductivity=1, loss=1, ambient=7)},
            sensor=[Sensor(at=(0.1, 0.1))],
        )

    with pytest.raises(InputError, match="elements are axisymmetric") as refusal:
        simulate(problem(False))
    assert refusal.value.key == ("geometry", "axisymmetric")
    assert next(iter(simulate(problem(True)).sensors.values())).model == pytest.approx(7)


@settings(max_examples=30)
@given(st.integers(0, 2**32))
def test_any_spelling_of_a_deck_gives_its_mesh(tmp_path_factory, seed):
    check_sound(seed, tmp_path_factory.getbasetemp())


@settings(max_examples=100)
@given(st.integers(0, 2**32))
def test_a_damaged_deck_gives_a_sound_mesh_or_an_input_error(tmp_path_factory, seed):
    check_damaged(seed, tmp_path_factory.getbasetemp())
