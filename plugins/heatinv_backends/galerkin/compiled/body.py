"""The equations of a line, packed for the kernels."""

import numpy as np
from scipy import sparse

from heatinv.plugin import Parameters
from heatinv_backends.conduction.kelvin import absolute_zero
from heatinv_backends.conduction.terms import Balance
from heatinv_backends.galerkin.compiled import kernels
from heatinv_backends.galerkin.compiled.kernels import Body, Inputs, Products, Sparse
from heatinv_backends.galerkin.compiled.laws import Law, has_law
from heatinv_backends.staging import consecutive
from heatinv_backends.stepping.equations import Equations
from heatinv_backends.stepping.instants import Instants, Setting
from heatinv_backends.stepping.motion import Motion
from heatinv_backends.stepping.pieces import Piece
from heatinv_backends.stepping.scheme import KAPPA, dirichlet_stages, stages
from heatinv_backends.stepping.sums import Sum
from heatinv_backends.stepping.translate import Translator

_NUMBERS_AT_ONCE = 1_000_000  # in the inputs of a run of steps, at the worst
_FEWEST_STEPS_AT_ONCE = 64


def packed(equations: Equations, balance: Balance, parameters: Parameters) -> "PackedLine | None":
    """None if the equations do not have the form that the kernels take."""
    translator = Translator(balance, parameters, Motion.of(balance.problem), by_edges=False)
    pieces = [*translator.stores, *translator.flows(steady=False)]
    if equations.ties or not all(map(has_law, pieces)):
        return None
    laws = [Law(piece, parameters, balance.typical_temperature) for piece in pieces]
    faces = [translator.prescribed(temperature, nodes) for temperature, nodes in balance.dirichlet_nodes.items()]
    return PackedLine(equations, balance, laws, sum(len(piece.points) for piece in translator.stores), faces)


class PackedLine:
    """`rows` takes an array over the equations' rows into the kernels' order, and `numbers` takes it back."""

    def __init__(
        self, equations: Equations, balance: Balance, laws: list[Law], stores: int, faces: list[Piece]
    ) -> None:
        """The first `stores` points of the `laws` store heat. `faces` give the Dirichlet nodes' temperatures."""
        self.equations = equations
        self.laws = laws
        self.faces = faces
        nodes = equations.nodes
        pieces = [law.piece for law in laws]
        self.spans = consecutive(len(piece.points) for piece in pieces)
        order = np.argsort(balance.space.points[:, 0], kind="stable")
        self.rows = np.append(order, np.arange(nodes, equations.rows))
        self.numbers = np.argsort(self.rows)
        self.steps_at_once = max(_FEWEST_STEPS_AT_ONCE, _NUMBERS_AT_ONCE // (2 * self.spans[-1].stop))

        total = Sum(pieces, equations.rows, nodes)
        out = total.out[self.rows]
        inputs = total.inputs[:, order]
        places, slopes, weights = total.entries()
        rows, columns = self.numbers[np.array(np.divmod(places, nodes))]
        is_dirichlet = np.pad(equations.dirichlet[order], (0, equations.rows - nodes))
        is_solved_for = ~is_dirichlet[rows]
        drives = np.repeat([law.drive for law in self.laws], [len(piece.points) for piece in pieces])

        def products(wanted: np.ndarray) -> Products:
            chosen = np.flatnonzero(wanted)[np.argsort(rows[wanted], kind="stable")]
            starts = np.searchsorted(rows[chosen], np.arange(equations.rows + 1))
            return Products(starts, columns[chosen], slopes[chosen].astype(np.int64), weights[chosen])

        self.body = Body(
            order=order,
            dirichlet=np.flatnonzero(is_dirichlet),
            stores=stores,
            half_width=int(np.abs(rows - columns)[is_solved_for & (rows < nodes)].max(initial=0)),
            drives=drives,
            latent=np.flatnonzero(drives == kernels.LATENT),
            at=_by_rows(inputs[: total.width]),
            across=_by_rows(inputs[total.width :]),
            out=_by_rows(out),
            out_of_stores=_by_rows(out[:, :stores]),
            by_point=_by_rows(out.T),
            derivative=products(is_solved_for),
            capacity=products(slopes % total.width < stores),
            kappa=float(KAPPA),
            to_kelvin=-absolute_zero(balance.problem),
        )

    def inputs(self, setting: Setting, edges: np.ndarray) -> Inputs:
        """For the steps between `edges`."""
        times, lengths = stages(edges)
        instants = Instants(setting, times, edges[0])
        points = self.spans[-1].stop
        dirichlet = self.body.order[self.body.dirichlet]
        constant = np.zeros(3 * points + len(dirichlet))
        varying = [np.arange(3 * points, len(constant))]
        values = [np.zeros((len(times), 0))]
        if len(dirichlet):
            values = [dirichlet_stages(self.equations.faces(instants.opened(lengths)).value[:, dirichlet])]
        for law, span in zip(self.laws, self.spans, strict=True):
            for kind, given in enumerate(law.inputs(instants)):
                places = kind * points + np.arange(span.start, span.stop)
                if len(np.atleast_2d(given)) == 1:
                    constant[places] = np.ravel(given)
                else:
                    varying.append(places)
                    values.append(np.broadcast_to(given, (len(times), len(places))))
        return Inputs(constant, np.concatenate(varying), np.ascontiguousarray(np.hstack(values)), lengths.ravel())


def _by_rows(matrix: sparse.sparray) -> Sparse:
    matrix = sparse.csr_array(matrix)
    return Sparse(matrix.indptr.astype(np.int64), matrix.indices.astype(np.int64), matrix.data.astype(float))
