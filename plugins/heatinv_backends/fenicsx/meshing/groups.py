"""The names and numbers of a mesh's groups, and what a user is told about a wrong one."""

from dataclasses import dataclass

from heatinv.plugin import InputError, suggest

_KINDS = ("points", "curves", "surfaces", "volumes")


@dataclass(frozen=True)
class Group:
    """A group of a mesh file. Its key is its name, or its number if it has no name."""

    key: str
    numbers: tuple[int, ...]
    dim: int
    fault: str = ""  # why it cannot be used, as the end of a sentence about it


def resolve(groups: tuple[Group, ...], name: str | int, dim: int, role: str) -> str:
    """The key of the usable group of dimension `dim` that has this name or, failing that, this number."""
    text = str(name)
    found = _best_match(groups, text, dim)
    if found is None:
        problem = f"the mesh has no {role} '{text}'."
    elif found.dim != dim:
        problem = f"'{text}' is a group of {_KINDS[found.dim]}, but a {role} of this mesh is a group of {_KINDS[dim]}."
    elif found.fault:
        problem = f"'{text}' is no {role}: it {found.fault}."
    else:
        return found.key
    usable = [group.key for group in groups if group.dim == dim and not group.fault]
    if not usable:
        raise InputError(f"{problem} No group of the mesh is a {role}: define one of {_KINDS[dim]} in the mesh file.")
    raise InputError(f"{problem} {suggest(text, usable)}")


def _best_match(groups: tuple[Group, ...], text: str, dim: int) -> Group | None:
    """The group that a user means by `text`: the right dimension counts first, then a name before a number."""
    by_name = [group for group in groups if group.key == text]
    by_number = [group for group in groups if text in map(str, group.numbers)]
    matches = by_name + by_number
    for group in matches:
        if group.dim == dim:
            return group
    return matches[0] if matches else None
