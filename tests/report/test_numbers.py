from dataclasses import replace

import numpy as np

from heatinv.io.output.tables import write_tables


def written(result, folder, **columns):
    write_tables(replace(result, tables={"own": columns}), folder)
    return (folder / "own.csv").read_text()


def test_cells_are_short_and_gaps_are_empty(result, tmp_path):
    a = np.array([0.1 + 0.2, np.nan, -np.inf, 100.0, 1e-300])
    text = written(result, tmp_path, a=a, b=np.arange(5), c=np.array([np.nan, 10.05, 1 / 3, -2e5, np.nan]))
    assert text == "a,b,c\n0.3,0,\n,1,10.05\n-inf,2,0.333333333333333\n100,3,-200000\n1e-300,4,\n"
    assert written(result, tmp_path, a=np.empty(0)) == "a\n"


def test_numbers_of_any_size_keep_fifteen_digits(result, tmp_path):
    random = np.random.default_rng(0)
    table = random.normal(size=(20_000, 2)) * 10.0 ** random.integers(-30, 30, (20_000, 2))
    lines = written(result, tmp_path, a=table[:, 0], b=table[:, 1]).splitlines()
    np.testing.assert_allclose(np.loadtxt(lines[1:], delimiter=","), table, rtol=6e-15)
