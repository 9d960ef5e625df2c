"""The simulated room as a radio: streams, levels, faults and limits."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from reader.errors import RadioError, UsageError
from reader.radio.simulated import SimulatedRoom
from reader.sim.settings import Fault, RoomSettings
from tests.support.scripted import AMPLITUDE, FREQUENCY_HZ, ScriptedReader, read, read_once, statuses, write

END_BURST, HAS_TIME, MORE_FRAGMENTS = 2, 4, 32
TIMEOUT, STREAM_ERROR, OVERFLOW, TIME_ERROR, UNDERFLOW = -1, -2, -4, -6, -7


def started(rate_hz=2e6, antennas=1, **settings):
    room = SimulatedRoom(RoomSettings(**settings))
    radio = room.open_radio()
    rx = radio.start_rx(rate_hz, FREQUENCY_HZ, antennas)
    emitters = [room.open_emitter(number) for number in range(room.settings.emitters)] or [radio]
    return room, radio, rx, *(emitter.start_tx(2e6, FREQUENCY_HZ) for emitter in emitters)


def carrier(count):
    return np.full(count, AMPLITUDE)


def lit(samples):
    return np.flatnonzero(abs(samples[0]) > 0.2)


def test_a_seed_repeats_exactly():
    def heard(seed):
        reader = ScriptedReader(tags=1, seed=seed, noise_dbm_hz=-135)
        return reader.query(), reader.heard.tobytes(), reader.room.epcs[0]

    assert heard(5) == heard(5)
    assert all(one != other for one, other in zip(heard(5), heard(6), strict=True))


def test_a_write_is_heard_one_round_trip_later():
    _, _, rx, tx = started(latency_us=350)
    read(rx, 1000)
    write(tx, carrier(300), END_BURST)
    assert lit(read(rx, 2000)).tolist() == list(range(700, 1000))
    assert statuses(tx) == [0]


def test_a_dry_queue_drops_the_carrier_and_says_so():
    room, _, rx, tx = started()
    write(tx, carrier(1000))
    read(rx, 1100)
    write(tx, carrier(1000), END_BURST)
    assert lit(read(rx, 2000)).tolist() == [*range(300), *range(400, 1400)]
    assert statuses(tx) == [UNDERFLOW, 0] and room.truth().faults["underflows"] == 1


def test_a_timed_burst_starts_on_time_and_a_late_one_is_dropped():
    _, _, rx, tx = started()
    assert write(tx, carrier(100), HAS_TIME, 100_000) == write(tx, carrier(100), END_BURST) == 100
    write(tx, carrier(100), HAS_TIME | END_BURST, 1_000_000)
    assert lit(read(rx, 3000)).tolist() == list(range(2000, 2100))
    assert statuses(tx) == [TIME_ERROR, 0]
    assert read_once(rx, 1)[2:] == (HAS_TIME, 1_500_000)


def test_a_full_queue_takes_part_and_then_nothing():
    *_, tx = started()
    assert 100_000 < write(tx, carrier(200_000)) < 200_000
    assert write(tx, carrier(1)) == TIMEOUT


def test_gain_scales_the_signal_until_it_clips():
    _, radio, rx, tx = started(latency_us=10, antennas=2)
    write(tx, carrier(5000))
    usual = read(rx, 1000)[:, 100:]
    radio.set_rx_gain_db(radio.rx_gain_db() - 6.02)
    assert read(rx, 1000).mean(axis=1) == pytest.approx(usual.mean(axis=1) / 2, abs=2e-3)
    assert abs(np.corrcoef(usual.real)[0, 1]) < 0.15
    radio.set_rx_gain_db(99)
    assert radio.rx_gain_db() == 50 and abs(read(rx, 1000).view(float)).max() > 0.999


def test_noise_is_white_and_gaussian_at_the_stated_density():
    _, _, rx, _ = started(noise_dbm_hz=-110)
    noise = read(rx, 1 << 18)[0]
    noise -= noise.mean()
    assert 10 * np.log10(noise.var() / 2e6) - 15 == pytest.approx(-110, abs=0.1)  # full scale is -15 dBm
    assert (noise.real**4).mean() / noise.real.var() ** 2 == pytest.approx(3, abs=0.1)
    bands = (abs(np.fft.fft(noise.reshape(-1, 32))) ** 2).mean(axis=0)
    assert bands.max() / bands.min() < 1.4


def test_a_dongle_has_eight_bits_blocks_and_an_offset_for_each_emitter():
    room, radio, rx, *emitters = started(2.4e6, emitters=3)
    assert read_once(rx, 100)[::2] == (100, MORE_FRAGMENTS) and read_once(rx, 1000)[::2] == (156, 0)
    offsets_hz = []
    for tx in emitters:
        write(tx, carrier(20_000), END_BURST)
        samples = read(rx, 30_000)
        assert len(lit(samples)) == pytest.approx(24_000, abs=3)
        assert set(samples.real.ravel() * 128 % 1) == {0.5}
        steady = samples[0, lit(samples)]
        offsets_hz.append(np.angle(np.vdot(steady[:-50], steady[50:])) / 50 / 2 / np.pi * 2.4e6)
    assert min(np.diff(sorted(offsets_hz))) > 20 and max(map(abs, offsets_hz)) < 9e3
    assert not rx.timestamps and room.truth().faults == {}
    with pytest.raises(UsageError, match="cannot power a tag"):
        radio.start_tx(2e6, FREQUENCY_HZ)


def test_two_emitters_at_once_and_dwells_are_timed():
    room, radio, rx, first, second = started(emitters=2)
    write(first, carrier(20_000), END_BURST)
    write(second, carrier(8_000), END_BURST)
    read(rx, 10_000)
    radio.close()
    truth = room.truth()
    assert truth.faults["two_emitters_s"] == pytest.approx(4e-3, abs=3e-4)
    assert truth.dwells[0, FREQUENCY_HZ] == pytest.approx((0.01, 0.01), abs=1e-5)


def test_another_channel_is_not_heard_and_a_carrier_left_on_is_noticed():
    room, radio, rx, tx = started()
    radio.tune_tx(FREQUENCY_HZ + 5e6)
    write(tx, carrier(2000))
    assert not len(lit(read(rx, 1000)))
    radio.close()
    assert room.truth().faults == {"closed_with_carrier": 1}


@pytest.mark.parametrize(("fault", "results"), [(Fault.OVERFLOW, [OVERFLOW]), (Fault.SILENT_LOSS, [])])
def test_lost_samples(fault, results):
    room, _, rx, _ = started()
    room.inject(fault, 1e-3, seconds=2e-3)
    read(rx, 2000)
    assert [read_once(rx, 10)[0] for _ in results] == results
    assert read_once(rx, 10)[3] == 3_000_000


def test_a_stalled_host_loses_no_sample_but_underflows():
    room, _, rx, tx = started()
    room.inject(Fault.HOST_STALL, 0, seconds=2e-3)
    write(tx, carrier(1000))
    assert read_once(rx, 10)[3] == 0
    write(tx, carrier(1000))
    assert statuses(tx) == [UNDERFLOW]


def test_a_host_far_behind_overflows_the_receiver():
    room, _, rx, _ = started()
    room.inject(Fault.HOST_STALL, 0, seconds=0.5)
    assert read_once(rx, 10)[0] == OVERFLOW
    assert read_once(rx, 10)[3] == pytest.approx(0.5e9, abs=1e3)


@pytest.mark.parametrize(("fault", "result"), [(Fault.RADIO_STALL, TIMEOUT), (Fault.UNPLUG, STREAM_ERROR)])
def test_a_failed_radio_works_again_once_reopened(fault, result):
    room, radio, rx, _ = started()
    room.inject(fault, 0, refusals=1)
    assert read_once(rx, 10)[0] == read_once(rx, 10)[0] == result
    radio.close()
    with pytest.raises(RadioError, match="unplugged"):
        room.open_radio()
    assert read_once(room.open_radio().start_rx(2e6, FREQUENCY_HZ, 1), 10)[0] == 10


def test_a_dead_emitter_is_silent_and_an_unplugged_one_fails():
    room, _, rx, first, second = started(emitters=2)
    room.inject(Fault.DEAD_EMITTER, 0)
    room.inject(Fault.UNPLUG_EMITTER, 0, emitter=1)
    assert write(first, carrier(1000)) == 1000 and not len(lit(read(rx, 3000)))
    assert write(second, carrier(1000)) == STREAM_ERROR


@pytest.mark.parametrize("arguments", [(10, FREQUENCY_HZ, 1), (2e6, 1e12, 1), (2e6, FREQUENCY_HZ, 3)])
def test_absurd_settings_are_refused(arguments):
    with pytest.raises(UsageError):
        SimulatedRoom(RoomSettings()).open_radio().start_rx(*arguments)


STEPS = st.tuples(st.integers(0, 3000), st.integers(0, 3000), st.sampled_from([0, 2, 4, 6]), st.integers(-10, 10**7))


@given(st.lists(STEPS, max_size=12), st.integers(1, 60), st.sampled_from([1e5, 2e6, 2.4e6]), st.integers(0, 1))
def test_no_stream_of_pulses_upsets_the_room(steps, width, rate_hz, emitters):
    room, radio, rx, tx = started(rate_hz, emitters=emitters, tags=3)
    rng = np.random.default_rng(width)
    for written, wanted, flags, time_ns in steps:
        assert write(tx, rng.choice([0, 0.5, 1, -1j], written).repeat(width)[:written], flags, time_ns) <= written
        assert read(rx, wanted).shape == (1, wanted)
    radio.close()
    assert room.truth().epc_replies == [0, 0, 0]
