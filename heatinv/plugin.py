"""What a plugin may use besides the names in `heatinv` itself. See docs/plugins.md."""

from heatinv.errors import ComputationError, InputError, suggest
from heatinv.fit.priors.rules import Increments, PriorRule
from heatinv.fit.regularised import regularised_fit
from heatinv.fit.smoothing import Smoothing
from heatinv.io.readers import FileColumn, Reader
from heatinv.model.arc import ArcAxis, Path
from heatinv.model.capabilities import (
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
from heatinv.model.covariance import Covariance
from heatinv.model.factored import FactoredJacobian, Factors
from heatinv.model.jacobian import Jacobian, Stage
from heatinv.model.parameters import Parameters
from heatinv.model.protocols import PROTOCOL, Backend, Context, Estimate, Model, NotConverged, Solver
from heatinv.parallel import Ranks
from heatinv.problem.basis import Axis, Basis
from heatinv.problem.parts.sensors import Pixel
from heatinv.problem.problem import CHANGING, Problem
from heatinv.problem.quantity import Quantity
from heatinv.problem.readings import Readings
from heatinv.workflows.pipeline import build_model
from heatinv.workflows.realtime.baseline import decay_moments
from heatinv.workflows.realtime.protocol import Estimator, Moment, Streaming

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
    "FileColumn",
    "Freezable",
    "HasPencil",
    "HasStateSpace",
    "HasSurfaces",
    "HasTransitions",
    "Increments",
    "InputError",
    "Jacobian",
    "Model",
    "Moment",
    "NotConverged",
    "Parameters",
    "Path",
    "Pixel",
    "PriorRule",
    "Problem",
    "Quantity",
    "Ranks",
    "Reader",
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
