#!/usr/bin/env bash
# Runs the image that build.sh made, as a user whom it does not know: twice on one rank and twice on two.
set -euo pipefail
cd "$(dirname "$0")/.."
export STORAGE_DRIVER=${STORAGE_DRIVER:-vfs} BUILDAH_ISOLATION=${BUILDAH_ISOLATION:-chroot}
fail() { echo "FAILED: $*" >&2; exit 1; }
[ "$(id -u)" -eq 0 ] || fail "run this as root; without that, buildah maps the users and their files to other numbers"

user=4321:4321
data=$(mktemp -d)
container=$(buildah from --pull-never localhost/heatinv)
trap 'buildah rm "$container" >/dev/null; rm -rf "$data"' EXIT
git archive HEAD examples meshes | tar -x -C "$data"
chown -R "$user" "$data"
inside() { buildah run --user "$user" --volume "$data:/data" "$container" -- "$@"; }

# The largest difference in q between two results, as a share of its peak.
agree() {
    inside python -c '
import sys, numpy as np
*folders, limit = sys.argv[1:]
one, other = (np.genfromtxt(f"out/{folder}/q.csv", delimiter=",", names=True)["value"] for folder in folders)
gap = np.abs(one - other).max() / np.abs(one).max()
print(" and ".join(folders), f"differ by {gap:.0e} of the peak flux")
sys.exit(not gap <= float(limit))' "$@" || fail "that is more than $3"
}

[ "$(buildah run "$container" -- id -u)" -ne 0 ] || fail "the image's own user is root"
for example in wall plate; do
    case=examples/$example/case.toml
    for run in a b; do
        inside heatinv run "$case" -o "out/$example-1$run" >/dev/null
        inside mpiexec -n 2 heatinv run "$case" -o "out/$example-2$run" >/dev/null
    done
    [ -s "$data/out/$example-2a/report.html" ] || fail "there is no report of $example"
    for table in "$data/out/$example-1a"/*.csv; do
        cmp "$table" "$data/out/$example-1b/${table##*/}" || fail "two runs of $example on one rank differ"
    done
    echo "$example-1a and $example-1b have the same tables, byte for byte"
    # Where ranks share a mesh, the last bits vary from run to run.
    agree "$example-2a" "$example-2b" 1e-9
    agree "$example-1a" "$example-2a" 1e-6
done
[ "$(find "$data/out" -printf '%U:%G\n' | sort -u)" = "$user" ] || fail "some files are not the user's"
echo "every file belongs to the user $user"
