"""Builds the compiled modules for Debian's own Python on any architecture, under build/cross/. Needs no root."""

from __future__ import annotations

import os
import shutil
import subprocess
import sys
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from tools import debian_root
from tools.debian_root import PROJECT

HEADERS = ("libpython3-dev",)


def host_architecture() -> str:
    return subprocess.check_output(["dpkg", "--print-architecture"], text=True).strip()


def module_paths() -> list[Path]:
    """Of every compiled module within a tree, without the suffix."""
    return [Path("reader/_ext", path.parent.name, path.stem) for path in sorted(PROJECT.glob("cext/*/*.pyx"))]


@dataclass(frozen=True)
class Target:
    debian: str
    triplet: str

    @property
    def folder(self) -> Path:
        return PROJECT / "build/cross" / self.debian

    @property
    def root(self) -> Path:
        return self.folder / "root"

    @property
    def tree(self) -> Path:
        """Holds the built modules."""
        return self.folder / "tree"

    @property
    def headers(self) -> Path:
        (folder,) = self.root.glob("usr/include/python3*")
        return folder

    def require_tools(self) -> None:
        if not shutil.which(f"{self.triplet}-gcc"):
            packages = f"gcc-{self.triplet.replace('_', '-')} libc6-dev-{self.debian}-cross"
            sys.exit(f"Run: sudo apt install --no-install-recommends {packages}")

    def unpack(self, packages: Sequence[str]) -> None:
        stamp = self.folder / "packages"
        if not (stamp.exists() and set(packages) <= set(stamp.read_text().split())):
            debian_root.unpack(self.debian, packages, self.root)
            if "python3" in packages:
                debian_root.compile_bytecode(self.root)
            stamp.write_text(" ".join(packages))

    def run_setup(self, *words: str | Path, flags: str = "") -> None:
        compiler = f"{self.triplet}-gcc"
        environment = os.environ | {
            "CC": compiler,
            "LDSHARED": f"{compiler} -shared -Wl,--no-warn-search-mismatch",  # Python adds the host's libraries
            "CFLAGS": f"-DNDEBUG -I{self.headers} -idirafter {self.root}/usr/include",
            "SETUPTOOLS_EXT_SUFFIX": ".so",
            "GEN2READER_CFLAGS": flags,
            "PYTHONWARNINGS": "ignore",
        }
        command = [sys.executable, "setup.py", "-q", *map(str, words)]
        subprocess.run(command, cwd=PROJECT, env=environment, check=True, stdout=subprocess.DEVNULL)

    def build(self, flags: str = "") -> None:
        """Builds with setup.py, and so with the flags that ship. Only what has changed is compiled again."""
        stamp, recipe = self.folder / "recipe", flags + self.headers.name + (PROJECT / "setup.py").read_text()
        force = [] if stamp.exists() and stamp.read_text() == recipe else ["--force"]
        self.run_setup(
            "build_ext", "--build-lib", self.tree, "--build-temp", self.folder / "objects", *force, flags=flags
        )
        stamp.write_text(recipe)


AMD64 = Target("amd64", "x86_64-linux-gnu")
