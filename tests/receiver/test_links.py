"""One bench over links and impairments: everything said is heard, and nothing else."""

import math

import numpy as np
import pytest

from reader.gen2.link import choose_link
from tests.support.air import Air, Scene, inventory
from tests.support.receiving import epcs_in, of_type, receive

DENSE = choose_link(250e3, "m4", 25e-6, pilot=True)
FASTEST = choose_link(640e3, "fm0", 6.25e-6)
SCENES = {
    "fm0": Scene(clock_error=0.04),
    "fm0-pilot": Scene(link=choose_link(pilot=True)),
    "m2": Scene(link=choose_link(80e3, "m2")),
    "m8-pilot": Scene(link=choose_link(160e3, "m8", pilot=True), clock_error=0.07),
    "dense-prask": Scene(link=DENSE, modulation="prask", clock_error=0.1, rate_hz=2.4e6),
    "dense-ssb": Scene(link=DENSE, modulation="ssb", clock_error=0.1, rate_hz=4e6),
    "640k": Scene(link=FASTEST, clock_error=0.15, rate_hz=8e6),
    "640k-dongle": Scene(link=FASTEST, clock_error=0.15, rate_hz=2.4e6),
    "widest-clocks": Scene(link=choose_link(426e3, "m2"), clock_error=0.19, rate_hz=4e6),
    "drift": Scene(clock_error=0.04, clock_drift=0.025),
    "rough-edges": Scene(duty=0.05, edge_chips=0.4),
    "shallow-pulses": Scene(depth=0.8, pulse_tari=0.3, edge_tari=0.3),
    "long-delimiter": Scene(delimiter_s=15e-6),
    "slow-rate": Scene(rate_hz=250e3),
    "decimated": Scene(rate_hz=10e6),
    "offset-and-dc": Scene(cfo_hz=27e3, dc=0.1 - 0.05j, linewidth_hz=0.05),
    "offset-high": Scene(cfo_hz=100e3),
    "offset-low": Scene(cfo_hz=-100e3, modulation="prask"),
    "60-db-under": Scene(leak_db=60),
    "strong-tag": Scene(leak_db=12),
    "faint-carrier": Scene(carrier=0.004),
    "noiseless": Scene(ebn0_db=math.inf),
    "two-antennas": Scene(antennas=2, cfo_hz=5e3, dc=0.02),
}


@pytest.mark.parametrize("scene", SCENES.values(), ids=SCENES)
def test_hears_every_frame_and_measures_it(scene):
    recording = inventory(scene, [1, 0, 1, 1, 0, 1])
    records = receive(recording)

    commands = of_type(records, "command")
    assert [command.name for command in commands] == [sent.name for sent in recording.commands]
    assert [command.t for command in commands] == pytest.approx([sent.t for sent in recording.commands], abs=3e-6)
    assert [slot.values for slot in of_type(records, "rn16")] == [slot for slot in recording.slots if slot]
    assert epcs_in(records) == recording.epcs
    for read, sent in zip(of_type(records, "read"), recording.reads, strict=True):
        assert read.t == pytest.approx(sent.t, abs=0.3 / scene.link.blf_hz)
        assert read.blf_hz == pytest.approx(sent.tag.blf_hz, rel=0.02)
        assert abs(np.angle(np.exp(1j * (read.phase_rad - sent.tag.phase_rad)))) < 0.2
        assert read.encoding == scene.link.encoding
    assert records[-1].failures == {}
    assert records[-1].slots == {"0": 3, "1": 4, "2": 0, "3": 0, "4": 0, "5": 0}


@pytest.mark.parametrize("ebn0_db", [15, 40])
@pytest.mark.parametrize("encoding", ["fm0", "m4"])
def test_level_and_snr_are_in_their_stated_units(encoding, ebn0_db):
    scene = Scene(link=choose_link(encoding=encoding), carrier=0.5, leak_db=30, ebn0_db=ebn0_db)
    reads = of_type(receive(inventory(scene, [1] * 12)), "read")
    assert np.mean([read.rssi_dbfs for read in reads]) == pytest.approx(20 * math.log10(0.5) - 30, abs=0.5)
    assert np.mean([read.snr_db for read in reads]) == pytest.approx(ebn0_db, abs=0.7 if ebn0_db < 20 else 1)


@pytest.mark.parametrize(("encoding", "ebn0_db"), [("fm0", 7.6), ("m2", 10.0)])
def test_reads_nine_in_ten_within_six_tenths_of_a_db_of_ideal(encoding, ebn0_db):
    scene = Scene(link=choose_link(80e3, encoding), ebn0_db=ebn0_db, clock_error=0.04)
    recording = inventory(scene, [1] * 200)
    epcs = epcs_in(receive(recording))
    assert set(epcs) <= set(recording.epcs)
    assert len(epcs) >= 180


def test_a_second_antenna_reads_what_one_cannot():
    recording = inventory(Scene(link=choose_link(80e3), antennas=2, ebn0_db=5.5), [1] * 40)
    one = receive(recording, np.ascontiguousarray(recording.samples()[:, :1]), antennas=1)
    assert len(epcs_in(one)) < 28
    assert len(epcs_in(receive(recording))) > 35


def test_epcs_of_every_length():
    recording = inventory(Scene(link=choose_link(160e3), clock_drift=0.025), [1] * 32, words=range(32))
    assert epcs_in(receive(recording)) == recording.epcs


@pytest.mark.parametrize("xpc", ["0041", "80011234"])
def test_xpc_words_are_not_part_of_the_epc(xpc):
    air = Air()
    air.wait(2e-3)
    air.query()
    air.slot(air.tag("ABCD0123", xpc=xpc))
    (read,) = of_type(receive(air.render()), "read")
    assert (read.epc, read.xpc) == ("ABCD0123", xpc)


def test_follows_a_carrier_that_returns_on_other_offsets():
    air = Air(Scene(link=DENSE, modulation="prask", rate_hz=2.4e6, dc=0.01, cfo_hz=20e3, leak_db=26))
    air.wait(2e-3)
    for offset_hz in (-60e3, 300, 31e3, 0, -15.6e3, 90e3):
        air.query()
        air.slot(air.tag())
        air.gap(2e-3, offset_hz)
    recording = air.render()
    assert epcs_in(receive(recording, recording.samples(np.uint8))) == recording.epcs
