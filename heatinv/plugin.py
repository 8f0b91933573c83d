"""What a plugin may use besides the names in `heatinv` itself. See docs/plugins.md."""

from heatinv.errors import ComputationError, InputError, suggest
from heatinv.inversion.basis import Axis, Basis
from heatinv.inversion.covariance import Covariance
from heatinv.inversion.fit import regularised_fit
from heatinv.inversion.jacobian import Jacobian, Stage
from heatinv.inversion.parameters import Parameters
from heatinv.inversion.smoothing import Smoothing
from heatinv.parallel import Ranks
from heatinv.pipeline import build_model
from heatinv.problem.problem import Problem
from heatinv.problem.quantity import Quantity
from heatinv.problem.readings import Readings
from heatinv.protocols import (
    PROTOCOL,
    Backend,
    Context,
    Estimate,
    Freezable,
    HasPencil,
    HasSurfaces,
    Model,
    Refinable,
    Solver,
    Spatial,
    Surface,
    WritesFields,
)

__all__ = [
    "PROTOCOL",
    "Axis",
    "Backend",
    "Basis",
    "ComputationError",
    "Context",
    "Covariance",
    "Estimate",
    "Freezable",
    "HasPencil",
    "HasSurfaces",
    "InputError",
    "Jacobian",
    "Model",
    "Parameters",
    "Problem",
    "Quantity",
    "Ranks",
    "Readings",
    "Refinable",
    "Smoothing",
    "Solver",
    "Spatial",
    "Stage",
    "Surface",
    "WritesFields",
    "build_model",
    "regularised_fit",
    "suggest",
]
