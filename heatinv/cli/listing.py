"""The command `plugins`."""

import dataclasses
import textwrap

from heatinv.cli.exits import guarded
from heatinv.workflows.registry import Entry, installed, objection

_SLOW = 2.0  # seconds


def list_plugins() -> None:
    with guarded() as ranks:
        if ranks.rank != 0:
            return
        backends, strategies = installed("backend"), installed("strategy")
        for entry in (*backends.values(), *strategies.values()):
            entry.impatiently()
        print("Backends")
        for entry in backends.values():
            _describe(entry, [])
        print("\nStrategies")
        for entry in strategies.values():
            _describe(entry, [name for name, backend in backends.items() if objection(None, backend, entry) is None])


def _describe(entry: Entry, partners: list[str]) -> None:
    print(f"  {entry.name}  ({entry.source})")
    if entry.fault:
        lines = [f"CANNOT BE USED: {entry.fault}"]
    else:
        plugin = entry.plugin
        facts = {"handles": sorted(plugin.handles)}
        facts |= (
            {"offers": sorted(plugin.offers)}
            if entry.role == "backend"
            else {"needs": sorted(plugin.needs), "works with": partners}
        )
        facts["options"] = [field.name for field in dataclasses.fields(plugin.options)]
        lines = [plugin.summary, *(f"{label}: {', '.join(items) or 'none'}" for label, items in facts.items())]
    if entry.rivals:
        lines.append(entry.clash)
    if entry.seconds > _SLOW:
        lines.append(f"It took {entry.seconds:.0f} s to load. It should import heavy libraries only when it is used.")
    for line in lines:
        print(textwrap.fill(line, 110, initial_indent=" " * 4, subsequent_indent=" " * 6, break_on_hyphens=False))
