"""The names and numbers of a mesh's groups, and what a user is told about a wrong one."""

from dataclasses import dataclass

from heatinv.plugin import InputError, suggest

_KINDS = ("points", "curves", "surfaces", "volumes")


@dataclass(frozen=True)
class Group:
    key: str
    numbers: tuple[int, ...]
    dim: int
    fault: str = ""  # why it cannot be used, as the end of a sentence about it


def resolve(groups: tuple[Group, ...], name: str | int, dim: int, role: str) -> str:
    """The key of the usable group of dimension `dim` that has this name or, failing that, this number."""
    text = str(name)
    matches = [group for group in groups if group.key == text]
    matches += [group for group in groups if text in map(str, group.numbers)]
    usable = [group.key for group in groups if group.dim == dim and not group.fault]
    found = next((group for group in matches if group.dim == dim), matches[0] if matches else None)
    if found is None:
        problem = f"the mesh has no {role} '{text}'."
    elif found.dim != dim:
        problem = f"'{text}' is a group of {_KINDS[found.dim]}, but a {role} of this mesh is a group of {_KINDS[dim]}."
    elif found.fault:
        problem = f"'{text}' is no {role}: it {found.fault}."
    else:
        return found.key
    if not usable:
        raise InputError(f"{problem} No group of the mesh is a {role}: define one of {_KINDS[dim]} in the mesh file.")
    raise InputError(f"{problem} {suggest(text, usable)}")
