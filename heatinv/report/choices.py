"""The solver's choices, under labels that say what they are."""

from collections.abc import Iterator, Mapping
from itertools import islice
from typing import Any

from heatinv.io.output.record import plain
from heatinv.report.words import number, short

type Rows = list[tuple[str, str]]

_MOST_CHOICES, _MOST_ITEMS = 60, 6
# What bears on how far to trust the answer.
_MAIN = {
    ("backend", "nodes"): "Nodes of the model",
    ("backend", "elements"): "Elements through the layers",
    ("backend", "degree"): "Polynomial degree of the elements",
    ("backend", "terms"): "Terms of the model's series",
    ("backend", "steps"): "Time steps",
    ("strategy", "penalty"): "Smoothing acts on",
    ("strategy", "weight_rule"): "Strength of the smoothing set by",
    ("strategy", "effective_parameters"): "Independent values that the readings determine",
    ("strategy", "set_aside"): "Readings set aside as spikes",
    ("strategy", "regions"): "Regions into which the unknown is cut",
    ("strategy", "stopped_by"): "No more regions, because",
    ("strategy", "degree"): "Polynomial degree in each region",
    ("strategy", "lookahead"): "Later readings used for each estimate (s)",
}
_DETAILS = {
    ("backend", "modes"): "Thermal modes kept in the reduced model",
    ("backend", "petsc"): "Options of the linear solver, PETSc",
    ("backend", "groups"): "Groups of ranks that share the sensors",
    ("backend", "lag_steps"): "Steps between readings for the sensors' lag",
    ("strategy", "waves"): "Smooth shapes solved for (eigenfunctions of the smoothing penalty)",
    ("strategy", "weight"): "Weights of the smoothing penalty",
    ("strategy", "iterations"): "Iterations of the last refit alone",
    ("strategy", "passes"): "Passes with frozen properties",
    ("strategy", "loss"): "Measure of the misfit",
    ("strategy", "joining"): "Neighbouring regions are joined",
    ("strategy", "start"): "First estimate taken from",
    ("strategy", "rates"): "Decay rates found in the record (1/s)",
}
_VALUES = {
    "penalty": {"0": "the value", "1": "the slope", "2": "the curvature"},
    "weight_rule": {"likelihood": "the likelihood of the readings", "given": "the case"},
    "stopped_by": {
        "noise": "the misfit reached the noise",
        "agreement": "the answer stopped changing",
        "only count": "only one count was tried",
        "last count": "no more were tried",
    },
    "joining": {"c1": "in value and slope", "blend": "by blending"},
}


def choice_rows(choices: Mapping[str, Any]) -> tuple[Rows, Rows]:
    """Those for every reader, and the details, among which are any that only a plugin knows."""
    main: Rows = []
    details: Rows = []
    for group, key, value, where in _entries(plain(choices)):
        told = short(_compact(value), 200)
        told = _VALUES.get(key, {}).get(told, told)
        if group == "basis_size":
            sizes = " × ".join(f"{size:,} in {argument}" for argument, size in value.items())
            main += [(f"Functions that make up {key}", sizes)] * bool(sizes)
        elif (group, key) in _MAIN:
            main.append((_MAIN[group, key] + where, told))
        else:
            details.append((_DETAILS.get((group, key), f"{group}: {key.replace('_', ' ')}") + where, told))
    return _capped(main), _capped(details)


def _entries(choices: Mapping[str, Any]) -> Iterator[tuple[str, str, Any, str]]:
    for group, own in choices.items():
        # Each of several experiments has a model of its own.
        several = group == "backend" and all(isinstance(value, dict) for value in own.values())
        for label, part in own.items() if several else [("", own)]:
            for key, value in part.items():
                yield group, key, value, f", in {label}" * several


def _capped(rows: Rows) -> Rows:
    return rows if len(rows) <= _MOST_CHOICES else [*rows[:_MOST_CHOICES], ("…", "the rest is in result.json")]


def _compact(item: Any) -> str:
    if isinstance(item, dict):
        parts = [f"{key}: {_nested(value)}" for key, value in islice(item.items(), _MOST_ITEMS)]
    elif isinstance(item, list):
        numbers = [value for value in item if isinstance(value, int | float)]
        if len(item) > _MOST_ITEMS and len(numbers) > len(item) / 2:
            return f"{len(item):,} values from {number(min(numbers))} to {number(max(numbers))}"
        parts = [_nested(value) for value in item[:_MOST_ITEMS]]
    elif item is None or isinstance(item, bool):
        return {None: "–", True: "yes", False: "no"}[item]
    else:
        return number(item, 4) if isinstance(item, float) else f"{item:,}" if isinstance(item, int) else str(item)
    return ", ".join(parts + ([f"… ({len(item):,} in all)"] if len(item) > _MOST_ITEMS else [])) or "none"


def _nested(item: Any) -> str:
    return f"({_compact(item)})" if isinstance(item, dict | list) and item else _compact(item)
