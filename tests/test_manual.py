"""The manual, followed page by page in a copy of examples/ and meshes/.

| Block | Treatment |
|---|---|
| sh, console | Lines that begin with `heatinv` or `mpiexec` are run. The others install, build or take long. |
| console | What follows a `$` line must be that command's output, with `...` for what is left out. |
| python | Run, in one namespace for each page. |
| toml | Held against the schema; one that is not a whole case may lack required keys. |
| first line `# NAME.toml` or `# NAME.py` | Saved under that name for later commands. A case must pass `check`. |

`mpiexec -n N heatinv` runs here on one rank, as tests/cli has the ranks. tests/plugins runs the blocks of plugins.md.
The recipes are held against their cases here, and tests/test_examples.py runs those.
"""

import io
import json
import re
import shlex
import shutil
import tomllib
from dataclasses import fields
from pathlib import Path

import jsonschema
import pytest
import typer

import heatinv
from heatinv.cli import app
from heatinv.io.starters import template_names
from launch import ROOT, in_process, python

PAGES = {path.name: path for path in [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]}
RECIPES = sorted((ROOT / "docs" / "recipes").glob("*.md"))
TEXTS = {name: path.read_text("utf-8") for name, path in PAGES.items()}
COMMANDS = typer.main.get_command(app).commands
BLOCK = re.compile(r"^```(\w*)\n(.*?)^```$", re.S | re.M)
NUMBER = r"-?\d[\d,]*(?:\.\d+)?"


@pytest.fixture(scope="module")
def schema():
    return json.loads(in_process("schema").stdout)


@pytest.fixture
def clone(tmp_path, monkeypatch):
    for folder in ("examples", "meshes"):
        shutil.copytree(ROOT / folder, tmp_path / folder)
    monkeypatch.chdir(tmp_path)


def without_required(schema):
    if isinstance(schema, dict):
        return {key: without_required(part) for key, part in schema.items() if key != "required"}
    return [without_required(part) for part in schema] if isinstance(schema, list) else schema


def run_command(line, monkeypatch):
    """Its output; None if it is not one to run."""
    words, files = shlex.split(line, comments=True), {}
    if words[:1] not in (["heatinv"], ["mpiexec"]):
        return None
    while words[-2] in ("<", ">"):
        *words, sign, files[sign] = words
    ranks, words = (int(words[2]), words[3:]) if words[0] == "mpiexec" else (1, words)
    if "<" in files:
        monkeypatch.setattr("sys.stdin", io.StringIO(Path(files["<"]).read_text("utf-8")))
    run = in_process(*words[1:]) if words[0] == "heatinv" else python(*words[1:], ranks=ranks)
    assert run.returncode == 0 and run.stdout, f"{line}\n{run.stderr}"
    if ">" in files:
        Path(files[">"]).write_text(run.stdout, "utf-8")
    return run.stdout + run.stderr


def assert_shown(shown, output):
    """The same words, and numbers within a tenth."""
    pieces = [re.split(NUMBER, " ".join(piece.split())) for piece in shown.split("...\n")]
    pattern = ".*".join(f"({NUMBER})".join(map(re.escape, piece)) for piece in pieces)
    found = re.fullmatch(pattern, " ".join(output.split()))
    assert found, output
    # A comma may part thousands, or the cells of a row.
    real, said = (
        [float(part) for number in numbers for part in re.sub(r",(?=\d{3}\b)", "", number).split(",") if part]
        for numbers in (found.groups(), re.findall(NUMBER, shown))
    )
    assert real == pytest.approx(said, rel=0.1), output


@pytest.mark.parametrize("page", [page for page, text in TEXTS.items() if BLOCK.search(text) and page != "plugins.md"])
def test_a_page_can_be_followed(page, schema, clone, monkeypatch):
    names = {}
    for language, block in BLOCK.findall(TEXTS[page]):
        if file := re.match(r"# (\w+\.(?:toml|py))\n", block):
            Path(file[1]).write_text(block, "utf-8")
        if language == "toml":
            case = tomllib.loads(block)
            whole = file or "experiment" in case or {"geometry", "region"} <= case.keys()
            jsonschema.Draft7Validator(schema if whole else without_required(schema)).validate(case)
            if file:
                heatinv.check(file[1], timing=False)
        elif language == "python" and not file:
            exec(compile(block, page, "exec"), names)
        elif language == "sh":
            for line in block.replace("\\\n", " ").splitlines():
                run_command(line, monkeypatch)
        elif language == "console":
            for line, shown in re.findall(r"^\$ (.*)\n((?:[^$].*\n)*)", block, re.M):
                assert_shown(shown, run_command(line, monkeypatch))
        else:
            assert language in ("", "text", "python"), f"a block of {language} would not be tested"


def test_the_tutorials_case_is_the_starter_filled_in(clone):
    in_process("new", "burner.toml", "--data", "examples/burner/export.csv")
    starter = re.sub(r" *#.*", "", Path("burner.toml").read_text("utf-8"))
    shown = re.search(r"# burner.toml\n(.*?)```", TEXTS["tutorial.md"], re.S)[1]
    assert re.fullmatch(re.escape(" ".join(starter.split())).replace(r"\?", r"[\d.]+"), " ".join(shown.split()))


def assert_is_excerpt(shown, whole):
    if isinstance(shown, dict):
        for key, part in shown.items():
            assert_is_excerpt(part, whole[key])
    else:
        assert shown == whole


@pytest.mark.parametrize("recipe", RECIPES, ids=lambda path: path.stem)
def test_a_recipe_quotes_its_case(recipe):
    text = recipe.read_text("utf-8")
    case = f"examples/{recipe.stem}/case.toml"
    command, excerpt = BLOCK.findall(text)
    assert command == ("sh", f"heatinv run {case} -o out/{recipe.stem}\n")
    assert_is_excerpt(tomllib.loads(excerpt[1]), tomllib.loads((ROOT / case).read_text("utf-8")))
    assert f"]({recipe.stem}.png)" in text
    assert set(re.findall(r"--template (\w+)", text)) <= set(template_names())


def anchors(path):
    headings = re.findall(r"^#+ (.*)", BLOCK.sub("", path.read_text("utf-8")), re.M)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


@pytest.mark.parametrize("page", [*PAGES.values(), *RECIPES], ids=lambda path: path.name)
def test_links_lead_somewhere(page):
    for file, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", BLOCK.sub("", page.read_text("utf-8"))):
        target = page.parent / file if file else page
        assert target.exists(), file
        assert not anchor or anchor in anchors(target), f"{file}#{anchor}"


def test_the_readme_lists_every_page_and_example():
    paths = [*(ROOT / "docs").glob("*.md"), *RECIPES, *(ROOT / "examples").glob("*/case.toml")]
    assert [path for path in paths if f"]({path.relative_to(ROOT)})" not in TEXTS["README.md"]] == []


def test_every_make_target_that_is_named_exists():
    targets = re.findall(r"^(\w+):", (ROOT / "Makefile").read_text(), re.M)
    named = set(re.findall(r"(?:`|^)make ([a-z]+)(?:`|$|  | [A-Z])", "\n".join(TEXTS.values()), re.M))
    assert {"demo", "test"} <= named <= set(targets)


def missing(names, *pages):
    """Those that stand in no code span or block of the pages."""
    text = "\n".join(TEXTS[page] for page in pages)
    code = [block for _, block in BLOCK.findall(text)] + re.findall(r"`([^`]+)`", BLOCK.sub("", text))
    return sorted(set(names) - set(re.findall(r"[\w-]+", " ".join(code))))


def test_the_python_api_is_documented():
    records = (heatinv.Result, heatinv.Recovered, heatinv.Trace, heatinv.Case)
    attributes = [field.name for record in records for field in fields(record) if field.name[0] != "_"]
    assert missing([*heatinv.__all__, *attributes], "python.md") == []


def test_every_command_and_option_is_documented():
    options = [option for command in COMMANDS.values() for part in command.params for option in part.opts]
    assert missing(COMMANDS, "commands.md") == []
    assert missing([option for option in options if option[0] == "-"], "commands.md", "planning.md") == []


def keys_of(schema):
    if isinstance(schema, dict):
        yield from schema.get("properties", ())
        schema = list(schema.values())
    for part in schema if isinstance(schema, list) else ():
        yield from keys_of(part)


def test_every_case_key_is_documented(schema):
    keys = set(keys_of(schema))
    assert {"geometry", "at_deviation", "sheet", "lookahead"} <= keys
    pages = "cameras.md", "case-file.md", "data-files.md", "methods.md", "plugins.md", "real-time.md", "uncertainty.md"
    assert missing(keys, *pages) == []


def test_help_cuts_no_summary_short(monkeypatch):
    monkeypatch.setenv("COLUMNS", "80")
    listed = " ".join(in_process("--help").stdout.split())
    for name, command in COMMANDS.items():
        assert f"{name} {command.help.splitlines()[0]}" in listed
