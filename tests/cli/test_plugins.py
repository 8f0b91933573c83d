import json
import sys

import pytest

from case.cases import write_case
from cli.strangers import adding
from heatinv import InputError, check, load_case, run
from launch import assert_refused, in_process

add = pytest.fixture(adding)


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
        ("class Plugin(Galerkin): handles = None", "`handles` is not a set"),
        ("class Plugin(Galerkin): offers = 'jacobian'", "`offers` is not a set"),
        ("class Plugin(Galerkin): summary = None", "`summary` is not text"),
        ("class Plugin(Galerkin): options = dataclasses.make_dataclass('O', [('a', 'Nowhere', 1)])", "Nowhere"),
        ("print('starting'); raise OSError('no device')", "no device"),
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
    assert "stranger" in json.loads(in_process("schema").stdout)["properties"]["solver"]["properties"]
    case = write_case(tmp_path)
    assert run(case).backend == "galerkin"
    assert_refused(in_process("run", case, "--backend", "stranger"), words, "galerkin with influence")


def test_a_strategy_can_need_a_feature_of_its_backend(add):
    add("stranger", "class Plugin(Influence): needs = {'jacobian', 'mesh'}", group="strategies")
    assert "works with: fenicsx, external\n" in in_process("plugins").stdout.split("stranger 1.0")[1]


def test_a_name_claimed_twice_is_never_settled_silently(add, tmp_path):
    for package in ("stranger", "other"):
        add(package, "class Plugin(Galerkin): pass", name="twin")
    case = write_case(tmp_path)
    assert run(case).backend == "galerkin"
    assert_refused(in_process("run", case, "--backend", "twin"), "claimed more than once", "stranger 1.0", "other 1.0")


def test_a_built_in_plugin_keeps_its_name(add, tmp_path, caplog):
    add("stranger", "raise RuntimeError", name="galerkin")
    words = "'galerkin' of stranger 1.0 is ignored"
    assert words in in_process("plugins").stdout
    assert run(write_case(tmp_path), backend="galerkin").backend == "galerkin"
    assert words in caplog.text


def test_a_slow_plugin_is_named_and_not_imported_for_other_runs(add, tmp_path, monkeypatch):
    add("stranger", "time.sleep(0.3)\nclass Plugin(Galerkin): pass")
    assert run(write_case(tmp_path)).backend == "galerkin"
    assert "stranger" not in sys.modules
    monkeypatch.setattr("heatinv.cli.listing._SLOW", 0.2)
    assert "s to load" in in_process("plugins").stdout.split("stranger 1.0")[1].split("Strategies")[0]


def test_a_plugin_that_hangs_holds_up_no_listing_and_no_message(add, tmp_path, monkeypatch):
    in_process("plugins")  # so that the others are imported, however busy the machine
    monkeypatch.setattr("heatinv.workflows.registry._PATIENCE", 0.5)
    add("stranger", "try: time.sleep(60)\nexcept Exception: pass\nclass Plugin(Galerkin): pass")
    listing = in_process("plugins").stdout
    assert "did not load within 0.5 s" in listing
    assert "works with: galerkin" in listing
    refusal = in_process("run", write_case(tmp_path), "--strategy", "algebraization")
    assert_refused(refusal, "'stranger' was next to be tried", "galerkin with influence")
    assert "stranger with" not in refusal.stderr


PASSED_ON = """
class Plugin:
    protocol, summary, options = 1, "a stranger", Influence.options
    handles, needs = {handles}, {needs}
    def solve(self, *arguments): return Influence().solve(*arguments)
"""
JOINT = {"unknown loads", "several experiments"}


@pytest.mark.parametrize(
    ("handles", "needs", "refusal"),
    [
        (JOINT, {"jacobian"}, None),
        (JOINT, {"jacobian", "layers"}, None),
        ({"unknown loads"}, {"jacobian"}, "does not declare that it handles several experiments; use influence or"),
        (JOINT, {"state space"}, "needs state space, which cannot show several experiments"),
    ],
)
def test_joint_experiments_take_a_strategy_by_what_it_declares(add, handles, needs, refusal, tmp_path):
    add("stranger", PASSED_ON.format(handles=handles, needs=needs), group="strategies")
    both = dict.fromkeys(["one", "other"], load_case(write_case(tmp_path)).problem)
    if refusal:
        with pytest.raises(InputError, match=refusal):
            run(both, strategy="stranger")
    else:
        assert run(both, strategy="stranger")["q"].value == pytest.approx(run(both)["q"].value)


def test_an_error_about_any_option_names_its_strategy(add, tmp_path):
    source = "class Plugin(Influence):\n    def solve(self, *_): raise InputError('is odd', ('colour',))"
    add("stranger", source, group="strategies")
    assert_refused(in_process("run", write_case(tmp_path), "--strategy", "stranger"), "solver.stranger.colour: is odd")


def test_the_default_strategy_follows_the_problem(tmp_path):
    assert check(write_case(tmp_path), timing=False).strategy == "influence"
    assert check(write_case(tmp_path, "= 15", '= "15 + T / 100"'), timing=False).strategy == "tikhonov"


def test_file_readers_are_listed_with_their_faults(add):
    reader = "class Plugin: protocol, summary, read = 1, 'reads a logger', print"
    add("stranger", reader, name="abc", group="readers")
    add("broken_reader", "import no_such_library", name="xyz", group="readers")
    listed = in_process("plugins").stdout.partition("File readers\n")[2]
    assert listed.startswith("  .abc  (stranger 1.0)\n    reads a logger\n")
    assert "  .xyz  (broken_reader 1.0)\n    CANNOT BE USED" in listed


def test_priors_are_listed_with_their_faults(add):
    add("broken_prior", "import no_such_library", name="xyz", group="priors")
    listed = in_process("plugins").stdout.partition("Priors\n")[2]
    assert '  total-variation  (penalty = "total-variation")\n    the total variation' in listed
    assert '  xyz  (penalty = "xyz")\n    CANNOT BE USED' in listed
