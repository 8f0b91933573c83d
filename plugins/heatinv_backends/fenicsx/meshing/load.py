"""The ways to a Domain: from a mesh file, or from the edges of a 1D grid."""

import math
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path

import numpy as np

from heatinv.plugin import InputError, Ranks

from .arrays import MeshArrays
from .cad import CAD_FORMATS
from .domain import Domain, distribute
from .groups import Group
from .prepare import prepare
from .read_abaqus import read_abaqus
from .read_exodus import read_exodus
from .read_gmsh import mesh_with_gmsh, read_gmsh
from .read_med import read_med
from .read_meshio import read_meshio
from .read_nastran import read_nastran
from .read_unv import read_unv
from .sizes import Sizes
from .source import Source

_READERS: dict[str, Callable[[Path], Source]] = {
    ".inp": read_abaqus,
    ".unv": read_unv,
    **dict.fromkeys((".med", ".rmed", ".mmed"), read_med),
    **dict.fromkeys((".bdf", ".nas", ".fem", ".blk", ".nastran"), read_nastran),
    **dict.fromkeys((".e", ".exo", ".ex2", ".exii", ".g", ".gen"), read_exodus),
}


def load_domain(
    path: Path,
    ranks: Ranks,
    *,
    scale: float = 1.0,
    parameters: Mapping[str, float] = {},
    allow_commands: bool = False,
) -> Domain:
    """Read a mesh file on the first rank and share it out. Collective."""
    return _from_first(
        lambda: read_arrays(path, scale=scale, parameters=parameters, allow_commands=allow_commands), ranks
    )


def read_arrays(
    path: Path,
    *,
    scale: float = 1.0,
    parameters: Mapping[str, float] = {},
    allow_commands: bool = False,
    automatic: bool = False,
    sizes: Sizes | None = None,
) -> MeshArrays:
    """Read and check a mesh file, in this process alone.

    A CAD file, or a script if `automatic`, is meshed with cells of these `sizes`; without any, coarsely.
    """
    try:
        if not (math.isfinite(scale) and scale > 0):
            raise InputError(f"`scale` must be a positive number, not {scale}. Use 0.001 for a mesh in millimetres.")
        if not path.is_file():
            raise InputError("there is no such mesh file. Its path is taken from the folder of the case file.")
        if parameters and path.suffix.lower() != ".geo":
            raise InputError("`parameters` apply only to a .geo script. Remove them, or give the script as the mesh.")
        if automatic or path.suffix.lower() in CAD_FORMATS:
            return prepare(mesh_with_gmsh(path.absolute(), parameters, allow_commands, scale, sizes), scale)
        return prepare(_read(path.absolute(), parameters, allow_commands), scale)
    except InputError as error:
        raise InputError(f"{path}: {error.message}") from None
    except OSError as error:
        raise InputError(f"{path}: cannot be read ({error}). Check the file and its permissions.") from None
    except MemoryError:
        raise InputError(f"{path}: the mesh does not fit in memory. Use a coarser one.") from None
    except ImportError as error:
        raise InputError(
            f"{path}: this format needs the package {error.name}. Install heatinv's `fem` extra."
        ) from None
    except (ValueError, LookupError, TypeError, RecursionError) as error:  # arrays that no sound file gives
        raise InputError(f"{path}: it is damaged, or its contents do not form a mesh. Export it again.") from error


def _read(path: Path, parameters: Mapping[str, float], allow_commands: bool) -> Source:
    suffix = path.suffix.lower()
    if suffix in (".geo", ".msh"):
        return read_gmsh(path, parameters, allow_commands)
    return _READERS.get(suffix, read_meshio)(path)


def interval_domain(edges: np.ndarray, region_of_cell: np.ndarray, region_names: Sequence[str], ranks: Ranks) -> Domain:
    """A 1D mesh with the boundaries "left" and "right"; `region_of_cell` indexes `region_names`. Collective."""
    return _from_first(lambda: _interval_arrays(edges, region_of_cell, region_names), ranks)


def _interval_arrays(edges: np.ndarray, region_of_cell: np.ndarray, region_names: Sequence[str]) -> MeshArrays:
    x = np.asarray(edges, dtype=float)
    if x.ndim != 1 or len(x) < 2 or not np.isfinite(x).all() or (np.diff(x) <= 0).any():
        raise InputError("the edges of a 1D grid must be two or more increasing numbers.")
    count = len(x) - 1
    region = np.asarray(region_of_cell)
    if region.shape != (count,) or not np.isin(region, np.arange(len(region_names))).all():
        raise InputError(f"each of the {count} cells of the 1D grid needs one of the {len(region_names)} regions.")
    names = np.array(region_names)[region.astype(int)]
    regions = {name: np.flatnonzero(names == name) for name in region_names}
    last_side = 2 * count - 1
    boundaries = {"left": np.array([0]), "right": np.array([last_side])}
    groups = [Group(name, (), dim=1) for name in regions] + [Group(name, (), dim=0) for name in boundaries]
    cells = np.arange(count)[:, None] + [0, 1]
    return MeshArrays(x[:, None], "interval", 1, cells, regions, boundaries, tuple(groups))


def _from_first(build: Callable[[], MeshArrays], ranks: Ranks) -> Domain:
    with ranks.together():
        arrays = build() if ranks.rank == 0 else None
    return distribute(arrays, ranks)
