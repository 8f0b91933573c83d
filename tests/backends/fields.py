"""Reads XDMF files back without DOLFINx, and the problems whose fields are known."""

from xml.etree import ElementTree

import h5py
import numpy as np

from backends.support import at_times, thermometers
from heatinv import Boundary, Contact, Initial, Problem, Region

# The flux is continuous at x = 0.5, where it is 1 + t, and the resistance is 0.2.
JUMPING = {"a": "(1 + t)*x + y*y", "b": "(1 + t)*(0.7 + (x - 0.5)/2) + y*y"}


def snapshots(path):
    """The time, the nodes and the values of each."""
    root = ElementTree.parse(path).getroot()

    def array(item):
        name, inner = item.find("DataItem").text.split(":")
        with h5py.File(path.with_name(name)) as file:
            return file[inner][:]

    found = []
    for grid in root.iterfind("Domain/Grid/Grid"):
        # A snapshot of a moving body has its own mesh.
        (mesh,) = grid.findall("Geometry") or root.findall("Domain/Grid/Geometry")
        found.append((float(grid.find("Time").get("Value")), array(mesh), array(grid.find("Attribute"))[:, 0]))
    return found


def jumping(geometry, conductivity=1):
    """Quadratic elements and the steps both hold its solution, JUMPING, exactly."""
    return Problem(
        geometry=geometry,
        region={
            "a": Region(conductivity=conductivity, heat_capacity=1, source="x - 2"),
            "b": Region(conductivity=2, heat_capacity=1e-9, source=-4),
        },
        contact={"joint": Contact(between=("a", "b"), resistance=0.2)},
        boundary={
            "left": Boundary(temperature=JUMPING["a"]),
            "right": Boundary(flux="1 + t"),
            "top_a": Boundary(flux=2),
            "top_b": Boundary(flux=4),
        },
        initial=Initial(JUMPING["a"].replace("t", "0"), time=0),
        data=at_times([0.5, 1]),
        sensor=thermometers((0.2, 0.3)),
    )


def assert_jumping_fields(folder):
    for number, (region, extent) in enumerate([("a", [0, 0.5]), ("b", [0.5, 1])], 1):
        found = snapshots(folder / f"temperature_field.{number}.xdmf")
        np.testing.assert_allclose([time for time, _, _ in found], np.linspace(0, 1, 11), atol=1e-12)
        for time, points, values in found:
            x, y = points.T
            np.testing.assert_allclose([x.min(), x.max()], extent, atol=1e-9)
            truth = eval(JUMPING[region if time else "a"], {"x": x, "y": y, "t": time})
            np.testing.assert_allclose(values, truth, atol=2e-4)
