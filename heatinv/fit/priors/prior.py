"""All the unknowns' penalties together, read as a Gaussian prior about the guess."""

from collections.abc import Mapping, Sequence

import numpy as np
from scipy.linalg import block_diag

from heatinv.fit.priors.penalty import Block, Penalty
from heatinv.fit.priors.scales import Scale
from heatinv.model.parameters import Parameters


class Prior:
    """Its precisions are the penalty weights, named in `labels`, followed by one vague precision per unknown."""

    def __init__(self, parameters: Parameters, orders: Sequence[float], scales: Mapping[str, Scale]) -> None:
        self._parameters = parameters
        self._penalties = {name: Penalty(basis, orders) for name, basis in parameters.bases.items()}
        self.labels = [(name, label) for name, penalty in self._penalties.items() for label in penalty.labels]
        self._spectra = np.hstack([self._spread(name, penalty.spectra()) for name, penalty in self._penalties.items()])
        self.vague = np.array([scales[name].width ** -2 for name in self._penalties])
        self._scales = [scales[name] for name, _ in self.labels]

    def first_weights(self) -> np.ndarray:
        """Weights that let each unknown's smoothest penalised shape reach its natural size."""
        return np.array(
            [1 / (scale.size**2 * row[row > 0].min()) for scale, row in zip(self._scales, self._spectra, strict=False)]
        )

    def middling_weights(self) -> np.ndarray:
        """The first weights, but an unknown of very many shapes shares its size among the smoothest thirty-second."""
        spectra = [np.sort(row[row > 0]) for row in self._spectra[: len(self.labels)]]
        shared = [row[: len(row) // 32 if len(row) > 1000 else 1] for row in spectra]
        return self.first_weights() * [len(row) * row[0] / row[-1] for row in shared]

    def weight_limits(self) -> tuple[np.ndarray, np.ndarray]:
        """Beyond these a weight changes nothing: every shape is free, or all but the unpenalised ones are gone."""
        lightest = [1 / (scale.width**2 * row.max()) for scale, row in zip(self._scales, self._spectra, strict=False)]
        return np.array(lightest), self.first_weights() * 1e22

    def log_determinant(self, precisions: np.ndarray) -> tuple[float, np.ndarray]:
        """The logarithm of the prior's determinant, and its derivatives by the precisions' logarithms."""
        eigenvalues = precisions @ self._spectra
        return float(np.log(eigenvalues).sum()), precisions * (self._spectra @ (1 / eigenvalues))

    def exact_spectra(self) -> np.ndarray:
        """Precisions by the `waves`. From now on no spectrum is an estimate."""
        self._spectra = np.hstack(
            [self._spread(name, own.spectra(exact=True)) for name, own in self._penalties.items()]
        )
        return self._spectra

    def waves(self) -> list[tuple[slice, np.ndarray, np.ndarray]]:
        """Each unknown's place, and the functions of time and of space in whose products the prior is diagonal."""
        return [(self._parameters.slices[name], *penalty.waves()) for name, penalty in self._penalties.items()]

    def blocks(self, stages: Sequence[np.ndarray]) -> list[Block]:
        """The penalty cut to fit a chain: a block on the columns of each stage, with nothing counted twice."""
        done = dict.fromkeys(self._penalties, 0)
        blocks = []
        for columns in stages:
            rows, spectra = [], [self._spectra[:, :0]]
            for name, penalty in self._penalties.items():
                basis, span = self._parameters.bases[name], self._parameters.slices[name]
                held = columns[(columns >= span.start) & (columns < span.stop)] - span.start
                shapes = basis.space.size
                reach = 0 if not len(held) else (held[-1] + 1) // shapes - (basis.time.degree if basis.time else 0)
                if reach <= done[name]:
                    rows.append(np.zeros((0, len(held))))
                    continue
                block = penalty.block(done[name], reach)
                rows.append(np.hstack([np.zeros((len(block.rows), done[name] * shapes - held[0])), block.rows]))
                spectra.append(self._spread(name, block.spectra))
                done[name] = reach
            blocks.append(Block(rows[0] if len(rows) == 1 else block_diag(*rows), np.hstack(spectra)))
        return blocks

    def _spread(self, name: str, spectra: np.ndarray) -> np.ndarray:
        """One unknown's spectra, placed among the rows for all precisions."""
        spread = np.zeros((len(self.labels) + len(self._penalties), spectra.shape[1]))
        spread[[row for row, (owner, _) in enumerate(self.labels) if owner == name]] = spectra
        spread[len(self.labels) + list(self._penalties).index(name)] = 1
        return spread
