"""The heat balance and the sensors of a problem, as a list of integrals over a Space."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import cast

import numpy as np
from scipy import sparse

from heatinv.plugin import InputError, Problem, Quantity
from heatinv_backends.conduction.contact import Joint
from heatinv_backends.conduction.space import Form, Site, Space, coordinates, holders

INITIAL = ("initial", "temperature")
FLOATING = (
    "a steady case needs a boundary with `temperature` or `htc`, or a `loss`, on every separate part of the body; "
    "with fluxes alone no temperature is fixed. For a transient case add [initial]"
)


@dataclass(frozen=True, eq=False)
class Term:
    """Heat that leaves the nodes: matrix(product of `factors`) @ (`operand` - `load`).

    A resistance divides, and an emissivity acts on fourth powers.
    """

    site: Site
    form: Form
    factors: tuple[Quantity, ...]
    operand: str | None  # "temperature", its "rate", or nothing
    load: Quantity | None = None
    partners: np.ndarray | None = None  # on a contact, the node across from each of the site's
    balances: bool = True  # False for a copy that only a flux sensor reads
    read_by: sparse.csr_array = None  # sensors by nodes; the Balance fills it in


class Balance:
    """`terms` sum to zero at the nodes that are not `held`.

    A sensor reads `probe` @ temperature plus each term's `read_by` @ term.
    """

    def __init__(self, problem: Problem, space: Space, served: np.ndarray | None = None) -> None:
        """Sensors that are not `served` read nothing, and cost nothing."""
        self.problem, self.space = problem, space
        self.served = np.ones(len(problem.sensor), bool) if served is None else served
        self.size = len(space.points)
        # The nodes at which each load is needed.
        self.load_nodes: dict[Quantity, np.ndarray] = {}
        self.held, self.held_by = np.zeros(self.size, bool), {}
        self._held_faces = [name for name, face in problem.boundary.items() if face.temperature is not None]
        for name in self._held_faces:
            nodes = space.face(name).nodes
            quantity = problem.quantities["boundary", name, "temperature"]
            self.load_nodes[quantity] = self.held_by[quantity] = nodes[~self.held[nodes]]
            self.held[nodes] = True
        self._refuse_overlaps()
        self.initial = problem.quantities.get(INITIAL)
        if self.initial:
            self.load_nodes[self.initial] = np.arange(self.size)
        terms = [term for name in problem.region for term in self._region_terms(name)]
        terms += [term for name in problem.boundary for term in self._face_terms(name, space.face(name))]
        for name, contact in problem.contact.items():
            joint = cast(Joint, space.interface(*contact.between))
            terms.append(
                Term(
                    joint,
                    "mass",
                    (problem.quantities["contact", name, "resistance"],),
                    "temperature",
                    None,
                    joint.partners,
                )
            )
        self.load_nodes |= {term.load: term.site.nodes for term in terms if term.load}
        self.probe = self._probe()
        self.terms = self._with_flux_sensors(terms)

    def area(self, site: Site) -> float:
        return float(self.space.ranks.sum(site.matrix("mass", np.ones(self.size)).sum()))

    def nodes_of(self, quantity: Quantity) -> np.ndarray:
        """Where a quantity acts."""
        sites = [term.site.nodes for term in self.terms if quantity in term.factors]
        return self.load_nodes.get(quantity, sites[0] if sites else np.arange(self.size))

    @cached_property
    def typical_temperature(self) -> float:
        """The problem's, but taken from the first state, or a steady body's surroundings, where those vary."""
        given = [self.initial] if self.initial else [q for q in self.load_nodes if q.kind not in ("flux", "source")]
        known = [quantity for quantity in given if not quantity.unknown and "T" not in quantity.arguments]
        if all(isinstance(quantity.value, float) for quantity in known):
            return self.problem.typical_temperature
        with self.space.ranks.together():
            values = np.concatenate([q(**coordinates(self.space.points[self.load_nodes[q]])) for q in known])
        extremes = np.array(self.space.ranks.gather([values.min(initial=np.inf), values.max(initial=-np.inf)]))
        return float(extremes[:, 0].min() + extremes[:, 1].max()) / 2

    def regions_at(self, sensor: int) -> list[str]:
        """The regions that a sensor's position lies in."""
        return [name for name, holds in zip(self.problem.region, self._holders[sensor], strict=True) if holds]

    @cached_property
    def _holders(self) -> np.ndarray:
        return holders(self.space, list(self.problem.region), self._weights)

    def _region_terms(self, name: str) -> list[Term]:
        site, given = self.space.region(name), self._given("region", name)
        terms = [Term(site, "stiffness", (given["conductivity"],), "temperature")]
        if self.problem.transient:
            factors = tuple(given[kind] for kind in ("heat_capacity", "density", "specific_heat") if kind in given)
            terms.append(Term(site, "mass", factors, "rate"))
        if "source" in given:
            terms.append(Term(site, "mass", (), None, given["source"]))
        if "loss" in given:
            ambient = given.get("ambient", Quantity(("region", name, "ambient"), 0.0))
            terms.append(Term(site, "mass", (given["loss"],), "temperature", ambient))
        return terms

    def _face_terms(self, name: str, site: Site) -> list[Term]:
        given = self._given("boundary", name)
        terms = [Term(site, "mass", (), None, given["flux"])] if "flux" in given else []
        if "htc" in given:
            terms.append(Term(site, "mass", (given["htc"],), "temperature", given["ambient"]))
        if "emissivity" in given:
            terms.append(
                Term(site, "mass", (given["emissivity"],), "temperature", given.get("surroundings") or given["ambient"])
            )
        return terms

    def _given(self, *place: str) -> dict[str, Quantity]:
        return {quantity.kind: quantity for key, quantity in self.problem.quantities.items() if key[:2] == place}

    def _refuse_overlaps(self) -> None:
        for index, name in enumerate(self._held_faces):
            for other in self._held_faces[:index]:
                if self.area(self.space.face(name, other)) > 0:
                    raise InputError(f"overlaps '{other}', and both hold a temperature; keep one", ("boundary", name))

    def _probe(self) -> sparse.csr_array:
        sensors = self.problem.sensor
        placed = [index for index, sensor in enumerate(sensors) if sensor.at is not None]
        dimension = self.space.points.shape[1]
        for index in placed:
            at = sensors[index].at or ()
            if len(at) < dimension or any(at[dimension:]):
                raise InputError(f"needs {dimension} coordinates, as the mesh has", ("sensor", index, "at"))
        points = np.array([(sensors[index].at or ())[:dimension] for index in placed]).reshape(-1, dimension)
        found = self.space.probe(
            points, [str(sensors[index].name) for index in placed], [sensors[index].region for index in placed]
        )
        spread = sparse.csr_array((np.ones(len(placed)), (placed, np.arange(len(placed)))), (len(sensors), len(placed)))
        # How each sensor's position weighs the nodes, whatever it measures there.
        self._weights = spread @ found
        probe = sparse.diags_array([float(sensor.quantity == "temperature") for sensor in sensors]) @ self._weights
        for index, sensor in enumerate(sensors):
            if sensor.region and sensor.region not in (regions := self.regions_at(index)):
                raise InputError(
                    f"the sensor lies in {' and '.join(regions)}, and not there", ("sensor", index, "region")
                )
            if sensor.quantity == "temperature" and sensor.on is not None:
                face = self.space.face(sensor.on)
                probe += self._row(index, face.matrix("mass", np.ones(self.size)).sum(axis=0) / self.area(face))
        return sparse.csr_array(sparse.diags_array(self.served, dtype=float) @ probe)

    def _with_flux_sensors(self, terms: list[Term]) -> list[Term]:
        """The flux through a face is what its conditions apply, plus the imbalance at its held nodes.

        That conserves energy exactly, and converges twice as fast as a gradient.
        """
        reactions, copies = sparse.csr_array(self.probe.shape), []
        for index, sensor in enumerate(self.problem.sensor):
            if sensor.quantity != "flux" or sensor.on is None or not self.served[index]:
                continue
            area = self.area(self.space.face(sensor.on))
            if area <= 0:
                raise InputError(f"'{sensor.on}' has no area, so no flux crosses it", ("sensor", index, "on"))
            # A node between two held faces shares its imbalance between them.
            own, whole = self._held_weight(sensor.on), self._held_weight()
            reactions += self._row(index, own / np.where(whole > 0, whole, 1) / area)
            for name in self.problem.boundary:
                site = self.space.face(name, sensor.on)
                if self.area(site) > 0:
                    mean = self._row(index, np.isin(np.arange(self.size), site.nodes) / -area)
                    copies += [replace(term, balances=False, read_by=mean) for term in self._face_terms(name, site)]
        return [replace(term, read_by=reactions) for term in terms] + copies

    def _held_weight(self, *within: str) -> np.ndarray:
        ones = np.ones(self.size)
        faces = [self.space.face(name, *within).matrix("mass", ones).diagonal() for name in self._held_faces]
        return self.space.assembled(np.sum([0 * ones, *faces], axis=0))

    def _row(self, index: int, weights: np.ndarray) -> sparse.csr_array:
        nodes = np.flatnonzero(weights)
        return sparse.csr_array(
            (weights[nodes], (np.full(len(nodes), index), nodes)), (len(self.problem.sensor), self.size)
        )
