"""The ranks that share a run. Works with no MPI library when there is only one."""

import os
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import Any

from heatinv.errors import HeatinvError, InputError

_SIZE_VARIABLES = ("PMI_SIZE", "OMPI_COMM_WORLD_SIZE", "MV2_COMM_WORLD_SIZE", "SLURM_STEP_NUM_TASKS")


def launched_ranks() -> int:
    """How many ranks a launcher such as mpiexec or srun says that it started."""
    sizes = [os.environ.get(name, "") for name in _SIZE_VARIABLES]
    return next((int(size) for size in sizes if size.isdigit()), 1)


class Ranks:
    """A group of MPI ranks. Every method is collective: all the ranks call it, in the same order.

    Args:
        comm: An mpi4py communicator. Without one this process works alone, and MPI is not loaded.

    Attributes:
        rank: This process's number in the group, from 0.
        size: The number of ranks in the group.

    Example:
        >>> ranks = Ranks()
        >>> ranks.sum(sum(range(ranks.rank, 10, ranks.size)))  # each rank adds up its share
        45
    """

    def __init__(self, comm: Any = None) -> None:
        self._comm = comm
        self.rank: int = 0 if comm is None else comm.rank
        self.size: int = 1 if comm is None else comm.size

    @classmethod
    def world(cls) -> "Ranks":
        """All the ranks that were launched together."""
        if launched_ranks() == 1:
            return cls()
        try:
            from mpi4py import MPI
        except (ImportError, RuntimeError) as error:
            raise InputError(
                f"started on {launched_ranks()} ranks, but mpi4py cannot be loaded ({error}). "
                "Install heatinv's `fem` extra, or run without mpiexec."
            ) from None
        if MPI.COMM_WORLD.size == 1:
            raise InputError(
                f"started on {launched_ranks()} ranks, but each sees only itself: the launcher belongs to "
                "another MPI library than mpi4py. Use the mpiexec that came with mpi4py's MPI."
            )
        return cls(MPI.COMM_WORLD)

    @property
    def comm(self) -> Any:
        """The mpi4py communicator. Asking for it loads MPI."""
        if self._comm is None:
            from mpi4py import MPI

            return MPI.COMM_SELF
        return self._comm

    def _detach(self, number: int) -> "Ranks":
        """The group of the ranks that give the same number, to work on its own from now on."""
        if self.size == 1:
            return self
        group = Ranks(self._comm.Split(number))
        # PETSc starts on import with a call that waits for every rank, even those of groups that never import it.
        with suppress(ImportError, OSError):
            import petsc4py

            petsc4py.init(comm=group.comm)
        return group

    def gather[T](self, item: T) -> list[T]:
        """Every rank's `item`, in the order of the ranks, on every rank. Items are pickled."""
        return [item] if self.size == 1 else self._comm.allgather(item)

    def sum[T](self, item: T) -> T:
        """The sum over the ranks of `item`, a number or an array; the same to the last bit on every rank."""
        return item if self.size == 1 else self._comm.allreduce(item)

    def from_first[T](self, work: Callable[[], T]) -> T:
        """Call `work` on the first rank alone, and give all ranks its result or its error. It must not communicate."""
        result = None
        with self.together():
            if self.rank == 0:
                result = work()
        return result if self.size == 1 else self._comm.bcast(result)  # type: ignore[return-value]

    @contextmanager
    def together(self) -> Iterator[None]:
        """Raise on every rank if the block, which must not communicate, fails on any."""
        failure = None
        try:
            yield
        except HeatinvError as error:
            failure = error
        except Exception as error:
            self.gather(RuntimeError(f"rank {self.rank} failed: {error!r}"))
            raise
        for shared in self.gather(failure):
            if shared is not None:
                raise shared
