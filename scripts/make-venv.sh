#!/usr/bin/env bash
# Creates .venv, or brings it up to date with requirements.lock.
set -euo pipefail
cd "$(dirname "$0")/.."

recent() { "$1" -c 'import sys; sys.exit(sys.version_info < (3, 12))' 2>/dev/null; }
fail() { echo "$*" >&2; exit 1; }

if ! recent .venv/bin/python || ! .venv/bin/python -m pip --version >/dev/null 2>&1; then
    found=
    # pyenv's shims answer only for the selected version, so its folders are tried too.
    for python in ${PYTHON:+"$PYTHON"} python3.12 python3.13 python3 python3.14 \
        "${PYENV_ROOT:-${HOME:-}/.pyenv}"/versions/3.1[2-9]*/bin/python3; do
        if recent "$python"; then found=$python; break; fi
    done
    [ -n "$found" ] || fail "heatinv needs Python 3.12 or later. Install it (for example: pyenv install 3.12), \
or name yours: make PYTHON=/path/to/python3.12 setup"
    # Debian ships venv's pip and the headers, which forms are compiled against, apart from Python itself.
    version=$("$found" -c 'import sys; print("%d.%d" % sys.version_info[:2])')
    wanted=()
    "$found" -c 'import ensurepip' 2>/dev/null || wanted+=("python$version-venv")
    [ -f "$("$found" -c 'import sysconfig; print(sysconfig.get_path("include"))')/Python.h" ] ||
        wanted+=("python$version-dev")
    [ ${#wanted[@]} -eq 0 ] || bash scripts/system-packages.sh "${wanted[@]}"
    echo "Creating .venv with Python $version"
    "$found" -m venv --clear .venv
fi

uv=$(grep -s '^uv==' requirements.lock || echo uv)
.venv/bin/python -m pip install --quiet --disable-pip-version-check "$uv"
[ "${1:-}" != --uv-only ] || exit 0

echo "Installing the packages of requirements.lock"
install=(.venv/bin/uv pip install --quiet --python .venv/bin/python --compile-bytecode)
"${install[@]}" --requirement requirements.lock ||
    fail "The packages did not install. The wheels of DOLFINx and gmsh need Linux on x86_64; elsewhere, \
'.venv/bin/pip install .' gives the 1D backend alone."
# Offline, so that a dependency which the lock lacks is an error and not an unpinned download.
"${install[@]}" --no-index --no-build-isolation --reinstall-package heatinv --editable '.[fem,formats,camera,sampling,docs,dev]' ||
    fail "If pyproject.toml asks for packages that requirements.lock lacks, run: make lock"
.venv/bin/python -m compileall -q heatinv plugins
