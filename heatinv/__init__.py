"""Inverse heat conduction: from temperatures logged inside a part to what could not be measured.

The names below and those in `heatinv.plugin` and `heatinv.testing` are the public API; all else is private.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from heatinv.case.load import Case, load_case
    from heatinv.errors import ComputationError, HeatinvError, InputError
    from heatinv.pipeline import run, simulate
    from heatinv.planning.check import Check, check
    from heatinv.planning.design import design
    from heatinv.planning.rehearsal import rehearse
    from heatinv.problem.parts import Boundary, Contact, Data, Geometry, Initial, Layer, Region, Sensor, Time
    from heatinv.problem.problem import Problem
    from heatinv.problem.values import Column, Table, Uncertain, Unknown
    from heatinv.realtime.prepared import Prepared
    from heatinv.realtime.preparing import prepare
    from heatinv.realtime.stream import Instant, Stream
    from heatinv.result import Recovered, Result, Trace

__version__ = "0.1.0"
__all__ = [
    "Boundary",
    "Case",
    "Check",
    "Column",
    "ComputationError",
    "Contact",
    "Data",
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
    "rehearse",
    "run",
    "simulate",
]
# Lightest first. Importing on demand keeps `heatinv --help` quick.
_HOMES = (
    "errors",
    "problem.values",
    "problem.parts",
    "problem.problem",
    "result",
    "case.load",
    "pipeline",
    "realtime.stream",
    "realtime.prepared",
    "realtime.preparing",
    "planning.check",
    "planning.design",
    "planning.rehearsal",
)


def __getattr__(name: str) -> Any:
    if name not in __all__:
        raise AttributeError(f"module 'heatinv' has no attribute '{name}'")
    modules = (import_module(f"heatinv.{home}") for home in _HOMES)
    return next(getattr(module, name) for module in modules if hasattr(module, name))


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
