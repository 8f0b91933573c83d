"""The two ways in which heatinv refuses to give a number."""

from collections.abc import Iterable
from difflib import get_close_matches
from typing import Any

type Key = tuple[str | int, ...]

NOT_FINITE = "the model gave readings that are not finite. Check the sizes and units of the values"

# How alike two names must be, from 0 to 1, for one to be offered for the other. Lower offers more wrong guesses.
_LEAST_LIKENESS = 0.5
# A longer list of names would bury the message.
_MOST_LISTED = 30


class HeatinvError(Exception):
    """A failure with a plain message: the base of `InputError` and `ComputationError`.

    Attributes:
        status: The exit status with which a command ends on this error.
    """

    status = 1


class InputError(HeatinvError, ValueError):
    """The input is at fault. A command ends on it with status 2.

    Args:
        message: What is wrong, and the remedy.
        key: The way to the offending key, such as `("sensor", 0, "at")`. Lists count from 0.
        source: The file, and perhaps the line, in which the key stands.

    Example:
        >>> str(InputError("is outside the body", ("sensor", 0, "at"), "case.toml"))
        'case.toml: sensor[1].at: is outside the body'
    """

    status = 2

    def __init__(self, message: str, key: Key = (), source: str = "") -> None:
        super().__init__(message, key, source)
        self.message = message
        self.key = key
        self.source = source

    def __str__(self) -> str:
        # People count sensors and layers from one.
        path = "".join(f"[{part + 1}]" if isinstance(part, int) else f".{part}" for part in self.key)
        return ": ".join(filter(None, [self.source, path.lstrip("."), self.message]))


class ComputationError(HeatinvError, RuntimeError):
    """The input was accepted, but no trustworthy answer was found. A command ends on it with status 3.

    Attributes:
        result: After a failed `run`, a `Result` of the best state that the fit reached, or None if it reached none.
            It is no answer: `converged` is false and the bands are NaN. It can be plotted and saved like any other.
    """

    status = 3
    result: Any = None  # a heatinv.Result, which lies above this module

    def __reduce__(self) -> tuple[Any, ...]:
        # Errors are sent between processes, and a result holds a model that cannot be.
        state = {name: value for name, value in vars(self).items() if name != "result"}
        return type(self), self.args, state


def suggest(name: str, valid: Iterable[str]) -> str:
    """Words for an error message that offer the valid name nearest to a wrong one, and list the others.

    Args:
        name: The name that was given.
        valid: The names that would have been right.

    Example:
        >>> suggest("lft", ["left", "right"])
        "Did you mean 'left'? Choose from: left, right."
    """
    names = list(valid)
    if not names:
        return "There are none."
    listed = ", ".join(names[:_MOST_LISTED])
    if len(names) > _MOST_LISTED:
        listed += ", ..."
    by_folded_case = {other.casefold(): other for other in names}
    nearest = get_close_matches(name.casefold(), by_folded_case, n=1, cutoff=_LEAST_LIKENESS)
    if not nearest:
        return f"Choose from: {listed}."
    return f"Did you mean '{by_folded_case[nearest[0]]}'? Choose from: {listed}."
