"""Builds each cext/NAME.pyx as the module reader._ext.NAME. The metadata is in pyproject.toml."""

import os
import shlex
import shutil
import subprocess
import sysconfig
from functools import cache
from pathlib import Path

from Cython.Build import cythonize
from setuptools import Extension, setup

SOURCES = Path("cext")
STAGE = Path("build/cython")
# Running sums wrap by design, and fused multiply-adds would make results differ between processors.
FLAGS = ["-O2", "-g0", "-fwrapv", "-ffp-contract=off", "-fno-math-errno", "-fno-strict-aliasing"]
DIRECTIVES = {
    "language_level": 3,
    "boundscheck": False,
    "wraparound": False,
    "initializedcheck": False,
    "cdivision": True,
    "auto_pickle": False,
    "binding": False,
}


def staged_sources() -> list[Path]:
    """Cython resolves a cimport by folder, so it compiles copies that are laid out like the package."""
    package = STAGE / "reader/_ext"
    package.mkdir(parents=True, exist_ok=True)
    (package.parent / "__init__.py").touch()
    (package / "__init__.py").touch()
    for stale in package.glob("*.p[xy][dx]"):
        stale.unlink()
    return [Path(shutil.copy2(path, package)) for path in sorted(SOURCES.glob("*.p[xy][dx]"))]


@cache
def workarounds() -> list[str]:
    """On aarch64, GCC 12's predictive commoning drops a live store to a local array. Clang has no such pass."""
    flag = "-fno-predictive-commoning"
    compiler = shlex.split(os.environ.get("CC") or sysconfig.get_config_var("CC"))
    try:
        subprocess.run([*compiler, flag, "-Werror", "-E", "-x", "c", os.devnull], capture_output=True, check=True)
    except (OSError, subprocess.CalledProcessError):
        return []
    return [flag]


def extension(source: Path) -> Extension:
    return Extension(
        f"reader._ext.{source.stem}",
        [str(source)],
        include_dirs=[str(SOURCES)],
        extra_compile_args=FLAGS + workarounds() + os.environ.get("GEN2READER_CFLAGS", "").split(),
        libraries=["m"],
    )


def workers() -> int:
    """A small Pi has more cores than it has memory for compilers."""
    memory_bytes = os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")
    return max(1, min(os.cpu_count() or 1, memory_bytes // (400 << 20)))


if __name__ == "__main__":
    modules = cythonize(
        [extension(source) for source in staged_sources() if source.suffix == ".pyx"],
        include_path=[str(STAGE), str(SOURCES)],
        compiler_directives=DIRECTIVES,
        nthreads=workers() if workers() > 1 else 0,
    )
    for module in modules:
        module.depends = sorted(map(str, SOURCES.glob("*.h")))  # Cython does not see one header include another
    setup(ext_modules=modules, options={"build_ext": {"parallel": workers()}})
