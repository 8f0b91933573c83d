"""The keys of [solver.external]."""

from dataclasses import dataclass

from heatinv.plugin import InputError


@dataclass(frozen=True)
class Options:
    """The program to run, and what heatinv cannot know about its body."""

    command: tuple[str, ...] = ()  # the program and its arguments; no shell reads them
    timeout: float | None = None  # seconds for one run
    box: tuple[tuple[float, float], ...] = ()  # [low, high] of each coordinate of a meshed body, in metres

    def __post_init__(self) -> None:
        if any("\0" in word for word in self.command):
            raise InputError("holds a null character", ("command",))
        if self.timeout is not None and self.timeout <= 0:
            raise InputError("should be a number of seconds above zero", ("timeout",))
        if len(self.box) > 3 or any(low > high for low, high in self.box):
            raise InputError("should be [low, high] for each coordinate, as in [[0, 0.1], [0, 0.02]]", ("box",))


def option_key(name: str) -> tuple[str, ...]:
    return ("solver", "external", name)
