import ctypes.util
import sys
import time
from contextlib import closing

import numpy as np
import pytest

from reader.errors import RadioError, UsageError
from reader.radio import rtl_usb
from reader.radio.opening import RadioSettings, open_radio
from reader.radio.rtl_tcp import parse_address
from reader.radio.tap import Tap
from tests.support.processes import wait_for
from tests.support.standins import TcpDongle, usb_dongles

BYTES = np.random.default_rng(1).integers(0, 256, 3 << 20, dtype=np.uint8).tobytes()


def started(radio):
    return Tap(radio.start_rx(2.4e6, 866.3e6, 1), radio.name)


def read_bytes(tap, size, at_once=777):
    pieces, deadline = [], time.monotonic() + 20
    while size and time.monotonic() < deadline:
        for segment in tap.read(min(at_once, size // 2)):
            assert not np.any(segment.samples % 256 - 128)
            pieces.append(((segment.samples >> 8) + 128).astype(np.uint8).tobytes())
            size -= len(pieces[-1])
    return b"".join(pieces)


def test_pyrtlsdr_loads_against_the_installed_librtlsdr():
    if not ctypes.util.find_library("rtlsdr"):
        pytest.skip("needs the apt package librtlsdr0")
    rtl_usb.librtlsdr.cache_clear()
    assert rtl_usb.librtlsdr().rtlsdr_set_bias_tee(None, 0) == -1


def test_a_missing_pyrtlsdr_is_named(monkeypatch):
    rtl_usb.librtlsdr.cache_clear()
    monkeypatch.setitem(sys.modules, "rtlsdr", None)
    with pytest.raises(RadioError, match="pip install 'pyrtlsdr"):
        open_radio("rtl:0", RadioSettings())


def test_usb_settings_and_an_immediate_close():
    with usb_dongles() as state:
        with closing(open_radio("rtl:0", RadioSettings(rx_gain_db=21, ppm=-20, bias_tee=True))) as radio:
            started(radio)
            assert (state.frequency, state.rate, state.gain, state.bias_tee) == (866_317_326, 2_400_000, 197, 1)
            assert (state.gain_mode, state.agc, radio.rx_gain_db(), radio.rx_gain_range_db()) == (1, 0, 19.7, (0, 49.6))
        assert (state.is_open, state.streaming, state.bias_tee) == (0, 0, 0)
        assert (state.transfers, state.transfer_bytes) == (256, 512)


def test_usb_samples_arrive_whole_while_the_ring_wraps():
    settings, step = RadioSettings(rx_stream_args="bufflen=1536"), 1536 * 500
    with usb_dongles(BYTES) as state, closing(open_radio("rtl:", settings)) as radio:
        state.released = 0
        tap = started(radio)
        for start in range(0, 3 * step, step):
            state.released += step
            assert read_bytes(tap, step, 7777) == BYTES[start : start + step]
        assert tap.overflows == 0


def test_a_full_ring_is_one_overflow_and_the_stream_goes_on():
    with usb_dongles(BYTES) as state, closing(open_radio("rtl:0", RadioSettings())) as radio:
        state.released = 2 << 20
        tap = started(radio)
        wait_for(lambda: state.played == state.released, "the transfers")
        assert tap.read(100) == []
        state.released += 1024
        assert read_bytes(tap, 1024) == BYTES[2 << 20 :][:1024]
        assert tap.overflows == 1


def test_an_unplugged_dongle_gives_its_last_samples_and_then_fails():
    with usb_dongles(BYTES[:1024]) as state, closing(open_radio("rtl:0", RadioSettings())) as radio:
        tap = started(radio)
        wait_for(lambda: state.played == 1024, "the transfers")
        state.unplugged = 1
        assert read_bytes(tap, 1024) == BYTES[:1024]
        with pytest.raises(RadioError, match="broke off"):
            read_bytes(tap, 2)
        with pytest.raises(RadioError, match="tuner gain"):
            radio.set_rx_gain_db(0)


@pytest.mark.parametrize(("which", "index"), [("1", 1), ("00000001", 0), ("00000000", 1)])
def test_a_dongle_is_chosen_by_index_or_serial(which, index):
    with usb_dongles() as state:
        open_radio(f"rtl:{which}", RadioSettings()).close()
        assert state.open_index == index


@pytest.mark.parametrize(
    ("which", "fault", "words"),
    [
        ("2", {}, r"rtl:1 \(serial 00000000\)"),
        ("0", {"dongles": 0}, "No RTL-SDR is plugged in"),
        ("0", {"open_error": -6}, "dvb_usb_rtl28xxu"),
        ("0", {"open_error": -3}, "plugdev"),
    ],
)
def test_a_dongle_that_will_not_open_is_explained(which, fault, words):
    with usb_dongles() as state, pytest.raises(RadioError, match=words):
        for name, value in fault.items():
            setattr(state, name, value)
        open_radio(f"rtl:{which}", RadioSettings())


@pytest.mark.parametrize(
    ("settings", "start", "words"),
    [
        ({}, (500e3, 866e6, 1), "--rate"),
        ({}, (2e6, 866.3, 1), "--freq"),
        ({}, (2e6, 866e6, 2), "one antenna"),
        ({"rx_gain_db": 60}, (2e6, 866e6, 1), "--gain"),
        ({"rx_stream_args": "bufflen=1000"}, (), "multiple of 512"),
        ({"rx_stream_args": "spp=64"}, (), "takes bufflen"),
        ({}, (2e6, 866e6, 1), "cannot power a tag"),
    ],
)
def test_what_a_dongle_cannot_do_is_refused(settings, start, words):
    with (
        usb_dongles(),
        pytest.raises(UsageError, match=words),
        closing(open_radio("rtl:0", RadioSettings(**settings))) as radio,
    ):
        radio.start_rx(*start)
        radio.start_tx(2e6, 866e6)


def test_tcp_samples_survive_being_split_inside_a_sample():
    cuts = [0, 1, 2, 5, 6, 9, 100_001, 200_000]
    pieces = [BYTES[cuts[k] : cuts[k + 1]] for k in range(len(cuts) - 1)]
    with TcpDongle(pieces, hang_up=True) as server, closing(open_radio(server.args, RadioSettings())) as radio:
        tap = started(radio)
        assert read_bytes(tap, 200_000, 40_000) == BYTES[:200_000]
        with pytest.raises(RadioError, match="broke off"):
            read_bytes(tap, 2)
    assert server.commands == [(2, 2_400_000), (1, 866_300_000), (3, 1), (8, 0), (4, 254)]


def test_a_negative_gain_is_sent_in_twos_complement():
    with (
        TcpDongle([], greeting=b"RTL0\0\0\0\1\0\0\0\x0e") as server,
        closing(open_radio(server.args, RadioSettings(rx_gain_db=-1))) as radio,
    ):
        assert started(radio).read(10) == []
    assert server.commands[-1] == (4, 2**32 - 10)


@pytest.mark.parametrize("greeting", [b"HTTP/1.1 400 Bad Request", b"RTL0"])
def test_another_kind_of_server_is_refused_and_sent_nothing(greeting):
    with TcpDongle([], greeting=greeting, hang_up=True) as server, pytest.raises(RadioError, match="did not greet"):
        open_radio(server.args, RadioSettings())
    assert server.commands == []


def test_tcp_addresses():
    assert parse_address("pi.local") == ("pi.local", 1234)
    assert parse_address("[::1]:99") == ("::1", 99)
    for wrong in ("", ":1234", "pi:0", "pi:70000", "pi:x", "//pi:1234"):
        with pytest.raises(UsageError, match="HOST:PORT"):
            parse_address(wrong)
