"""Influence functions: the readings are a sum of the responses to each basis function of the unknown loads."""

from heatinv.plugin import PROTOCOL, Context, Estimate, Model, Problem, Smoothing, regularised_fit


class Influence:
    protocol = PROTOCOL
    summary = "Tikhonov regularisation on influence functions, for fluxes, sources and temperatures"
    handles = frozenset({"unknown loads"})
    needs = frozenset({"jacobian"})
    options = Smoothing

    def solve(self, problem: Problem, model: Model, options: Smoothing, context: Context) -> Estimate:
        return regularised_fit(problem, model, options, context)
