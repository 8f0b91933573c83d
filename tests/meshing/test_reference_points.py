import pytest

from meshing.support import load, sizes

DECK = """*Part, name=P
*Node
1, 0, 0
2, 2, 0
3, 2, 1
4, 0, 1
*Element, type=DC2D4, elset=steel
1, 1, 2, 3, 4
*End Part
*Assembly, name=A
*Instance, name=P-1, part=P
*End Instance
*Node
1, 9, 9, 0
*Nset, nset=RP
1,
*End Assembly
"""


def test_an_assemblys_reference_point_does_not_move_the_node_of_its_number(tmp_path):
    domain = load(tmp_path / "a.inp", DECK)
    assert sizes(domain)["steel"] == pytest.approx(2)
    assert domain.mesh.geometry.x.max(axis=0) == pytest.approx([2, 1, 0])
