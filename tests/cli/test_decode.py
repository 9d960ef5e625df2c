"""`gen2reader decode`, from the file to what is printed."""

import json
import pty
import signal
import subprocess
import sys
from datetime import UTC, datetime, timedelta

import numpy as np
import pytest

from reader.cli import progress
from reader.cli.main import main
from reader.radio.files.writer import SigmfWriter
from reader.records import Batch
from tests.support.air import Scene, inventory
from tests.support.processes import GEN2READER
from tests.support.recordings import npy_bytes, sigmf_meta, tar_bytes, wav_bytes, write_sigmf

AIR = inventory(Scene(seed=3, leak_db=20, ebn0_db=35), (1, 0, 1, 1))
PCM = AIR.samples(np.int16)


@pytest.fixture
def decode(capsys):
    def run(*words):
        assert main(["decode", *map(str, words), "--json"]) == 0
        out, err = capsys.readouterr()
        records = [json.loads(line) for line in out.splitlines()]
        return [record for record in records if record["type"] == "read"], records[-1], err

    return run


def with_a_stray_nan(samples):
    samples[len(samples) // 100] = np.nan
    return samples


FILES = {
    "air.sigmf": tar_bytes({"x/air.sigmf-meta": sigmf_meta().encode(), "x/air.sigmf-data": PCM.tobytes()}),
    "gqrx_20240131_123005_866300000_2000000_fc.raw": with_a_stray_nan(AIR.samples(np.float32)).tobytes(),
    "baseband_866300000Hz_12-30-05_31-01-2024.wav": wav_bytes(AIR.samples(np.uint8), size=0),
    "g001_866.3M_2000k.cs16": PCM.tobytes()[:-1],
    "USRP-20240131_123005-866_3MHz-2MSps.complex32u": (PCM.astype(int) + 32768).astype("<u2").tobytes(),
    "tiny_2MSps": (AIR.samples(np.float32) * 1e-9).astype(">f4").tobytes(),
    "huge_2MSps.npy": npy_bytes(AIR.signal * 1e60),
}


@pytest.mark.parametrize("name", FILES)
def test_each_kind_gives_the_same_tags(tmp_path, decode, name):
    (tmp_path / name).write_bytes(FILES[name])
    reads, summary, said = decode(tmp_path / name)
    assert [read["epc"] for read in reads] == AIR.epcs
    assert (summary["type"], summary["unique"]) == ("summary", 3)
    assert "at 2 MS/s (from the" in said


def test_magnitudes_as_text(tmp_path, decode):
    np.savetxt(tmp_path / "levels.txt", 1000 * AIR.magnitudes(), "%.2f")
    assert [read["epc"] for read in decode(tmp_path / "levels.txt", "--rate", "2M")[0]] == AIR.epcs


def test_the_second_antenna_is_used_only_when_asked_for(tmp_path, decode):
    air = inventory(Scene(antennas=2, ebn0_db=20), (1, 1, 1, 1))
    path = write_sigmf(tmp_path, air.samples(), num_channels=2)
    (one, _, said), (two, _, _) = decode(path), decode(path, "--antennas", 2)
    assert "--antennas 2" in said
    assert [read["epc"] for read in two] == air.epcs
    assert np.mean([read["snr_db"] for read in two]) > np.mean([read["snr_db"] for read in one]) + 2


def test_reads_carry_their_capture(tmp_path, decode):
    noon = datetime(2024, 1, 31, 12, tzinfo=UTC)
    with SigmfWriter(tmp_path / "air", 2e6, 866.3e6, start_time=noon) as writer:
        writer.write(PCM)
        writer.skip(2_000_000)
        writer.retune(867.5e6, emitter=1)
        writer.write(PCM)
    reads, summary, _ = decode(tmp_path / "air", "--station", "door")
    assert [(read["frequency_hz"], read["emitter"]) for read in reads] == [(866.3e6, 0)] * 3 + [(867.5e6, 1)] * 3
    assert reads[3]["t"] == pytest.approx(reads[0]["t"] + AIR.seconds + 1, abs=2e-6)
    assert abs(datetime.fromisoformat(reads[3]["time"]) - noon - timedelta(seconds=reads[3]["t"])).microseconds <= 1
    assert (reads[0]["station"], summary["lost_samples"]) == ("door", 2_000_000)


def test_a_wrong_rate_is_pointed_out(tmp_path, decode):
    assert "at about 2 MS/s" in decode(write_sigmf(tmp_path, PCM), "--rate", "1M")[2]


def test_noise_gives_no_read(tmp_path, decode):
    noise = np.random.default_rng(1).normal(0, 3000, (400_000, 2)).astype("<i2")
    assert decode(write_sigmf(tmp_path, noise))[1]["reads"] == 0


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        (["--antennas", "2"], "one channel"),
        (["--format", "cs12"], "not a format"),
        (["--rate", "2"], "cannot be right"),
    ],
)
def test_a_refusal_is_one_line_and_makes_no_log(tmp_path, capsys, words, cause):
    assert main(["decode", str(write_sigmf(tmp_path, PCM)), "--db", str(tmp_path / "log.db"), *words]) == 2
    out, err = capsys.readouterr()
    assert (out, err.count("\n"), cause in err) == ("", 1, True)
    assert not (tmp_path / "log.db").exists()


def test_a_silent_pipe_still_prints_its_reads_and_heeds_a_signal():
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "stderr": subprocess.DEVNULL}
    with subprocess.Popen([*GEN2READER, "decode", "-", "--rate=2M", "--format=cu8", "--json"], **pipes) as process:
        process.stdin.write(AIR.samples(np.uint8).tobytes())
        process.stdin.flush()
        assert json.loads(process.stdout.readline())["epc"] == AIR.epcs[0]
        process.send_signal(signal.SIGINT)
        assert json.loads(process.stdout.readlines()[-1])["type"] == "summary"
        assert process.wait() == 0


def test_memory_is_small_and_flat(tmp_path):
    def peak_mb(repeats):
        # A child's own figure would include this process's, which it starts as a copy of.
        script = "from reader.cli.main import main; main(); print(open('/proc/self/status').read())"
        path = write_sigmf(tmp_path, np.tile(PCM, (repeats, 1, 1)))
        printed = subprocess.check_output([sys.executable, "-c", script, "decode", path, "--json"], text=True)
        assert printed.count('"read"') == 3 * repeats
        return int(printed.partition("VmHWM:")[2].split()[0]) / 1024

    short_mb, long_mb = peak_mb(90), peak_mb(900)  # the short one fills a mapped block too
    assert long_mb < min(80, short_mb + 3)


def test_the_progress_bar_shows_on_a_terminal_and_is_cleared(monkeypatch):
    screen, terminal = pty.openpty()
    with open(terminal, "w") as stream, open(screen, "rb", buffering=0) as shown:
        monkeypatch.setattr(sys, "stderr", stream)
        monkeypatch.setattr(progress, "_QUIET_S", -1)
        monkeypatch.setenv("TERM", "xterm")
        assert len(list(progress.with_progress(iter([Batch([], 1.0)]), lambda: 0.25))) == 1
        print("end", end="", file=stream, flush=True)
        text = b""
        while not text.endswith(b"end"):
            text += shown.read(1000)
    assert b"[####------------]  25%" in text
    assert text.endswith(b"\x1b[K\rend")
