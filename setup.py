"""Builds each cext/FOLDER/NAME.pyx as the module reader._ext.FOLDER.NAME. The metadata is in pyproject.toml."""

import gc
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
SHORTCUTS = "USE_PYLONG_INTERNALS USE_PYLIST_INTERNALS USE_UNICODE_INTERNALS UNPACK_METHODS FAST_THREAD_STATE"
# Nor need each module carry code to unpack its strings, or to start in a subinterpreter.
FLAGS += [f"-DCYTHON_{name}=0" for name in (*SHORTCUTS.split(), "COMPRESS_STRINGS", "PEP489_MULTI_PHASE_INIT")]
FLAGS += ["-pipe", "-Wno-all"]  # Python's own flags ask for warnings, which generated code has no use for
MORE_FLAGS = {"joint": ["-O3"]}  # its short loops gain by unrolling; elsewhere that only costs compiling
FUNCTION = re.compile(r"^static [^;=\n(]*?\b(\w+)\([^;{}]*\)\s*\{$", re.MULTILINE)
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


def flags(folder: str) -> list[str]:
    return FLAGS + MORE_FLAGS.get(folder, []) + workarounds() + os.environ.get("GEN2READER_CFLAGS", "").split()


def extension(source: Path) -> Extension:
    return Extension(
        f"reader._ext.{source.parent.name}.{source.stem}",
        [str(source)],
        include_dirs=[str(SOURCES)],
        extra_compile_args=flags(source.parent.name),
        libraries=["m"],
    )


def with_includes(header: Path) -> set[Path]:
    """Cython does not see one header include another."""
    included = (header.parent / name for name in re.findall(r'#include "(.+)"', header.read_text()))
    return {header}.union(*map(with_includes, included))


def mark_glue(generated: Path) -> None:
    """Over half of what Cython writes is glue: starting a module, parsing arguments, converting and raising.

    Leaving it unoptimised halves the compiler's work on it. No cdef function is glue, nor a def that drops the GIL.
    """
    code = generated.read_text()

    def marked(function: re.Match[str]) -> str:
        if function[1].startswith("__pyx_pf_"):
            is_glue = "PyEval_SaveThread" not in code[function.end() : code.find("\n}\n", function.end())]
        else:
            handles_objects = re.search(r"\bPy[A-Z]|mstate|Traceback", function[0])
            is_glue = bool(handles_objects) and not function[1].startswith(("__pyx_f_", "__pyx_fuse"))
        return f"PYTHON_GLUE {function[0]}" if is_glue else function[0]

    if "PYTHON_GLUE" not in code:
        generated.write_text(FUNCTION.sub(marked, code))


class BuildWithPrecompiledHeader(build_ext):
    def build_extensions(self) -> None:
        if not (self.force or any(map(self.is_stale, self.extensions))):
            return
        headers: dict[tuple[str, ...], Path] = {}  # the optimisation is fixed in each
        for module in self.extensions:
            if (key := tuple(module.extra_compile_args)) not in headers:
                headers[key] = self.precompile(Path(self.build_temp, str(len(headers))), module.extra_compile_args)
            module.extra_compile_args = ["-include", str(headers[key]), *key]
        super().build_extensions()

    def precompile(self, folder: Path, options: list[str]) -> Path:
        folder.mkdir(parents=True, exist_ok=True)
        header = Path(shutil.copy(SOURCES / "kernels/precompiled.h", folder))
        includes = [f"-I{each}" for each in self.include_dirs]
        self.spawn(
            [*self.compiler.compiler_so, *includes, *options, "-x", "c-header", str(header), "-o", f"{header}.gch"]
        )
        return header

    def is_stale(self, module: Extension) -> bool:
        built = Path(self.get_ext_fullpath(module.name))
        sources = (*module.sources, *module.depends)
        return not built.exists() or built.stat().st_mtime < max(map(os.path.getmtime, sources))


def workers() -> int:
    """A small Pi has more cores than it has memory for compilers."""
    memory_bytes = os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")
    return max(1, min(os.cpu_count() or 1, memory_bytes // (400 << 20)))


if __name__ == "__main__":
    gc.set_threshold(200_000)  # Cython makes millions of nodes, and would spend long on seeking cycles among them
    modules = cythonize(
        [extension(source) for source in sorted(SOURCES.glob("*/*.pyx"))],
        build_dir=str(GENERATED),
        include_path=[str(cimport_root())],
        compiler_directives=DIRECTIVES,
        nthreads=workers() if workers() > 1 else 0,
    )
    for module in modules:
        mark_glue(Path(module.sources[0]))
        headers = (Path(name) for name in module.depends if name.endswith(".h"))
        module.depends = sorted({str(each) for header in headers for each in with_includes(header)})
    setup(
        ext_modules=modules,
        cmdclass={"build_ext": BuildWithPrecompiledHeader},
        options={"build_ext": {"parallel": workers()}},
    )
