"""The wall of case.toml, from numpy arrays."""

from pathlib import Path

import numpy as np

import heatinv as hi

times, readings, _ = np.loadtxt(Path(__file__).with_name("log.csv"), delimiter=",", skiprows=1, unpack=True)
problem = hi.Problem(
    data=hi.Data(times, {"TC1": readings}),
    geometry=hi.Geometry(layers=[hi.Layer("wall", 0.01)]),
    region={"wall": hi.Region(conductivity=15, density=7900, specific_heat=500)},
    boundary={"left": hi.Boundary(flux=hi.Unknown("q", of=["t"]))},
    initial=hi.Initial(20),
    sensor=[hi.Sensor(column="TC1", at=[0.002])],
)
result = hi.run(problem)
print(result)  # result["q"] has the arrays value, lower and upper; result.save("out") writes the report
