import json
import os
import subprocess
import sys
import threading
from functools import partial

import numpy as np
import pytest

from reader.cli.main import main
from reader.gen2.link import choose_link
from reader.live import listen
from reader.radio import reopening, tap
from reader.radio.opening import RadioSettings, open_radio
from tests.support.air import Air, Scene, inventory
from tests.support.standins import ScriptedReads, TcpDongle, soapy_args, soapy_environment

RATE_HZ = 2.4e6
AIR = inventory(Scene(seed=3, rate_hz=RATE_HZ, link=choose_link(160e3, "m2"), cfo_hz=7000, leak_db=22), [1, 0, 1, 1])
SAMPLES, BYTES = AIR.samples(), AIR.samples(np.uint8).tobytes()
SILENCE = np.zeros((240_000, 1, 2), np.int16)


@pytest.fixture(autouse=True)
def no_waiting(monkeypatch):
    monkeypatch.setattr(reopening, "PAUSES_S", (0.001,) * 3)


@pytest.fixture
def run(capsys):
    """Gives the exit status, the reads, the last record and standard error."""

    def run(radio, *options):
        status = main(["listen", "--radio", radio, "--freq", "866.3M", "--json", *map(str, options)])
        out, err = capsys.readouterr()
        records = [json.loads(line) for line in out.splitlines()]
        return status, [each for each in records if each["type"] == "read"], (records or [None])[-1], err

    return run


def check_whole_run(status, reads, summary, err):
    assert status == 0 and [read["epc"] for read in reads] == AIR.epcs
    assert all(read["frequency_hz"] == 866.3e6 and read["time"].endswith("Z") for read in reads)
    assert summary["air_s"] == pytest.approx(AIR.seconds, abs=1e-6) and summary["lost_samples"] == 0
    assert summary["link"]["encoding"] == "m2" and summary["link"]["blf_hz"] == pytest.approx(160e3, rel=0.02)
    assert "cannot power a tag" in err and "Link: m2" in err


def test_over_rtl_tcp(run):
    with TcpDongle([BYTES, BYTES]) as server:
        check_whole_run(*run(server.args, "--duration", AIR.seconds))


def test_one_dongle_follows_a_reader_over_all_four_etsi_channels(capsys, tmp_path):
    air = Air(Scene(seed=2, rate_hz=RATE_HZ, link=choose_link(300e3, "m4"), leak_db=22, dc=0.01))
    channels_hz = [867.5e6, 865.7e6, 866.9e6, 866.3e6, 867.5e6]
    for channel_hz in channels_hz:
        air.gap(2e-4, cfo_hz=channel_hz - 866.6e6 + 35e3)  # with a crystal that is 40 ppm out
        air.query()
        air.slot(air.tag())
    hops = air.render()
    with TcpDongle([hops.samples(np.uint8).tobytes(), BYTES]) as server:
        options = ["--region", "etsi", "--duration", str(hops.seconds), "--record", str(tmp_path / "air"), "--json"]
        assert main(["listen", "--radio", server.args, *options]) == 0
    assert main(["decode", str(tmp_path / "air"), "--json"]) == 0
    out, err = capsys.readouterr()
    reads = [(each["epc"], each["frequency_hz"]) for each in map(json.loads, out.splitlines()) if "epc" in each]
    assert reads == 2 * list(zip(hops.epcs, channels_hz, strict=True))
    assert "at 866.6 MHz" in err and "all 4 channels" in err


def test_a_band_that_is_too_wide_or_not_given(run, capsys):
    assert main(["listen", "--radio", "rtl:0"]) == 2 and "--region etsi" in capsys.readouterr().err
    with TcpDongle([BYTES, BYTES]) as server:
        assert main(["listen", "--radio", server.args, "--region", "fcc", "--duration", "0.001"]) == 0
    assert "4 of the 50 channels, from 902.75 to 904.25 MHz" in capsys.readouterr().err


def test_health_comes_once_a_second():
    script = ScriptedReads([SAMPLES, *[SILENCE] * 13], RATE_HZ)
    opener = partial(open_radio, soapy_args(read=script.address), RadioSettings())
    batches = listen.run_listen(listen.ListenSettings(frequency_hz=866.3e6, duration_s=1.3), opener, threading.Event())
    first, second = (batch.health for batch in batches if batch.health)
    assert 1 <= second["air_s"] - first["air_s"] < 1.15 and (second["reads"], second["overflows"]) == (3, 0)


def test_over_soapysdr_with_partial_reads(run):
    reads = ScriptedReads([SAMPLES, SILENCE], RATE_HZ)
    check_whole_run(*run(soapy_args(read=reads.address, most=999), "--duration", AIR.seconds))


def test_an_overflow_is_counted_keeps_time_and_shows_in_the_recording(run, tmp_path, capsys):
    script = ScriptedReads([SAMPLES, tap.OVERFLOW, ("lose", 48_000), SAMPLES, SILENCE], RATE_HZ)
    seconds = 2 * AIR.seconds + 0.02
    _, reads, summary, err = run(soapy_args(read=script.address), "--duration", seconds, "--record", tmp_path / "air")
    assert (summary["overflows"], summary["lost_samples"], "Samples were lost" in err) == (1, 48_000, True)
    assert reads[3]["t"] - reads[0]["t"] == pytest.approx(AIR.seconds + 0.02, abs=2e-6)
    assert main(["decode", str(tmp_path / "air.sigmf-meta"), "--json"]) == 0
    decoded = [json.loads(line) for line in capsys.readouterr().out.splitlines()[:-1]]
    assert [(read["epc"], read["t"]) for read in decoded] == [(read["epc"], read["t"]) for read in reads]


def test_a_blocked_consumer_costs_the_recording_samples_but_no_reads(monkeypatch, tmp_path):
    monkeypatch.setattr(listen, "RING_BYTES", 1000)
    script = ScriptedReads([SILENCE, SILENCE, SILENCE, SAMPLES, SILENCE], RATE_HZ)
    closed = threading.Event()

    def opener(note):
        radio = open_radio(soapy_args(read=script.address), RadioSettings(), note)
        close = radio.close
        radio.close = lambda: (close(), closed.set())
        return radio

    settings = listen.ListenSettings(frequency_hz=866.3e6, duration_s=0.4, record=str(tmp_path / "air"))
    batches = [batch for batch in listen.run_listen(settings, opener, threading.Event()) if closed.wait(20)]
    summary = batches[-1].records[-1]
    written = (tmp_path / "air.sigmf-data").stat().st_size // 4
    assert summary.reads == 3 and 0 < written == 960_000 - summary.fields["unrecorded_samples"] < 960_000


def test_a_radio_that_keeps_failing_is_reopened_three_times_and_then_exits_3(run):
    with TcpDongle([BYTES], [BYTES], [], [], hang_up=True) as server:
        status, reads, _, err = run(server.args)
    assert status == 3 and [read["epc"] for read in reads] == 2 * AIR.epcs
    assert reads[3]["t"] > reads[2]["t"]
    assert "works again" in err and "(3 of 3)" in err and "did not help" in err


def test_clipping_lowers_the_gain_to_its_end_and_is_then_reported(run):
    script = ScriptedReads([SILENCE + 32767] * 9, RATE_HZ)
    _, _, summary, err = run(soapy_args(read=script.address), "--duration", 0.9)
    assert summary["gain_db"] == 0 and "attenuator" in err


def test_silence_raises_the_gain_unless_it_is_fixed(run):
    for options, gain_db in (((), 32), (("--gain", 5), 5)):
        script = ScriptedReads([SILENCE + 100] * 8, RATE_HZ)
        assert run(soapy_args(read=script.address), "--duration", 0.8, *options)[2]["gain_db"] == gain_db


def test_a_host_that_falls_behind_leaves_collisions_unsolved_but_misses_no_read(monkeypatch):
    monkeypatch.setattr(listen, "MOST_LOAD", 0)
    monkeypatch.setattr(listen, "MOST_DEBT_S", 0)
    air = inventory(Scene(seed=1, rate_hz=RATE_HZ), [1, 4, 1])
    assert len(air.samples()) < len(SILENCE)
    script = ScriptedReads([air.samples(), tap.TIMEOUT, air.samples(), SILENCE], RATE_HZ)
    settings = listen.ListenSettings(frequency_hz=866.3e6, duration_s=2 * air.seconds, frames=True)
    opener = partial(open_radio, soapy_args(read=script.address), RadioSettings())
    *records, summary = (
        each for batch in listen.run_listen(settings, opener, threading.Event()) for each in batch.records
    )
    found = [len(record.values) for record in records if record.type == "rn16"]
    assert found[1] == 4 > found[4] and summary.reads == 2 * len(air.epcs)
    assert summary.fields["hurried_s"] == pytest.approx(air.seconds, abs=1e-3)


def test_a_talkative_driver_stays_out_of_the_json():
    command = ["listen", "--radio", soapy_args(chatty=1, most=500), "--freq", "866.3M", "--duration", "0.1", "--json"]
    environment = os.environ | soapy_environment()
    done = subprocess.run([sys.executable, "-m", "reader", *command], capture_output=True, text=True, env=environment)
    assert json.loads(done.stdout)["type"] == "summary"
    assert done.stderr.count("running warm") == 1 and "banner" in done.stderr and "OO" not in done.stderr
