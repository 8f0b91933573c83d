import pytest

from heatinv.plugin import InputError
from heatinv_backends.fenicsx.meshing.scripts import Survey
from meshing.support import PLATE, load

COMMAND = 'SystemCall "touch marker";'


def survey(folder, text):
    (folder / "a.geo").write_text(text)
    found = Survey()
    found.visit(folder / "a.geo")
    return found


@pytest.mark.parametrize(
    "text",
    [
        COMMAND,
        'System "touch marker";',
        'NonBlockingSystemCall /* wait */ "touch marker";',
        'OnelabRun("a", "touch marker");',
        'Field[1] = ExternalProcess; Field[1].CommandLine = "touch marker";',
        'Save "marker.msh";',
        'Print "marker.png";',
        'CreateDir "marker";',
        'Printf("%g", 1) >> "marker";',
        'name = "marker"; Printf("a;b") > name;',
        'General.LogFileName = "marker";',
        "Plugin(CutPlane).Run;",
        'S2N[StrCat("System", "Call")] "touch marker";',
        'Include StrCat("b", ".geo");',
        'Merge "b.py";',
        f'If (0) a = "EndIf {COMMAND} //";\n',
        f"a = '\"'; {COMMAND}",
    ],
)
def test_scripts_that_act_are_refused(tmp_path, text):
    (tmp_path / "b.py").write_text("pass")
    with pytest.raises(InputError, match=r"a\.geo: .*--allow-commands"):
        load(tmp_path / "a.geo", text)
    assert not list(tmp_path.glob("marker*"))


@pytest.mark.parametrize(
    "files",
    [
        {"a.geo": 'Include "in/b.stl";', "in/b.stl": 'Merge "c.txt";', "in/c.txt": COMMAND},
        {"a.geo": 'Merge "b.msh";', "b.msh": COMMAND},
        {"a.geo": 'Merge "b.step";', "b.step": "ISO-10303-21;", "b.step.opt": COMMAND},
        {"a.geo": PLATE, "a.geo.opt": COMMAND},
        {"a.msh": "$MeshFormat\n", "a.msh.opt": COMMAND},
    ],
)
def test_commands_are_found_in_every_file_that_gmsh_would_run(tmp_path, files):
    (tmp_path / "in").mkdir()
    for name, text in files.items():
        (tmp_path / name).write_text(text)
    first, *_, last = files
    with pytest.raises(InputError, match=f"`SystemCall` in line 1 of {last.removeprefix('in/')} runs a command"):
        load(tmp_path / first)


@pytest.mark.parametrize(
    "text",
    [
        f"// {COMMAND}\n/* Save 'a.msh';\n */",
        'Physical Surface("Cooling System") = {1}; // the part\'s face\n',
        "Mesh.SaveAll = 1; Print.JpegQuality = 90; CoordinateSystem = 1;",
        'Printf("%g", (a) > 1); If (f(a) > 1) b = 1; EndIf',
        'Include "a.geo";',
    ],
)
def test_harmless_scripts_pass(tmp_path, text):
    assert survey(tmp_path, text).dangers == []


def test_a_last_line_without_a_line_break_is_read_whole(tmp_path):
    (tmp_path / "inner.geo").write_text(PLATE + "Mesh.Algorithm = 5; Mesh.RecombineAll = 1;")
    (tmp_path / "a.geo").write_text('Include "inner.geo"; Mesh.SubdivisionAlgorithm = 1; Mesh.ElementOrder = 2;')
    domain = load(tmp_path / "a.geo", parameters={"width": 4})
    assert domain.mesh.geometry.dofmaps[0].shape[1] == 9
    assert domain.mesh.geometry.x.max() == 4
    assert [file.name for file in domain.files] == ["a.geo", "inner.geo"]
    with pytest.raises(InputError, match=r"inner\.geo. End it with a line break"):
        load(tmp_path / "b.geo", 'Merge "inner.geo";')


def test_only_numbers_that_can_be_set_are_parameters(tmp_path):
    text = """DefineConstant[ a = {1, Min 0, Name "x, y = 2"}, b = Max(a, z)
    c = 3, d ]; e = 1; // DefineConstant[ f = 1 ];
    If (!Exists(g)) g = 1; EndIf"""
    assert sorted(survey(tmp_path, text).constants) == ["a", "b", "c", "d", "g"]
