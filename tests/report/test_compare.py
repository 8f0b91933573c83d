import numpy as np
import pytest

import heatinv as hi
from heatinv.report.comparison.members import Member, groups_of
from heatinv.report.comparison.overlays import function_overlays
from heatinv.report.comparison.page import MARK, render_comparison
from launch import ROOT, assert_refused, in_process
from report.pages import figure_words, words

FORMAT_1 = ROOT / "tests" / "cli" / "format1" / "result"


@pytest.fixture
def save(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def saved(result, folder, **changes):
        """Without a report, which is not what is tested."""
        public = {key: value for key, value in vars(result).items() if key[0] != "_"}
        hi.Result(**public | changes).save(folder)
        return folder

    return saved


def test_repeats_are_tabulated_with_their_spread(with_unknown, save, tmp_path):
    folders = []
    for number, flux in enumerate([2.9e6, 3.0e6, 3.4e6], 1):
        found = with_unknown({}, flux, flux - 3e4, flux + 3e4)
        folders.append(save(found, f"shot{number}/out", warnings=("It <b>rang</b>.",) if number == 2 else ()))
    run = in_process("compare", *folders)
    table = "q (MW/m²) shot1 2.900 ± 0.030 shot2 3.000 ± 0.030 shot3 3.400 ± 0.030 mean 3.1 standard deviation 0.26"
    assert table in " ".join(run.stdout.split())
    assert "second minus first -0.400" in " ".join(
        in_process("compare", *folders[:0:-1], "-o", "2.html").stdout.split()
    )
    assert "Warning: shot2 has warnings" in run.stdout
    page = (tmp_path / "comparison.html").read_text("utf-8")
    assert table in words(page)
    assert "shot2 It <b>rang</b>." in words(page)
    constants, _surface = figure_words(page)  # The sensors read the same in all, and so get no plot.
    assert {"shot1", "shot2", "shot3", "q (MW/m²)"} <= constants


def test_a_folder_of_format_1_is_compared_with_one_that_lacks_an_unknown(result, save, tmp_path):
    (tmp_path / "earlier.html").write_text(f"<!DOCTYPE html>\n{MARK}")
    run = in_process("compare", FORMAT_1, save(result, "new"), "-o", "earlier.html")
    assert run.stdout.endswith("Comparison: earlier.html\n"), run.stderr
    page = (tmp_path / "earlier.html").read_text("utf-8")
    assert page.startswith(f"<!DOCTYPE html>\n{MARK}")
    assert {"result", "new", "t (s)"} <= figure_words(page)[0]
    assert "second minus first" in words(page)
    assert "k Conductivity" in words(page)


def test_maps_on_unlike_grids_are_cut_at_one_place(with_unknown):
    def member(number, x, order):
        t = np.arange(5.0)
        value = (1 + number) * np.exp(-((x[:, None] - 0.3) ** 2) / 0.01 - (t - 2) ** 2)
        value = value if order == "xt" else value.T
        axes = {name: {"x": x, "t": t}[name] for name in order}
        return Member(number, f"run {number}", with_unknown(axes, value, value - 0.1, value + 0.1), {})

    grids = [(np.linspace(0, 1, 11), "xt"), (np.linspace(0, 0.6, 21), "tx"), (np.linspace(0.7, 1, 9), "xt")]
    members = [member(number, *grid) for number, grid in enumerate(grids)]
    (group,) = groups_of(members)
    _, in_time = function_overlays(group, {"x": "m", "t": "s"})
    # The third does not reach x = 0.3 m.
    np.testing.assert_allclose(
        [curve.value for curve in in_time.curves], np.outer([1, 2], np.exp(-(np.arange(-2, 3) ** 2)))
    )
    assert {"run 0", "run 1", "run 2", "q (W/m²)"} <= figure_words(render_comparison(members))[0]


def test_what_cannot_be_compared_is_refused(result, save, tmp_path):
    good = save(result, "good")
    (tmp_path / "mine.html").write_text("mine")
    for arguments, cause in [
        ([], "from 2 to 48 result folders"),
        (["./good"], "is named twice"),
        (["absent"], "holds no whole result"),
        (["good/result.json"], "is a file"),
        ([save(result, "failed", converged=False)], "no answer"),
        ([save(result, "kelvin", temperature_unit="K")], "`temperature_unit`"),
        ([FORMAT_1, "-o", "mine.html"], "is not a comparison"),
        ([FORMAT_1, "-o", "good"], "is not a comparison"),
        ([FORMAT_1, "-o", "mine.html/page.html"], "mine.html"),
    ]:
        assert_refused(in_process("compare", good, *arguments), cause)
    assert (tmp_path / "mine.html").read_text() == "mine"
    assert not (tmp_path / "comparison.html").exists()
