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
from tests.support.standins import TcpDongle

BYTES = np.random.default_rng(1).integers(0, 256, 200_000, dtype=np.uint8).tobytes()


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


def test_a_missing_pyrtlsdr_is_named(monkeypatch):
    rtl_usb.librtlsdr.cache_clear()
    monkeypatch.setitem(sys.modules, "rtlsdr", None)
    with pytest.raises(RadioError, match="pip install 'pyrtlsdr"):
        open_radio("rtl:0", RadioSettings())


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
