import json
import sys

import pytest

from case.cases import write_case
from cli.strangers import install
from launch import assert_refused, in_process


@pytest.fixture
def add(tmp_path, monkeypatch):
    def add(package, source, **where):
        monkeypatch.syspath_prepend(install(tmp_path, package, source, **where)["PYTHONPATH"])

    yield add
    sys.modules.pop("stranger", None)


def test_a_strangers_strategy_is_listed_and_gets_its_options(add, tmp_path):
    source = """
@dataclasses.dataclass
class Options:
    greeting: str = "hello"

class Plugin(Influence):
    options = Options
    def solve(self, problem, model, options, context):
        context.warn(options.greeting)
        return super().solve(problem, model, Influence.options(), context)
"""
    add("stranger", source, group="strategies")
    assert "stranger  (stranger 1.0)" in in_process("plugins").stdout
    case = write_case(tmp_path, "[data]", '[solver.stranger]\ngreeting = "good day"\n[data]')
    for arguments, strategy, warning in [
        (["--strategy", "stranger"], "stranger", "good day"),
        ([], "influence", "no effect"),
    ]:
        assert in_process("run", case, *arguments).returncode == 0
        record = json.loads((tmp_path / "case-result" / "result.json").read_text())
        assert record["strategy"] == strategy
        assert warning in " ".join(record["warnings"])


@pytest.mark.parametrize(
    ("source", "words"),
    [
        ("import no_such_library", "no_such_library"),
        ("sys.exit('no licence')", "no licence"),
        ("def (", "SyntaxError"),
        ("class Plugin(Galerkin): protocol = 99", "protocol version 99"),
        ("class Plugin: protocol = Galerkin.protocol", "it lacks"),
        ("class Plugin(Galerkin): options = dict", "not a dataclass"),
        ("class Plugin(Galerkin): unavailable = lambda self: 'needs a GPU'", "needs a GPU"),
    ],
)
def test_a_broken_plugin_harms_no_other(add, source, words, tmp_path):
    unusable = in_process("plugins").stdout.count("CANNOT BE USED")
    add("stranger", source)
    listing = in_process("plugins")
    assert listing.returncode == 0
    assert listing.stdout.count("CANNOT BE USED") == unusable + 1
    assert words in " ".join(listing.stdout.split())
    case = write_case(tmp_path)
    assert in_process("run", case).returncode == 0
    assert_refused(in_process("run", case, "--backend", "stranger"), words, "galerkin with influence")


def test_a_name_claimed_twice_is_never_settled_silently(add, tmp_path):
    add("stranger", "class Plugin(Galerkin): pass", name="fenicsx")
    case = write_case(tmp_path)
    assert in_process("run", case).returncode == 0
    assert_refused(in_process("run", case, "--backend", "fenicsx"), "claimed more than once", "stranger 1.0")
