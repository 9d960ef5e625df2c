"""Debian's ARM Python, unpacked under build/arm/, and this project cross-built for it. Needs no root."""

from __future__ import annotations

import os
import shutil
import subprocess
import sys
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

PROJECT = Path(__file__).resolve().parent.parent
HEADERS = ("libpython3-dev",)
RUNTIME = (*HEADERS, "python3", "python3-numpy", "python3-pytest", "python3-hypothesis")


@dataclass(frozen=True)
class Arm:
    debian: str
    triplet: str
    qemu: str
    cpu: str

    @property
    def folder(self) -> Path:
        return PROJECT / "build/arm" / self.debian

    @property
    def root(self) -> Path:
        return self.folder / "root"

    @property
    def tree(self) -> Path:
        """The copy of the project that holds the cross-built modules."""
        return self.folder / "tree"

    def require_tools(self) -> None:
        if not (shutil.which(f"{self.triplet}-gcc") and shutil.which(self.qemu)):
            sys.exit(
                "Run: sudo apt install --no-install-recommends "
                f"qemu-user gcc-{self.triplet} libc6-dev-{self.debian}-cross"
            )

    def unpack(self, packages: Sequence[str]) -> None:
        """apt gets a state of its own, so the host's packages and architectures stay as they are."""
        stamp = self.folder / "packages"
        if stamp.exists() and set(packages) <= set(stamp.read_text().split()):
            return
        state = self.folder / "apt"
        for folder in (state / "lists/partial", state / "archives/partial", self.root):
            folder.mkdir(parents=True, exist_ok=True)
        (state / "status").touch()
        options = {
            "APT::Architecture": self.debian,
            "APT::Architectures::": self.debian,
            "Dir::State::lists": state / "lists",
            "Dir::State::status": state / "status",
            "Dir::Cache": state,
            "Debug::NoLocking": 1,
        }
        apt = ["apt-get", "-qq", *(f"-o{name}={value}" for name, value in options.items())]
        subprocess.run([*apt, "update"], check=True)
        subprocess.run([*apt, "install", "--download-only", "--no-install-recommends", *packages], check=True)
        for archive in sorted(state.glob("archives/*.deb")):
            subprocess.run(["dpkg-deb", "-x", archive, self.root], check=True)
        shutil.rmtree(state)
        # Debian compiles bytecode on installation. Under emulation that would take ten times as long.
        libraries = sorted(self.root.glob("usr/lib/python3*"))
        subprocess.run([sys.executable, "-m", "compileall", "-qq", "-j0", "-x", "/tests?/", *libraries], check=False)
        stamp.write_text(" ".join(packages))

    def build(self, flags: str = "") -> None:
        """Builds with setup.py, and so with the flags that ship. Only what has changed is compiled again."""
        self._copy_sources()
        (headers,) = self.root.glob("usr/include/python3*")
        compiler = f"{self.triplet}-gcc"
        environment = os.environ | {
            "CC": compiler,
            "LDSHARED": f"{compiler} -shared",
            "CFLAGS": f"-DNDEBUG -I{headers} -idirafter {self.root}/usr/include",
            "SETUPTOOLS_EXT_SUFFIX": ".so",
            "GEN2READER_CFLAGS": flags,
        }
        stamp, recipe = self.folder / "recipe", flags + (PROJECT / "setup.py").read_text()
        force = [] if stamp.exists() and stamp.read_text() == recipe else ["--force"]
        places = ["--build-lib", str(self.tree), "--build-temp", str(self.folder / "objects")]
        command = [sys.executable, "setup.py", "-q", "build_ext", *places, *force]
        subprocess.run(command, cwd=PROJECT, env=environment, check=True, stdout=subprocess.DEVNULL)
        stamp.write_text(recipe)

    def python(self, *qemu_options: str) -> list[str]:
        """The command that starts the emulated Python. Run it in `tree`."""
        libraries = self.root / "usr/lib" / self.triplet
        settings = (f"LD_LIBRARY_PATH={libraries}/blas:{libraries}/lapack", f"PYTHONPATH={self.tree}")
        return [
            *(self.qemu, "-cpu", self.cpu, "-L", str(self.root), *qemu_options),
            *(word for setting in settings for word in ("-E", setting)),
            *(str((self.root / "usr/bin/python3").resolve()), "-s"),
        ]

    def _copy_sources(self) -> None:
        for stale in self.tree.rglob("*.py"):
            stale.unlink()
        for name in ("reader", "tests", "tools"):
            native = shutil.ignore_patterns("*.so", "__pycache__")
            shutil.copytree(PROJECT / name, self.tree / name, ignore=native, dirs_exist_ok=True)
        shutil.copy(PROJECT / "pyproject.toml", self.tree)


AARCH64 = Arm("arm64", "aarch64-linux-gnu", "qemu-aarch64", "cortex-a72")
ARMV7 = Arm("armhf", "arm-linux-gnueabihf", "qemu-arm", "cortex-a7")
