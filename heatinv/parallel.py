"""The ranks that share a run. Works with no MPI library when there is only one."""

import math
import os
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import Any

from heatinv.errors import HeatinvError, InputError

# MPI's own launchers state the size to the ranks that they start.
_SIZE_VARIABLES = ("PMI_SIZE", "OMPI_COMM_WORLD_SIZE", "MV2_COMM_WORLD_SIZE")
# Others state only the rank, and leave the size for MPI to ask them: `mpiexec -pmi-port`, PMIx, and Cray's.
_RANK_VARIABLES = ("PMI_RANK", "PMI_ID", "PMIX_RANK", "PALS_RANKID", "ALPS_APP_PE")

# Seconds that a failed rank waits for the others to fail in the same way, before it ends them by force.
_PATIENCE = 5.0
# Each later rank waits so many seconds longer, so that only the first of several failed ones speaks.
_STAGGER = 0.5
_MOST_STAGGERED_RANKS = 10  # keeps the wait short in a large job
# Seconds between looks at a barrier: short beside a run, and long enough to leave the core idle.
_POLLING_INTERVAL = 0.01


def _stated(*names: str) -> int | None:
    values = [os.environ.get(name, "") for name in names]
    return next((int(value) for value in values if value.isdecimal()), None)


def _launched_rank() -> int | None:
    """This process's rank according to a launcher that does not state the size; None if there is no such launcher."""
    rank = _stated(*_RANK_VARIABLES)
    # Slurm also sets these in an interactive shell, whose commands are all task 0 and have no companions.
    if rank is None and (_stated("SLURM_STEP_NUM_TASKS") or 1) > 1:
        return _stated("SLURM_PROCID") or 0
    return rank


def launched_ranks() -> int:
    """How many ranks a launcher such as mpiexec or srun has started."""
    return _stated(*_SIZE_VARIABLES) or Ranks.world().size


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
        size = _stated(*_SIZE_VARIABLES)
        rank = _launched_rank()
        if size == 1 or (size is None and rank is None):
            return cls()
        # If MPI cannot join them, the first may have been started alone. The others must not write to its folder.
        may_be_alone = size is None and rank == 0
        started = f"started on {size} ranks" if size else f"started as rank {rank} of several"
        try:
            from mpi4py import MPI
        except (ImportError, RuntimeError) as error:
            if may_be_alone:
                return cls()
            raise InputError(
                f"{started}, but mpi4py cannot be loaded ({error}). "
                "Install heatinv's `fem` extra, or run without mpiexec."
            ) from None
        if MPI.COMM_WORLD.size > 1:
            return cls(MPI.COMM_WORLD)
        if may_be_alone:
            return cls()
        raise InputError(
            f"{started}, but each sees only itself: the launcher belongs to another MPI library than mpi4py. "
            "Use the mpiexec that came with mpi4py's MPI, or give srun the `--mpi` that it needs."
        )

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
        except KeyboardInterrupt:
            raise  # A signal reaches every rank, wherever it is.
        except BaseException as error:
            self.gather(RuntimeError(f"rank {self.rank} failed: {error!r}"))
            raise
        for shared in self.gather(failure):
            if shared is not None:
                raise shared


def patience(ranks: Ranks) -> float:
    """The seconds for which this rank, having failed, waits for the others."""
    return _PATIENCE + _STAGGER * min(ranks.rank, _MOST_STAGGERED_RANKS)


def all_arrive(comm: Any, seconds: float = math.inf) -> bool:
    """A barrier that leaves the core to others. False if it gave up after so many seconds."""
    request = comm.Ibarrier()
    deadline = time.monotonic() + seconds
    while not request.Test():
        if time.monotonic() >= deadline:
            return False
        time.sleep(_POLLING_INTERVAL)
    return True
