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
from heatinv.problem.basis import Basis
from heatinv.problem.expression import ARGUMENTS
from heatinv.problem.parts import Data, Sensor
from heatinv.problem.problem import Problem
from heatinv.problem.quantity import KINDS
from heatinv.problem.values import Column, Table, Uncertain, Unknown
from heatinv.workflows.registry import GROUPS, installed

type Schema = dict[str, Any]

_TYPES = {bool: "boolean", int: "integer", float: "number", str: "string", Path: "string"}
_LIMITS = {"gt": "exclusiveMinimum", "ge": "minimum", "lt": "exclusiveMaximum", "le": "maximum"}
_LENGTHS = {"min_length": "min", "max_length": "max"}
# In a file, these forms of a value have a word of their own in place of their first field.
_WORDS = {Unknown: "unknown", Table: "table", Column: "column"}
_TEXT = {"type": "string"}


def case_schema() -> Schema:
    """With the names and the options of the plugins that are installed."""
    records: dict[str, Schema] = {}
    case = _table(Problem, records)
    needed = case.pop("required")
    case["properties"] |= {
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
            usable = not entry.impatiently().fault
            own = _table(entry.plugin.options, records) | {"description": entry.plugin.summary} if usable else {}
            keys.setdefault(name, own)
    return {"type": "object", "properties": keys, "additionalProperties": False}


def _table(cls: Any, records: dict[str, Schema]) -> Schema:
    hints, keys, needed = get_type_hints(cls, include_extras=True), {}, []
    for index, field in enumerate(field for field in dataclasses.fields(cls) if field.init):
        key = _WORDS.get(cls, field.name) if index == 0 else field.name
        keys[key] = _schema(hints[field.name], records)
        if key in KINDS and (unit := KINDS[key].unit):
            keys[key] = keys[key] | {"description": "In " + unit.format(T="the case's temperature_unit") + "."}
        if type(field.default) in (bool, int, float, str):
            keys[key] = keys[key] | {"default": field.default}
        if field.default is field.default_factory is dataclasses.MISSING:
            needed.append(key)
    # What a file may say besides, and is gone by the time that the record is made.
    if cls in (Table, Column):
        keys |= {key: own for key, own in _table(Uncertain, records)["properties"].items() if key != "value"}
    if cls in (Table, Sensor):
        keys |= {"decimal": _TEXT} | ({"file": _TEXT} if cls is Sensor else {})
    if "of" in keys and cls in _WORDS:
        argument = {"enum": [*ARGUMENTS, *["s"] * (cls is Unknown)]}
        keys["of"] = {"anyOf": [{"type": "array", "items": argument}, argument]}
    table = {"type": "object", "description": (cls.__doc__ or "").split("\n")[0], "properties": keys}
    return table | {"additionalProperties": False} | ({"required": needed} if needed else {})


def _schema(hint: Any, records: dict[str, Schema]) -> Schema:
    origin, parts = get_origin(hint), get_args(hint)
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
        own = hint.__module__.startswith("heatinv.")
        if (name := hint.__name__ if own else f"{hint.__module__}.{hint.__name__}") not in records:
            records[name] = {}  # a record may lead back to itself
            records[name] = _table(DataFile if hint is Data else hint, records)
        return {"$ref": f"#/definitions/{name}"}
    return {"type": _TYPES[hint]} if hint in _TYPES else {}


def _annotated(schema: Schema, notes: Sequence[Any]) -> Schema:
    kind = schema.get("type")
    for limit in (limit for note in notes for limit in getattr(note, "metadata", [note])):
        words = _LIMITS | {key: end + ("Items" if kind == "array" else "Length") for key, end in _LENGTHS.items()}
        schema = schema | {word: getattr(limit, key) for key, word in words.items() if hasattr(limit, key)}
    if not any(isinstance(note, BeforeValidator) for note in notes):
        return schema
    # The records convert only so: one item may stand for a list of one, and a mesh group's number for its name.
    if kind == "array" and isinstance(schema["items"], dict):
        return {"anyOf": [schema, schema["items"]]}
    return schema | {"type": ["string", "integer"]} if kind == "string" else schema
