#!/bin/sh
# Builds the sdist, builds a wheel from that, and has the wheel do the main job far from the checkout.
#   sh tools/check_package.sh          or, to install from the last commit instead:  sh tools/check_package.sh git
# Takes minutes, so CI runs tools/check_install.py in its place.
set -eu
checkout=$(cd "$(dirname "$0")/.." && pwd)
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT
cd "$work"
export PIP_DISABLE_PIP_VERSION_CHECK=1
unset PYTHONPATH
"${PYTHON:-python3}" -m venv venv

if [ "${1:-}" = git ]; then
    # pip 23, which Debian 12 has, refuses this form of URL unless it names a host.
    venv/bin/pip install --quiet "gen2reader[all] @ git+file://localhost$checkout"
else
    venv/bin/pip install --quiet build
    venv/bin/python -m build --outdir dist "$checkout" >build.log 2>&1 || { cat build.log; exit 1; }
    venv/bin/pip install --quiet dist/*.whl # no extras: NumPy alone must do
fi

venv/bin/gen2reader inventory --sim --tags 50 --once --record air --json >live.json
venv/bin/gen2reader decode air.sigmf-meta --json >decoded.json
for records in live.json decoded.json; do
    tail -n 1 "$records" | grep -Eq '"unique": ?50,' || { echo "$records lacks some of the 50 tags" >&2; exit 1; }
done
echo "The installed package read all 50 tags, live and from its recording."
