"""The unit of length that a CAD file states. OpenCASCADE converts from it to millimetres as it reads."""

import re
from pathlib import Path

from heatinv.plugin import InputError

CAD_FORMATS = {".step": "step", ".stp": "step", ".iges": "iges", ".igs": "iges", ".brep": "brep"}
READ_IN = 1e-3  # metres in each unit of what OpenCASCADE gives

_SI_PREFIXES = {
    "$": 1.0,
    ".KILO.": 1e3,
    ".DECI.": 0.1,
    ".CENTI.": 1e-2,
    ".MILLI.": 1e-3,
    ".MICRO.": 1e-6,
    ".NANO.": 1e-9,
}
_IGES_FLAGS = {
    "1": "IN",
    "2": "MM",
    "4": "FT",
    "5": "MI",
    "6": "M",
    "7": "KM",
    "8": "MIL",
    "9": "UM",
    "10": "CM",
    "11": "UIN",
}
_IGES_UNITS = {
    **{"IN": 0.0254, "INCH": 0.0254, "FT": 0.3048, "MI": 1609.344, "MIL": 2.54e-5, "UIN": 2.54e-8},
    **{"KM": 1e3, "M": 1.0, "CM": 1e-2, "MM": 1e-3, "UM": 1e-6},
}
_IGES_UNIT_FIELD = 13  # of the global section; the unit's name follows its flag
_IGES_COLUMNS = 72  # of data in a line, before the letter of its section


def stated_unit(path: Path) -> float | None:
    """Metres in the file's unit; None if it states none, or several."""
    kind = CAD_FORMATS[path.suffix.lower()]
    if kind == "brep":
        return None
    text = path.read_text(encoding="latin-1")
    try:
        return _step_unit(text) if kind == "step" else _iges_unit(text)
    except (LookupError, ValueError, RecursionError):
        raise InputError("its unit of length cannot be read. Export it again, in millimetres.") from None


def _step_unit(text: str) -> float | None:
    entities = dict(re.findall(r"(#\d+)=([^;]*);", re.sub(r"\s+", "", text)))

    def metres(unit: str) -> float:
        prefix = re.search(r"SI_UNIT\(([^,]*),\.METRE\.\)", entities[unit])
        if prefix:
            return _SI_PREFIXES[prefix[1]]
        # A unit such as the inch is a multiple of another one.
        (measure,) = re.findall(r"CONVERSION_BASED_UNIT\('[^']*',(#\d+)", entities[unit])
        ((multiple, base),) = re.findall(r"LENGTH_MEASURE\(([^)]*)\),(#\d+)", entities[measure])
        return float(multiple) * metres(base)

    contexts = re.findall(r"GLOBAL_UNIT_ASSIGNED_CONTEXT\(\(([^)]*)\)", "".join(entities.values()))
    assigned = {unit for context in contexts for unit in context.split(",")}
    units = {round(metres(unit), 15) for unit in assigned if "LENGTH_UNIT" in entities[unit]}
    if len(units) > 1:
        raise InputError("its parts are in different units of length. Export it again, in one unit.")
    return units.pop() if units else None


def _iges_unit(text: str) -> float | None:
    section = "".join(line[:_IGES_COLUMNS] for line in text.splitlines() if line[_IGES_COLUMNS:].startswith("G"))
    if not section:
        return None
    delimiter = section[2] if section.startswith("1H") else ","
    fields = []
    while section:
        # A string is written as its length, an H, and its characters, which may include the delimiter.
        string = re.match(r"\s*(\d+)H", section)
        end = string.end() + int(string[1]) if string else 0
        rest, _, following = section[end:].partition(delimiter)
        fields.append(section[string.end() : end] if string else rest.strip())
        section = following
    flag, name = fields[_IGES_UNIT_FIELD : _IGES_UNIT_FIELD + 2]
    return _IGES_UNITS[name.upper() if flag == "3" else _IGES_FLAGS[flag or "1"]]
