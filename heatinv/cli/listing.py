"""The command `plugins`."""

import dataclasses
import textwrap

from heatinv.analysis.summary import LINE_WIDTH
from heatinv.cli.exits import guarded
from heatinv.errors import InputError
from heatinv.fit.priors.rules import rule_named, rule_names
from heatinv.io.readers import installed_readers
from heatinv.workflows.pairing import objection
from heatinv.workflows.registry import Entry, installed

_SLOW = 2.0  # seconds to load, which would outlast a small run


def list_plugins() -> None:
    with guarded() as ranks:
        if ranks.rank != 0:
            return
        backends = [entry.impatiently() for entry in installed("backend").values()]
        strategies = [entry.impatiently() for entry in installed("strategy").values()]
        print("Backends")
        for entry in backends:
            _print_item(entry.name, entry.source, _describe(entry, backends))
        print("\nStrategies")
        for entry in strategies:
            _print_item(entry.name, entry.source, _describe(entry, backends))
        _list_priors()
        _list_readers()


def _list_priors() -> None:
    print("\nPriors")
    for name in rule_names():
        try:
            summary = rule_named(name).summary
        except InputError as error:
            summary = _unusable(error.message)
        _print_item(name, f'penalty = "{name}"', [summary])


def _list_readers() -> None:
    readers = installed_readers()
    if readers:
        print("\nFile readers")
    for suffix, reader in readers.items():
        _print_item(f".{suffix}", reader.source, [_unusable(reader.fault) if reader.fault else reader.summary])


def _unusable(fault: str) -> str:
    return f"CANNOT BE USED: {fault}"


def _describe(entry: Entry, backends: list[Entry]) -> list[str]:
    lines = [_unusable(entry.fault)] if entry.fault else _declarations(entry, backends)
    if entry.rivals:
        lines.append(entry.clash)
    if entry.seconds > _SLOW:
        lines.append(f"It took {entry.seconds:.0f} s to load. It should import heavy libraries only when it is used.")
    return lines


def _declarations(entry: Entry, backends: list[Entry]) -> list[str]:
    plugin = entry.plugin
    facts = {"handles": sorted(plugin.handles)}
    if entry.role == "backend":
        facts["offers"] = sorted(plugin.offers)
    else:
        facts["needs"] = sorted(plugin.needs)
        facts["works with"] = [backend.name for backend in backends if objection(None, backend, entry) is None]
    facts["options"] = [field.name for field in dataclasses.fields(plugin.options)]
    lines = [plugin.summary, *(f"{label}: {', '.join(items) or 'none'}" for label, items in facts.items())]
    if entry.role == "backend" and "jacobian" not in plugin.offers:
        lines.append("Its Jacobian is taken by finite differences.")
    if not entry.is_automatic:
        lines.append("It is used only when it is named.")
    return lines


def _print_item(name: str, source: str, lines: list[str]) -> None:
    print(f"  {name}  ({source})")
    for line in lines:
        print(
            textwrap.fill(line, LINE_WIDTH, initial_indent=" " * 4, subsequent_indent=" " * 6, break_on_hyphens=False)
        )
