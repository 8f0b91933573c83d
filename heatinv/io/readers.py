"""Readers of other file formats, which packages add through the entry-point group `heatinv.readers`.

An entry point is named after the suffix that it reads. So a reader is imported only when a file of its format is
opened, and a broken one affects no other format.
"""

import sys
from collections.abc import Iterable, Sequence
from contextlib import redirect_stdout
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any, Protocol

if TYPE_CHECKING:
    from importlib.metadata import EntryPoint

    from numpy.typing import ArrayLike

GROUP = "heatinv.readers"
# heatinv always reads these itself, so that installing a package neither changes nor slows how they are read.
OWN_SUFFIXES = ("csv", "tsv", "txt", "lvm", "xlsx")


@dataclass(frozen=True, eq=False)
class FileColumn:
    """One column of a data file, as a `Reader` returns it.

    Attributes:
        name: The heading, by which a case asks for the column.
        values: One value for each row, of shape (rows,). Either numbers, with NaN or a mask where a reading is
            missing; or dates and times (`datetime64`, `datetime`); or durations (`timedelta64`); or text, which is
            read as the cells of a CSV file are. A single value, of shape (), is a setting such as a sample rate.
        unit: What the file says the numbers are in, such as "degC", "K", "ms" or "W/m²". Empty if it does not say.
        table: In a file of several tables, the name of this column's. Each table has its own length and its own time.
    """

    name: str
    values: "ArrayLike"
    unit: str = ""
    table: str = ""


class Reader(Protocol):
    """Turns a file of one format into columns. heatinv then finds the time, converts units and checks for faults.

    Register the class, which is called with no arguments, under each suffix that it reads:

        [project.entry-points."heatinv.readers"]
        npz = "my_package:NpzReader"

    Attributes:
        protocol: The version of the plugin protocol that the reader was written for, which is 1.
        summary: One line that says what it reads.
    """

    protocol: int
    summary: str

    def read(self, path: Path) -> Sequence[FileColumn] | None:
        """The file's columns. Those of one table have one length, and the time is among them.

        Return None to leave a file of another format with the same suffix to heatinv's own reader. Raise
        `InputError` to tell the user what is wrong with the file.
        """


@dataclass(eq=False)
class InstalledReader:
    """A suffix, in lower case and without its dot, and the entry points that claim it."""

    suffix: str
    claims: tuple["EntryPoint", ...]

    @property
    def source(self) -> str:
        """The package and version of each claim."""
        return ", ".join(sorted(map(_package_of, self.claims)))

    @property
    def fault(self) -> str | None:
        """Why it cannot be used; None if it can. Asking imports the reader."""
        return self._loaded[1]

    @property
    def summary(self) -> str:
        """The reader's own line about itself; empty if it cannot be used."""
        return "" if self.fault else self.reader.summary

    @property
    def reader(self) -> Reader:
        """The reader itself. Check `fault` first."""
        return self._loaded[0]

    @cached_property
    def _loaded(self) -> tuple[Any, str | None]:
        if _is_own(self.suffix):
            return None, f"heatinv reads .{self.suffix} files itself"
        if len(self.claims) > 1:
            return None, "more than one reader claims that suffix. Uninstall all but one"
        claim = self.claims[0]
        try:
            # What a plugin prints must not end up in a command's output.
            with redirect_stdout(sys.stderr):
                reader = claim.load()()
                return reader, _breach_of_protocol(reader)
        except (Exception, SystemExit) as error:
            return None, f"loading {claim.value} raised {type(error).__name__}: {error}"


def installed_readers() -> dict[str, InstalledReader]:
    """The installed readers by suffix, in alphabetical order. None of them is imported."""
    from importlib.metadata import entry_points

    claims: dict[str, list[EntryPoint]] = {}
    for point in entry_points(group=GROUP):
        suffix = point.name.lower().lstrip(".")
        claims.setdefault(suffix, []).append(point)
    return {suffix: InstalledReader(suffix, _distinct(claims[suffix])) for suffix in sorted(claims)}


def reader_for(path: Path) -> InstalledReader | None:
    """The installed reader that claims this file's suffix. Of "gz" and "csv.gz", the longer wins."""
    name = path.name.lower()
    if _is_own(name):
        return None
    fitting = [reader for suffix, reader in installed_readers().items() if name.endswith(f".{suffix}")]
    return max(fitting, key=lambda reader: len(reader.suffix), default=None)


def _is_own(name: str) -> bool:
    return name.rpartition(".")[2] in OWN_SUFFIXES


def _distinct(claims: Iterable["EntryPoint"]) -> tuple["EntryPoint", ...]:
    """A package that registers one class as both "tdms" and "TDMS" makes one claim."""
    return tuple({(_package_of(claim), claim.value): claim for claim in claims}.values())


def _package_of(claim: "EntryPoint") -> str:
    return f"{claim.dist.name} {claim.dist.version}" if claim.dist else claim.value


def _breach_of_protocol(reader: Any) -> str | None:
    from heatinv.model.protocols import PROTOCOL

    version = getattr(reader, "protocol", None)
    if version != PROTOCOL:
        return f"it targets protocol version {version}, and this heatinv speaks version {PROTOCOL}"
    if not isinstance(getattr(reader, "summary", None), str):
        return "it lacks a `summary` in text"
    if not callable(getattr(reader, "read", None)):
        return "it lacks a method `read`"
    return None
