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

[ "$(buildah run "$container" -- id -u)" -ne 0 ] || fail "the image's own user is root"
for example in wall plate; do
    for ranks in 1 2; do
        launcher=()
        [ $ranks -eq 1 ] || launcher=(mpiexec -n "$ranks")
        out=out/$example-$ranks
        for run in a b; do
            inside "${launcher[@]}" heatinv run "examples/$example/case.toml" -o "$out$run" >/dev/null
        done
        [ -s "$data/${out}a/report.html" ] || fail "no report in ${out}a"
        for table in "$data/${out}a"/*.csv; do
            cmp "$table" "$data/${out}b/${table##*/}" || fail "two runs of $example on $ranks rank(s) differ"
        done
        echo "$example on $ranks rank(s): two runs wrote the same tables, byte for byte"
    done
    inside python -c '
import sys, numpy as np
one, two = (np.genfromtxt(f"out/{sys.argv[1]}-{n}a/q.csv", delimiter=",", names=True)["value"] for n in (1, 2))
gap = np.abs(one - two).max() / np.abs(one).max()
print(f"{sys.argv[1]}: one rank and two differ by {gap:.1e} of the peak flux")
sys.exit(not gap < 1e-4)' "$example" || fail "one rank and two disagree"
done
[ "$(find "$data/out" -printf '%U:%G\n' | sort -u)" = "$user" ] || fail "some files are not the user's"
echo "every file belongs to the user $user"
