"""Ending every rank with one message and one status."""

import signal
import sys
import time
import traceback
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from heatinv.errors import ComputationError, HeatinvError
from heatinv.parallel import Ranks

# Seconds that a failed rank waits for the others to fail in the same way, before it ends them by force.
_PATIENCE = 5.0


class _Stopped(BaseException):
    """SIGTERM, which unwinds like Ctrl-C so that partial files are removed."""


def _stop(*_: Any) -> None:
    raise _Stopped


@contextmanager
def guarded() -> Iterator[Ranks]:
    """Give a command its ranks, and turn its failure into a message and an exit status."""
    ranks, side = Ranks(), None
    signal.signal(signal.SIGTERM, _stop)
    try:
        ranks = Ranks.world()
        # Its own channel, since a failure may leave others waiting in any collective call.
        side = ranks.comm.Dup() if ranks.size > 1 else None
        yield ranks
        return
    except HeatinvError as error:
        status, message = error.status, f"heatinv: error: {error}"
    except MemoryError:
        status = ComputationError.status
        message = "heatinv: error: out of memory. Use a coarser mesh, a smaller `size` for the unknowns, or more nodes"
    except KeyboardInterrupt:
        status, message = 130, "heatinv: interrupted"
    except _Stopped:
        status, message = 143, "heatinv: terminated"
    except BrokenPipeError:
        # The reader, such as `head`, has seen enough.
        sys.stdout = None
        raise SystemExit(0) from None
    except Exception:
        status, message = (
            1,
            f"{traceback.format_exc()}heatinv: this is a fault in heatinv or in a plugin; please report it",
        )
    if side is not None and not _all_arrive(side):
        print(f"{message} (on rank {ranks.rank})", file=sys.stderr, flush=True)
        # Let the launcher pass the message on before it is torn down.
        time.sleep(0.2)
        ranks.comm.Abort(status)
    if ranks.rank == 0:
        print(message, file=sys.stderr, flush=True)
    raise SystemExit(status)


def _all_arrive(comm: Any) -> bool:
    # Later ranks wait longer, so that only the first of several failed ones speaks.
    request, deadline = comm.Ibarrier(), time.monotonic() + _PATIENCE + min(comm.rank, 10) / 2
    while not (arrived := request.Test()) and time.monotonic() < deadline:
        time.sleep(0.01)
    return bool(arrived)
