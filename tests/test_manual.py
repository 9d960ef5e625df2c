"""Runs the commands in the README and the guides, and follows every link in the manual."""

import os
import re
import shlex
import socket
import subprocess
import sys
from pathlib import Path

import pytest

from reader.cli.main import parse

ROOT = Path(__file__).parents[1]
PAGES = sorted([*ROOT.glob("*.md"), *ROOT.glob("docs/**/*.md"), *ROOT.glob("firmware_notes/*.md")])
# What each page's commands must have printed.
RESULTS = {
    "README.md": "5 reads of 5 tags",
    "docs/guides/first-tag.md": "phase noise",
    "docs/guides/storeroom.md": "4 of 12 listed tags missing",
    "docs/guides/encode-and-llrp.md": "C0FFEE00",
}
# A person's pause becomes a wait for the server, so that a busy host passes too.
PRELUDE = """set -e
sleep() {{
    for _ in $(seq 600); do grep -q ':{port:04X} 00000000:0000 0A' /proc/net/tcp && return; command sleep 0.1; done
    false
}}
"""


def commands_in(page):
    blocks = re.findall(r"```sh\n(.*?)```", (ROOT / page).read_text(), re.DOTALL)
    return "".join(blocks).replace("\\\n", " ").splitlines()


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as spare:
        return spare.getsockname()[1]


def test_every_guide_is_run():
    assert {str(path.relative_to(ROOT)) for path in ROOT.glob("docs/guides/*.md")} == RESULTS.keys() - {"README.md"}


@pytest.mark.parametrize("page", RESULTS)
def test_the_commands_work(page, tmp_path, monkeypatch):
    """Those that need a radio are only parsed. The set-up script is what .ci/run itself starts with."""
    monkeypatch.chdir(ROOT)
    port, lines = free_port(), []
    for line in commands_in(page):
        line = re.sub(r"^sh tools/setup.sh.* && \.venv/bin/", "", line)
        if "--radio " in line or "--config " in line:
            assert parse(shlex.split(line, comments=True)[1:])
        elif line not in ("pytest", ". .venv/bin/activate"):
            lines.append(re.sub(r"\b(5084|8080)\b", str(port), line))
    (program := tmp_path / "bin/gen2reader").parent.mkdir()
    program.write_text(f'#!/bin/sh\nexec {shlex.quote(sys.executable)} -m reader "$@"\n')
    program.chmod(0o755)
    path = os.pathsep.join([str(program.parent), str(Path(sys.executable).parent), os.environ["PATH"]])
    script = PRELUDE.format(port=port) + "trap 'kill $(jobs -p) 2>/dev/null || true' EXIT\n" + "\n".join(lines)
    environment = os.environ | {"PATH": path, "PYTHONPATH": str(ROOT)}
    done = subprocess.run(
        ["bash", "-c", script], cwd=tmp_path, env=environment, capture_output=True, text=True, timeout=600
    )
    assert done.returncode == 0 and RESULTS[page] in done.stdout, done.stdout + done.stderr


def anchors_in(page):
    headings = re.findall(r"(?m)^#+ (.+)", re.sub(r"(?s)```.*?```", "", page.read_text()))
    return {re.sub(r"[^\w\- ]", "", heading.lower()).replace(" ", "-") for heading in headings}


def test_every_link_leads_somewhere_and_every_page_is_linked():
    broken, linked = [], {ROOT / "README.md"}
    for page in PAGES:
        for name, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text()):
            linked.add(target := (page.parent / name).resolve() if name else page)
            if not target.exists() or (anchor and anchor not in anchors_in(target)):
                broken.append(f"{page.relative_to(ROOT)}: {name}#{anchor}")
    assert not broken, "\n".join(broken)
    assert set(PAGES) <= linked
