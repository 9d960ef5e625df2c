import ctypes
import threading
from contextlib import closing
from ctypes import byref, c_int, c_longlong, c_size_t, c_void_p

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from reader.errors import RadioError, UsageError
from reader.radio import soapy_device
from reader.radio.opening import RadioSettings, open_radio
from reader.radio.tap import Tap
from tests.support.processes import wait_for
from tests.support.scripted import STATUS_CALL, WRITE_CALL, read_once, write
from tests.support.standins import ScriptedReads, address_of, soapy_args

END_BURST, MORE_FRAGMENTS, TIME_ERROR, UNDERFLOW = 2, 32, -6, -7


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
    assert {"rx0 agc 0", "rx0 dc 0", "rx0 iq 0", "rx0 gain 20", "tx0 frequency 866300000"} <= set(told)
    assert not any(line.startswith("tx0 gain") or "biastee" in line for line in told)
    assert (port.rate_hz, port.timestamps, notes) == (2e6, True, [])


def test_the_users_settings_reach_every_channel(set_up):
    settings = {"rx_gain_db": 7, "tx_gain_db": 9, "rx_antenna": "B", "tx_antenna": "A", "ppm": 10, "bias_tee": True}
    port, told, _ = set_up(antennas=2, args={"rx_channels": 2}, tx_stream_args="a=1", **settings)
    wanted = {"rx1 gain 7", "rx1 antenna B", "rx1 frequency 866291337.1", "rx0 biastee true"}
    assert wanted | {"tx0 gain 9", "tx0 antenna A", "tx setup CS16 a=1"} <= set(told)
    assert port.channels == 2 and told[-2] == "rx0 biastee false"


@pytest.mark.parametrize(
    ("driver", "args"), [("bladerf", "buflen=2048"), ("lime", "latency=0"), ("plutosdr", "bufflen=4096")]
)
def test_only_a_loop_with_a_deadline_gets_the_smallest_blocks(set_up, driver, args):
    assert {"rx setup CS16 ", "tx setup CS16 "} <= set(set_up(driver, low_latency=False)[1])
    port, told, notes = set_up(driver, args={"mtu": 2048})
    assert {f"rx setup CS16 {args}", f"tx setup CS16 {args}"} <= set(told)
    assert port.block_samples == 2048 and any("tracking" in note for note in notes) == (driver == "plutosdr")


def test_a_bladerf_has_true_timestamps_only_on_one_channel_and_never_waits_for_ever(set_up):
    assert [set_up("bladerf", count, args={"rx_channels": 2})[0].timestamps for count in (1, 2)] == [True, False]
    timeouts_us = []
    take = WRITE_CALL(lambda *arguments: timeouts_us.append(arguments[-1]) or 1)
    with closing(open_radio(soapy_args("bladerf", write=address_of(take)), RadioSettings())) as radio:
        assert write(radio.start_tx(2e6, 866.3e6), [0]) == 1
    assert timeouts_us == [1000]


@given(st.integers(1, 50), st.lists(st.integers(1, 120), max_size=20))
def test_reads_stop_at_the_end_of_a_block_and_flag_what_is_left_of_it(block, counts):
    with closing(open_radio(soapy_args("lime", mtu=block), RadioSettings())) as radio:
        port, done = radio.start_rx(2e6, 866.3e6, 1), 0
        for count in counts:
            got, _, flags, _ = read_once(port, count)
            assert got == min(count, block - done % block)
            done += got
            assert bool(flags & MORE_FRAGMENTS) == bool(done % block)


def test_a_failed_stream_is_explained_in_the_drivers_words():
    with closing(open_radio(soapy_args(broken=1), RadioSettings())) as radio:
        for port in (radio.start_rx(2e6, 866.3e6, 1), radio.start_tx(2e6, 866.3e6)):
            assert port.explain().startswith("Its driver says: the FPGA is too hot. ")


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
        ({"driver": "bladerf", "args": {"absent": 1}}, RadioError, "no device found.*FPGA image"),
        ({"args": {"tx_channels": 0}}, UsageError, "cannot power a tag"),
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

    writer, status = WRITE_CALL(take), STATUS_CALL(lambda *_: events.pop(0))
    args = soapy_args(write=address_of(writer), status=address_of(status), full_scale=full_scale, most=most)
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
