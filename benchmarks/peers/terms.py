"""What all the contests with a peer have in common: the clock, the finishing line and the penalty."""

import time
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from scipy import sparse
from scipy.interpolate import BSpline

SLACK = 1.05  # a peer has arrived when its error is within this factor of heatinv's


def clocked[T](work: Callable[[], T]) -> tuple[T, float]:
    """With this process's processor seconds, which leave out gmsh's and hardly change on a busy machine."""
    start = time.process_time()
    return work(), time.process_time() - start


class Finished(Exception):
    """Ends an optimiser's run."""


@dataclass
class Referee:
    """Knows the truth, and stops an iteration once it is as good as heatinv's or has had `cap` seconds."""

    error: Callable[[np.ndarray], float]
    goal: float
    cap: float
    errors: list[float] = field(default_factory=list)
    start: float = field(default_factory=time.process_time)

    def judge(self, trial: np.ndarray) -> None:
        """Call it before each evaluation. Its own time does not count, and `cap` allows one evaluation."""
        error, seconds = clocked(lambda: self.error(trial))
        self.errors.append(error)
        self.start += seconds
        if error <= SLACK * self.goal or (len(self.errors) > 1 and time.process_time() - self.start > self.cap):
            raise Finished

    def verdict(self) -> dict[str, Any]:
        seconds, best = time.process_time() - self.start, min(self.errors)
        return {"seconds": seconds, "error": best, "evaluations": len(self.errors) - 1}


def account(name: str, ours: dict[str, Any], theirs: dict[str, Any]) -> str:
    """Both times and errors, for a figure's detail."""
    count = f" in {theirs['evaluations']} evaluations" if "evaluations" in theirs else ""
    short = "; a lower bound, as it had not reached heatinv's error" if theirs["error"] > SLACK * ours["error"] else ""
    return (
        f"heatinv {ours['seconds']:.3g} s, error {ours['error']:.2%}; "
        f"{name} {theirs['seconds']:.3g} s{count}, error {theirs['error']:.2%}{short}"
    )


def splines(breaks: np.ndarray, points: np.ndarray) -> sparse.csr_array:
    """Points by cubic B-splines."""
    return BSpline.design_matrix(np.clip(points, breaks[0], breaks[-1]), np.pad(breaks, 3, "edge"), 3)


def root_of_gram(breaks: np.ndarray, derivative: int) -> sparse.csr_array:
    """R such that |Rc|² is the integral of the square of that derivative of the spline c."""
    nodes, weights = np.polynomial.legendre.leggauss(4 - derivative)
    halves = np.diff(breaks)[:, None] / 2
    points, weights = (breaks[:-1, None] + halves * (nodes + 1)).ravel(), (halves * weights).ravel()
    values = BSpline(np.pad(breaks, 3, "edge"), np.eye(len(breaks) + 2), 3)(points, derivative)
    return sparse.csr_array(np.sqrt(weights)[:, None] * values)
