"""The keys of [solver.regional]."""

from dataclasses import dataclass
from typing import Literal

from heatinv.plugin import InputError, Smoothing

REGIONS = ("solver", "regional", "regions")
# More regions would need more sensors than any test has, and a higher degree would swing between the sensors.
_MOST_REGIONS = 1000
_HIGHEST_DEGREE = 6


@dataclass(frozen=True)
class Options(Smoothing):
    """The keys of Smoothing go to the shared fit as they are, and act in time alone."""

    regions: tuple[int | str, ...] | None = None  # the counts to try, or the mesh's groups that are the regions
    degree: int = 2
    joining: Literal["c1", "blend"] = "c1"
    tolerance: float = 1e-3  # answers agree if they differ by less than this share of their variation

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.regions is not None and not (self.counts or len(self.groups) > 1):
            raise InputError("should list counts, such as [1, 3, 5], or two or more groups of the mesh", ("regions",))
        if self.counts and self.groups:
            raise InputError("mixes counts and names. Write a group's number in quotes", ("regions",))
        if not all(1 <= count <= _MOST_REGIONS for count in self.counts):
            raise InputError(f"a count should be from 1 to {_MOST_REGIONS:,}", ("regions",))
        if not 0 <= self.degree <= _HIGHEST_DEGREE:
            raise InputError(f"should be from 0 to {_HIGHEST_DEGREE}", ("degree",))
        if self.degree < 2 and self.joining == "c1":
            raise InputError('below 2 a continuous slope leaves one polynomial; use joining = "blend"', ("degree",))
        if self.loss != "squares":
            raise InputError("must be squares, by which regional compares its counts; use influence", ("loss",))
        if not 0 <= self.tolerance < 1:
            raise InputError("is a share of the answer's size, so it should be from 0 to below 1", ("tolerance",))

    @property
    def counts(self) -> list[int]:
        """Those in `regions`, rising."""
        return sorted({entry for entry in self.regions or () if isinstance(entry, int)})

    @property
    def groups(self) -> list[str]:
        """Those in `regions`, each once."""
        return list(dict.fromkeys(entry for entry in self.regions or () if isinstance(entry, str)))
