"""Inverse heat conduction: from temperatures logged inside a part to what could not be measured.

The names below and those in `heatinv.plugin` and `heatinv.testing` are the public API; all else is private.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from heatinv.version import __version__ as __version__

if TYPE_CHECKING:
    from heatinv.analysis.record import Film, Recovered, Trace
    from heatinv.errors import ComputationError, HeatinvError, InputError
    from heatinv.io.case.load import Case, load_case
    from heatinv.io.data import Data
    from heatinv.io.films import read_frames
    from heatinv.problem.parts import Boundary, Camera, Contact, Geometry, Initial, Layer, Region, Sensor, Time
    from heatinv.problem.problem import Problem
    from heatinv.problem.values import Column, Table, Uncertain, Unknown
    from heatinv.workflows.pipeline import run, simulate
    from heatinv.workflows.planning.check import Check, check
    from heatinv.workflows.planning.design import design
    from heatinv.workflows.planning.rehearsal import rehearse
    from heatinv.workflows.realtime.prepared import Prepared
    from heatinv.workflows.realtime.preparing import prepare
    from heatinv.workflows.realtime.stream import Instant, Stream
    from heatinv.workflows.result import Result

__all__ = [
    "Boundary",
    "Camera",
    "Case",
    "Check",
    "Column",
    "ComputationError",
    "Contact",
    "Data",
    "Film",
    "Geometry",
    "HeatinvError",
    "Initial",
    "InputError",
    "Instant",
    "Layer",
    "Prepared",
    "Problem",
    "Recovered",
    "Region",
    "Result",
    "Sensor",
    "Stream",
    "Table",
    "Time",
    "Trace",
    "Uncertain",
    "Unknown",
    "check",
    "design",
    "load_case",
    "prepare",
    "read_frames",
    "rehearse",
    "run",
    "simulate",
]
# Where the names live. They are imported on demand, the lightest module first, which keeps `heatinv --help` quick.
_HOMES = (
    "errors",
    "problem.values",
    "io.data",
    "problem.parts",
    "problem.problem",
    "analysis.record",
    "workflows.result",
    "io.films",
    "io.case.load",
    "workflows.pipeline",
    "workflows.realtime.stream",
    "workflows.realtime.prepared",
    "workflows.realtime.preparing",
    "workflows.planning.check",
    "workflows.planning.design",
    "workflows.planning.rehearsal",
)


def __getattr__(name: str) -> Any:
    if name not in __all__:
        raise AttributeError(f"module 'heatinv' has no attribute '{name}'")
    modules = (import_module(f"heatinv.{home}") for home in _HOMES)
    return next(getattr(module, name) for module in modules if hasattr(module, name))


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
