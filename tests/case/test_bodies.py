import numpy as np
import pytest

from heatinv import InputError, Problem

BODY = {"body": {"conductivity": 1}}


@pytest.mark.parametrize(
    ("tables", "key"),
    [
        ({"geometry": {"box": [1]}}, ("geometry", "box")),
        ({"geometry": {"box": [1, 1], "scale": 2}}, ("geometry", "scale")),
        ({"geometry": {"box": [1, 1], "mesh": "a.geo"}}, ("geometry",)),
        ({"region": {"wall": {"conductivity": 1}}}, ("region", "wall")),
        ({"boundary": {"front": {"flux": 1}}}, ("boundary", "front")),
        ({"boundary": {"top": {"flux": "z"}}}, ("boundary", "top", "flux")),
        ({"boundary": {"lit": {"where": "x + 1"}}}, ("boundary", "lit", "where")),
        ({"boundary": {"lit": {"where": "t < 1"}}}, ("boundary", "lit", "where")),
    ],
)
def test_a_wrong_body_is_refused_at_its_key(tables, key):
    with pytest.raises(InputError) as raised:
        Problem(**{"geometry": {"box": [1, 1]}, "region": BODY} | tables)
    assert raised.value.key == key


def test_where_selects_points():
    geometry = {"cylinder": {"radius": 1, "length": 2}}
    problem = Problem(geometry=geometry, region=BODY, boundary={"lit": {"where": "y > 1.9 and x < 0.5"}})
    assert problem.geometry.axisymmetric
    assert {"mesh", "automatic mesh", "faces by position"} <= problem.features
    assert problem.selects("lit", np.array([[0.1, 2], [0.6, 2], [0.1, 1]])).tolist() == [True, False, False]
