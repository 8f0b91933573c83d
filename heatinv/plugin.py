"""What a plugin may use besides the names in `heatinv` itself. See docs/plugins.md."""

from heatinv.algebra.covariance import Covariance
from heatinv.algebra.factored import FactoredJacobian, Factors
from heatinv.algebra.jacobian import Jacobian, Stage
from heatinv.capabilities import (
    Freezable,
    HasPencil,
    HasStateSpace,
    HasSurfaces,
    HasTransitions,
    Refinable,
    Spatial,
    StateSpace,
    Surface,
    Transition,
    WritesFields,
)
from heatinv.errors import ComputationError, InputError, suggest
from heatinv.inversion.fit import regularised_fit
from heatinv.inversion.smoothing import Smoothing
from heatinv.parallel import Ranks
from heatinv.pipeline import build_model
from heatinv.problem.problem import CHANGING, Problem
from heatinv.problem.quantity import Quantity
from heatinv.problem.readings import Readings
from heatinv.protocols import PROTOCOL, Backend, Context, Estimate, Model, Solver
from heatinv.realtime.baseline import decay_moments
from heatinv.realtime.protocol import Estimator, Moment, Streaming
from heatinv.unknowns.arc import ArcAxis, Path
from heatinv.unknowns.basis import Axis, Basis
from heatinv.unknowns.parameters import Parameters

__all__ = [
    "CHANGING",
    "PROTOCOL",
    "ArcAxis",
    "Axis",
    "Backend",
    "Basis",
    "ComputationError",
    "Context",
    "Covariance",
    "Estimate",
    "Estimator",
    "FactoredJacobian",
    "Factors",
    "Freezable",
    "HasPencil",
    "HasStateSpace",
    "HasSurfaces",
    "HasTransitions",
    "InputError",
    "Jacobian",
    "Model",
    "Moment",
    "Parameters",
    "Path",
    "Problem",
    "Quantity",
    "Ranks",
    "Readings",
    "Refinable",
    "Smoothing",
    "Solver",
    "Spatial",
    "Stage",
    "StateSpace",
    "Streaming",
    "Surface",
    "Transition",
    "WritesFields",
    "build_model",
    "decay_moments",
    "regularised_fit",
    "suggest",
]
