"""Debian's ARM Python under qemu, and a copy of this project that is cross-built for it. Needs no root."""

from __future__ import annotations

import compileall
import shutil
import sys
from dataclasses import dataclass

from tools.cross_build import HEADERS, Target
from tools.debian_root import PROJECT

__all__ = ["AARCH64", "ARMV7", "PROJECT", "RUNTIME", "Arm"]

RUNTIME = (*HEADERS, "python3", "python3-numpy", "python3-pytest", "python3-hypothesis")


@dataclass(frozen=True)
class Arm(Target):
    qemu: str
    cpu: str

    def require_tools(self) -> None:
        super().require_tools()
        if not shutil.which(self.qemu):
            sys.exit("Run: sudo apt install --no-install-recommends qemu-user")

    def build(self, flags: str = "") -> None:
        for stale in self.tree.rglob("*.py"):
            stale.unlink()
        for name in ("reader", "tests", "tools"):
            native = shutil.ignore_patterns("*.so", "__pycache__")
            shutil.copytree(PROJECT / name, self.tree / name, ignore=native, dirs_exist_ok=True)
        shutil.copy(PROJECT / "pyproject.toml", self.tree)
        compileall.compile_dir(self.tree / "reader", quiet=1)
        super().build(flags)

    def python(self, *qemu_options: str) -> list[str]:
        """The command that starts the emulated Python. Run it in `tree`."""
        libraries = self.root / "usr/lib" / self.triplet
        settings = (f"LD_LIBRARY_PATH={libraries}/blas:{libraries}/lapack", f"PYTHONPATH={self.tree}")
        return [
            *(self.qemu, "-cpu", self.cpu, "-L", str(self.root), *qemu_options),
            *(word for setting in settings for word in ("-E", setting)),
            *(str((self.root / "usr/bin/python3").resolve()), "-s"),
        ]


AARCH64 = Arm("arm64", "aarch64-linux-gnu", "qemu-aarch64", "cortex-a72")
ARMV7 = Arm("armhf", "arm-linux-gnueabihf", "qemu-arm", "cortex-a7")
