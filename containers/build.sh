#!/usr/bin/env bash
# Builds the image `heatinv` from the last commit with buildah, which needs no daemon. See docs/containers.md.
#   BASE           the base image; without it, one is made from Debian's packages, and no image is pulled
#   MIRROR         where those packages come from; by default, where this machine's apt gets Debian's
#   PIP_INDEX_URL  and SSL_CERT_FILE are passed on to the build, if they are set
set -euo pipefail
cd "$(dirname "$0")/.."
# These two work even inside another container. buildah itself reads them.
export STORAGE_DRIVER=${STORAGE_DRIVER:-vfs} BUILDAH_ISOLATION=${BUILDAH_ISOLATION:-chroot}

need() { command -v "$1" >/dev/null || { echo "This needs $1. On Debian: apt-get install $1" >&2; exit 1; }; }
need buildah
scratch=$(mktemp -d)
trap 'rm -rf "$scratch"' EXIT

options=(--build-arg "BASE=${BASE:-localhost/heatinv-base}")
if [ -z "${BASE:-}" ]; then
    options+=(--pull-never)
    if ! buildah images localhost/heatinv-base >/dev/null 2>&1; then
        need mmdebstrap
        # shellcheck disable=SC2016
        mirror=${MIRROR:-$(apt-get indextargets --format '$(REPO_URI)' 'Label: Debian' | sort -u | sed -n 1p)}
        mmdebstrap --variant=minbase trixie "$scratch/base.tar" ${mirror:+"$mirror"}
        container=$(buildah from scratch)
        buildah add --quiet "$container" "$scratch/base.tar" /
        buildah commit --quiet --rm "$container" localhost/heatinv-base
    fi
fi
[ -z "${PIP_INDEX_URL:-}" ] || options+=(--build-arg PIP_INDEX_URL)
[ -z "${SSL_CERT_FILE:-}" ] || options+=(--secret "id=certificates,src=$SSL_CERT_FILE")

mkdir "$scratch/source"
git archive HEAD | tar -x -C "$scratch/source"
buildah bud "${options[@]}" --label "org.opencontainers.image.revision=$(git rev-parse HEAD)" \
    --file "$scratch/source/containers/Dockerfile" --tag localhost/heatinv "$scratch/source"
