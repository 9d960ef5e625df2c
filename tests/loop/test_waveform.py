"""What is handed to the transmitter, against the standard's limits."""

from dataclasses import replace

import numpy as np
import pytest

from tests.support.rooms import inventory, room, samples_at, with_ports
from tests.support.scripted import WRITE_CALL
from tests.support.standins import address_of

END_BURST = 2


def transmitted(most=10**6, **settings):
    """The envelope of each burst, as a share of the carrier; and the outcome. A write takes `most` samples."""
    hall, bursts, keep = room(3, latency_us=50), [[]], []

    def spy(port):
        def write(device, stream, buffers, count, flags, time_ns, timeout_us):
            if count > most:
                flags[0] = 0
            last = flags[0] & END_BURST
            taken = WRITE_CALL(port.write)(device, stream, buffers, min(count, most), flags, time_ns, timeout_us)
            bursts[-1].append(np.hypot(*samples_at(buffers, taken).T.astype(float)) / (0.7 * 32767))
            if last:
                bursts.append([])
            return taken

        keep.append(WRITE_CALL(write))
        return replace(port, write=address_of(keep[-1]))

    outcome = inventory(hall, with_ports(hall, tx=spy), **settings)
    assert outcome.complete and bursts[-1] == []
    return [np.concatenate(pieces) for pieces in bursts[:-1]], outcome


def crossings_us(envelope, level, rate_hz):
    at = np.flatnonzero(np.diff(envelope > level))
    return (at + (level - envelope[at]) / (envelope[at + 1] - envelope[at])) / rate_hz * 1e6


@pytest.mark.parametrize(("blf_hz", "tari_us", "rate_hz"), [(40e3, 25, 1e6), (80e3, 12.5, 2.4e6), (160e3, 6.25, 2e6)])
def test_edges_depth_and_ramps_are_within_the_standard(blf_hz, tari_us, rate_hz):
    bursts, _ = transmitted(blf_hz=blf_hz, tari_us=tari_us, rate_hz=rate_hz)
    envelope = bursts[-1]
    floor = envelope[round(1e-3 * rate_hz) : -round(0.3e-3 * rate_hz)].min()
    assert envelope.max() <= 1 and 0 <= floor <= 0.2 and envelope[0] < 0.01 and envelope[-1] == 0
    low, middle, high = (crossings_us(envelope, floor + share * (1 - floor), rate_hz) for share in (0.1, 0.5, 0.9))
    edges_us = abs(high - low)
    assert edges_us[1:-1].min() > 0.15 * tari_us and edges_us[1:-1].max() <= 0.33 * tari_us
    assert 1 <= edges_us[0] <= 500 and 1 <= edges_us[-1] <= 500 and high[1] - high[0] >= 1500
    pulses_us = middle[2:-1:2] - middle[1:-1:2]
    is_delimiter, is_symbol = abs(pulses_us / 12.5 - 1) < 0.02, abs(pulses_us / (0.5 * tari_us) - 1) < 0.02
    assert is_delimiter.sum() >= 10 and all(is_delimiter | is_symbol)


def test_commands_keep_inside_the_dense_reader_mask():
    envelope = transmitted(tari_us=25)[0][-1]
    power = abs(np.fft.fft(envelope)) ** 2
    steps = np.round(np.fft.fftfreq(len(envelope), 1 / 2e6) / (2.5 / 25e-6))
    levels_db = [10 * np.log10(power[steps == step].sum() / power[steps == 0].sum()) for step in range(1, 6)]
    assert levels_db[0] <= -30 and levels_db[1] <= -60 and max(levels_db[2:]) <= -65


def test_partial_writes_change_nothing():
    whole, partial = transmitted()[0], transmitted(most=37)[0]
    assert len(whole) == len(partial) and all(map(np.array_equal, whole, partial))
