#!/usr/bin/env bash
# Installs the last commit with pip, as a user would, and runs it far from the checkout. It needs a package index.
# Versions are not pinned, so this also shows whether the newest releases of the dependencies work. The last part
# runs the oldest that pyproject.toml allows.
set -euo pipefail
repository=$(cd "$(dirname "$0")/.." && pwd)
python=${PYTHON:-$repository/.venv/bin/python}
scratch=$(mktemp -d)
trap 'rm -rf "$scratch"' EXIT
cd "$scratch"
unset PYTHONPATH
fail() { echo "FAILED: $*" >&2; exit 1; }
git clone --quiet "$repository" source
cp -r source/tests source/docs source/pyproject.toml source/examples source/meshes source/plugins/template .

# Each starter is written, and each example that is named gives a report.
main_job() {
    local bin=$1/bin starter example
    for starter in flux quench contact properties mesh; do
        "$bin/heatinv" new "$1/$starter.toml" --template "$starter" --data examples/wall/log.csv >/dev/null
    done
    for example in "${@:2}"; do
        "$bin/heatinv" run "examples/$example/case.toml" -o "$1/$example" >/dev/null
        grep -q '<svg' "$1/$example/report.html" || fail "the report of $example has no plot"
    done
}

"$python" -m venv bare
bare/bin/pip wheel --quiet --no-deps --wheel-dir dist ./source
rm -rf source
bare/bin/pip install --quiet dist/heatinv-*.whl
main_job bare wall quench tile
bare/bin/heatinv compare bare/wall bare/quench -o bare/compared.html >/dev/null
bare/bin/heatinv run bare/wall/case.toml -o bare/again >/dev/null
status=0
bare/bin/heatinv run examples/plate/case.toml -o bare/plate 2>message || status=$?
[[ $status -eq 2 && $(<message) == *"\`fem\` extra"* ]] || fail "a mesh case does not say what to install: $(<message)"
echo "From a wheel, without fem: starters, 1D cases and a film run, and a mesh case says what to install"

bare/bin/pip install --quiet pandas xarray
bare/bin/python - <<'END' || fail "a DataFrame, a function and units do not work from the wheel"
import heatinv, pandas
log = pandas.read_csv("examples/wall/log.csv", index_col=0)
problem = heatinv.Problem(
    geometry={"layers": [{"name": "wall", "thickness": "10 mm"}]},
    region={"wall": heatinv.Region(conductivity=lambda T: 15 + 0.01 * T, heat_capacity="4 MJ/(m^3 K)")},
    boundary={"left": heatinv.Boundary(flux=heatinv.Unknown("q", of=["t"]))},
    initial=heatinv.Initial(20),
    sensor=[heatinv.Sensor(column=log.columns[0], at=["2 mm"])],
    data=heatinv.Data(log),
)
result = heatinv.run(problem)
assert result.to_xarray()["q"].max() == result.to_frame("q")["value"].max() > 0
END
echo "With pandas and xarray: a DataFrame goes in, and a Dataset comes out"

bare/bin/pip install --quiet ./template
bare/bin/python -m heatinv.testing volumes truncated >verdict || fail "$(<verdict)"
bare/bin/heatinv run examples/wall/case.toml -o bare/template --backend volumes --strategy truncated >/dev/null
echo "The plugin template installs beside it, passes the kit and runs"

"$python" -m venv full
# Older versions of pip refuse a URL without a host.
full/bin/pip install --quiet "heatinv[fem] @ git+file://localhost$repository"
main_job full wall plate
full/bin/mpiexec -n 2 full/bin/heatinv run examples/plate/case.toml -o full/ranks >/dev/null
echo "From a git URL, with fem: starters, a 1D case and a mesh case run, the last on two ranks too"

uv=$repository/.venv/bin/uv
"$python" -m venv lowest
wheel=$(echo dist/heatinv-*.whl)
# Only what is named here counts as direct, and so is taken at its lowest version. Building old ones would be slow.
"$uv" pip install --quiet --python lowest/bin/python --resolution lowest-direct --only-binary :all: \
    --no-binary nptdms --requirement pyproject.toml --extra fem --extra formats --extra camera --extra sampling
"$uv" pip install --quiet --python lowest/bin/python --no-deps "$wheel"
"$uv" pip install --quiet --python lowest/bin/python pytest hypothesis openpyxl vtk
lowest/bin/heatinv run --help >/dev/null
main_job lowest wall quench plate tile
[ -s lowest/tile/q.nc ] || fail "the film's map was not written as NetCDF"
lowest/bin/pytest --quiet -x tests/datafile tests/cli/test_commands.py tests/meshing/test_formats.py >verdict ||
    fail "$(<verdict)"
echo "With the lowest versions allowed: starters and the examples run, and the tests of logs, meshes and commands pass"
