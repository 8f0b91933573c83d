"""What the solvers ask of the prior on one unknown."""

from collections.abc import Sequence
from typing import NamedTuple, Protocol

import numpy as np


class Cut(NamedTuple):
    """A penalty cut into the stages of a chain: the sum over rows i of (precisions @ spectra[:, i]) × (row i · c)²."""

    blocks: list[np.ndarray]  # for each stage, its rows by the coefficients that it holds of this unknown
    spectra: np.ndarray  # precisions by the rows of all the blocks


class Eigenvectors(NamedTuple):
    """Coefficients are time @ amplitudes @ space.T, and the prior is diagonal in the amplitudes."""

    time: np.ndarray  # the smoothest first
    space: np.ndarray
    spectra: np.ndarray  # precisions by amplitudes
    # If the prior has increments: the rotation from eigenvectors in time to them, and their part of `spectra`.
    rotation: np.ndarray | None = None
    of_increments: np.ndarray | None = None


class UnknownPrior(Protocol):
    """A Gaussian prior on one unknown's offset from its guess.

    Its precision matrix is linear in its `precisions`: one weight for each of `labels`, then a vague precision.
    """

    labels: list[str]
    carried: int  # functions of time before its own that a stage must hold

    @property
    def log_volume(self) -> float:
        """What the determinant has besides the product of the `spectra`."""

    @property
    def spectra(self) -> np.ndarray:
        """Precisions by factors: the determinant is exp(log_volume) × the product of precisions @ spectra."""

    @property
    def roughness(self) -> np.ndarray:
        """Weights by eigenfunctions: about what each weight charges for a mean square of one."""

    def cut(self, held: Sequence[range]) -> Cut:
        """The rows for stages that hold these coefficients of the unknown, with nothing counted twice."""

    def eigenvectors(self) -> Eigenvectors: ...
