#!/bin/sh
# Builds wheels and Debian packages in dist/, on a Debian host of either architecture.
#   sh tools/package.sh [arm64] [amd64]     the default is both
# It installs the compilers with apt if they are missing.
set -eu
cd "$(dirname "$0")/.."
. tools/apt_install.sh

missing=
for target in arm64:aarch64-linux-gnu amd64:x86_64-linux-gnu; do
    architecture=${target%:*} triplet=${target#*:}
    case " ${*:-$architecture} " in *" $architecture "*) ;; *) continue ;; esac
    if [ "$architecture" = "$(dpkg --print-architecture)" ]; then
        packages="gcc libc6-dev"
    else
        packages="gcc-$(echo "$triplet" | tr _ -) libc6-dev-$architecture-cross"
    fi
    echo '#include <stdlib.h>' | "$triplet-gcc" -E - >/dev/null 2>&1 || missing="$missing $packages"
done
/usr/bin/python3 -c 'import ensurepip' 2>/dev/null || missing="$missing python3-venv ca-certificates"
[ -z "$missing" ] || apt_install $missing

[ -x build/venv/bin/pip ] || /usr/bin/python3 -m venv build/venv
build/venv/bin/pip install --quiet --disable-pip-version-check 'setuptools>=70.1' 'Cython>=3.0.11'
exec build/venv/bin/python -m tools.build_packages "$@"
