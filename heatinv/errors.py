"""The two ways in which heatinv refuses to give a number."""

from collections.abc import Iterable
from difflib import get_close_matches

type Key = tuple[str | int, ...]

NOT_FINITE = "the model gave readings that are not finite. Check the sizes and units of the values"


class HeatinvError(Exception):
    """A failure with a plain message; `status` is the command's exit status."""

    status = 1


class InputError(HeatinvError, ValueError):
    """The input is at fault. `key` leads to the offending key, such as ("sensor", 0, "at"), in `source`."""

    status = 2

    def __init__(self, message: str, key: Key = (), source: str = "") -> None:
        super().__init__(message, key, source)
        self.message, self.key, self.source = message, key, source

    def __str__(self) -> str:
        # People count sensors and layers from one.
        path = "".join(f"[{part + 1}]" if isinstance(part, int) else f".{part}" for part in self.key)
        return ": ".join(filter(None, [self.source, path.lstrip("."), self.message]))


class ComputationError(HeatinvError, RuntimeError):
    """The input was accepted, but no trustworthy answer was found."""

    status = 3


def suggest(name: str, valid: Iterable[str]) -> str:
    """A sentence that offers the valid name nearest to `name` and lists the others."""
    names = list(valid)
    if not names:
        return "There are none."
    by_case = {other.casefold(): other for other in names}
    nearest = get_close_matches(name.casefold(), by_case, n=1, cutoff=0.5)
    listed = ", ".join(names[:30]) + (", ..." if len(names) > 30 else "")
    return (f"Did you mean '{by_case[nearest[0]]}'? " if nearest else "") + f"Choose from: {listed}."
