"""One problem on one Space: the terms of its heat balance, its Dirichlet nodes, and what its sensors read."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import sparse

from heatinv.plugin import InputError, Problem, Quantity
from heatinv_backends.conduction.heat_balance import Term, terms_at
from heatinv_backends.conduction.places import Places, scatter
from heatinv_backends.conduction.sensors import READERS, Readout
from heatinv_backends.conduction.space import Form, Space, coordinates, measure

FLOATING = (
    "a steady case needs a boundary with `temperature` or `htc`, or a `loss`, on every separate part of the body; "
    "with fluxes alone no temperature is fixed. For a transient case add [initial]"
)
# Weights that sum to one within this are a mean; the rest is rounding, and weights that a probe dropped.
_MEAN = 1e-7


class Balance:
    """The sum of the `terms` that balance is zero at every node that is not a Dirichlet node.

    The sensors read `probe` @ temperature, plus each term's `read_by` @ term, plus their `samples`.

    Attributes:
        size: The number of nodes on this rank.
        dirichlet: A mask of the nodes whose temperature is prescribed.
        dirichlet_nodes: Those nodes, for each prescribed temperature.
        load_nodes: The nodes at which each load is needed, the prescribed and initial temperatures among them.
        uniform_response: What each sensor reads, through its probe, of a uniform temperature of one degree.
        samples: The property that a sensor reads at its point, by the sensor's index.
    """

    def __init__(self, problem: Problem, space: Space, served: np.ndarray | None = None) -> None:
        """Sensors that are not `served` read nothing of the solution, and cost no solves."""
        self.problem = problem
        self.space = space
        self.served = np.ones(len(problem.sensor), bool) if served is None else served
        self.size = len(space.points)
        self.initial = problem.quantities.get(("initial", "temperature"))
        self.dirichlet = np.zeros(self.size, bool)
        self.dirichlet_nodes: dict[Quantity, np.ndarray] = {}
        self._prescribe_faces()

        terms = self._physical_terms()
        self.load_nodes = dict(self.dirichlet_nodes)
        if self.initial:
            self.load_nodes[self.initial] = np.arange(self.size)
        self.load_nodes |= {term.load: term.site.nodes for term in terms if term.load}

        self.probe = sparse.csr_array((len(problem.sensor), self.size))
        self.uniform_response = np.zeros(len(problem.sensor))
        self.samples: dict[int, Quantity] = {}
        self._reaction = sparse.csr_array(self.probe.shape)
        self._sensor_terms: list[Term] = []
        for kind in dict.fromkeys(problem.readings.quantities):
            indices = [index for index, sensor in enumerate(problem.sensor) if sensor.quantity == kind]
            self._add_sensors(indices, READERS[kind](Places(problem, space, indices)))
        # At a Dirichlet node the terms do not sum to zero, but to the heat that the node takes in.
        self.terms = [replace(term, read_by=self._reaction) for term in terms] + self._sensor_terms

    @property
    def held(self) -> np.ndarray:
        """Another name for `dirichlet`."""
        return self.dirichlet

    @property
    def held_by(self) -> dict[Quantity, np.ndarray]:
        """Another name for `dirichlet_nodes`."""
        return self.dirichlet_nodes

    def nodes_of(self, quantity: Quantity) -> np.ndarray:
        """Where a quantity acts."""
        if quantity in self.load_nodes:
            return self.load_nodes[quantity]
        for term in self.terms:
            if quantity in term.factors:
                return term.site.nodes
        return np.arange(self.size)

    @cached_property
    def typical_temperature(self) -> float:
        """The problem's, but taken from the first state, or a steady body's surroundings, where those vary."""
        given = [self.initial] if self.initial else [load for load in self.load_nodes if load.is_temperature]
        known = [quantity for quantity in given if not quantity.unknown and "T" not in quantity.arguments]
        if all(isinstance(quantity.value, float) for quantity in known):
            return self.problem.typical_temperature
        ranks = self.space.ranks
        with ranks.together():
            each = [quantity(**coordinates(self.space.points[self.load_nodes[quantity]])) for quantity in known]
            values = np.concatenate(each)
        lowest = min(ranks.gather(values.min(initial=np.inf)))
        highest = max(ranks.gather(values.max(initial=-np.inf)))
        return float(lowest + highest) / 2

    def _prescribe_faces(self) -> None:
        """A node that two Dirichlet faces share takes the temperature of the first."""
        names = [name for name, face in self.problem.boundary.items() if face.temperature is not None]
        for index, name in enumerate(names):
            for other in names[:index]:
                if measure(self.space, self.space.face(name, other)) > 0:
                    raise InputError(f"overlaps '{other}', and both hold a temperature; keep one", ("boundary", name))
            nodes = self.space.face(name).nodes
            temperature = self.problem.quantities["boundary", name, "temperature"]
            self.dirichlet_nodes[temperature] = nodes[~self.dirichlet[nodes]]
            self.dirichlet[nodes] = True

    def _physical_terms(self) -> list[Term]:
        problem = self.problem
        terms = []
        for name in problem.region:
            terms += terms_at(problem, "region", name, self.space.region(name))
        for name in problem.boundary:
            terms += terms_at(problem, "boundary", name, self.space.face(name))
        for name, contact in problem.contact.items():
            terms += terms_at(problem, "contact", name, self.space.interface(*contact.between))
        return terms

    def _add_sensors(self, indices: list[int], readout: Readout) -> None:
        """Take in what the sensors of one kind, which have these `indices`, read."""
        self._check_readout(indices, readout)
        among_all = sparse.diags_array(self.served, dtype=float) @ scatter(indices, len(self.served))
        terms = list(readout.terms)
        if readout.temperature is not None:
            self.probe = sparse.csr_array(self.probe + among_all @ readout.temperature)
            sums = self.space.ranks.sum(readout.temperature.sum(axis=1))
            self.uniform_response[indices] = np.where(np.abs(sums - 1) < _MEAN, 1, sums)
        if readout.reaction is not None:
            self._reaction = sparse.csr_array(self._reaction + among_all @ readout.reaction)
        if readout.rate is not None:
            nodes = np.unique(sparse.csr_array(readout.rate).indices)
            terms.append(Term(_Nodes(nodes), "mass", (), "rate", read_by=readout.rate))
        for term in terms:
            read_by = sparse.csr_array(among_all @ term.read_by)
            self._sensor_terms.append(replace(term, balances=False, read_by=read_by))
        self.samples |= dict(zip(indices, readout.samples, strict=False))

    def _check_readout(self, indices: list[int], readout: Readout) -> None:
        problem = self.problem
        kind = problem.sensor[indices[0]].quantity
        if "moving face" in problem.features and not readout.allows_moving_face:
            raise InputError(f"a {kind} sensor cannot be read in a body with a moving face", ("sensor", indices[0]))
        at_start = problem.readings.times <= problem.start
        if readout.rate is not None and (not problem.transient or problem.readings.active[at_start][:, indices].any()):
            raise NotImplementedError(f"a rate is not known at the start; give '{kind}' reads_at_start=False")


@dataclass(frozen=True, eq=False)
class _Nodes:
    """A Site that integrates nothing: each node stands for itself."""

    nodes: np.ndarray

    def matrix(self, form: Form, coefficient: np.ndarray) -> sparse.csr_array:
        return sparse.csr_array((coefficient[self.nodes], (self.nodes, self.nodes)), (len(coefficient),) * 2)

    def slope(self, form: Form, field: np.ndarray) -> sparse.csr_array:
        return self.matrix(form, field)
