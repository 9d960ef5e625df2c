"""Radios with blocks, long round trips and a host that stalls."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from reader.gen2.commands import build_command
from tests.radio.test_simulated import END_BURST, TIMEOUT, UNDERFLOW, carrier, lit, started
from tests.support.air import Scene, modulate
from tests.support.scripted import AMPLITUDE, read, read_once, statuses, write

BLOCK = 131072


def test_a_hackrf_sends_only_whole_blocks_at_fixed_times():
    room, _, rx, tx = started(radio="hackrf")
    assert (tx.block_samples, tx.ends_bursts, tx.clock, rx.timestamps) == (BLOCK, False, 0, False)
    assert write(tx, carrier(1000), END_BURST) == 1000 and not len(lit(read(rx, 49_152)))
    write(tx, np.zeros(BLOCK - 1000))
    first = lit(read(rx, 147_456))
    assert (first[0], len(first)) == pytest.approx((20_000, 1000), abs=3)
    write(tx, carrier(BLOCK))
    assert 147_456 + lit(read(rx, 300_000))[0] - first[0] == pytest.approx(2 * BLOCK, abs=5)
    assert statuses(tx) == [UNDERFLOW] * 2 and room.truth().faults == {"underflows": 1}  # only one cut a carrier


def test_a_hackrf_queues_fifteen_blocks_until_it_is_switched_off():
    room, radio, rx, tx = started(radio="hackrf")
    assert write(tx, carrier(16 * BLOCK)) == 15 * BLOCK <= tx.queue_samples and write(tx, carrier(1)) == TIMEOUT
    read(rx, 32_768)
    tx.switch(False)
    radio.close()
    assert [dwell.total_s for dwell in room.truth().dwells.values()] == pytest.approx([0.0164], abs=2e-4)


def test_a_pluto_pads_a_block_at_an_end_of_burst_and_reports_nothing():
    room, _, rx, tx = started(radio="pluto")
    write(tx, carrier(5000))
    assert lit(read(rx, 12_288)).tolist() == list(range(6000, 10_096))
    write(tx, carrier(0), END_BURST)
    assert lit(read(rx, 12_288)).tolist() == list(range(6000, 6904))
    assert read_once(rx, 100)[::2] == (100, 0) and room.truth().faults == {"underflows": 1}


@pytest.mark.parametrize("radio", ["usrp", "hackrf", "pluto"])
def test_tags_hear_a_query_through_a_round_trip_of_a_second(radio):
    room, _, rx, tx = started(radio=radio, latency_us=1e6, tags=1)
    query = build_command("Query", dr="8", encoding="fm0", pilot=False, sel="all", session=0, target="A", q=0)
    burst = AMPLITUDE * np.r_[np.ones(4000), modulate(Scene(), query, 2000)]
    padded = np.pad(burst, (0, -len(burst) % tx.block_samples))
    assert write(tx, padded, END_BURST) == len(padded)
    assert lit(np.hstack([read(rx, 10_100) for _ in range(200)]))[0] == pytest.approx(2_000_000, abs=30)
    assert room.truth().slots[:2] == [0, 1]


def test_a_host_that_stalls_runs_a_short_queue_dry():
    def underflows(stalls_per_s):
        room, _, rx, tx = started(stalls_per_s=stalls_per_s, stall_s=0.01)
        write(tx, carrier(4000))
        for _ in range(300):
            write(tx, carrier(1000))
            read(rx, 1000)
        return room.truth().faults.get("underflows", 0)

    assert underflows(0) == 0 < underflows(100)


@settings(max_examples=25)
@given(st.lists(st.tuples(st.integers(0, 150_000), st.integers(0, 30_000), st.sampled_from([0, 2, 6])), max_size=6))
def test_a_pluto_sends_what_it_takes_and_no_more(steps):
    _, _, rx, tx = started(radio="pluto", tags=0)
    taken = heard = 0
    for written, wanted, flags in [*steps, (0, 90_000, 0), (0, 20_000, END_BURST)]:
        taken += max(write(tx, carrier(written), flags), 0)
        heard += len(lit(read(rx, wanted)))
    assert heard == taken
