"""Unpacks Debian packages of any architecture into a folder. Needs no root, and leaves the host's packages alone."""

from __future__ import annotations

import shutil
import subprocess
import sys
import time
from collections.abc import Sequence
from pathlib import Path

PROJECT = Path(__file__).resolve().parent.parent
_LISTS_KEEP_S = 3600
_NEVER_IMPORTED = r"/(tests?|lib2to3|distutils|f2py|pydoc_data|idlelib|turtledemo|_pyinstaller|array_api)/"


def unpack(architecture: str, packages: Sequence[str | Path], root: Path) -> None:
    """A package may be a .deb file: then only what it depends on is unpacked. No maintainer script is run."""
    state = PROJECT / "build/apt" / architecture
    for folder in (state / "lists/partial", state / "archives/partial", root):
        folder.mkdir(parents=True, exist_ok=True)
    options = {
        "APT::Architecture": architecture,
        "APT::Architectures::": architecture,
        "APT::Sandbox::User": "root",  # its own user may not reach this folder
        "Acquire::Languages": "none",
        "Dir::State::lists": state / "lists",
        "Dir::State::status": state / "status",
        "Dir::State::extended_states": state / "extended_states",
        "Dir::Cache": state,
        "Debug::NoLocking": 1,
    }
    apt = ["apt-get", "-qq", *(f"-o{name}={value}" for name, value in options.items())]
    if not (status := state / "status").exists() or status.stat().st_mtime < time.time() - _LISTS_KEEP_S:
        subprocess.run([*apt, "update"], check=True)
        status.touch()
    for archive in state.glob("archives/*.deb"):
        archive.unlink()
    subprocess.run([*apt, "install", "--download-only", "--no-install-recommends", *packages], check=True)
    for archive in sorted(state.glob("archives/*.deb")):
        subprocess.run(["dpkg-deb", "-x", archive, root], check=True)
    shutil.rmtree(state / "archives")


def compile_bytecode(root: Path) -> None:
    """Debian does this on installation. Under emulation it would take ten times as long."""
    libraries = sorted(root.glob("usr/lib/python3*"))
    subprocess.run([sys.executable, "-m", "compileall", "-qq", "-x", _NEVER_IMPORTED, *libraries], check=False)
