"""Installs what is in dist/ into a clean root, and runs the main job there:  sudo python -m tools.check_install

The root holds only what the package says that it depends on. A foreign architecture runs under qemu.
"""

from __future__ import annotations

import argparse
import json
import os
import re
import shutil
import subprocess
import sys
import tarfile
import tempfile
import zipfile
from pathlib import Path

from reader import __version__
from tools import debian_root
from tools.build_packages import TARGETS
from tools.cross_build import Target, host_architecture, module_paths
from tools.debian_root import PROJECT

TAGS = 8
STATE = "var/lib/gen2reader"
HUNG_S = 600


def require(holds: object, what: str) -> None:
    if not holds:
        sys.exit(f"Failed: {what}.")


def output_of(*command: str | Path, **options: object) -> str:
    done = subprocess.run(command, capture_output=True, text=True, timeout=HUNG_S, **options)  # type: ignore[call-overload]
    require(not done.returncode, f"{' '.join(map(str, command))}\n{done.stdout}{done.stderr}")
    return str(done.stdout)


class CleanRoot:
    def __init__(self, target: Target, deb: Path, folder: Path) -> None:
        self.path, self._is_native, self._machine = folder, target.debian == host_architecture(), target.triplet
        folder.chmod(0o755)
        debian_root.unpack(target.debian, [deb, "dash", "coreutils"], folder)
        for name in ("blas", "lapack"):  # as their own scripts would
            (folder / f"usr/lib/{target.triplet}/lib{name}.so.3").symlink_to(f"{name}/lib{name}.so.3")
        (folder / "var/lib/dpkg").mkdir(parents=True, exist_ok=True)
        self._emulator = [] if self._is_native else self._add_emulator()

    def dpkg(self, *words: str | Path) -> None:
        """The package's scripts run inside the root, or where they cannot, outside it with DPKG_ROOT set."""
        forced = "depends" if self._is_native else "depends,architecture,script-chrootless"
        output_of("dpkg", f"--root={self.path}", f"--log={self.path}/dpkg.log", f"--force-{forced}", *words)

    def account(self) -> tuple[int, int]:
        found = re.search(r"^gen2reader:x:(\d+):(\d+):", (self.path / "etc/passwd").read_text(), re.MULTILINE)
        require(found, "the package makes its user")
        assert found
        return int(found[1]), int(found[2])

    def run(self, *words: str, **variables: str) -> str:
        """As the service's user, in its folder."""
        user, group = self.account()

        def enter() -> None:
            os.chroot(self.path)
            os.chdir(f"/{STATE}")
            os.setgroups([])
            os.setgid(group)
            os.setuid(user)

        if self._emulator and words[0].endswith("/gen2reader"):  # qemu does not follow a #! line
            words = (*(self.path / words[0][1:]).read_text().partition("\n")[0][2:].split(), *words)
        return output_of(*self._emulator, *words, preexec_fn=enter, env=variables | {"PATH": "/usr/bin"})

    def _add_emulator(self) -> list[str]:
        qemu = shutil.which(name := f"qemu-{self._machine.partition('-')[0]}")
        if not qemu:
            sys.exit("Run: sudo apt install --no-install-recommends qemu-user")
        (self.path / "host").mkdir()
        for path in (qemu, *re.findall(r"(/\S+) \(0x", output_of("ldd", qemu))):
            shutil.copy(path, self.path / "host")
        debian_root.compile_bytecode(self.path)
        (loader,) = self.path.glob("host/ld-linux*")
        return [f"/host/{loader.name}", "--library-path", "/host", f"/host/{name}"]


def unique_tags(printed: str) -> int:
    return len({record["epc"] for record in map(json.loads, printed.splitlines()) if "epc" in record})


def run_the_service(root: CleanRoot) -> None:
    """Its own command, with the example settings. systemd would make the folder."""
    unit = (root.path / "lib/systemd/system/gen2reader.service").read_text()
    require(not list(root.path.glob("**/systemd/system/*.wants/gen2reader*")), "the service is not enabled")
    require((root.path / "lib/udev/rules.d/60-gen2reader.rules").exists(), "the udev rules are installed")
    shutil.copy(root.path / "usr/share/gen2reader/examples/simulator.toml", root.path / "etc/gen2reader/reader.toml")
    (root.path / STATE).mkdir()
    os.chown(root.path / STATE, *root.account())
    command = unit.partition("\nExecStart=")[2].partition("\n")[0].split()
    printed = root.run(*command, "--tags", str(TAGS), "--once", "--gs1", "--record", "air", "--json")
    require(unique_tags(printed) == TAGS, "the service's command reads every tag")
    root.run("/usr/bin/python3", "-c", "from paho.mqtt.client import CallbackAPIVersion; import reader, usb, llrpkit")


def upgraded(deb: Path, folder: Path) -> Path:
    output_of("dpkg-deb", "--raw-extract", deb, folder / "newer")
    control = folder / "newer/DEBIAN/control"
    control.write_text(re.sub(r"(?m)^Version: .*", r"\g<0>+1", control.read_text()))
    output_of("dpkg-deb", "-Znone", "--build", folder / "newer")
    return folder / "newer.deb"


def check(target: Target) -> None:
    machine = target.triplet.partition("-")[0]
    deb = PROJECT / f"dist/gen2reader_{__version__}_{target.debian}.deb"
    wheels = list(PROJECT.glob(f"dist/gen2reader-{__version__}-*_{machine}.whl"))
    require(deb.exists() and wheels, f"dist/ has the packages for {target.debian}. Run sh tools/package.sh")
    with zipfile.ZipFile(wheels[0]) as wheel:
        lacking = {*tracked("reader"), *(f"{path}.so" for path in module_paths())} - set(wheel.namelist())
    require(not lacking, f"the wheel is whole: it lacks {sorted(lacking)}")
    with tempfile.TemporaryDirectory() as folder:
        root = CleanRoot(target, deb, Path(folder))
        root.dpkg("--install", deb)
        run_the_service(root)
        log = (root.path / STATE / "reads.db").read_bytes()
        root.dpkg("--install", upgraded(deb, root.path))
        reported = root.run("/usr/bin/gen2reader", "report", "reads.db", "--json")
        require(unique_tags(reported) == TAGS, "the log opens after an upgrade")
        for action in ("--remove", "--purge"):
            root.dpkg(action, "gen2reader")
            require((root.path / STATE / "reads.db").read_bytes() == log, f"dpkg {action} keeps the log")
        require(not (root.path / "usr/lib/gen2reader").exists(), "nothing of the program is left")
        pip = ("-m", "pip", "install", "--no-deps", "--no-index", "--only-binary=:all:", f"--platform=linux_{machine}")
        output_of(sys.executable, *pip, f"--target={root.path}/opt/wheel", wheels[0])
        decode = ("/usr/bin/python3", "/opt/wheel/bin/gen2reader", "decode", "air", "--json")
        require(unique_tags(root.run(*decode, PYTHONPATH="/opt/wheel")) == TAGS, "the wheel decodes with NumPy alone")
    print(f"ok  {target.debian}: installed, read {TAGS} tags, upgraded, purged; the wheel decoded them", flush=True)


def tracked(*paths: str) -> list[str]:
    return output_of("git", "ls-files", *paths, cwd=PROJECT).splitlines()


def check_sdist() -> None:
    """Building from it would take minutes, and shows no more than that these are in it."""
    with tempfile.TemporaryDirectory() as folder:
        output_of(sys.executable, "setup.py", "-q", "sdist", "--dist-dir", folder, cwd=PROJECT)
        with tarfile.open(next(Path(folder).iterdir())) as sdist:
            held = {name.partition("/")[2] for name in sdist.getnames()}
    lacking = set(tracked("cext", "reader", "configs", "packaging", "setup.py", "pyproject.toml", "README.md")) - held
    require(not lacking, f"the sdist is whole: it lacks {sorted(lacking)}")
    print("ok  the sdist holds every source", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--only", choices=TARGETS, help="one architecture")
    args = parser.parse_args()
    if os.geteuid():
        sys.exit("Run this as root: it uses chroot.")
    check_sdist()
    for name in [args.only] if args.only else TARGETS:
        check(TARGETS[name])


if __name__ == "__main__":
    main()
