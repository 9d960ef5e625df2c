"""One tag's replies, when its channel turns or something slower than its edges lies over it."""

from dataclasses import replace

import numpy as np
import pytest

from reader._ext.receiver.single import Single
from reader.gen2.link import choose_link
from reader.sim.slots import SlotSpec, make_slot
from tests.support.air import Air, Scene, inventory
from tests.support.receiving import epcs_in, of_type, receive

TEN_METRES_A_SECOND_HZ = 61


class MovingAir(Air):
    """Every tag moves at 10 m/s, towards the reader and away by turns."""

    def _reply(self, tag, bits, delay_s):
        end_s = super()._reply(tag, bits, delay_s)
        first, states, steps = self._backscatter.pop()
        turns = (-1) ** len(self.slots) * TEN_METRES_A_SECOND_HZ * np.arange(len(states)) / self.scene.rate_hz
        self._backscatter.append((first, states * np.exp(2j * np.pi * turns), steps))
        return end_s


def moving(scene, words):
    air = MovingAir(scene)
    air.wait(2e-3)
    for count in words:
        air.query()
        air.slot(air.tag(words=count))
    air.query()
    air.slot()
    return air.render()


@pytest.mark.parametrize("pilot", [False, True])
@pytest.mark.parametrize("encoding", ["fm0", "m2", "m4", "m8"])
def test_moving_tags_are_read_and_counted_once(encoding, pilot):
    link = replace(choose_link(40e3, encoding), pilot=pilot)
    recording = moving(Scene(rate_hz=400e3, link=link, ebn0_db=16), words=(6, 31, 6, 2))
    records = receive(recording)
    assert epcs_in(records) == recording.epcs
    assert [list(slot.values) for slot in of_type(records, "rn16") if slot.values] == recording.slots[:-1]


def test_a_moving_tag_keeps_its_level():
    scene = Scene(rate_hz=400e3, link=choose_link(40e3, "m8"), ebn0_db=30)
    still = [read.rssi_dbfs for read in of_type(receive(inventory(scene, [1, 1, 1])), "read")]
    moved = [read.rssi_dbfs for read in of_type(receive(moving(scene, words=(6, 6, 6))), "read")]
    assert moved == pytest.approx(still, abs=0.6)


def test_tags_are_read_under_another_reader_on_the_channel():
    scene = Scene(seed=3, leak_db=35)
    recording = inventory(scene, [1] * 20)
    other = Air(Scene(modulation="prask", edge_tari=0.3, pulse_tari=0.5, carrier=1, ebn0_db=np.inf, cfo_hz=2e3))
    other.wait(1e-3)
    while other.now_s < recording.seconds:
        other.command("ACK", rn16=int(other.rng.integers(1 << 16)))
        other.wait(other.rng.uniform(0.2e-3, 2e-3))
    intrusion = other.render().signal[: len(recording.signal)] * scene.carrier * 10 ** (-scene.leak_db / 20)
    found = epcs_in(receive(replace(recording, signal=recording.signal + intrusion), detector="single"))
    assert set(found) <= set(recording.epcs)
    assert len(found) >= 16


def test_a_slow_ripple_is_no_tag():
    rng, single, ghosts = np.random.default_rng(0), Single(), 0
    for _ in range(300):
        slot = make_slot(SlotSpec(tags=0, chip=25, ebn0_db=50), rng)
        ripple = 8 * np.sin(2 * np.pi * (np.arange(slot.samples.shape[1]) / rng.uniform(190, 250) + rng.random()))
        samples = np.ascontiguousarray(slot.samples + (ripple[:, None] * (1, 0)).round(), np.int16)
        ghosts += len(replace(slot, samples=samples, noise=150).harness().detect(single))
    assert ghosts <= 6
