import ctypes
import threading
from contextlib import closing
from ctypes import byref, c_int, c_longlong, c_size_t, c_void_p

import numpy as np
import pytest

from reader.errors import RadioError, UsageError
from reader.radio import soapy_device
from reader.radio.opening import RadioSettings, open_radio
from reader.radio.tap import Tap
from tests.support.processes import wait_for
from tests.support.scripted import STATUS_CALL, WRITE_CALL
from tests.support.standins import ScriptedReads, address_of, soapy_args

END_BURST, TIME_ERROR, UNDERFLOW = 2, -6, -7


@pytest.fixture
def set_up(tmp_path):
    """Starts a radio's streams and closes it. Gives the receive Port, what the driver was told, and the notes."""

    def run(driver="standin", antennas=1, transmit=True, args=None, **settings):
        log, notes = tmp_path / "log", []
        radio = open_radio(soapy_args(driver, log=log, **args or {}), RadioSettings(**settings), notes.append)
        with closing(radio):
            port = radio.start_rx(2e6, 866.3e6, antennas)
            if transmit:
                radio.start_tx(2e6, 866.3e6)
        radio.close()
        return port, log.read_text().splitlines(), notes

    return run


def test_automatic_loops_are_off_and_the_transmit_gain_is_left_alone(set_up):
    port, told, notes = set_up()
    assert {"rx0 agc 0", "rx0 dc 0", "rx0 gain 20", "tx0 frequency 866300000"} <= set(told)
    assert not any(line.startswith("tx0 gain") or "biastee" in line for line in told)
    assert (port.rate_hz, port.timestamps, notes) == (2e6, True, [])


def test_the_users_settings_reach_every_channel(set_up):
    settings = {"rx_gain_db": 7, "tx_gain_db": 9, "rx_antenna": "B", "tx_antenna": "A", "ppm": 10, "bias_tee": True}
    port, told, _ = set_up(antennas=2, args={"rx_channels": 2}, tx_stream_args="a=1", **settings)
    wanted = {"rx1 gain 7", "rx1 antenna B", "rx1 frequency 866291337.1", "rx0 biastee true"}
    assert wanted | {"tx0 gain 9", "tx0 antenna A", "tx setup CS16 a=1"} <= set(told)
    assert port.channels == 2 and told[-2] == "rx0 biastee false"


def test_rtlsdr_gets_small_transfers_and_its_timestamps_are_not_trusted(set_up):
    port, told, _ = set_up("rtlsdr", transmit=False, rx_stream_args="asyncBuffs=9")
    assert {"rx setup CS16 asyncBuffs=9, buffers=2048, bufflen=512", "rx0 digital_agc false"} <= set(told)
    assert not port.timestamps and not port.clock


def test_a_listener_keeps_large_buffers(set_up):
    assert "rx setup CS16 " in set_up("uhd", transmit=False, low_latency=False)[1]


def test_settings_that_read_back_differently_are_reported(set_up):
    port, _, notes = set_up(transmit=False, args={"only_rate": 1.92e6, "deaf": "gain"}, rx_gain_db=30)
    assert port.rate_hz == 1.92e6
    assert notes == ["standin: the receive rate is 1.92 MS/s, not 2", "standin: the receive gain is 0 dB, not 30"]


def test_the_transmitter_stops_first_and_a_lost_device_is_still_released(set_up):
    assert set_up(args={"refuse_stop": 1})[1][-3:] == ["tx deactivate", "rx deactivate", "unmake"]


def test_a_driver_that_hangs_as_it_closes_is_left_behind(set_up, monkeypatch, tmp_path):
    monkeypatch.setattr(soapy_device, "CLOSE_S", 0.01)
    released = threading.Event()
    hang = ctypes.CFUNCTYPE(None)(lambda: released.wait(20) and None)
    assert "unmake" not in set_up(args={"on_stop": address_of(hang)})[1]
    released.set()
    wait_for(lambda: "unmake" in (tmp_path / "log").read_text(), "the driver to finish")


@pytest.mark.parametrize(
    ("case", "kind", "words"),
    [
        ({"driver": "nonesuch"}, RadioError, "soapysdr0.8-module-nonesuch"),
        ({"driver": "rtlsdr", "args": {"absent": 1}}, RadioError, "no device found.*DVB"),
        ({"driver": "rtlsdr", "args": {"tx_channels": 0}}, UsageError, "cannot power a tag"),
        ({"args": {"refuse_start": 1}}, RadioError, "NOT_SUPPORTED"),
        ({"args": {"duplex": 0}}, UsageError, "half duplex"),
        ({"args": {"deaf": "rate"}}, UsageError, "reads back 0 MS/s"),
        ({"args": {"deaf": "frequency"}}, UsageError, "reads back 0 MHz"),
        ({"args": {"deaf": "antenna"}, "rx_antenna": "A"}, UsageError, "reads back"),
        ({"args": {"deaf": "biastee"}, "bias_tee": True}, UsageError, "--bias-tee"),
        ({"antennas": 2}, UsageError, "--antennas"),
        ({"tx_antenna": "C"}, UsageError, "it has A, B"),
        ({"tx_gain_db": 41}, UsageError, "0 to 40 dB"),
        ({"rx_stream_args": "spp"}, UsageError, "key=value"),
    ],
)
def test_refusals_name_their_cause(set_up, case, kind, words):
    with pytest.raises(kind, match=words):
        set_up(**case)


@pytest.mark.parametrize("args", ["", "uhd", "addr=192.0.2.1", "driver=", "rtlsdr:0"])
def test_nothing_is_searched_for_without_a_driver(args):
    with pytest.raises(UsageError, match="names no radio"):
        open_radio(args, RadioSettings())


def test_a_drivers_chatter_is_dropped_and_its_warning_is_told_once(capfd):
    notes = []
    with closing(open_radio(soapy_args(chatty=1, most=10), RadioSettings(), notes.append)) as radio:
        Tap(radio.start_rx(2e6, 866.3e6, 1), radio.name).read(1000)
        ctypes.CDLL(None).fflush(None)
    assert notes == ["standin: running warm"]
    assert capfd.readouterr().err == ""


def test_twelve_bit_samples_are_read_at_full_scale():
    reads = ScriptedReads([np.array([[[2047, -2048], [1, -1]], [[4000, -4000], [0, 5]]], np.int16)], 2e6)
    args = soapy_args(read=reads.address, full_scale=2048, rx_channels=2)
    with closing(open_radio(args, RadioSettings())) as radio:
        (segment,) = Tap(radio.start_rx(2e6, 866.3e6, 2), radio.name).read(2)
    assert segment.samples.tolist() == [[[32752, -32768], [16, -16]], [[32767, -32768], [0, 80]]]


@pytest.mark.parametrize(("full_scale", "most", "shift"), [(32768, 3000, 0), (2048, 10**6, 4)])
def test_partial_writes_lose_nothing_and_transmit_faults_come_through(full_scale, most, shift):
    written, ends, events = [], [], [UNDERFLOW, TIME_ERROR, -1]

    def take(_device, _stream, buffers, count, flags, *_):
        written.append(ctypes.string_at(buffers[0], 4 * count))
        ends.append(flags[0])
        return count

    write, status = WRITE_CALL(take), STATUS_CALL(lambda *_: events.pop(0))
    args = soapy_args(write=address_of(write), status=address_of(status), full_scale=full_scale, most=most)
    samples = np.random.default_rng(1).integers(-32768, 32768, (10_000, 2), dtype=np.int16)
    with closing(open_radio(args, RadioSettings())) as radio:
        port, done = radio.start_tx(2e6, 866.3e6), 0
        while done < len(samples):
            rest, flags = c_void_p(samples[done:].ctypes.data), c_int(END_BURST)
            done += WRITE_CALL(port.write)(port.device, port.stream, rest, len(samples) - done, flags, 0, 0)
        poll = STATUS_CALL(port.status)
        codes = [poll(port.device, port.stream, byref(c_size_t()), c_int(), c_longlong(), 0) for _ in range(3)]
    assert b"".join(written) == (samples >> shift).tobytes()
    assert len(ends) > 2 and ends == [0] * (len(ends) - 1) + [END_BURST]
    assert codes == [UNDERFLOW, TIME_ERROR, -1]
