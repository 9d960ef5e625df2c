"""Stations, collectors and a Mosquitto broker on loopback, as real processes."""

from __future__ import annotations

import getpass
import os
import shutil
import socket
import subprocess
import sys
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any, Self

import pytest

ROOT = Path(__file__).parents[2]
STATION = (sys.executable, "-m", "tests.support.station")
GEN2READER = (sys.executable, "-m", "reader")


def installed(program: str, package: str | None = None) -> str:
    """The program's path. A test that needs one that is absent is skipped."""
    path = shutil.which(program, path=f"{os.environ['PATH']}:/usr/sbin")
    if path is None:
        pytest.skip(f"needs `apt-get install {package or program}`")
    return path


def wait_for(condition: Callable[[], object], what: str, limit_s: float = 60) -> None:
    deadline = time.monotonic() + limit_s
    while not condition():
        assert time.monotonic() < deadline, f"gave up waiting for {what}"
        time.sleep(0.03)


class Process(subprocess.Popen[bytes]):
    """Its output goes to files, so it never waits for a reader."""

    def __init__(self, stem: Path, *command: object, **options: Any) -> None:
        self._out, self._err = Path(f"{stem}.out"), Path(f"{stem}.err")
        with self._out.open("wb") as out, self._err.open("wb") as err:
            super().__init__([str(word) for word in command], **({"cwd": ROOT, "stdout": out, "stderr": err} | options))

    @property
    def out(self) -> str:
        return self._out.read_text()

    @property
    def err(self) -> str:
        return self._err.read_text()

    def cpu_s(self) -> float:
        user, system = Path(f"/proc/{self.pid}/stat").read_text().rpartition(")")[2].split()[11:13]
        return (int(user) + int(system)) / os.sysconf("SC_CLK_TCK")

    def memory_mb(self, kind: str = "VmHWM") -> float:
        """The most that has been resident; or with "VmRSS", what is now."""
        return int(Path(f"/proc/{self.pid}/status").read_text().partition(f"{kind}:")[2].split()[0]) * 1024 / 1e6

    def stop(self) -> int:
        self.terminate()
        return self.wait(60)


class Processes:
    """Whatever was started through this is ended when the block ends."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self._started: list[Process] = []

    def start(self, *command: object, **options: Any) -> Process:
        self._started.append(Process(self.folder / f"process{len(self._started)}", *command, **options))
        return self._started[-1]

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        for process in self._started:
            process.kill()
            process.wait()


class Mosquitto:
    """It keeps nothing on disk, so a restart loses every session, queue and retained message."""

    def __init__(self, processes: Processes, settings: str = "allow_anonymous true") -> None:
        with socket.socket() as spare:
            spare.bind(("127.0.0.1", 0))
            self.port: int = spare.getsockname()[1]
        self.url = f"mqtt://127.0.0.1:{self.port}"
        self._processes = processes
        self._settings = processes.folder / f"mosquitto{self.port}.conf"
        self._settings.write_text(f"user {getpass.getuser()}\nlistener {self.port} 127.0.0.1\n{settings}\n")
        self.start()

    def start(self) -> None:
        self.process = self._processes.start(installed("mosquitto"), "-c", self._settings)
        wait_for(lambda: " running" in self.process.err or self.process.poll() is not None, "Mosquitto")
        assert self.process.poll() is None, self.process.err

    def kill(self) -> None:
        self.process.kill()
        self.process.wait()
