"""Every shipped set-up that Debian's UHD, librtlsdr and libhackrf serve reads tags, with only its addresses changed."""

import re
import sys
import threading

import numpy as np
import pytest

from reader.live.inventory import run_inventory
from reader.live.rig import simulated_rig
from reader.live.settings import InventorySettings
from reader.radio.simulated import SimulatedRoom
from reader.sim.settings import RoomSettings
from tests.drivers.desk import Desk
from tests.drivers.fakes.air import Replay
from tests.drivers.isolation import isolated
from tests.support.processes import ROOT

ETSI_KHZ = {865_700, 866_300, 866_900, 867_500}


def inventory(desk, name, tmp_path, *words):
    """Reads every tag, on the region's channels."""
    config = tmp_path / "reader.toml"
    config.write_text((ROOT / "configs" / f"{name}.toml").read_text().replace("192.168.10.", "127.0.0."))
    outcome = desk.run("inventory", "--config", config, "--region", "etsi", "--once", "--duration", 20, *words)
    assert outcome.status == 0
    assert outcome.epcs == set(desk.room.epcs)
    assert {round(hz, -4) / 1e3 for _, hz in desk.room.truth().dwells} <= ETSI_KHZ
    assert outcome.summary["overflows"] == 0
    return outcome


def test_no_set_up_is_left_out():
    tested = {"usrp-n210", "usrp-b200", "rtlsdr-two-emitters", "hackrf-dongle", "rtl-listener"}
    served = re.compile(r'^radio = "(driver=(uhd|hackrf|rtlsdr)|rtl)', re.MULTILINE)
    assert {path.stem for path in ROOT.glob("configs/*.toml") if served.search(path.read_text())} == tested


@pytest.mark.parametrize(
    ("words", "mode"), [((), None), (("--mode", "walk", "--radio", "driver=uhd,addr=127.0.0.2"), "walk")]
)
@isolated("uhd")
def test_an_n210(tmp_path, words, mode):
    desk = Desk(tags=2 if mode else 6)
    usrp = desk.n210("127.0.0.2")
    outcome = inventory(desk, "usrp-n210", tmp_path, *words)
    assert outcome.modes == {mode}
    assert (usrp.unlocked_packets, usrp.in_burst, usrp.streaming) == (0, False, False)
    assert "send buffer" not in outcome.notes


@pytest.mark.parametrize("antennas", [1, 2])
@isolated("uhd")
def test_a_b210(tmp_path, antennas):
    desk = Desk()
    usrp = desk.b210()
    outcome = inventory(desk, "usrp-b200", tmp_path, "--antennas", antennas)
    assert outcome.modes == {None} and "uhd:" not in outcome.notes
    assert (usrp.held_packets, usrp.in_burst, usrp.codec.tx_gain_db(0)) == (0, False, 60)
    assert (usrp.second_tx_packets > 0, usrp.second_tx_peak, usrp.codec.tx_gain_db(1)) == (antennas == 2, 0, 0)


@pytest.mark.parametrize("words", [(), ("--radio", "driver=rtlsdr")])
@isolated("uhd", "rtlsdr")
def test_a_dongle_with_two_n210s(tmp_path, words):
    desk = Desk(emitters=2)
    dongle = desk.dongle()
    usrps = [desk.n210(f"127.0.0.{k}") for k in (2, 3)]
    desk.overflow_before_first_read = True  # as it does while the emitters are being opened
    assert inventory(desk, "rtlsdr-two-emitters", tmp_path, *words).modes == {None}
    assert {emitter for emitter, _ in desk.room.truth().dwells} == {0, 1}
    assert not (dongle.claimed or any(usrp.in_burst for usrp in usrps))


@isolated("hackrf")
def test_a_hackrf_with_a_dongle(tmp_path):
    desk = Desk(emitters=1)
    desk.dongle()
    hackrf = desk.hackrf()
    assert inventory(desk, "hackrf-dongle", tmp_path).modes == {"walk"}
    assert (hackrf.amplifier_db + hackrf.gain_db, hackrf.transmitting, hackrf.claimed) == (40, False, False)


@isolated("hackrf")
def test_two_hopping_hackrfs_are_never_on_together_and_keep_to_the_dwell(tmp_path):
    desk = Desk(emitters=2, tags=2)
    desk.dongle()
    hackrfs = [desk.hackrf(serial=f"{k:032}") for k in (1, 2)]
    on_together = []
    desk.before_step.append(lambda _: on_together.append(all(each.transmitting for each in hackrfs)))
    emitters = [f"--emitter=driver=hackrf,serial={k}" for k in (1, 2)]
    config = ROOT / "configs/hackrf-dongle.toml"
    outcome = desk.run("inventory", "--config", config, *emitters, "--tx-gain=10,30", "--region=fcc", "--once")
    assert (outcome.status, outcome.epcs) == (0, set(desk.room.epcs))
    assert [each.amplifier_db + each.gain_db for each in hackrfs] == [10, 30]
    assert not any(on_together) and not any(each.transmitting for each in hackrfs)
    assert max(dwell.total_s for dwell in desk.room.truth().dwells.values()) <= 0.4


@isolated("hackrf", programs={"rtl_tcp": "rtl-sdr"})
def test_a_hackrf_with_a_dongle_behind_rtl_tcp(tmp_path):
    desk = Desk(emitters=1, tags=3)
    desk.dongle()
    desk.hackrf()
    with desk.rtl_tcp() as radio:
        assert inventory(desk, "hackrf-dongle", tmp_path, "--radio", radio, "--rx-stream-args=").modes == {"walk"}


@pytest.mark.parametrize("way", ["rtl:0", "driver=rtlsdr", "rtl_tcp"])
@isolated("rtlsdr", programs={"rtl_tcp": "rtl-sdr"})
def test_a_listening_dongle(tmp_path, way):
    room = SimulatedRoom(RoomSettings(tags=4, emitters=1))
    other = InventorySettings(region="lab", frequency_hz=866.3e6, rate_hz=2.4e6, once=True, record=f"{tmp_path}/air")
    list(run_inventory(other, simulated_rig(room), threading.Event()))
    heard = np.fromfile(tmp_path / "air.sigmf-data", np.int16).reshape(-1, 2)
    desk = Desk(emitters=1)
    dongle = desk.dongle(Replay(heard, 866.3e6))
    words = ("listen", "--config", ROOT / "configs/rtl-listener.toml", "--duration", len(heard) / 2.4e6 + 0.01)
    if way == "rtl_tcp":
        with desk.rtl_tcp() as radio:
            outcome = desk.run(*words, "--radio", radio)
    else:
        outcome = desk.run(*words, "--radio", way)
        assert (dongle.transfer_bytes, dongle.claimed) == (65536, False)
    assert (outcome.status, outcome.epcs, outcome.summary["overflows"]) == (0, set(room.epcs), 0)


@isolated("hackrf")
def test_doctor_passes_a_hackrf_with_a_dongle(tmp_path):
    desk = Desk(tags=2, emitters=1)
    desk.dongle()
    desk.hackrf()
    sys.modules["usb.core"] = None  # pyusb needs more of libusb than is faked
    config = ROOT / "configs/hackrf-dongle.toml"
    outcome = desk.run("doctor", "--config", config, "--region=etsi", f"--record={tmp_path}/air")
    assert outcome.status == 0 and outcome.summary["value"].startswith("2 tags were read")
