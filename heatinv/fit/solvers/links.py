"""A least-squares problem laid out as the links of a chain, one for each stage of its Jacobian."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from heatinv.fit.priors.prior import Prior
from heatinv.fit.solvers.protocol import Observations
from heatinv.model.qr import triangle


@dataclass(frozen=True, eq=False)
class Link:
    """A stage with its variables in the order: new coefficients, inherited coefficients, inherited state.

    Each matrix has one more column, for the right-hand side.
    """

    columns: np.ndarray  # the coefficients, in that order
    new: int
    places: np.ndarray  # where the coefficients stand, taken in the order of their indices
    readings: np.ndarray  # rows, at most a triangle for each noise group
    groups: np.ndarray  # of those rows
    handover: np.ndarray  # from these variables to those that the next stage inherits; its last row keeps the side


def reading_links(observations: Observations, held: Sequence[np.ndarray]) -> list[Link]:
    """What no prior's order or weight changes. `held` gives each link's coefficients."""
    stages = observations.jacobian.stages
    nothing = np.zeros(0, int)
    members = observations.members
    links = []
    first_time = 0
    for stage, columns, before, after in zip(stages, held, [nothing, *held[:-1]], [*held[1:], nothing], strict=True):
        times = slice(first_time, first_time + len(stage.response))
        first_time = times.stop
        inherited = among(columns, before)
        order = inherited.argsort(kind="stable")
        places = order.argsort()
        width = len(columns) + stage.response.shape[2] - len(stage.columns)
        # Where the stage's own coefficients, its state and the right-hand side stand.
        own = np.concatenate([places[columns.searchsorted(stage.columns)], np.arange(len(columns), width + 1)])

        scales = observations.scales[times]
        sides = observations.targets[times]
        parts = []
        for member in members:
            used = (scales > 0) & member
            rows = np.concatenate([stage.response[used], sides[used][:, None]], axis=1)
            rows *= scales[used][:, None]
            parts.append(triangle(rows) if len(rows) > len(own) else rows)
        groups = np.arange(len(parts)).repeat([len(part) for part in parts])
        readings = np.zeros((len(groups), width + 1))
        readings[:, own] = parts[0] if len(parts) == 1 else np.concatenate(parts)

        kept = places[among(columns, after)]
        handover = np.zeros((len(kept) + len(stage.transition) + 1, width + 1))
        handover[np.arange(len(kept)), kept] = 1
        handover[len(kept) : -1, own[:-1]] = stage.transition
        handover[-1, -1] = 1
        links.append(Link(columns[order], len(columns) - int(inherited.sum()), places, readings, groups, handover))
    return links


@dataclass(frozen=True, eq=False)
class Rows:
    """Each link's rows of the penalty and of the readings, and which precision each row has."""

    matrices: list[np.ndarray]
    spans: list[slice]  # of each link's rows among all
    owners: np.ndarray  # as in `Sweeps`
    spectra: dict[str, np.ndarray]


def with_penalty(links: list[Link], prior: Prior) -> Rows:
    stages = [link.columns[link.places] for link in links]
    cuts = {name: part.cut(prior.held(name, stages)) for name, part in prior.parts.items()}
    ends = np.cumsum([0, *(cut.spectra.shape[1] for cut in cuts.values())]).tolist()
    next_rows = ends[:-1]
    matrices = []
    owners = []
    for number, link in enumerate(links):
        blocks = [cut.blocks[number] for cut in cuts.values()]
        height = sum(map(len, blocks))
        matrix = np.zeros((height + len(link.readings), link.readings.shape[1]), order="F")
        row = column = 0
        for unknown, block in enumerate(blocks):
            count, width = block.shape
            matrix[row : row + count, link.places[column : column + width]] = block
            owners.append(np.arange(next_rows[unknown], next_rows[unknown] + count))
            next_rows[unknown] += count
            row += count
            column += width
        matrix[height:] = link.readings
        owners.append(ends[-1] + link.groups)
        matrices.append(matrix)
    edges = np.cumsum([0, *map(len, matrices)]).tolist()
    spectra = {name: cut.spectra for name, cut in cuts.items()}
    return Rows(matrices, list(map(slice, edges, edges[1:])), np.concatenate(owners), spectra)


def among(items: np.ndarray, sorted_others: np.ndarray) -> np.ndarray:
    return sorted_others.searchsorted(items, "right") > sorted_others.searchsorted(items)
