"""From a user's mesh file to a distributed DOLFINx mesh, and from points to its cells.

    file ─► Source ─► MeshArrays ─► Domain
        read      prepare     distribute

The first two steps run on the first rank and hold plain arrays. They may run before DOLFINx is imported, so
this package imports that only within its functions.
"""

from mpi4py import MPI  # noqa: F401  DOLFINx finds the MPI library only once mpi4py has loaded it.

from .arrays import MeshArrays
from .domain import Domain, distribute
from .load import interval_domain, load_domain, read_arrays
from .locate import Located, locate

__all__ = ["Domain", "Located", "MeshArrays", "distribute", "interval_domain", "load_domain", "locate", "read_arrays"]
