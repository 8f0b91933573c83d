"""A small case to vary."""

import numpy as np

WALL = """\
title = "Wall"

[data]
file = "log.csv"
time = "Time"

[geometry]
layers = [{ name = "wall", thickness = 0.01 }]

[region.wall]
conductivity = 15
density = 7900
specific_heat = 500

[boundary.left]
flux = { unknown = "q", of = ["t"] }

[boundary.right]
htc = 10
ambient = { column = "Air" }

[initial]
temperature = 20

[[sensor]]
column = "TC"
at = [0.002]
"""
STEADY = """\
[geometry]
layers = [{ name = "wall", thickness = 0.01 }]
[region.wall]
conductivity = 10
[boundary.left]
flux = 1e4
[boundary.right]
temperature = 20
[[sensor]]
at = [0]
"""
TIMES = np.arange(30.0)
READINGS = np.round(20 + 0.02 * TIMES**2 + np.random.default_rng(0).normal(0, 0.02, 30), 3)
AIR = 20 + TIMES / 10


def write_case(folder, *changes, text=WALL, header="Time,TC,Air"):
    """`changes` are old text and new text in turn."""
    for old, new in zip(changes[::2], changes[1::2], strict=True):
        assert old in text
        text = text.replace(old, new, 1)
    rows = [f"{t:g},{reading:g},{air:g}" for t, reading, air in zip(TIMES, READINGS, AIR, strict=True)]
    (folder / "log.csv").write_text("\n".join([header, *rows, ""]), "utf-8")
    (folder / "case.toml").write_text(text, "utf-8")
    return folder / "case.toml"


def contents(folder):
    return {path.name: path.is_file() and path.read_bytes() for path in folder.iterdir()}
