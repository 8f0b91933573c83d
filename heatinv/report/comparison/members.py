"""The results that are compared, and which of their unknowns and sensors go together."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

from heatinv.analysis.record import Recovered, ResultRecord

_MOST_SENSORS = 3  # that are overlaid; each has a plot of its own, and a column of one table


class Member(NamedTuple):
    number: int  # its place on the page, which gives it its colour
    label: str
    result: ResultRecord
    test: Mapping[str, str]  # the case's [test], if the folder holds it


class Group(NamedTuple):
    """An unknown with one name, unit and set of arguments, and the members that have it."""

    unknown: Recovered  # the first member's
    members: list[Member]

    @property
    def unknowns(self) -> list[Recovered]:
        return [member.result[self.unknown.name] for member in self.members]


def groups_of(members: Sequence[Member]) -> list[Group]:
    """Those that most members have come first."""
    groups: dict[tuple, Group] = {}
    for member in members:
        for name, unknown in member.result.unknowns.items():
            key = (name, unknown.quantity, unknown.unit, frozenset(unknown.axes))
            groups.setdefault(key, Group(unknown, [])).members.append(member)
    return sorted(groups.values(), key=lambda group: -len(group.members))


def shared_sensors(members: Sequence[Member]) -> dict[tuple[str, str], list[Member]]:
    """The first few sensors that several members have, by name and unit."""
    owners: dict[tuple[str, str], list[Member]] = {}
    for member in members:
        for name, trace in member.result.sensors.items():
            owners.setdefault((name, trace.unit), []).append(member)
    shared = [(key, own) for key, own in owners.items() if len(own) > 1]
    return dict(shared[:_MOST_SENSORS])
