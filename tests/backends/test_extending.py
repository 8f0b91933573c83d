"""The manual's recipes for a new kind of sensor and a new term, followed in a copy of the source."""

import re
import shutil

from heatinv.problem.quantity import KINDS
from launch import ROOT, python

RECIPE = re.compile(r"^```text\n--- (\S+)\n(.*?)^```$", re.S | re.M)
# The manual's tables promise these too.
MORE = """\
```text
--- heatinv/problem/parts/sensors.py
 SENSOR_KINDS = {
+    "mean": SensorKind(TEMPERATURE, placed_by=("region",)),
+    "gradient": SensorKind("K/m", placed_by=("at",)),
+    "density": SensorKind("kg/m³", placed_by=("at",), is_sample=True),
+    "forgetful": SensorKind("K/s", placed_by=("at",)),
```
```text
--- plugins/heatinv_backends/conduction/sensors.py
+def read_gradient(places):
+    step = 1e-4 * np.eye(places.space.points.shape[1])[0]
+    return Readout(temperature=(places.shifted(step) - places.shifted(-step)) / 2e-4)
 READERS: dict[str, Callable[[Places], Readout]] = {
+    "mean": lambda places: Readout(temperature=places.mean()),
+    "gradient": read_gradient,
+    "density": lambda places: Readout(samples=places.material("density")),
+    "forgetful": lambda places: Readout(rate=places.mean()),
```
```text
--- heatinv/problem/parts/terms.py
     surroundings: Annotated[Value | None, _A_TEMPERATURE] = None
+    fouling: Annotated[Value | None, Kind("m²·K/W", sign="positive", towards=("ambient",), feature="fouling")] = None
+    laser: Annotated[Value | None, Kind("W/m²", is_load=True, feature="laser")] = None
+    unfinished: Annotated[Value | None, Kind("", feature="unfinished", nonlinear=True)] = None
```
```text
--- plugins/heatinv_backends/conduction/heat_balance.py
 HEAT_BALANCE = (
+    exchange("boundary", "fouling", towards=("ambient",), power=-1, feature="fouling"),
+    supply("boundary", "laser", feature="laser"),
```
"""


def follow(recipes, folder):
    for name, block in recipes:
        lines = block.splitlines(keepends=True)
        place = "".join(line[1:] for line in lines if line[0] == " ")
        source = (folder / name).read_text("utf-8")
        assert source.count(place) == 1, place
        (folder / name).write_text(source.replace(place, "".join(line[1:] for line in lines)), "utf-8")


def test_the_recipes_work(tmp_path):
    recipes = [found for page in (ROOT / "docs").glob("*.md") for found in RECIPE.findall(page.read_text("utf-8"))]
    assert len(recipes) >= 4
    for package in ("heatinv", "plugins/heatinv_backends"):
        shutil.copytree(ROOT / package, tmp_path / package)
    follow([*recipes, *RECIPE.findall(MORE)], tmp_path)
    checks = ROOT / "tests" / "backends" / "extended.py"
    # In place of the project's own path, which would find the source as it is.
    path = f"pythonpath={tmp_path} {tmp_path / 'plugins'} {ROOT / 'tests'}"
    done = python("-m", "pytest", "-q", "-p", "no:cacheprovider", "-o", path, checks)
    assert done.returncode == 0, done.stdout + done.stderr


def test_only_what_every_backend_knows_lacks_a_feature():
    """A backend that was written before a term was added would silently leave it out."""
    material = {"conductivity", "heat_capacity", "density", "specific_heat", "source", "loss"}
    faces = {"temperature", "flux", "htc", "ambient", "surroundings", "resistance", "thickness"}
    sensors = {"gain", "offset", "time_constant"}
    assert {name for name, kind in KINDS.items() if not kind.feature} == material | faces | sensors
