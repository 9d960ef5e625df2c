"""Running under systemd: the notifications, the signals, and the files that we ship."""

import os
import re
import signal
import socket
import subprocess
import sys

import pytest

from reader.records import Batch
from tests.support import station
from tests.support.logs import exported, parsed
from tests.support.processes import GEN2READER, ROOT, installed, wait_for


def test_the_watchdog_is_fed_only_while_samples_flow(monkeypatch):
    name = f"gen2reader-test-{os.getpid()}"
    monkeypatch.setenv("NOTIFY_SOCKET", f"@{name}")
    monkeypatch.setenv("WATCHDOG_USEC", "0")
    heard = []

    def hear():
        try:
            heard.append(systemd.recv(100, socket.MSG_DONTWAIT))
        except BlockingIOError:
            heard.append(None)

    def source(_stop):
        for air_s in (0, 0.1, 0.1, 0.1, 0.2):
            yield Batch([], air_s)
            hear()

    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as systemd:
        systemd.bind(f"\0{name}")
        station.deliver(source, station.parser().parse_args([]))
        hear()
    fed = b"READY=1\nWATCHDOG=1"
    assert heard == [None, fed, None, None, fed, b"STOPPING=1"]


@pytest.mark.parametrize("number", [signal.SIGTERM, signal.SIGINT])
def test_a_signal_commits_everything_and_exits_0(processes, db, number):
    process = processes.start(*GEN2READER, "inventory", "--sim", "--tags", 5, "--db", db, "--json", "--interval", 60)
    wait_for(lambda: process.out, "a read")
    process.send_signal(number)
    assert process.wait(60) == 0
    *reads, summary = parsed(process.out)
    assert exported(db) == reads
    assert sum(record["count"] for record in reads) == summary["reads"]


@pytest.mark.parametrize("unit", sorted((ROOT / "configs").glob("*.service")), ids=lambda path: path.name)
def test_systemd_accepts_the_units_and_rates_them_hardened(tmp_path, unit):
    installed("systemd-analyze", "systemd")
    # It insists that the program exists, and the tests do not install one under /opt.
    copy = tmp_path / unit.name
    copy.write_text(unit.read_text().replace("/opt/gen2reader/bin/gen2reader", sys.executable))
    verified = subprocess.run(["systemd-analyze", "verify", "--man=no", copy], capture_output=True, text=True)
    assert (verified.returncode, [line for line in verified.stderr.splitlines() if unit.name in line]) == (0, [])
    rated = subprocess.run(
        ["systemd-analyze", "security", "--offline=yes", "--threshold=25", copy], capture_output=True
    )
    assert rated.returncode == 0, rated.stdout.decode()


def test_udev_rules_are_well_formed_and_open_to_the_services_group():
    group = re.search("SupplementaryGroups=(.+)", (ROOT / "configs/gen2reader.service").read_text())[1]
    lines = (ROOT / "configs/60-gen2reader.rules").read_text().splitlines()
    rules = [line for line in lines if line and not line.startswith("#")]
    clause = r'[A-Z]+(\{[\w/]+\})?(==|!=|=|\+=)"[^"]+"'
    assert all(re.fullmatch(rf"{clause}(, {clause})*", rule) for rule in rules)
    assert set(re.findall('GOTO="(.+?)"', "".join(rules))) == set(re.findall('LABEL="(.+?)"', "".join(rules)))
    assert any(f'GROUP="{group}"' in rule for rule in rules)
