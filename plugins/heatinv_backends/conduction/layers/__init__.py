"""A layered body: its geometry, and its 1D grid."""

from heatinv_backends.conduction.layers.geometry import (
    CAPACITY_FACTORS,
    curvature,
    interfaces,
    kinks,
    layer_parameters,
    refuse_outside,
)
from heatinv_backends.conduction.layers.grid import Grid

__all__ = ["CAPACITY_FACTORS", "Grid", "curvature", "interfaces", "kinks", "layer_parameters", "refuse_outside"]
