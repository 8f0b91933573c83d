"""Ending every rank with one message and one status."""

import errno
import io
import os
import select
import signal
import sys
import time
import traceback
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, NamedTuple, NoReturn

from heatinv.errors import ComputationError, HeatinvError, InputError
from heatinv.parallel import Ranks, all_arrive, patience

# Seconds for the launcher to pass a message on before it is torn down.
_FORWARDING_TIME = 0.2
# Shells give a process that a signal ended this status, plus the signal's number.
_SIGNALLED = 128


class Outcome(NamedTuple):
    """How a piece of work ended."""

    status: int
    message: str


class _Terminated(KeyboardInterrupt):
    """SIGTERM, which unwinds like Ctrl-C so that partial files are removed."""


def _terminate(*_: Any) -> None:
    raise _Terminated


@contextmanager
def guarded() -> Iterator[Ranks]:
    """Give a command its ranks, and turn its failure into a message and an exit status."""
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            # A terminal without ² or ° must not fail a finished run.
            stream.reconfigure(errors="backslashreplace")
    ranks = Ranks()
    side_channel = None
    earlier_handlers = {number: signal.getsignal(number) for number in (signal.SIGTERM, signal.SIGINT)}
    signal.signal(signal.SIGTERM, _terminate)
    _keep_signals_from_petsc()
    try:
        ranks = Ranks.world()
        if ranks.size > 1:
            # A failure may leave the others waiting in any collective call on the main communicator.
            side_channel = ranks.comm.Dup()
        yield ranks
        sys.stdout.flush()
    # Some of UFL's errors are no Exception, and a library's SystemExit on one rank would leave the others waiting.
    except BaseException as error:
        for number in earlier_handlers:
            signal.signal(number, signal.SIG_IGN)
        if isinstance(error, BrokenPipeError) and _reader_left():
            # The reader, such as `head`, has seen enough.
            sys.stdout = None
            raise SystemExit(0) from None
        _end(ranks, side_channel, explain(error))
    finally:
        for number, handler in earlier_handlers.items():
            signal.signal(number, handler)


def _keep_signals_from_petsc() -> None:
    """As it starts, PETSc would take over SIGTERM and report it as a crash."""
    options = os.environ.get("PETSC_OPTIONS", "")
    if "-no_signal_handler" not in options:
        os.environ["PETSC_OPTIONS"] = f"-no_signal_handler {options}".strip()


def _reader_left() -> bool:
    """Whether the broken pipe is standard output. Any other is a failure."""
    if not hasattr(select, "poll"):
        return True
    standard_output = 1
    poller = select.poll()
    poller.register(standard_output, select.POLLERR | select.POLLHUP)
    return bool(poller.poll(0))


def explain(error: BaseException) -> Outcome:
    """The exit status and the message for an error."""
    match error:
        case HeatinvError():
            return Outcome(error.status, f"heatinv: error: {error}")
        case MemoryError():
            remedy = "Use a coarser mesh, a smaller `size` for the unknowns, or more nodes"
            return Outcome(ComputationError.status, f"heatinv: error: out of memory. {remedy}")
        case OSError(errno=errno.ENOSPC | errno.EFBIG | errno.EDQUOT):
            return Outcome(InputError.status, f"heatinv: error: cannot write ({error.strerror}). Free some space")
        case _Terminated():
            return Outcome(_SIGNALLED + signal.SIGTERM, "heatinv: terminated")
        case KeyboardInterrupt():
            return Outcome(_SIGNALLED + signal.SIGINT, "heatinv: interrupted")
    trace = "".join(traceback.format_exception(error))
    return Outcome(HeatinvError.status, f"{trace}heatinv: this is a fault in heatinv or in a plugin; please report it")


def _end(ranks: Ranks, side_channel: Any, outcome: Outcome) -> NoReturn:
    """Exit with one message if all the ranks have failed, and otherwise end the others by force."""
    try:
        sys.stdout.flush()
    except OSError:
        # Python would try again as it exits, and replace the status with its own.
        sys.stdout = None
    if side_channel is not None and not all_arrive(side_channel, patience(ranks)):
        print(f"{outcome.message} (on rank {ranks.rank})", file=sys.stderr, flush=True)
        time.sleep(_FORWARDING_TIME)
        ranks.comm.Abort(outcome.status)
        # Abort can return before the launcher has ended this rank.
        os._exit(outcome.status)
    if ranks.rank == 0:
        print(outcome.message, file=sys.stderr, flush=True)
    raise SystemExit(outcome.status)
