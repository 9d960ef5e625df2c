#!/bin/sh
# Makes .venv in this checkout, with gen2reader compiled in place and every optional part.
#   sh tools/setup.sh [EXTRA,...]     the further extras are test and lint
# If the compiler or Python's headers are missing it installs them with apt. Run it again after a change to cext/.
set -eu
cd "$(dirname "$0")/.."
. tools/apt_install.sh
python=${PYTHON:-python3}

can_build() {
    command -v gcc >/dev/null && "$python" -c '
import ensurepip, os, sysconfig
assert os.path.exists(sysconfig.get_path("include") + "/Python.h") and os.path.exists("/usr/include/stdlib.h")
' 2>/dev/null
}

can_build || apt_install gcc libc6-dev python3-dev python3-venv ca-certificates
if ! "$python" -c 'import sys; sys.exit(sys.version_info < (3, 11))'; then
    echo "gen2reader needs Python 3.11 or later. Name one: PYTHON=python3.11 sh tools/setup.sh" >&2
    exit 2
fi
# On 32-bit Raspberry Pi OS the wheels of NumPy and Pillow leave these libraries to the system.
if [ "$(dpkg --print-architecture 2>/dev/null)" = armhf ] && ! dpkg -s libopenblas0 libopenjp2-7 >/dev/null 2>&1; then
    apt_install libopenblas0 libopenjp2-7
fi

[ -x .venv/bin/pip ] || "$python" -m venv .venv
export PIP_DISABLE_PIP_VERSION_CHECK=1
sources=$(cat cext/*/* setup.py pyproject.toml | cksum)
if [ "$sources" != "$(cat .venv/built-from 2>/dev/null)" ] || ! ls reader/_ext/*/*.so >/dev/null 2>&1; then
    echo "Compiling gen2reader. This takes a few minutes, and longer on a Pi." >&2
    .venv/bin/pip install --quiet --editable .
    echo "$sources" >.venv/built-from
fi
.venv/bin/pip install --quiet "gen2reader[all${1:+,$1}]" # it is installed by now, so this adds only the extras
