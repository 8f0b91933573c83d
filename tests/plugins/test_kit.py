"""The kit fails plugins that are wrong, and says how."""

import pytest

from heatinv import InputError
from heatinv.testing import check_plugin

BACKEND = """
import numpy as np
from heatinv.plugin import Jacobian
from heatinv_backends.analytic import Analytic

class Model:
    def __init__(self, right, context):
        self.right, self.parameters, self.choices, self.rank = right, right.parameters, {{}}, context.ranks.rank
    def predict(self, c): return self.right.predict(c)
    def jacobian(self, c): return self.right.jacobian(c)
    def dense(self, c): return self.right.jacobian(c).apply(np.eye(len(c)))
    {model}

class Plugin(Analytic):
    handles = frozenset({{"layers", "steady", "temperature sensors", "unknown loads", "unknown properties"}})
    def seen(self, problem): return problem
    def build(self, problem, options, context):
        return Model(super().build(self.seen(problem), options, context), context)
    {plugin}
"""
STRATEGY = """
import numpy as np
from dataclasses import replace
from heatinv.plugin import Covariance

class Plugin(Influence):
    def solve(self, problem, model, options, context):
        if problem.geometry.mesh or problem.unknowns["u"].of != ("t",):
            raise InputError("not for me")
        found = super().solve(problem, model, options, context)
        return {answer}
"""


def failures(ranks=1):
    report = check_plugin("stranger", ranks=ranks)
    found = [f"{finding.check}: {finding.detail}" for finding in report.findings if finding.outcome == "FAILED"]
    assert report.passed == bool(report) == (not found)
    return "\n".join(found)


def changed(key, value):
    return f"def seen(self, p): return p.with_values({{{key}: {value}}}) if {key} in p.quantities else p"


def without_dirichlet(changes):
    return f"""def seen(self, p):
        if any(face.temperature is not None for face in p.boundary.values()): raise InputError('no Dirichlet')
        return p.with_values({{key: value for key, value in {changes}.items() if key in p.quantities}})"""


@pytest.mark.parametrize(
    ("model", "plugin", "words"),
    [
        ("", "", None),
        ("", changed(("boundary", "right", "flux"), -1e5), "a flux into the right face"),
        ("", changed(("sensor", 1, "offset"), 0.0), "a gain and an offset"),
        ("", without_dirichlet({}), None),
        ("", without_dirichlet({("sensor", 1, "gain"): 1.0}), "with a gain and an offset: the readings"),
        ("", without_dirichlet({("sensor", 1, "offset"): 0.0}), "with a gain and an offset: the readings"),
        ("", without_dirichlet({("region", "wall", "source"): 0.0}), "a source and a loss, with convection"),
        ("del jacobian", "", "it offers jacobian, but its model has none"),
        ("def predict(self, c): return 1.01 * self.right.predict(c)", "", "against a tolerance of 0.005"),
        ("def predict(self, c): return np.nan * self.right.predict(c)", "", "not finite"),
        ("def jacobian(self, c): return Jacobian.dense(1.001 * self.dense(c))", "", "Taylor test"),
        ("def jacobian(self, c): return vars(self).setdefault('kept', self.right.jacobian(c))", "", "Taylor test"),
        (
            "def jacobian(self, c): return "
            "type('J', (Jacobian,), {'apply_transposed': lambda s, w: -c}).dense(self.dense(c))",
            "",
            "adjoint test",
        ),
        ("", "offers = {'jacobian', 'pencil'}; handles = handles | {'transient'}", "lacks the methods of HasPencil"),
        (
            "def frozen_jacobian(self, c): return Jacobian.dense(2 * self.dense(c))",
            "offers = {'jacobian', 'frozen jacobian'}; handles = handles | {'transient'}",
            "offers frozen jacobian",
        ),
        ("", "handles = handles | {'radiation'}", "radiation"),
        ("", "handles = {'layers'}", "takes some problem"),
        ("", "def seen(self, p): raise InputError('never')", "every such problem was refused"),
        (
            "",
            "handles = handles | {'transient'}; seen = lambda self, p: "
            "p.with_values({('sensor', 0, 'at'): [0.02]}) if p.sensor[0].at[0] > 0.03 else p",
            "refuses a sensor outside",
        ),
        ("", "protocol = 0", "protocol version 0"),
        ("", "options = dataclasses.make_dataclass('Options', [('size', int)])", "needs a valid default"),
    ],
)
def test_a_wrong_backend_fails(add, model, plugin, words):
    add("stranger", BACKEND.format(model=model, plugin=plugin))
    found = failures()
    assert words in found if words else not found, found


def test_a_backend_that_is_wrong_on_the_second_rank_alone_fails(add):
    add("stranger", BACKEND.format(model="def predict(self, c): return self.right.predict(c) + self.rank", plugin=""))
    assert failures(ranks=2).startswith("one rank against 2: readings on layers on rank 1")


@pytest.mark.parametrize(
    ("answer", "words"),
    [
        ("found", None),
        ("replace(found, covariance=None)", None),
        ("replace(found, covariance=None, coefficients=0.9 * found.coefficients)", "the estimate"),
        ("replace(found, coefficients=0.9 * found.coefficients)", "the estimate"),
        (
            "replace(found, covariance=Covariance.dense(1e-3 * np.eye(model.parameters.size)))",
            "holds the truth at only",
        ),
        ("replace(found, covariance=Covariance.dense(1e14 * np.eye(model.parameters.size)))", "times as wide"),
        ("replace(found, noise=found.noise**2)", "gives the noise as"),
        ("replace(found, coefficients=found.coefficients + next(CALLS))", "same answer twice"),
        ("model.state_space() and found", "uses only the capabilities"),
        ("exec('raise InputError(\"no\")')", "took none"),
    ],
)
def test_a_wrong_strategy_fails(add, answer, words):
    add("stranger", "CALLS = iter(range(99))" + STRATEGY.format(answer=answer), group="strategies")
    found = failures()
    assert words in found if words else not found, found


def test_a_strategy_that_calls_jacobian_must_say_that_it_needs_it(add):
    add("stranger", STRATEGY.format(answer="found") + "    needs = frozenset()", group="strategies")
    assert "it calls `jacobian`, so its `needs` must hold 'jacobian'" in failures()


def test_the_command_ends_with_1_on_a_failure(add, capsys):
    import typer

    from heatinv.testing.__main__ import main

    add("stranger", "sys.exit('no licence')")
    with pytest.raises(typer.Exit) as end:
        main(["stranger"])
    assert end.value.exit_code == 1
    assert "stranger does not conform" in capsys.readouterr().out


def test_a_wrong_name_or_option_is_no_verdict():
    with pytest.raises(InputError, match="Did you mean 'galerkin'"):
        check_plugin("galerkn")
    with pytest.raises(InputError, match="Did you mean 'degree'"):
        check_plugin("galerkin", options={"degre": 2})
