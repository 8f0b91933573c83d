"""A JSON Schema of the case file, for editors. It holds keys and types; rules between keys are left to the records.

It follows the records' annotations. Pydantic's own schema would let a physical value be anything at all.
"""

import dataclasses
from collections.abc import Mapping, Sequence
from pathlib import Path
from types import NoneType, UnionType
from typing import Annotated, Any, Literal, TypeAliasType, Union, get_args, get_origin, get_type_hints

import numpy as np
from pydantic import BeforeValidator

from heatinv.io.case.files import DataFile
from heatinv.io.case.load import FORMAT
from heatinv.io.case.writing import WORDS
from heatinv.problem.basis import Basis
from heatinv.problem.dimensions import UNITS
from heatinv.problem.expression import ARGUMENTS
from heatinv.problem.parts import Data, Sensor
from heatinv.problem.problem import Problem
from heatinv.problem.quantity import KINDS
from heatinv.problem.values import Column, Table, Uncertain, Unknown
from heatinv.workflows.registry import GROUPS, installed

type Schema = dict[str, Any]

_TYPES = {bool: "boolean", int: "integer", float: "number", str: "string", Path: "string"}
_LIMITS = {"gt": "exclusiveMinimum", "ge": "minimum", "lt": "exclusiveMaximum", "le": "maximum"}
_ARRAY_LENGTHS = {"min_length": "minItems", "max_length": "maxItems"}
_TEXT_LENGTHS = {"min_length": "minLength", "max_length": "maxLength"}
_TEXT = {"type": "string"}
_NUMBER_AND_UNIT = r"^\s*[-+−]?\.?[0-9]"


def case_schema() -> Schema:
    """With the names and the options of the plugins that are installed."""
    records: dict[str, Schema] = {}
    case = _table(Problem, records)
    needed = case.pop("required")
    one_log = case["properties"]["data"]
    case["properties"] |= {
        "data": {"anyOf": [one_log, {"type": "array", "items": one_log, "minItems": 1}]},
        "format": {"const": FORMAT},
        "solver": _solver(records),
        "experiment": {"type": "object", "additionalProperties": _TEXT, "description": "Case files to fit together."},
    }
    return {
        "$schema": "http://json-schema.org/draft-07/schema#",
        "title": "heatinv case",
        **case,
        "if": {"required": ["experiment"]},
        "else": {"required": needed},
        "definitions": records,
    }


def _solver(records: dict[str, Schema]) -> Schema:
    keys: Schema = {}
    for role in GROUPS:
        entries = installed(role)
        keys[role] = {"enum": list(entries)}
        for name, entry in entries.items():
            options: Schema = {}  # of a plugin that cannot be loaded, any are let pass
            if not entry.impatiently().fault:
                options = _table(entry.plugin.options, records) | {"description": entry.plugin.summary}
            keys.setdefault(name, options)
    return {"type": "object", "properties": keys, "additionalProperties": False}


def _table(cls: Any, records: dict[str, Schema]) -> Schema:
    """The schema of a dataclass. Those of the dataclasses within it are added to `records`, by name."""
    hints = get_type_hints(cls, include_extras=True)
    keys = {}
    required = []
    for index, field in enumerate(field for field in dataclasses.fields(cls) if field.init):
        key = WORDS.get(cls, field.name) if index == 0 else field.name
        keys[key] = _schema(hints[field.name], records) | _remarks(key, field.default)
        if cls.__module__.startswith("heatinv.") and field.name in UNITS.get(cls.__name__, ()):
            keys[key] = _with_units(keys[key])
        if field.default is dataclasses.MISSING and field.default_factory is dataclasses.MISSING:
            required.append(key)
    table = {
        "type": "object",
        "description": (cls.__doc__ or "").split("\n")[0],
        "properties": keys | _as_in_a_file(cls, records),
        "additionalProperties": False,
    }
    if required:
        table["required"] = required
    return table


def _with_units(schema: Any) -> Any:
    """The same schema, in which text such as "10 mm" may stand for any number."""
    if isinstance(schema, list):
        return [_with_units(part) for part in schema]
    if not isinstance(schema, dict):
        return schema
    if schema.get("type") == "number":
        return schema | {"type": ["number", "string"], "pattern": _NUMBER_AND_UNIT}
    return {word: _with_units(part) for word, part in schema.items()}


def _remarks(key: str, default: Any) -> Schema:
    """What an editor shows beside a key: its unit and its default."""
    remarks = {}
    if key in KINDS and KINDS[key].unit:
        unit = KINDS[key].unit.format(T="the case's temperature_unit")
        remarks["description"] = f"In {unit}."
    if type(default) in (bool, int, float, str):
        remarks["default"] = default
    return remarks


def _as_in_a_file(cls: Any, records: dict[str, Schema]) -> Schema:
    """The keys that a record's fields do not describe. Most are gone by the time that the record is made."""
    keys: Schema = {}
    if cls in (Table, Column):
        keys |= {key: own for key, own in _table(Uncertain, records)["properties"].items() if key != "value"}
    if cls in (Table, Sensor):
        keys["decimal"] = _TEXT
    if cls is Sensor:
        keys["file"] = _TEXT
    if cls in (Table, Unknown):
        argument = {"enum": [*ARGUMENTS, "s"] if cls is Unknown else [*ARGUMENTS]}
        keys["of"] = {"anyOf": [{"type": "array", "items": argument}, argument]}
    return keys


def _schema(hint: Any, records: dict[str, Schema]) -> Schema:
    """The schema of a type annotation."""
    origin = get_origin(hint)
    parts = get_args(hint)
    if isinstance(hint, TypeAliasType):
        return _schema(hint.__value__, records)
    if origin is Annotated:
        return _annotated(_schema(parts[0], records), parts[1:])
    if origin in (Union, UnionType):
        # TOML has no null, and only Python can give a Basis.
        forms = [_schema(part, records) for part in parts if part not in (NoneType, Basis)]
        return forms[0] if len(forms) == 1 else {"anyOf": forms}
    if origin is Literal:
        return {"enum": list(parts)}
    if origin is tuple and ... not in parts:
        items = [_schema(part, records) for part in parts]
        return {"type": "array", "items": items, "minItems": len(items), "maxItems": len(items)}
    if origin in (tuple, list, Sequence):
        return {"type": "array", "items": _schema(parts[0], records)}
    if origin in (dict, Mapping):
        return {"type": "object", "additionalProperties": _schema(parts[1], records)}
    if hint is np.ndarray:
        return {"anyOf": [_TEXT, _schema(list[tuple[float, float]], records)]}
    if isinstance(hint, type) and dataclasses.is_dataclass(hint):
        return _reference(hint, records)
    return {"type": _TYPES[hint]} if hint in _TYPES else {}


def _reference(cls: type, records: dict[str, Schema]) -> Schema:
    # Two plugins may give their classes the same name.
    name = cls.__name__ if cls.__module__.startswith("heatinv.") else f"{cls.__module__}.{cls.__name__}"
    if name not in records:
        records[name] = {}  # a record may lead back to itself
        records[name] = _table(DataFile if cls is Data else cls, records)
    return {"$ref": f"#/definitions/{name}"}


def _annotated(schema: Schema, notes: Sequence[Any]) -> Schema:
    """A schema with the limits and the conversions that pydantic's annotations state."""
    kind = schema.get("type")
    words = _LIMITS | (_ARRAY_LENGTHS if kind == "array" else _TEXT_LENGTHS)
    for note in notes:
        for limit in getattr(note, "metadata", [note]):
            schema = schema | {word: getattr(limit, key) for key, word in words.items() if hasattr(limit, key)}
    if not any(isinstance(note, BeforeValidator) for note in notes):
        return schema
    # The records convert only so: one item may stand for a list of one, and a mesh group's number for its name.
    if kind == "array" and isinstance(schema["items"], dict):
        return {"anyOf": [schema, schema["items"]]}
    return schema | {"type": ["string", "integer"]} if kind == "string" else schema
