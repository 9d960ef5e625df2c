"""Samples in columns: CSV from oscilloscopes and programs, and MAT-files."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from reader.errors import UsageError
from reader.radio.files.columns import choose_columns
from tests.support.recordings import mat_bytes, old_mat_bytes, pulsed_carrier, quantised, read_back

IQ = pulsed_carrier(3000)
COMPLEX = IQ @ [1, 1j]
LEVELS = abs(COMPLEX)
TIMES = np.arange(len(IQ)) / 2e6 - 1e-3


def table(heading, line):
    rows = zip(TIMES, LEVELS, *IQ.T, strict=True)
    return heading + "\n".join(line.format(k=k, t=t, ms=t * 1e3, v=v, i=i, q=q) for k, (t, v, i, q) in enumerate(rows))


TEXTS = {
    "time and volts": (table("Time,CH1\n", "{t:.7g},{v:.4f}"), LEVELS, 2e6),
    "too few digits": (table("", "{t:.6f},{v:.4f}"), LEVELS, 2e6),
    "two headings": (table("x-axis,1\nsecond,Volt\n", "{t:+.6E},{v:+.4E}"), LEVELS, 2e6),
    "milliseconds": (table("Time;Channel A\n(ms);(V)\n\n", "{ms:.4f};{v:.4f}").replace(".", ","), LEVELS, 2e6),
    "numbered": (table("X,CH1,Start,Increment,\nSequence,Volt,-1e-03,5.0e-07\n", "{k},{v:.4e},"), LEVELS, 2e6),
    "side notes": (
        table("Record Length,3e3,,-0.0010005,0.03,\n", ",,,{t:.7f},  {v:.5f},"),
        np.append(0.03, LEVELS),
        2e6,
    ),
    "long heading": (table("Model,DPO\nRecord Length,3000\n" * 12 + "TIME,CH1\n", "{t:.7g},{v:.4f}"), LEVELS, 2e6),
    "I and Q": (table("", "{i:.4f},{q:.4f}"), IQ, None),
    "Q first": (table("level,Q,I\n", "{v:.4f},{q:.4f},{i:.4f}"), IQ, None),
    "blanks": (table("# t i q\n", "  {t:.7e}\t{i:.4f}  {q:.4f}"), IQ, 2e6),
    "quoted": (table("", '"{i:.4f}","{q:.4f}"').replace(".", ","), IQ, None),
    "data frame": (table(",real,imag\n", "{k},{i:.4f},{q:.4f}"), IQ, None),
    "MATLAB": (table("", "{i:.4e}{q:+.4e}i"), IQ, None),
    "NumPy": (table("", " ({i:.4e}{q:+.4e}j)"), IQ, None),
}


@pytest.mark.parametrize("name", TEXTS)
def test_text_in_columns(tmp_path, name):
    text, expected, rate_hz = TEXTS[name]
    (tmp_path / "a_1000k.csv").write_text(text)
    recording, samples = read_back(tmp_path / "a_1000k.csv")
    assert np.allclose(samples, expected, atol=1e-4)
    assert recording.rate_hz == pytest.approx(rate_hz or 1e6, rel=1e-4)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16", "cp1252"])
def test_times_in_microseconds(tmp_path, encoding):
    (tmp_path / "a.csv").write_text(table("Time (\xb5s),V\n", "{k}.0,{v:.4f}"), encoding)
    assert read_back(tmp_path / "a.csv")[0].rate_hz == 1e6


def test_whole_numbers_in_pairs_are_not_decimals(tmp_path):
    np.savetxt(tmp_path / "a.csv", np.round(IQ * 100), "%d", ",")
    assert np.array_equal(read_back(tmp_path / "a.csv", rate_hz=2e6)[1], np.round(IQ * 100))


def test_a_format_of_magnitudes_takes_one_channel(tmp_path):
    (tmp_path / "a.csv").write_text(table("Time,CH1,CH2\n", "{t:.7g},{v:.4f},{q:.4f}"))
    assert "I and Q" in read_back(tmp_path / "a.csv")[0].notes[0]
    assert np.allclose(read_back(tmp_path / "a.csv", format="f32")[1], LEVELS, atol=1e-4)


@settings(max_examples=30)
@given(st.integers(100, 250_000), st.floats(-10, 10), st.permutations(range(3)))
def test_the_time_is_found_in_any_column(rate_khz, start_s, order):
    rows = np.column_stack([start_s + np.arange(500) / rate_khz / 1e3, IQ[:500]])[:, order]
    chosen = choose_columns(rows, ["", "", ""], magnitudes=False)
    assert (chosen.counters, len(chosen.samples)) == ([order.index(0)], 2)
    assert chosen.rate_hz == pytest.approx(1e3 * rate_khz, rel=1e-4)


MATS = {
    "complex": (mat_bytes({"gain": 3.0, "x": COMPLEX[:, None], "Fs": 2e6}), IQ),
    "compressed": (mat_bytes({"samp_rate": 2e6, "x": COMPLEX.astype("c8")}, compress=True), IQ),
    "big-endian": (mat_bytes({"x": COMPLEX, "fs": 2e6}, order=">"), IQ),
    "two columns": (mat_bytes({"x": quantised(IQ, "i2"), "fs": 2e6}), IQ),
    "two rows": (mat_bytes({"x": quantised(IQ.T, "u1"), "fs": 2e6}), IQ),
    "vectors": (mat_bytes({"Q": IQ[:, 1], "t": TIMES, "I": IQ[:, 0]}), IQ),
    "struct": (mat_bytes({"Channel_1": {"XInc": 5e-7, "Data": LEVELS}}, compress=True), LEVELS),
    "version 4": (old_mat_bytes(Tstart=0, Tinterval=5e-7, A=LEVELS), LEVELS),
}


@pytest.mark.parametrize("name", MATS)
def test_mat_files(tmp_path, name):
    (tmp_path / "a.mat").write_bytes(MATS[name][0])
    recording, samples = read_back(tmp_path / "a.mat")
    assert np.allclose(samples, MATS[name][1], atol=0.01)
    assert recording.rate_hz == 2e6


@pytest.mark.parametrize(
    ("data", "cause"),
    [
        (b"MATLAB 7.3 MAT-file".ljust(126) + b"IM" + bytes(900), "-v7"),
        (mat_bytes({"fs": 2e6}), "holds no samples"),
        (mat_bytes({"x": COMPLEX})[:2000], "damaged"),
        (mat_bytes({"x": COMPLEX}), "rate .* is missing"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_mat_files_that_cannot_be_used(tmp_path, data, cause):
    (tmp_path / "a.mat").write_bytes(data)
    with pytest.raises(UsageError, match=cause):
        read_back(tmp_path / "a.mat")
