"""Loading a format's library, and telling the user what it found wrong with a file."""

from collections.abc import Iterator
from contextlib import contextmanager
from importlib import import_module
from typing import Any

from heatinv.plugin import InputError

# As for any data file. A packed file can hold far more than its size suggests, so this is checked before reading.
MOST_VALUES = 100_000_000


def library(name: str) -> Any:
    try:
        return import_module(name)
    except ImportError as error:
        package = name.partition(".")[0]
        raise InputError(f"this format needs {package} ({error}). Install heatinv's `formats` extra.") from None


@contextmanager
def reading(format_name: str) -> Iterator[None]:
    """These libraries raise errors of many types for a damaged file."""
    try:
        yield
    except (InputError, MemoryError):
        raise
    except Exception as error:
        cause = f"{type(error).__name__}: {error!s:.200}"
        raise InputError(f"this is not a readable {format_name} file ({cause}). Check that it is whole.") from None


def check_size(values: int) -> None:
    if values > MOST_VALUES:
        raise InputError(f"the file exceeds the limit of {MOST_VALUES:,} values. Export only the part you need.")
