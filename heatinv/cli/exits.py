"""Ending every rank with one message and one status."""

import errno
import io
import math
import os
import select
import signal
import sys
import time
import traceback
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, NoReturn

from heatinv.errors import ComputationError, HeatinvError, InputError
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
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            # A terminal without ² or ° must not fail a finished run.
            stream.reconfigure(errors="backslashreplace")
    ranks, side = Ranks(), None
    before = {signal.SIGTERM: signal.signal(signal.SIGTERM, _stop), signal.SIGINT: signal.getsignal(signal.SIGINT)}
    try:
        ranks = Ranks.world()
        # Its own channel, since a failure may leave others waiting in any collective call.
        side = ranks.comm.Dup() if ranks.size > 1 else None
        yield ranks
        sys.stdout.flush()
    # SystemExit too: a library that exits on one rank would leave the others waiting, or pass for success.
    except (Exception, KeyboardInterrupt, SystemExit, _Stopped) as error:
        for number in before:
            signal.signal(number, signal.SIG_IGN)
        if isinstance(error, BrokenPipeError) and _reader_left():
            # The reader, such as `head`, has seen enough.
            sys.stdout = None
            raise SystemExit(0) from None
        _end(ranks, side, *explain(error))
    finally:
        for number, handler in before.items():
            signal.signal(number, handler)


def _reader_left() -> bool:
    """Whether the broken pipe is standard output. Any other is a failure."""
    if not hasattr(select, "poll"):
        return True
    output = select.poll()
    output.register(1, select.POLLERR | select.POLLHUP)
    return bool(output.poll(0))


def explain(error: BaseException) -> tuple[int, str]:
    """The exit status and the message."""
    match error:
        case HeatinvError():
            return error.status, f"heatinv: error: {error}"
        case MemoryError():
            remedy = "Use a coarser mesh, a smaller `size` for the unknowns, or more nodes"
            return ComputationError.status, f"heatinv: error: out of memory. {remedy}"
        case OSError(errno=errno.ENOSPC | errno.EFBIG | errno.EDQUOT):
            return InputError.status, f"heatinv: error: cannot write ({error.strerror}). Free some space"
        case KeyboardInterrupt():
            return 130, "heatinv: interrupted"
        case _Stopped():
            return 143, "heatinv: terminated"
    trace = "".join(traceback.format_exception(error))
    return 1, f"{trace}heatinv: this is a fault in heatinv or in a plugin; please report it"


def _end(ranks: Ranks, side: Any, status: int, message: str) -> NoReturn:
    try:
        sys.stdout.flush()
    except OSError:
        # Python would try again as it exits, and replace the status with its own.
        sys.stdout = None
    if side is not None and not all_arrive(side, patience(ranks)):
        print(f"{message} (on rank {ranks.rank})", file=sys.stderr, flush=True)
        # Let the launcher pass the message on before it is torn down.
        time.sleep(0.2)
        ranks.comm.Abort(status)
        # Abort can return before the launcher has ended this rank.
        os._exit(status)
    if ranks.rank == 0:
        print(message, file=sys.stderr, flush=True)
    raise SystemExit(status)


def patience(ranks: Ranks) -> float:
    """Later ranks wait longer, so that only the first of several failed ones speaks."""
    return _PATIENCE + min(ranks.rank, 10) / 2


def all_arrive(comm: Any, seconds: float = math.inf) -> bool:
    """A barrier that leaves the core to others, and can give up."""
    request, deadline = comm.Ibarrier(), time.monotonic() + seconds
    while not (arrived := request.Test()) and time.monotonic() < deadline:
        time.sleep(0.01)
    return bool(arrived)
