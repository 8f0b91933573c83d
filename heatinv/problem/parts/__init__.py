"""The tables of a case, as immutable records."""

from heatinv.problem.parts.camera import Camera
from heatinv.problem.parts.data import Data, Time
from heatinv.problem.parts.geometry import Geometry, Layer
from heatinv.problem.parts.sensors import SENSOR_KINDS, Sensor
from heatinv.problem.parts.terms import Boundary, Contact, Initial, Parameter, Region
from heatinv.problem.record import Name

__all__ = [
    "SENSOR_KINDS",
    "Boundary",
    "Camera",
    "Contact",
    "Data",
    "Geometry",
    "Initial",
    "Layer",
    "Name",
    "Parameter",
    "Region",
    "Sensor",
    "Time",
]
