import time
from contextlib import closing

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from reader.errors import RadioError
from reader.radio import tap
from reader.radio.opening import RadioSettings, open_radio
from tests.support.standins import ScriptedReads, soapy_args

RATE_HZ = 2.4e6
SAMPLES = np.arange(4000, dtype=np.int16).reshape(-1, 2, 2)


def opened(reads, **args):
    return closing(open_radio(soapy_args(read=reads.address, rx_channels=2, **args), RadioSettings()))


@given(st.lists(st.tuples(st.integers(1, 100), st.sampled_from([0, 0, 2, 5000])), max_size=10), st.integers(1, 300))
def test_partial_reads_are_joined_and_gaps_are_measured_however_they_are_cut(pieces, count):
    steps, wanted, position = [SAMPLES[:1]], {}, 1
    for size, lost in pieces:
        steps += [("lose", lost), tap.OVERFLOW if lost > 2 else tap.TIMEOUT, SAMPLES[position : position + size]]
        wanted |= {position: lost} if lost else {}
        position += size
    reads, segments = ScriptedReads(steps, RATE_HZ), []
    with opened(reads, most=37) as radio:
        source = tap.Tap(radio.start_rx(RATE_HZ, 866.3e6, 2), radio.name)
        while reads.steps:
            segments += source.read(count)
    assert np.array_equal(np.concatenate([segment.samples for segment in segments]), SAMPLES[:position])
    assert {s.samples[0, 0, 0] // 4: s.lost_before for s in segments if s.lost_before} == wanted
    assert source.overflows == len(wanted)


def test_without_timestamps_the_hosts_clock_sizes_a_gap(monkeypatch):
    now_s = 100.0
    monkeypatch.setattr(time, "monotonic", lambda: now_s)
    reads = ScriptedReads([SAMPLES, tap.OVERFLOW, SAMPLES], RATE_HZ)
    with opened(reads, has_time=0) as radio:
        source = tap.Tap(radio.start_rx(RATE_HZ, 866.3e6, 2), radio.name)
        source.read(2000)
        now_s += 0.5
        assert source.read(2000)[0].lost_before == 0.5 * RATE_HZ - len(SAMPLES)


@pytest.mark.parametrize(("code", "words"), [(tap.TIMEOUT, "no samples"), (tap.OVERFLOW, "no samples"), (-2, "broke")])
def test_a_dead_stream_is_noticed_after_its_last_samples_are_given(monkeypatch, code, words):
    monkeypatch.setattr(tap, "STALL_S", 0.02)
    reads = ScriptedReads([SAMPLES] + [code] * 100, RATE_HZ)
    with opened(reads) as radio:
        source = tap.Tap(radio.start_rx(RATE_HZ, 866.3e6, 2), radio.name)
        assert len(source.read(2000)[0].samples) == len(SAMPLES)
        with pytest.raises(RadioError, match=words):
            while reads.steps:
                source.read(2000)
