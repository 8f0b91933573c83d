#!/usr/bin/env bash
# Installs what gmsh and FFCx need of the system, and any Debian packages given, or says how to.
# With --browser it installs Chromium too, which only the tests of the report need.
set -euo pipefail

missing=()
for argument in "$@"; do
    if [ "$argument" != --browser ]; then
        missing+=("$argument")
    elif ! command -v chromium chromium-browser google-chrome >/dev/null; then
        missing+=(chromium)
    fi
done
if [ "$(uname)" = Linux ]; then
    known=$(PATH=$PATH:/sbin:/usr/sbin ldconfig -p 2>/dev/null || true)
    for pair in libGLU.so.1:libglu1-mesa libGL.so.1:libgl1 libXrender.so.1:libxrender1 libXcursor.so.1:libxcursor1 \
        libXfixes.so.3:libxfixes3 libXext.so.6:libxext6 libXft.so.2:libxft2 libfontconfig.so.1:libfontconfig1 \
        libXinerama.so.1:libxinerama1 libX11.so.6:libx11-6 libgomp.so.1:libgomp1; do
        [[ $known == *"${pair%:*} "* ]] || missing+=("${pair#*:}")
    done
fi
echo '#include <stdlib.h>' | "${CC:-cc}" -E - >/dev/null 2>&1 || missing+=(gcc libc6-dev)
[ ${#missing[@]} -gt 0 ] || exit 0

if ! command -v apt-get >/dev/null; then
    echo "Install your system's equivalents of these Debian packages, then run make again: ${missing[*]}" >&2
    command -v dnf >/dev/null && echo "    sudo dnf install gcc python3-devel mesa-libGLU libglvnd-glx libXrender" \
        "libXcursor libXft libXinerama libgomp" >&2
    exit 1
elif [ "$(id -u)" -ne 0 ]; then
    echo "Some system packages are missing. Run this, then make again:" >&2
    echo "    sudo apt-get update && sudo apt-get install --no-install-recommends ${missing[*]}" >&2
    exit 1
fi
echo "Installing ${missing[*]}"
# One broken source in the list should not stop an installation that the others can serve.
apt-get update -qq || true
DEBIAN_FRONTEND=noninteractive apt-get install -qq --yes --no-install-recommends "${missing[@]}" >/dev/null
