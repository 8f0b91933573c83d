"""One problem on one Space: the terms of its heat balance, its Dirichlet nodes, and what its sensors read."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import sparse

from heatinv.plugin import InputError, Parameters, Problem, Quantity
from heatinv_backends.conduction.directions import Directions
from heatinv_backends.conduction.elements import Elements, Operator
from heatinv_backends.conduction.formulas import shape_of, shaping_unknowns
from heatinv_backends.conduction.heat_balance import Term, terms_at
from heatinv_backends.conduction.materials import film_terms, open_inflow, region_terms
from heatinv_backends.conduction.methods import needs_steps
from heatinv_backends.conduction.places import Places, scatter
from heatinv_backends.conduction.quadrature import Quadrature
from heatinv_backends.conduction.sensors import READERS, Readout
from heatinv_backends.conduction.space import Form, Solve, Space, coordinates, measure, node_measures
from heatinv_backends.conduction.starts import field_through_readings, stated_starts
from heatinv_backends.conduction.ties import ties_of

FLOATING = (
    "a steady case needs a boundary with `temperature` or `htc`, or a `loss`, on every separate part of the body; "
    "with fluxes alone no temperature is fixed. For a transient case add [initial]"
)
FLOATING_START = (
    "a steady or periodic start needs a boundary with `temperature` or `htc`, or a `loss`, on every separate part of "
    "the body; with fluxes alone no temperature is fixed. Give the initial temperature instead"
)
# Weights that sum to one within this are a mean; the rest is rounding, and weights that a probe dropped.
_MEAN = 1e-7
# Material enters a body if more than this share of the flow through its surface does; less comes of curved faces.
_ENTERS = 0.1


class Balance:
    """The sum of the `terms` that balance is zero at every node that is not a Dirichlet node.

    The sensors read `probe` @ temperature, plus each term's `read_by` @ term, plus their `samples`.

    Attributes:
        size: The number of nodes on this rank.
        dirichlet: A mask of the nodes whose temperature is prescribed.
        dirichlet_nodes: Those nodes, for each prescribed temperature.
        load_nodes: The nodes at which each load is needed, the prescribed and initial temperatures among them.
        starts: The initial temperatures that the case states.
        first_field: The initial temperature at the nodes, if it comes from the readings.
        ties: The nodes that have one temperature, if there are any.
        warnings: About what this discretisation cannot show.
        uniform_response: What each sensor reads, through its probe, of a uniform temperature of one degree.
        samples: The property that a sensor reads at its point, by the sensor's index.
    """

    def __init__(
        self, problem: Problem, space: Space, served: np.ndarray | None = None, parameters: Parameters | None = None
    ) -> None:
        """Sensors that are not `served` read nothing of the solution, and cost no solves.

        Without `parameters` there are only the terms of HEAT_BALANCE, with their loads taken at the nodes.
        """
        self._parameters = parameters
        self.warnings: list[str] = []
        self.problem = problem
        self.space = space
        self.served = np.ones(len(problem.sensor), bool) if served is None else served
        self.size = len(space.points)
        self.dirichlet = np.zeros(self.size, bool)
        self.dirichlet_nodes: dict[Quantity, np.ndarray] = {}
        self._prescribe_faces()

        self.ties = ties_of(problem, space, self.dirichlet) if parameters else None
        terms = self._physical_terms()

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

        self.starts = stated_starts(problem, space, self.probe, self.dirichlet)
        self.load_nodes = self.dirichlet_nodes | {start.quantity: start.nodes for start in self.starts}
        for term in self.terms:
            if term.load and (term.balances or term.load not in self.load_nodes):
                self.load_nodes[term.load] = term.site.nodes
        self.first_field = None
        if parameters and "start from readings" in problem.features:
            self.first_field = field_through_readings(self, parameters)

    def factorise(self, matrix: sparse.csr_array) -> Solve:
        """A solver for a symmetric matrix, whose fields vanish at the Dirichlet nodes and keep the ties."""
        return self.ties.factorise(matrix) if self.ties else self.space.factorise(matrix, self.dirichlet)

    def sampled_loads(self) -> list[str]:
        """Warnings about known loads whose values at the nodes miss some of their heat, for a backend without rules."""
        problem = self.problem
        span = (problem.start, float(problem.readings.times[-1]))
        warnings = []
        for term in self.terms:
            if not term.balances or not term.load or term.load.unknowns or not _may_be_narrow(term):
                continue
            nodes = term.site.nodes
            quadrature = Quadrature(
                term.load, term.site.elements(), self.space.points, self.space.ranks, span, problem.typical_temperature
            )
            warnings.append(
                quadrature.sampling_warning(self.space.points[nodes], node_measures(self.space, term.site)[nodes])
            )
        return list(filter(None, warnings))

    def narrowed_loads(self, coefficients: np.ndarray) -> list[str]:
        """Warnings about loads whose rules, made at the guess, no longer fit at these coefficients."""
        warnings = []
        for term in self.terms:
            if not (term.rule and term.load and term.load.unknowns and term.balances):
                continue
            if not self._quadrature(term.load, term.site.elements(), coefficients).suits(term.rule):
                warnings.append(
                    f"{'.'.join(map(str, term.load.key))} has become too narrow to be resolved, so the estimates are "
                    "off. Run again with these estimates as the `guess`."
                )
        return warnings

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
        given = [start.quantity for start in self.starts] or [load for load in self.load_nodes if load.is_temperature]
        known = [quantity for quantity in given if not quantity.unknowns and "T" not in quantity.arguments]
        if all(isinstance(quantity.value, float) for quantity in known):
            return self.problem.typical_temperature
        ranks = self.space.ranks
        with ranks.together():
            each = [self._at_start(quantity, self.load_nodes[quantity]) for quantity in known]
            values = np.concatenate(each)
        lowest = min(ranks.gather(values.min(initial=np.inf)))
        highest = max(ranks.gather(values.max(initial=-np.inf)))
        return float(lowest + highest) / 2

    def _at_start(self, quantity: Quantity, nodes: np.ndarray) -> np.ndarray:
        return quantity(t=self.problem.start, **coordinates(self.space.points[nodes]))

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
        space = self.space
        parameters = self._parameters
        terms = []
        for name, region in problem.region.items():
            has_directions = isinstance(region.conductivity, tuple) or region.velocity is not None
            directions = Directions(problem, space, name, parameters) if parameters and has_directions else None
            test = directions.test if directions and directions.moves else None
            terms += [self._integrated(term, test) for term in region_terms(problem, space, name, directions)]
        for name, boundary in problem.boundary.items():
            on_face = terms_at(problem, space, "boundary", name, space.face(name))
            terms += [self._integrated(term, None) for term in on_face]
            if parameters and boundary.surface_resistance is not None:
                terms += film_terms(problem, space, name, parameters, by_modes=not needs_steps(problem))
        for name, contact in problem.contact.items():
            terms += terms_at(problem, space, "contact", name, space.interface(*contact.between))
        if parameters and "moving material" in problem.features:
            self._check_inflow(terms, parameters)
        return terms

    def _check_inflow(self, terms: list[Term], parameters: Parameters) -> None:
        is_fed = self.dirichlet.copy()
        for labels in self.space.periodic_labels():
            is_fed |= labels >= 0
        if open_inflow(self.problem, self.space, terms, is_fed, parameters) > _ENTERS:
            self.warnings.append(
                "Material enters through a face that has no `temperature`, so it is taken to arrive as warm as that "
                "face. Give the face the temperature at which the material arrives."
            )

    def _integrated(self, term: Term, test: Operator | None) -> Term:
        """The term, with a rule of its own if it is a supply that changes too much within an element."""
        problem = self.problem
        load = term.load
        if not self._parameters or not load or not _may_be_narrow(term):
            return term
        quadrature = self._quadrature(load, term.site.elements(), self._parameters.guess)
        may_narrow = set(load.unknowns).intersection(shaping_unknowns(problem))
        if not may_narrow and quadrature.is_gentle():
            return term
        nodes = term.site.nodes
        at_nodes = None if may_narrow else (self.space.points[nodes], node_measures(self.space, term.site)[nodes])
        rule = quadrature.rule(self.size, test, at_nodes)
        if rule is None:
            return term
        if not rule.is_resolved and term.balances:
            self.warnings.append(
                f"{'.'.join(map(str, load.key))} could not be resolved in space: the heat that it brings may be off "
                f"by {min(rule.error, 1):.0%}. Make it wider, or the elements under it finer."
            )
        # A sensor's term has other points than the balance's, so to the Loads it must be another load.
        return replace(term, rule=rule, load=load if term.balances else replace(load))

    def _quadrature(self, load: Quantity, parts: Sequence[Elements], coefficients: np.ndarray) -> Quadrature:
        assert self._parameters
        problem = self.problem
        span = (problem.start, float(problem.readings.times[-1]))
        shape = shape_of(load, self._parameters, coefficients)
        return Quadrature(shape, parts, self.space.points, self.space.ranks, span, problem.typical_temperature)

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
            self._sensor_terms.append(self._integrated(replace(term, balances=False, read_by=read_by), None))
        self.samples |= dict(zip(indices, readout.samples, strict=False))

    def _check_readout(self, indices: list[int], readout: Readout) -> None:
        problem = self.problem
        kind = problem.sensor[indices[0]].quantity
        if "moving face" in problem.features and not readout.allows_moving_face:
            raise InputError(f"a {kind} sensor cannot be read in a body with a moving face", ("sensor", indices[0]))
        at_start = problem.readings.times <= problem.start
        if readout.rate is not None and (not problem.transient or problem.readings.active[at_start][:, indices].any()):
            raise NotImplementedError(f"a rate is not known at the start; give '{kind}' reads_at_start=False")


def _may_be_narrow(term: Term) -> bool:
    """Whether it is a supply whose formula or table depends on the position, over more than a point."""
    load = term.load
    if not load or term.operand or load.unknown or not load.arguments & set("xyz"):
        return False
    return term.site.elements()[0].dimension > 0


@dataclass(frozen=True, eq=False)
class _Nodes:
    """A Site that integrates nothing: each node stands for itself."""

    nodes: np.ndarray

    def matrix(self, form: Form, coefficient: np.ndarray) -> sparse.csr_array:
        return sparse.csr_array((coefficient[self.nodes], (self.nodes, self.nodes)), (len(coefficient),) * 2)

    def slope(self, form: Form, field: np.ndarray) -> sparse.csr_array:
        return self.matrix(form, field)

    def elements(self) -> Sequence[Elements]:
        return []
