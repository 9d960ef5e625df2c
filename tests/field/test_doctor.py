import json
import re
import sys
import threading
from types import SimpleNamespace

import pytest
import usb.core

from reader.cli.main import main
from reader.errors import RadioError
from reader.field.doctor import drivers, host, stages
from reader.field.doctor import usb as usb_stage
from reader.field.doctor.air import EFFECTS
from reader.field.doctor.check import Check
from reader.field.doctor.health import advice
from reader.field.doctor.verdict import verdict
from reader.live.inventory import run_inventory
from reader.live.rig import simulated_rig
from reader.radio import rtl_usb
from reader.records import Summary
from reader.sim.settings import Fault
from tests.support import rooms
from tests.support.air import Scene, inventory
from tests.support.standins import TcpDongle, soapy_args, soapy_environment

SHORT = ("--duration", 0.3)


@pytest.fixture
def doctor(capsys, monkeypatch, tmp_path):
    """Gives the exit status, and the checks by name."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(usb.core, "find", lambda **_: [])

    def run(*options):
        status = main(["doctor", "--json", *map(str, options)])
        records = [json.loads(line) for line in capsys.readouterr().out.splitlines()]
        assert all(record.keys() == {"type", "name", "ok", "value", "advice"} for record in records)
        assert not records or (records[-1]["name"] == "verdict" and records[-1]["advice"])
        return status, {record["name"]: SimpleNamespace(**record) for record in records}

    return run


def test_it_is_useful_with_no_radio_and_no_optional_package(doctor, monkeypatch, tmp_path):
    def absent():
        raise RadioError("Install it.")

    monkeypatch.setitem(sys.modules, "usb.core", None)
    monkeypatch.setattr(drivers, "soapy_library", SimpleNamespace(library=absent))
    monkeypatch.setattr(rtl_usb, "librtlsdr", absent)
    status, checks = doctor()
    assert status == 0 and {"governor", "throttling", "realtime_priority", "simd"} <= checks.keys()
    assert [checks[name].ok for name in ("usb", "soapysdr", "pyrtlsdr")] == [None] * 3
    assert "pyusb" in checks["usb"].advice and "--radio" in checks["verdict"].advice
    assert not list(tmp_path.iterdir())


def test_a_working_reader_passes_every_stage_of_the_signal(doctor):
    status, checks = doctor("--sim", "--tags", 5, "--sim-latency", 400, *SHORT)
    names = list(checks)[list(checks).index("radio") :]
    assert status == 0 and all(checks[name].ok for name in names)
    assert names[-5:] == ["command_heard", "preamble", "rn16", "epc", "verdict"]
    assert {checks[name].value for name in EFFECTS} == {"none"}
    assert checks["round_trip_us"].value == pytest.approx(400, abs=30)
    assert checks["links_meeting_t2"].value[0].startswith("40k") and checks["verdict"].value == "5 tags were read"


def test_an_empty_room_fails_at_the_preamble_and_blames_no_later_stage(doctor):
    status, checks = doctor("--sim", "--tags", 0, *SHORT)
    assert [checks[name].ok for name in ("command_heard", "preamble", "rn16", "epc")] == [True, False, None, None]
    assert status == 0 and "no tag answers" in checks["verdict"].value


def test_a_slow_radio_is_named_with_its_round_trip(doctor):
    status, checks = doctor("--sim", "--tags", 3, "--sim-latency", 3000, *SHORT)
    assert status == 3 and checks["round_trip_us"].value == pytest.approx(3000, abs=50)
    assert checks["links_meeting_t2"].value == [] and "T2" in checks["verdict"].value
    assert checks["walk"].value == "3 tags read" and "--mode walk or --mode auto" in checks["verdict"].advice


@pytest.mark.parametrize(("radio", "mode"), [("hackrf", "walk"), ("pluto", "auto")])
def test_a_slow_radio_passes_when_it_walks(doctor, radio, mode):
    status, checks = doctor("--sim", "--tags", 3, "--sim-radio", radio, "--mode", mode, *SHORT)
    names = list(checks)[list(checks).index("radio") :]
    assert status == 0 and [name for name in names if checks[name].ok is False] == []
    assert (checks["mode"].value, checks["proof"].ok, checks["verdict"].value) == ("walk", True, "3 tags were read")


def test_a_walk_in_an_empty_room_blames_the_tags(doctor):
    checks = doctor("--sim", "--tags", 0, "--sim-radio", "pluto", "--mode", "walk", *SHORT)[1]
    assert [checks[name].ok for name in ("command_heard", "answer", "proof")] == [True, False, None]


@pytest.mark.parametrize(
    ("air", "name", "remedy"),
    [
        ("phase-noise", "phase_noise", "part the two antennas"),
        ("same-channel", "interference", "another channel"),
        ("clipping=30", "clipping", "gain"),
    ],
)
def test_the_effect_that_limits_the_range_is_named(doctor, air, name, remedy):
    checks = doctor("--sim", "--tags", 8, "--sim-air", air, "--seed", 2, *SHORT)[1]
    assert checks[name].ok is False and EFFECTS[name] in checks["range_limit"].value
    assert remedy in checks["verdict"].advice


@pytest.mark.parametrize(
    ("air", "name", "figure"),
    [("neighbour", "neighbour", "-1[01] dBc at .6"), ("tone", "tone", r"\+33 kHz"), ("image", "image", "-35 dBc")],
)
def test_an_effect_that_the_receiver_removes_is_still_measured(doctor, air, name, figure):
    assert re.search(figure, doctor("--sim", "--tags", 8, "--sim-air", air, *SHORT)[1][name].value)


def test_clipping_is_found(doctor):
    level = doctor("--sim", "--gain", 32, *SHORT)[1]["level_dbfs"]
    assert level.ok is False and level.value > -0.2


def test_each_emitter_is_judged(doctor):
    checks = doctor("--sim", "--sim-emitters", 2, "--duration", 0.6, "--emitter-name", "Dock")[1]
    assert checks["emitter_0"].value.startswith("Dock: ")
    assert checks["emitter_0"].ok and checks["emitter_1"].ok and checks["carrier_offset_hz"].value


@pytest.mark.parametrize(("tags", "emitters"), [(1, 5), (40, 3)])
def test_an_emitter_that_the_others_leave_no_tag_passes(doctor, tags, emitters):
    checks = doctor("--sim", "--tags", tags, "--sim-emitters", emitters, *SHORT)[1]
    assert [check.ok for name, check in checks.items() if name.startswith("emitter_")] == [True] * emitters


def test_an_emitter_that_lights_no_tag_fails(doctor):
    room = rooms.room(tags=1, emitters=2, size_m=60, seed=3)
    lit = [bool(0.49 * room.layout.channels(emitter, 866.3e6).power[0] > 1) for emitter in range(2)]
    checks = doctor(
        "--sim", "--tags", 1, "--sim-emitters", 2, "--sim-size", 60, "--seed", 3, "--encoding", "m4", *SHORT
    )[1]
    assert [checks[f"emitter_{emitter}"].ok for emitter in range(2)] == lit and sorted(lit) == [False, True]


@pytest.mark.parametrize(("air", "leak_db", "moving"), [("leak=30", 30, {0}), ("leak=20,motion", 20, {4, 5, 6})])
def test_the_leak_and_motion_are_measured(doctor, air, leak_db, moving):
    checks = doctor("--sim", "--tags", 6, "--sim-air", air, *SHORT)[1]
    assert checks["leak_db"].value == pytest.approx(leak_db, abs=3) and int(checks["moving_tags"].value[0]) in moving


def health_of(room, **settings):
    batches = run_inventory(rooms.lab(duration_s=1.3, **settings), simulated_rig(room), threading.Event())
    return [batch.health for batch in batches if batch.health]


def test_a_running_reader_is_given_the_same_advice():
    assert [advice(health) for health in health_of(rooms.room(tags=3))] == [[], []]
    first, last = health_of(rooms.room(tags=0))
    assert advice(first) == advice({}) == [] and [check.advice for check in advice(last)] == [stages.NO_TAG]


def test_a_running_readers_dead_emitter_and_losses_are_named():
    room = rooms.room(tags=3, emitters=2)
    room.inject(Fault.DEAD_EMITTER, 0, emitter=1)
    assert [check.name for check in advice(health_of(room)[-1])] == ["emitter_1"]
    assert [len(advice({"lost_samples": 10**5, "air_s": air_s})) for air_s in (10, 86400)] == [1, 0]


@pytest.fixture
def with_module(monkeypatch):
    for name, value in soapy_environment().items():
        monkeypatch.setenv(name, value)


def test_nothing_is_transmitted_without_a_region(doctor, with_module, tmp_path):
    status, checks = doctor("--radio", soapy_args(log=tmp_path / "log"), *SHORT)
    assert not any(line.startswith("tx") for line in (tmp_path / "log").read_text().splitlines())
    assert status == 0 and checks["radio"].ok and "--region" in checks["verdict"].advice


def test_a_radio_that_hears_nothing_of_itself(doctor, with_module):
    status, checks = doctor("--radio", soapy_args(), "--region", "etsi", *SHORT)
    assert status == 3 and checks["command_heard"].ok is False and "--tx-gain" in checks["verdict"].advice


def test_a_lone_dongle_listens_and_leaves_a_report_and_a_recording(doctor, tmp_path, capsys):
    heard = inventory(Scene(rate_hz=2.4e6, cfo_hz=-60e3, leak_db=20))
    with TcpDongle([heard.samples("uint8").tobytes()]) as server:
        status, checks = doctor("--radio", server.args, "--region", "etsi", "--duration", heard.seconds)
    assert status == 0 and checks["epc"].value == 3 and "cannot power a tag" in checks["round_trip_us"].advice
    assert checks["carrier_offset_hz"].ok is False and "--ppm 69" in checks["verdict"].advice
    report, _, meta = sorted(tmp_path.iterdir())
    kinds = {json.loads(line)["type"] for line in report.read_text().splitlines()}
    assert kinds == {"options", "check", "note", "summary"}
    assert main(["decode", str(meta)]) == 0 and heard.epcs[0] in capsys.readouterr().out


def test_a_dongle_that_will_not_open_exits_3_and_still_leaves_a_report(doctor, monkeypatch, tmp_path):
    monkeypatch.setattr(usb.core, "find", lambda **_: [device()])
    monkeypatch.setattr(usb_stage, "DEVICE_NODES", tmp_path / "none")
    monkeypatch.setattr(rtl_usb, "serials", lambda: [None])
    monkeypatch.setattr(rtl_usb, "librtlsdr", lambda: SimpleNamespace(rtlsdr_open=lambda *_: rtl_usb.DENIED))
    status, checks = doctor("--radio", "rtl:0", "--record", "bug")
    assert status == 3 and checks["verdict"].advice == checks["usb_permission"].advice != ""
    assert (tmp_path / "bug.report.txt").exists()


@pytest.mark.parametrize("options", [("--radio", "uhd"), ("--emitter", "driver=x"), ("--sim", "--record", "no/where")])
def test_bad_options_are_refused_before_any_check(doctor, options):
    assert doctor(*options) == (2, {})


def test_the_text_ends_with_the_verdict_and_the_next_step(doctor, capsys):
    assert main(["doctor"]) == 0
    text = capsys.readouterr().out
    assert text.startswith("ok    host") and text.index("Verdict: no radio") < text.index("Next:")


def device(ids=(0x0BDA, 0x2838), ports=(1, 2), speed=3, kind=0):
    place = {"bus": 1, "address": 7, "port_numbers": ports, "speed": speed, "bDeviceClass": kind}
    return SimpleNamespace(idVendor=ids[0], idProduct=ids[1], is_kernel_driver_active=lambda _: False, **place)


def lay_out(root, files):
    for name, text in files.items():
        (root / name).parent.mkdir(parents=True, exist_ok=True)
        (root / name).write_text(text)


@pytest.mark.parametrize("troubled", [False, True])
def test_usb_faults(monkeypatch, tmp_path, troubled):
    others = [device((1, 1), (1,), kind=9), device((2, 2), (1, 3) if troubled else (2,))]
    monkeypatch.setattr(usb.core, "find", lambda **_: [device(speed=2 if troubled else 3), *others])
    monkeypatch.setattr(usb_stage, "DEVICE_NODES", tmp_path)
    monkeypatch.setattr(usb_stage, "KERNEL_DEVICES", tmp_path)
    lay_out(tmp_path, {"1-1.2:1.0/uevent": "", "dvb_usb_rtl28xxu" if troubled else "001/007": ""})
    if troubled:
        (tmp_path / "1-1.2:1.0/driver").symlink_to(tmp_path / "dvb_usb_rtl28xxu")
    found, *checks = usb_stage.check_usb(dongle_wanted=True)
    assert found.value == ["RTL-SDR at 1-1.2"] and [check.ok for check in checks] == [not troubled] * 4
    assert ("dvb_usb_rtl28xxu" in checks[-1].value) == troubled


@pytest.mark.parametrize(
    ("bits", "millidegrees", "ok", "shown", "remedy"),
    [
        ("0", 51_000, True, "none, 51 C", ""),
        ("50000", 51_000, False, "under-voltage since boot, throttled since boot, 51 C", "power supply"),
        ("80008", 84_000, False, "temperature limit now, 84 C", "fan"),
    ],
)
def test_a_pis_governor_and_throttling(monkeypatch, tmp_path, bits, millidegrees, ok, shown, remedy):
    monkeypatch.setattr(host, "SYSTEM", tmp_path)
    files = {
        "devices/system/cpu/cpu0/cpufreq/scaling_governor": "performance\n" if ok else "ondemand\n",
        "devices/platform/soc/soc:firmware/get_throttled": f"{bits}\n",
        "class/thermal/thermal_zone0/temp": f"{millidegrees}\n",
    }
    lay_out(tmp_path, files)
    checks = {check.name: check for check in host.check_host()}
    assert (checks["governor"].ok, checks["throttling"].ok, checks["throttling"].value) == (ok, ok, shown)
    assert remedy in checks["throttling"].advice


def test_a_dongles_silent_losses_show_against_the_hosts_clock():
    summary = Summary(0, 0, 2.0, {}, {}, 0, {"behind_s": 0.08})
    assert stages.check_losses(summary, silent=True).ok is False
    assert stages.check_losses(summary, silent=False).ok is True


def test_late_acks_are_blamed_before_weak_tags():
    checks = [Check("deadlines_missed", False, 90, "Hurry."), Check("epc", False, 0, "Come closer.", vital=True)]
    assert verdict(checks, 0).advice == "Hurry."
    assert verdict(checks[1:], 0).advice == "Come closer."
