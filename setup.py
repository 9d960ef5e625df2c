"""Builds each cext/FOLDER/NAME.pyx as the module reader._ext.FOLDER.NAME. The metadata is in pyproject.toml."""

import os
import re
import shlex
import shutil
import subprocess
import sysconfig
from functools import cache
from pathlib import Path

from Cython.Build import cythonize
from setuptools import Extension, setup
from setuptools.command.build_ext import build_ext

SOURCES = Path("cext")
GENERATED = Path("build/cython")
# Running sums wrap by design, and fused multiply-adds would make results differ between processors.
FLAGS = ["-O2", "-g0", "-fwrapv", "-ffp-contract=off", "-fno-math-errno", "-fno-strict-aliasing"]
# Cython's inlined shortcuts for Python objects cost much compiling, and no hot loop here touches such an object.
FLAGS += [f"-DCYTHON_{name}=0" for name in ("USE_PYLONG_INTERNALS", "UNPACK_METHODS", "USE_PYLIST_INTERNALS")]
DIRECTIVES = {
    "language_level": 3,
    "boundscheck": False,
    "wraparound": False,
    "initializedcheck": False,
    "cdivision": True,
    "auto_pickle": False,
    "binding": False,
    "emit_code_comments": False,
    "optimize.unpack_method_calls": False,
}


def cimport_root() -> Path:
    """Cython resolves a cimport by folder, so a link shows it cext/ under the package's name."""
    link = GENERATED / "cimports/reader/_ext"
    link.parent.mkdir(parents=True, exist_ok=True)
    if not link.is_symlink():
        link.symlink_to(os.path.relpath(SOURCES, link.parent))
    return link.parents[1]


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


def flags() -> list[str]:
    return FLAGS + workarounds() + os.environ.get("GEN2READER_CFLAGS", "").split()


def extension(source: Path) -> Extension:
    return Extension(
        f"reader._ext.{source.parent.name}.{source.stem}",
        [str(source)],
        include_dirs=[str(SOURCES)],
        extra_compile_args=flags(),
        libraries=["m"],
    )


def with_includes(header: Path) -> set[Path]:
    """Cython does not see one header include another."""
    included = (header.parent / name for name in re.findall(r'#include "(.+)"', header.read_text()))
    return {header}.union(*map(with_includes, included))


class BuildWithPrecompiledHeader(build_ext):
    def build_extensions(self) -> None:
        header = Path(self.build_temp, "precompiled.h")
        header.parent.mkdir(parents=True, exist_ok=True)
        shutil.copy(SOURCES / "kernels" / header.name, header)
        includes = [f"-I{folder}" for folder in self.include_dirs]
        self.spawn(
            [*self.compiler.compiler_so, *includes, *flags(), "-x", "c-header", str(header), "-o", f"{header}.gch"]
        )
        for module in self.extensions:
            module.extra_compile_args = ["-include", str(header), *module.extra_compile_args]
        super().build_extensions()


def workers() -> int:
    """A small Pi has more cores than it has memory for compilers."""
    memory_bytes = os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")
    return max(1, min(os.cpu_count() or 1, memory_bytes // (400 << 20)))


if __name__ == "__main__":
    modules = cythonize(
        [extension(source) for source in sorted(SOURCES.glob("*/*.pyx"))],
        build_dir=str(GENERATED),
        include_path=[str(cimport_root())],
        compiler_directives=DIRECTIVES,
        nthreads=workers() if workers() > 1 else 0,
    )
    for module in modules:
        headers = (Path(name) for name in module.depends if name.endswith(".h"))
        module.depends = sorted({str(each) for header in headers for each in with_includes(header)})
    setup(
        ext_modules=modules,
        cmdclass={"build_ext": BuildWithPrecompiledHeader},
        options={"build_ext": {"parallel": workers()}},
    )
