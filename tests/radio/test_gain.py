import threading

import pytest
from hypothesis import given
from hypothesis import strategies as st

from reader.errors import RadioError
from reader.radio import gain, reopening


class Amplifier:
    def __init__(self, input_dbfs):
        self.input_dbfs, self.gain_db = input_dbfs, 25.0

    def peak(self):
        return min(1.0, 10 ** ((self.input_dbfs + self.gain_db) / 20))

    def rx_gain_range_db(self):
        return 0.0, 50.0

    def rx_gain_db(self):
        return self.gain_db

    def set_rx_gain_db(self, gain_db):
        self.gain_db = 4.0 * round(gain_db / 4)


@given(st.floats(-100, 20))
def test_the_gain_settles_in_a_few_steps_with_the_peak_in_range_or_at_a_limit(input_dbfs):
    radio = Amplifier(input_dbfs)
    control = gain.GainControl(radio, automatic=True)
    changes = [control.update(radio.peak(), 0.0) for _ in range(8)]
    assert not any(changes[6:])
    assert gain.LOW_PEAK <= radio.peak() <= gain.HIGH_PEAK or radio.gain_db in (0, 48)
    assert any("attenuator" in note for note in control.take_notes()) == (radio.peak() >= gain.CLIPPED_PEAK)


def test_a_pause_shorter_than_its_patience_does_not_raise_the_gain():
    control = gain.GainControl(Amplifier(0), automatic=True, patience_s=2)
    peaks = [0.6, 0.01, 0.01, 0.01, 0.6, 0.01, 0.01, 0.01, 0.01, 1.0]
    assert [k for k, peak in enumerate(peaks) if control.update(peak, 0.5 * k)] == [8, 9]


def test_a_fixed_gain_stays_and_clipping_is_told_once():
    control = gain.GainControl(Amplifier(0), automatic=False)
    assert not any(control.update(1.0, air_s) for air_s in range(3))
    (note,) = control.take_notes()
    assert "--gain" in note


def test_reopening_gives_up_after_three_in_a_row_but_forgives_a_long_good_run(monkeypatch):
    reopener, error = reopening.Reopener(), RadioError("It stalled.")
    assert [reopener.admit(error) for _ in range(3)][-1] == "It stalled. Reopening it (3 of 3)."
    with pytest.raises(RadioError, match="did not help"):
        reopener.admit(error)
    monkeypatch.setattr(reopening, "HEALTHY_S", -1)
    assert "1 of 3" in reopener.admit(error)
    stop = threading.Event()
    stop.set()
    assert not reopener.pause(stop)
