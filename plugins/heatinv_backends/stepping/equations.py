"""d(stores)/dt + flows = 0 at the free nodes; in the rows after the nodes, that sum is what flux sensors read."""

from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse

from heatinv.plugin import Parameters
from heatinv_backends.conduction.terms import Balance
from heatinv_backends.stepping.instants import Instants
from heatinv_backends.stepping.motion import Motion
from heatinv_backends.stepping.storage import Latent
from heatinv_backends.stepping.sums import Evaluated, Sum
from heatinv_backends.stepping.translate import Translator


class State(NamedTuple):
    stores: Evaluated  # the heat content
    flows: Evaluated  # the heat that leaves


class _Layout(NamedTuple):
    """The sparsity that the derivatives of stores and flows share, and the matrices from their slopes to it."""

    pattern: tuple[np.ndarray, np.ndarray]
    of_stores: sparse.csr_array
    of_flows: sparse.csr_array


class Equations:
    """With `frozen`, the derivatives are taken as if no coefficient changed with the temperature.

    With `steady`, there is no heat content even in a transient problem.
    """

    def __init__(
        self,
        balance: Balance,
        parameters: Parameters,
        motion: Motion | None,
        frozen: bool = False,
        steady: bool = False,
    ) -> None:
        self.space = balance.space
        self.ranks = balance.space.ranks
        self.dirichlet = balance.dirichlet
        self.ties = balance.ties
        self.nodes = balance.size
        self.rows = self.nodes + balance.probe.shape[0]
        self._frozen = frozen
        translator = Translator(balance, parameters, motion, by_edges=frozen)
        initial = [
            translator.prescribed(start.quantity, start.nodes, sparse.vstack([start.field, start.correction], "csr"))
            for start in balance.starts
        ]
        faces = [translator.prescribed(temperature, nodes) for temperature, nodes in balance.dirichlet_nodes.items()]
        self.stores = Sum([] if steady else translator.stores, self.rows, self.nodes)
        self.flows = Sum(list(translator.flows(steady)), self.rows, self.nodes)
        self._initial = Sum(initial, self.rows, self.nodes)
        self._first_heat = Sum(list(translator.first_heat()), self.rows, self.nodes)
        self._faces = Sum(faces, self.rows, self.nodes)
        # One piece for each region that melts.
        pieces = (*self.stores.pieces, *self.flows.pieces)
        self._melting = list({own.melting: own for own in pieces if isinstance(own, Latent)}.values())

    def tied(self, temperatures: np.ndarray) -> np.ndarray:
        """With the mean of any nodes that are tied together at each of them."""
        return self.ties.averaged(temperatures) if self.ties else temperatures

    def stopped(self, instants: Instants, before: np.ndarray, after: np.ndarray) -> np.ndarray | None:
        """Temperatures that stop at the ends of the melting ranges on their way; None if none do. Collective."""
        if not self._melting:
            return None
        stopped = after.copy()
        for piece in self._melting:
            nodes = piece.at.indices
            stopped[:, nodes] = piece.stopped(instants, before[:, nodes], stopped[:, nodes], self.ranks)
        return self.tied(stopped) if self.ranks.sum(int((stopped != after).any())) else None

    def meets_melting(self, instant: Instants, lowest: np.ndarray, highest: np.ndarray) -> np.ndarray:
        """A mask of the nodes whose temperatures, from `lowest` to `highest`, reach into a melting range."""
        meets = np.zeros(self.nodes, bool)
        for piece in self._melting:
            nodes = piece.at.indices
            solidus, width, _ = piece.melting_range(instant)
            meets[nodes] |= ((lowest[:, nodes] < solidus + width) & (highest[:, nodes] > solidus))[0]
        return meets

    def evaluate(self, instants: Instants, temperatures: np.ndarray) -> State:
        """Raises Unphysical on every rank if any meets a temperature at which a quantity is not valid."""
        with self.ranks.together(), np.errstate(all="ignore"):
            stores = Evaluated(self.stores, instants, temperatures)
            flows = Evaluated(self.flows, instants, temperatures)
            return State(stores, flows)

    def initial(self, instants: Instants) -> Evaluated:
        """The stated initial temperatures, and then what the sensors add to their first readings."""
        return self._prescribed(self._initial, instants)

    def first_heat(self, instants: Instants) -> Evaluated:
        """The heat content at the stated initial temperatures."""
        return self._prescribed(self._first_heat, instants)

    def faces(self, instants: Instants) -> Evaluated:
        """The Dirichlet nodes' temperatures, and zero elsewhere."""
        return self._prescribed(self._faces, instants)

    def derivatives(self, state: State) -> tuple[np.ndarray, np.ndarray]:
        """Of the stores and of the flows, by the temperatures: instants by the entries of `pattern`."""
        stores = self._layout.of_stores @ state.stores.slopes(self._frozen)
        flows = self._layout.of_flows @ state.flows.slopes(self._frozen)
        return stores.T, flows.T

    @property
    def pattern(self) -> tuple[np.ndarray, np.ndarray]:
        """The rows and columns of the derivatives' entries, in the order of a CSR matrix."""
        return self._layout.pattern

    @cached_property
    def has_sensor_rows(self) -> bool:
        """Whether this rank has a share in any sensor's row."""
        return any(total.out[self.nodes :].nnz for total in (self.stores, self.flows))

    @cached_property
    def sensor_rows_vary(self) -> bool:
        """Whether any sensor's row depends on the temperatures. Collective."""
        rows, _ = self.pattern
        return any(self.ranks.gather(bool((rows >= self.nodes).any())))

    @cached_property
    def _layout(self) -> _Layout:
        sums = [self.stores, self.flows]
        products = [total.entries() for total in sums]
        all_places = np.unique(np.concatenate([places for places, _, _ in products]))
        matrices = []
        for total, (places, slopes, weights) in zip(sums, products, strict=True):
            entries = np.searchsorted(all_places, places)
            matrices.append(sparse.csr_array((weights, (entries, slopes)), (len(all_places), 2 * total.width)))
        return _Layout(np.divmod(all_places, max(self.nodes, 1)), *matrices)

    def _prescribed(self, total: Sum, instants: Instants) -> Evaluated:
        with self.ranks.together():
            return Evaluated(total, instants, np.zeros((len(instants.times), self.nodes)))
