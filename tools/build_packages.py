"""Builds a wheel and a Debian package for each architecture, in dist/:  sh tools/package.sh [arm64] [amd64]

They are for the Python of the Debian release that this host's apt names.
"""

from __future__ import annotations

import argparse
import compileall
import py_compile
import shutil
import string
import subprocess
import sys
import sysconfig
import tempfile
import tomllib
import zipfile
from pathlib import Path

from tools.arm_emulation import AARCH64
from tools.cross_build import AMD64, HEADERS, Target, host_architecture, module_paths
from tools.debian_root import PROJECT

TARGETS = {target.debian: target for target in (AARCH64, AMD64)}
PACKAGING = PROJECT / "packaging"
LIBRARY = "usr/lib/gen2reader"
FROM_DEBIAN = ("matplotlib",)  # the other extras are plain Python, and Debian lacks them or has them too old
# Each pattern's files, and the folder that they go to.
FILES = {
    "packaging/gen2reader": "usr/bin",
    "packaging/gen2reader.pth": "usr/lib/python3/dist-packages",
    "packaging/gen2reader.conf": "usr/lib/sysusers.d",
    "packaging/debian/p*": "DEBIAN",
    "configs/*.service": "lib/systemd/system",
    "configs/*.rules": "lib/udev/rules.d",
    "configs/*.toml": "usr/share/gen2reader/examples",
    "README.md": "usr/share/doc/gen2reader",
}


def build_wheel(target: Target, out: Path, from_checkout: bool = False) -> Path:
    """With `from_checkout` it takes the modules that are built in place, and compiles nothing."""
    target.require_tools()
    target.unpack(HEADERS)
    if target.headers.name != f"python{sysconfig.get_python_version()}":
        sys.exit(f"Debian's Python here is {target.headers.name}. Run this with the same version.")
    if not from_checkout:
        target.build()
    tree, suffix = (PROJECT, sysconfig.get_config_var("EXT_SUFFIX")) if from_checkout else (target.tree, ".so")
    with tempfile.TemporaryDirectory() as folder:
        work = Path(folder)
        for module in module_paths():  # being fresh copies, they are not compiled again
            (work / "lib" / module).parent.mkdir(parents=True, exist_ok=True)
            shutil.copy(tree / f"{module}{suffix}", work / f"lib/{module}.so")
        subprocess.run([f"{target.triplet}-strip", *work.rglob("*.so")], check=True)
        platform = f"linux_{target.triplet.partition('-')[0]}"
        target.run_setup(
            *("build", "--build-lib", work / "lib"),
            *("bdist_wheel", "--plat-name", platform, "--bdist-dir", work / "bdist", "--dist-dir", work),
        )
        (wheel,) = work.glob("*.whl")
        return Path(shutil.copy(wheel, out))


def build_deb(target: Target, wheel: Path, out: Path) -> Path:
    version = wheel.name.split("-")[1]
    with tempfile.TemporaryDirectory() as folder:
        root = Path(folder)
        _install_python(wheel, root / LIBRARY)
        for pattern, place in FILES.items():
            (root / place).mkdir(parents=True, exist_ok=True)
            for path in PROJECT.glob(pattern):
                # The units in configs/ are written for an installation from source.
                (root / place / path.name).write_text(path.read_text().replace("=/opt/gen2reader/bin/", "=/usr/bin/"))
        shutil.copytree(PROJECT / "docs", root / "usr/share/doc/gen2reader/docs")
        (root / "etc/gen2reader").mkdir(parents=True)
        (root / "DEBIAN/control").write_text(_control(target, version, root))
        for path in (root, *root.rglob("*")):
            path.chmod(0o755 if path.is_dir() or path.match("usr/bin/*") or path.match("DEBIAN/p*") else 0o644)
        deb = out / f"gen2reader_{version}_{target.debian}.deb"
        command = ["dpkg-deb", "--root-owner-group", "-Zxz", "-z2", "--build", str(root), str(deb)]
        subprocess.run(command, check=True, stdout=subprocess.DEVNULL)
    return deb


def _install_python(wheel: Path, library: Path) -> None:
    """The bytecode is shipped too: the service cannot write it, and a Pi would compile it at every start."""
    extras = tomllib.loads((PROJECT / "pyproject.toml").read_text())["project"]["optional-dependencies"]["all"]
    pip = [sys.executable, "-m", "pip", "install", "-q", "--no-deps", "--no-compile", "--only-binary=:all:"]
    pip += ["--platform=any", "--root-user-action=ignore", "--disable-pip-version-check", f"--target={library}"]
    subprocess.run([*pip, *(extra for extra in extras if not extra.startswith(FROM_DEBIAN))], check=True)
    shutil.rmtree(library / "bin", ignore_errors=True)
    with zipfile.ZipFile(wheel) as archive:
        archive.extractall(library)
    by_hash = py_compile.PycInvalidationMode.CHECKED_HASH
    compileall.compile_dir(library, quiet=1, ddir=f"/{LIBRARY}", invalidation_mode=by_hash)


def _control(target: Target, version: str, root: Path) -> str:
    glibc = subprocess.check_output(["getconf", "GNU_LIBC_VERSION"], text=True).split()[1]
    return string.Template((PACKAGING / "debian/control").read_text()).substitute(
        version=version,
        architecture=target.debian,
        size_kib=sum(path.stat().st_size for path in root.rglob("*")) // 1024,
        python=f"3.{sys.version_info.minor}",
        next_python=f"3.{sys.version_info.minor + 1}",
        glibc=glibc,
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("architectures", nargs="*", metavar="ARCH", help="arm64 or amd64 (default: both)")
    parser.add_argument("--from-checkout", action="store_true", help="for this host, take the modules built in place")
    args = parser.parse_args()
    if unknown := set(args.architectures) - set(TARGETS):
        parser.error(f"there is no architecture {unknown.pop()}: choose arm64 or amd64")
    (out := PROJECT / "dist").mkdir(exist_ok=True)
    for name in args.architectures or TARGETS:
        wheel = build_wheel(TARGETS[name], out, args.from_checkout and name == host_architecture())
        for path in (wheel, build_deb(TARGETS[name], wheel, out)):
            print(f"{path.relative_to(PROJECT)}  {path.stat().st_size / 1e6:.1f} MB", flush=True)


if __name__ == "__main__":
    main()
