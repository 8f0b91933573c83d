"""Which of a result folder's fields the page shows."""

import re
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple
from xml.etree.ElementTree import ParseError

import numpy as np
from matplotlib.colors import Normalize

from heatinv.analysis.record import ResultRecord
from heatinv.report.maps import VALUE_COLOURS, value_scale
from heatinv.report.mesh.skin import Skin, coarsened, skin_of
from heatinv.report.mesh.xdmf import read_field
from heatinv.report.words import Label, argument_units, labelled, unknown_label

# Unlike the maps' colours it has no black, in which the faces of a cold solid could not be told apart.
_TEMPERATURE_COLOURS = "RdYlBu_r"
_TEMPERATURE_FILE = re.compile(r"temperature_field(\.\d+)?\.xdmf")
# So many are drawn in a tenth of a second, turn smoothly without a graphics card, and take a megabyte of the page.
_MOST_TRIANGLES = 30_000
_MOST_MAPS = 4  # a browser keeps only a few 3D views alive
_ASIDE = 0.15  # of the body's size; a nearer centre of interest does not turn the view
# Towards the eye: from the front, the right and above, and off every axis so that no two edges of a box coincide.
_EYE = np.array([0.45, -0.72, 0.53])


class Shown(NamedTuple):
    """One field on the body."""

    title: Label
    skin: Skin
    body: Skin | None  # that a map stands on; None for the temperature, which covers it
    colours: str
    scale: Normalize  # of all the nodes, and not only those that are drawn
    is_coarsened: bool

    @property
    def is_solid(self) -> bool:
        return self.skin.points.shape[1] == 3

    @property
    def clearest(self) -> int:
        """The snapshot with the greatest differences from place to place."""
        return int(np.argmax(np.nan_to_num(np.ptp(self.skin.values, axis=1))))

    @property
    def eye(self) -> np.ndarray:
        """A unit vector towards an eye that sees the map's face, or where the temperature changes most."""
        values = self.skin.values
        weights = np.ones(values.shape[1])
        if self.body is None:
            change = np.ptp(values, axis=0) if len(values) > 1 else np.abs(values[0] - np.median(values))
            weights = np.nan_to_num(change) ** 2 + np.finfo(float).tiny
        points = (self.body or self.skin).points
        middle = (points.min(axis=0) + points.max(axis=0)) / 2
        offset = np.average(self.skin.points, axis=0, weights=weights) - middle
        is_aside = np.abs(offset) > _ASIDE * np.ptp(points, axis=0)
        return np.where(is_aside, np.copysign(_EYE, offset), _EYE) / np.linalg.norm(_EYE)


class Fields(NamedTuple):
    temperature: Shown | None = None
    maps: tuple[tuple[str, Shown], ...] = ()  # each with its unknown's name
    failure: str = ""  # why there are none, though there are files


def fields_in(folder: Path | None, result: ResultRecord) -> Fields:
    """Nothing for a body of one dimension, or if no fields were written."""
    files = sorted(path for path in (folder.iterdir() if folder else ()) if _TEMPERATURE_FILE.fullmatch(path.name))
    if folder is None or not files:
        return Fields()
    try:
        body = skin_of([read_field(path) for path in files])
        if body.pieces.shape[1] < 3:
            return Fields()
        title = labelled("Temperature", argument_units(result)["T"])
        temperature = _shown(title, body, None, _TEMPERATURE_COLOURS)
        return Fields(temperature, tuple(_maps(folder, result, temperature.skin)))
    # Any backend may write these files, and one that cannot be drawn must not cost the whole report.
    except (ImportError, OSError, KeyError, ValueError, ParseError) as error:
        return Fields(failure=str(error))


def _maps(folder: Path, result: ResultRecord, body: Skin) -> Iterator[tuple[str, Shown]]:
    names = [name for name in result.unknowns if (folder / f"{name}.xdmf").exists()]
    for name in names[:_MOST_MAPS]:
        skin = skin_of([read_field(folder / f"{name}.xdmf")])
        yield name, _shown(unknown_label(result[name]), skin, body, VALUE_COLOURS)


def _shown(title: Label, skin: Skin, body: Skin | None, colours: str) -> Shown:
    drawn = coarsened(skin, _MOST_TRIANGLES)
    return Shown(title, drawn, body, colours, value_scale(skin.values, logarithmic=False), drawn is not skin)
