import pytest

from backends.real_bodies import ON_A_MESH, ON_LAYERS
from backends.support import model_of
from backends.unknowns import assert_exact_jacobian


@pytest.mark.parametrize("name", ON_LAYERS)
def test_on_layers(name):
    problem = ON_LAYERS[name]
    assert_exact_jacobian(model_of(problem, elements=2, degree=3, steps=2), problem.readings.active, 2e-5)


@pytest.mark.parametrize("name", [name for name in ON_A_MESH if "stepped" not in name or "ortho" in name])
def test_on_a_mesh(name):
    problem = ON_A_MESH[name]
    assert_exact_jacobian(model_of(problem, steps=1), problem.readings.active, 2e-5)
