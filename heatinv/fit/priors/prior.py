"""All the unknowns' priors together."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from heatinv.fit.priors.increments import IncrementPrior
from heatinv.fit.priors.protocol import UnknownPrior
from heatinv.fit.priors.scales import Scale
from heatinv.model.parameters import Parameters

# Beyond this factor on its first value, a weight leaves nothing but the unpenalised functions.
_HEAVIEST = 1e22
# An unknown with more functions than this starts with its size shared among the smoothest few of them.
_MANY_FUNCTIONS = 1000
_SMOOTHEST_SHARE = 1 / 32


class Hyperprior(NamedTuple):
    """The slope of `log_density` in each precision's logarithm is (freedom - misfits) / 2, like the evidence's."""

    log_density: float
    freedom: np.ndarray
    misfits: np.ndarray


@dataclass(frozen=True, eq=False)
class Prior:
    """Its precisions are the penalty weights, named in `labels`, followed by one vague precision for each unknown."""

    parameters: Parameters
    parts: Mapping[str, UnknownPrior]
    scales: Mapping[str, Scale]

    @cached_property
    def labels(self) -> list[tuple[str, str]]:
        """Each weight's unknown and label, such as ("q", "time")."""
        return [(name, label) for name, part in self.parts.items() for label in part.labels]

    @property
    def size(self) -> int:
        """The number of its precisions."""
        return len(self.labels) + len(self.parts)

    @property
    def vague(self) -> np.ndarray:
        return np.array([self.scales[name].width ** -2 for name in self.parts])

    @property
    def adaptable(self) -> dict[str, IncrementPrior]:
        return {name: part for name, part in self.parts.items() if isinstance(part, IncrementPrior)}

    def places(self, name: str) -> np.ndarray:
        """Where one unknown's weights, and then its vague precision, stand among the precisions."""
        weights = [place for place, (owner, _) in enumerate(self.labels) if owner == name]
        return np.array([*weights, len(self.labels) + list(self.parts).index(name)])

    def with_part(self, name: str, part: UnknownPrior) -> "Prior":
        return replace(self, parts={**self.parts, name: part})

    def spread(self, name: str, spectra: np.ndarray) -> np.ndarray:
        """One unknown's spectra, placed among the rows for all precisions."""
        spread = np.zeros((self.size, spectra.shape[1]))
        spread[self.places(name)] = spectra
        return spread

    def first_weights(self) -> np.ndarray:
        """Weights that let each unknown's smoothest penalised function reach its natural size."""
        return np.array([1 / (scale.size**2 * row[row > 0].min()) for scale, row in self._roughness])

    def middling_weights(self) -> np.ndarray:
        """The first weights, but lighter for a long record, whose size is seldom in its one smoothest function."""
        factors = []
        for _, row in self._roughness:
            rising = np.sort(row[row > 0])
            sharing = int(len(rising) * _SMOOTHEST_SHARE) if len(rising) > _MANY_FUNCTIONS else 1
            factors.append(sharing * rising[0] / rising[sharing - 1])
        return self.first_weights() * factors

    def weight_limits(self) -> tuple[np.ndarray, np.ndarray]:
        """Beyond these a weight changes nothing: every function is free, or all but the unpenalised ones are gone."""
        lightest = [1 / (scale.width**2 * row.max()) for scale, row in self._roughness]
        return np.array(lightest), self.first_weights() * _HEAVIEST

    def log_determinant(self, precisions: np.ndarray) -> tuple[float, np.ndarray]:
        """The logarithm of the precision matrix's determinant, and its derivatives by the precisions' logarithms."""
        value, ranks = log_product(precisions, self._spectra)
        return value + sum(part.log_volume for part in self.parts.values()), ranks

    def hyperprior(self, precisions: np.ndarray) -> Hyperprior:
        """An exponential prior on each walk's bend b, whose density in ln b is b × exp(-b / usual bend).

        By the evidence alone, weak readings often give no bend at all, and with it a band that is far too narrow.
        """
        log_density = 0.0
        freedom, misfits = np.zeros((2, len(precisions)))
        for name, part in self.adaptable.items():
            place = self.places(name)[0]
            bend = part.bend(precisions[place])
            log_density += np.log(bend / self.scales[name].size) - bend / part.usual_bend
            freedom[place] = bend / part.usual_bend
            misfits[place] = 1
        return Hyperprior(log_density, freedom, misfits)

    def widened(self, stages: Sequence[np.ndarray]) -> list[np.ndarray]:
        """The columns of a Jacobian's stages, with the earlier ones that a penalty's rows reach back to."""
        widened = list(stages)
        for name, part in self.parts.items():
            span = self.parameters.slices[name]
            reach = part.carried * self.parameters.bases[name].space.size
            before = 0  # the end of what the last stage held
            for number, held in enumerate(self.held(name, stages) if reach else ()):
                first = max(before - reach, 0)
                if held and first < held.start:
                    extra = np.arange(span.start + first, span.start + held.start)
                    widened[number] = np.sort(np.concatenate([extra, widened[number]]))
                before = max(before, held.stop)
        return widened

    def held(self, name: str, stages: Sequence[np.ndarray]) -> list[range]:
        """Which of an unknown's coefficients each stage holds."""
        span, held = self.parameters.slices[name], []
        for columns in stages:
            first, stop = columns.searchsorted((span.start, span.stop)).tolist()
            start = int(columns[first]) - span.start if stop > first else 0
            held.append(range(start, start + stop - first))
        return held

    @property
    def _roughness(self) -> list[tuple[Scale, np.ndarray]]:
        return [(self.scales[name], row) for name, part in self.parts.items() for row in part.roughness]

    @cached_property
    def _spectra(self) -> np.ndarray:
        return np.hstack([self.spread(name, part.spectra) for name, part in self.parts.items()])


def log_product(precisions: np.ndarray, spectra: np.ndarray) -> tuple[float, np.ndarray]:
    """Σ ln(precisions @ spectra), and its derivatives by the precisions' logarithms."""
    factors = precisions @ spectra
    return float(np.log(factors).sum()), precisions * (spectra @ (1 / factors))
