import threading
from contextlib import closing

import numpy as np
import pytest

from reader.errors import RadioError, UsageError
from reader.radio import reopening, tap
from reader.radio.opening import RadioSettings, open_radio
from reader.radio.tap import Tap
from tests.drivers.desk import Desk, watch_threads
from tests.drivers.fakes.usb import BUSY, DENIED
from tests.drivers.isolation import isolated
from tests.support.processes import wait_for

BOTH_WAYS = pytest.mark.parametrize("args", ["rtl:0", "driver=rtlsdr"])


class Counter:
    """In place of an antenna: I and Q count the samples."""

    at = 0

    def tune(self, *_):
        pass

    def hear(self, count):
        self.at += count
        pairs = np.arange(self.at - count, self.at).astype("<u2").view(np.int8).reshape(1, count, 2)
        return pairs.astype(np.int16) << 8


def started(radio):
    return Tap(radio.start_rx(2.4e6, 866.3e6, 1), radio.name)


def counts(receiver, count):
    pieces = []
    while count:
        pieces += [segment.samples for segment in receiver.read(min(count, 7777))] or [np.zeros((0, 1, 2), np.int16)]
        count -= len(pieces[-1])
    return (np.concatenate(pieces) >> 8).astype(np.int8).view("<u2").ravel()


@BOTH_WAYS
@isolated("rtlsdr")
def test_settings_reach_the_chips_and_are_undone(args):
    dongle = Desk(emitters=1).dongle()
    with closing(open_radio(args, RadioSettings(rx_gain_db=21, ppm=-20, bias_tee=True))) as radio:
        threads_are_raised = watch_threads()
        port = radio.start_rx(2.4e6, 866.3e6, 1)
        assert Tap(port, radio.name).read(1000) and threads_are_raised()
        assert dongle.frequency_hz == pytest.approx(866_317_326, abs=500)
        assert dongle.gain_db == pytest.approx(21, abs=3)
        assert (dongle.rate_hz, dongle.automatic_gain, dongle.bias_tee) == (2_400_000, False, True)
        wait_for(lambda: dongle.most_in_flight == 256, "the transfers")
        assert (dongle.transfer_bytes, port.timestamps, radio.rx_gain_range_db()) == (512, False, (0, 49.6))
        with pytest.raises(UsageError, match="cannot power a tag"):
            radio.start_tx(2e6, 866.3e6)
    assert (dongle.claimed, dongle.bias_tee) == (False, False)


@isolated()
def test_samples_arrive_whole_while_the_ring_wraps_and_a_full_ring_is_one_overflow():
    desk, counter = Desk(emitters=1), Counter()
    desk.dongle(counter)
    with closing(open_radio("rtl:", RadioSettings(rx_stream_args="bufflen=15360,asyncBuffs=4"))) as radio:
        receiver = started(radio)
        assert np.array_equal(counts(receiver, 7680 * 150), np.arange(7680 * 150).astype(np.uint16))
        assert receiver.overflows == 0
        desk.overflow()
        resumed_at = counter.at
        assert np.array_equal(counts(receiver, 100), np.arange(resumed_at, resumed_at + 100).astype(np.uint16))
        assert receiver.overflows == 1


@isolated()
def test_a_dongle_that_is_closed_as_its_stream_starts_is_released():
    desk = Desk(emitters=1)
    dongle = desk.dongle()
    with closing(open_radio("rtl:0", RadioSettings())) as radio:
        started(radio)
    assert not dongle.claimed and "usb" not in [thread.name for thread in threading.enumerate()]


@isolated()
def test_an_unplugged_dongle_gives_its_last_samples_and_then_says_that_it_is_gone():
    desk = Desk(emitters=1)
    dongle = desk.dongle(Counter())
    with closing(open_radio("rtl:0", RadioSettings())) as radio:
        receiver = started(radio)
        assert desk.step() == 256
        with desk.wires.lock:
            dongle.unplug()
        assert list(counts(receiver, 256)) == list(range(256))
        wait_for(lambda: "usb" not in [thread.name for thread in threading.enumerate()], "the driver to give up")
        with pytest.raises(RadioError, match=r"broke off.*dropped off USB"):
            counts(receiver, 1)
        with pytest.raises(RadioError, match="tuner gain"):
            radio.set_rx_gain_db(0)


@isolated()
def test_a_stalled_dongle_is_reopened_and_at_last_given_up():
    tap.STALL_S, reopening.PAUSES_S = 0.05, (0, 0, 0)
    desk = Desk(emitters=1)
    dongle = desk.dongle()
    dongle.deliver = lambda: 0
    outcome = desk.run("listen", "--radio", "rtl:0", "--freq", "866.3M")
    assert (outcome.status, dongle.claimed) == (3, False)
    assert "no samples" in outcome.notes and "still on USB" in outcome.notes and "(3 of 3)" in outcome.notes


@isolated("rtlsdr")
def test_a_dongle_is_chosen_by_index_or_serial_and_a_refusal_is_explained():
    def refusal(args):
        with pytest.raises(RadioError) as refused:
            open_radio(args, RadioSettings())
        return str(refused.value)

    desk = Desk(emitters=1)
    assert "No RTL-SDR is plugged in" in refusal("rtl:0")
    assert "plugged in" in refusal("driver=rtlsdr")
    dongles = [desk.dongle(serial=serial) for serial in ("00000001", "00000000")]
    for which, index in (("1", 1), ("00000001", 0), ("00000000", 1)):
        with closing(open_radio(f"rtl:{which}", RadioSettings())):
            assert [dongle.claimed for dongle in dongles] == [index == 0, index == 1]
    assert "rtl:1 (serial 00000000)" in refusal("rtl:2")
    dongles[0].claim_error = BUSY
    assert "dvb_usb_rtl28xxu" in refusal("rtl:0")
    dongles[0].open_error = DENIED
    assert "Permission is denied" in refusal("rtl:0") and "Permission is denied" in refusal("rtl:00000001")


@isolated()
def test_what_a_dongle_cannot_do_is_refused():
    Desk(emitters=1).dongle()
    for settings, start, words in (
        ({}, (500e3, 866e6, 1), "--rate"),
        ({}, (2e6, 866.3, 1), "--freq"),
        ({}, (2e6, 866e6, 2), "one antenna"),
        ({"rx_gain_db": 60}, (2e6, 866e6, 1), "--gain"),
        ({"rx_stream_args": "bufflen=1000"}, (), "multiple of 512"),
        ({"rx_stream_args": "spp=64"}, (), "takes bufflen"),
    ):
        with pytest.raises(UsageError, match=words), closing(open_radio("rtl:0", RadioSettings(**settings))) as radio:
            radio.start_rx(*start)


@isolated(programs={"rtl_tcp": "rtl-sdr"})
def test_rtl_tcp_is_waited_for_while_it_gets_over_its_last_client():
    desk = Desk(emitters=1)
    dongle = desk.dongle(Counter())
    with desk.rtl_tcp() as args:
        for frequency_hz in (866.3e6, 915e6):
            with closing(open_radio(args, RadioSettings())) as radio:
                receiver = Tap(radio.start_rx(2.4e6, frequency_hz, 1), radio.name)
                assert set(np.diff(counts(receiver, 1000))) == {1}
                wait_for(lambda hz=frequency_hz: abs(dongle.frequency_hz - hz) < 2000, "the tuning")
