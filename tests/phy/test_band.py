"""Several readers on the channels of one band."""

import numpy as np
import pytest

from reader.gen2.link import choose_link
from reader.phy.band import BandReceiver
from reader.phy.frames import Origin
from tests.support.air import Scene, inventory, quantise, reads_in

RATE_HZ, TUNING_HZ = 2.4e6, 866.6e6
CHANNELS_HZ = (865.7e6, 866.3e6, 866.9e6, 867.5e6)
LINKS = (choose_link(250e3, "m4"), choose_link(), choose_link(160e3, "m2"), choose_link(200e3, "m4"))
COUNT = 96_000


def reader(channel, carrier, antennas=1):
    offset_hz = CHANNELS_HZ[channel] - TUNING_HZ + 20e3
    scene = Scene(
        channel, RATE_HZ, antennas, LINKS[channel], carrier=carrier, cfo_hz=offset_hz, leak_db=22, edge_tari=0.33
    )
    return inventory(scene, [1, 0, 1, 1])


def hear(signal, cuts, antennas=1):
    receiver = BandReceiver(RATE_HZ, TUNING_HZ, CHANNELS_HZ, antennas=antennas)
    receiver.origin = Origin(frequency_hz=TUNING_HZ)
    samples = quantise(np.stack([signal.real, signal.imag], axis=-1), np.int16)
    records = [record for block in np.split(samples, cuts) for record in receiver.push(block)]
    peak_fs = receiver.take_peak_fs()
    return records + receiver.finish(), " ".join(receiver.take_notes()), peak_fs


def mixed(*placed):
    signal = np.zeros((COUNT, placed[0][1].scene.antennas), complex)
    for start, each in placed:
        signal[start : start + len(each.signal)] += each.signal
    return signal


@pytest.mark.parametrize(
    ("carriers", "antennas"), [({0: 0.3, 1: 0.3}, 1), ({1: 0.1, 2: 0.4}, 2), ({0: 0.2, 1: 0.2, 3: 0.15}, 1)]
)
def test_readers_that_talk_at_once_are_all_heard(carriers, antennas):
    readers = {channel: reader(channel, carrier, antennas) for channel, carrier in carriers.items()}
    records, notes, peak_fs = hear(mixed(*((0, each) for each in readers.values())), [20_001, 20_050, 33_333], antennas)
    for channel, each in readers.items():
        reads = [read for read in reads_in(records) if read.frequency_hz == CHANNELS_HZ[channel]]
        assert [read.epc for read in reads] == each.epcs
        assert [read.t for read in reads] == pytest.approx([reply.t for reply in each.reads], abs=5e-6)
        assert [read.rssi_dbfs for read in reads] == pytest.approx([20 * np.log10(carriers[channel]) - 22] * 3, abs=3)
    summary = records[-1]
    assert (summary.reads, summary.slots["1"], summary.lost_samples) == (3 * len(readers), 3 * len(readers), 0)
    assert summary.air_s == COUNT / RATE_HZ and peak_fs > 0.4 and "No Gen2" not in notes


@pytest.mark.parametrize("blf_hz", [40e3, 200e3, 400e3])
def test_a_lone_reader_with_an_image_and_sharp_edges_is_not_parted(blf_hz):
    scene = Scene(rate_hz=RATE_HZ, link=choose_link(blf_hz), cfo_hz=-300e3, edge_tari=0, ebn0_db=35)
    signal = (lone := inventory(scene, [1] + [0] * 60 + [1])).signal
    records, notes, _ = hear(signal + 0.02 * signal.conj(), [])
    assert [read.epc for read in reads_in(records)] == lone.epcs and "On 866" not in notes


def test_the_band_is_heard_whole_again_once_the_others_stop(monkeypatch):
    monkeypatch.setattr("reader.phy.band._STAY_APART_S", 0.0)
    first, second, last = reader(0, 0.3), reader(2, 0.3), reader(3, 0.3)
    records, notes, _ = hear(mixed((0, first), (0, second), (48_000, last)), [44_000])
    assert {read.epc for read in reads_in(records)} == {*first.epcs, *second.epcs, *last.epcs}
    assert reads_in(records)[-1].t == pytest.approx(0.02 + last.reads[-1].t, abs=5e-6) and "On 867.5" not in notes
