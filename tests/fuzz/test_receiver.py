"""No samples crash the receiver or a detector, hang it, or make it report nonsense."""

import json
from dataclasses import replace

import numpy as np
import pytest

from reader._ext.receiver.harness import Harness
from reader._ext.receiver.stream import MAX_RATE_HZ, MIN_RATE_HZ
from reader.errors import UsageError
from reader.gen2.commands import build_command
from reader.gen2.linecode import ENCODINGS
from reader.gen2.link import choose_link
from reader.phy.detectors import NAMES, make_detector
from reader.phy.receiver import Receiver
from reader.records import as_dict
from tests.support.air import Air, Scene, quantise
from tests.support.mutation import damaged_samples, log_uniform, pick


def served(rng, detector):
    """An encoding, a number of antennas and magnitude_only that the detector takes."""
    kinds = [(encoding, *kind) for encoding in ENCODINGS for kind in ((1, False), (2, False), (1, True))]
    return pick(rng, [kind for kind in kinds if make_detector(detector).can_serve(ENCODINGS[kind[0]], *kind[1:])])


def any_dialogue(rng, encoding, antennas):
    link = choose_link(pick(rng, (40e3, 640e3, log_uniform(rng, 40e3, 640e3))), encoding, pilot=rng.random() < 0.3)
    scene = Scene(int(rng.integers(1 << 31)), link.blf_hz * log_uniform(rng, 2.5, 60), antennas, link)
    impairments = {
        "modulation": pick(rng, ("dsb", "dsb", "prask")),
        "carrier": log_uniform(rng, 0.01, 2),
        "leak_db": rng.uniform(0, 50),
        "ebn0_db": rng.uniform(0, 50),
        "clock_error": rng.uniform(0, 0.3),
        "clock_drift": rng.uniform(0, 0.04),
        "cfo_hz": rng.uniform(-150e3, 150e3),
        "dc": complex(*rng.normal(0, 0.1, 2)),
    }
    air = Air(replace(scene, **{name: value for name, value in impairments.items() if rng.random() < 0.5}))
    air.wait(rng.uniform(0, 2e-3))
    for _ in range(rng.integers(1, 4)):
        pick(rng, (air.query, air.query, lambda: air.command("QueryRep", session=0)))()
        air.slot(*(air.tag(words=pick(rng, (0, 1, 6, 6, 31))) for _ in range(pick(rng, (0, 1, 1, 1, 2, 3, 6)))))
        if rng.random() < 0.4:
            any_access(rng, air)
    return air.render()


def any_access(rng, air):
    """A sound command or mere bits, and an answer of any length."""
    noise = ["".join(rng.choice(["0", "1"], int(log_uniform(rng, 1, 700)))) for _ in range(2)]
    read = build_command("Read", bank="user", pointer=0, count=pick(rng, (0, 1, 255)), handle=1)
    write = build_command("Write", bank="user", pointer=0, covered=1, handle=1)
    air.send(pick(rng, (read, write, build_command("Req_RN", rn16=1), build_command("ACK", rn16=1), noise[0])))
    air.answer((air.tag(), noise[1]), delay_s=pick(rng, (None, None, 2e-3)))


@pytest.mark.parametrize("detector", NAMES)
def test_damaged_air(rng, detector):
    encoding, antennas, magnitude_only = served(rng, detector)
    recording = any_dialogue(rng, encoding, antennas)
    with np.errstate(all="ignore"):
        values = damaged_samples(rng, recording.magnitudes() if magnitude_only else recording.samples(np.float32))
        samples = quantise(values, pick(rng, ("uint8", "int8", "int16", "float32")))
    true_hz = recording.scene.rate_hz
    rate_hz = pick(rng, (*[true_hz] * 4, true_hz * rng.uniform(0.5, 2), log_uniform(rng, MIN_RATE_HZ, MAX_RATE_HZ)))
    hints = pick(rng, ({}, {}, {"encoding": encoding}, {"encoding": encoding, "blf_hz": rng.uniform(40e3, 640e3)}))
    options = {"antennas": antennas, "magnitude_only": magnitude_only, "detector": detector, "frames": True}
    records = []
    try:
        receiver = Receiver(rate_hz, **options, **hints)
        for block in np.split(samples, np.sort(rng.integers(len(samples), size=pick(rng, (0, 3, 100))))):
            records += receiver.push(block.copy())  # alone in its allocation, so that an overrun is noticed
            if rng.random() < 0.02:
                records += receiver.skip(int(log_uniform(rng, 1, 1 << 48)))
        records += receiver.finish()
    except UsageError as error:  # damage may suggest a link that this detector or rate cannot serve
        assert "serve" in str(error) or "rate" in str(error)
        return
    assert json.dumps([as_dict(record) for record in records], allow_nan=False)
    assert records[-1].reads == sum(record.type == "read" for record in records)
    assert all(-1e-3 <= record.t <= receiver.air_s + 1e-3 for record in records[:-1])


@pytest.mark.parametrize("detector", NAMES)
def test_any_slot(rng, detector):
    encoding, antennas, magnitude_only = served(rng, detector)
    miller, chip = ENCODINGS[encoding], pick(rng, (1.25, 32, log_uniform(rng, 1.25, 32)))
    count = 1 + int(chip * miller * pick(rng, (rng.uniform(0, 60), 150)))
    chips = rng.choice([-1.0, 1.0], (count, antennas, 2))[(np.arange(count) / chip).astype(int)]
    with np.errstate(all="ignore"):
        values = damaged_samples(rng, chips * pick(rng, (1, log_uniform(rng, 1e-4, 1))))
        samples = quantise(values.transpose(1, 0, 2) * (1, not magnitude_only), np.int16)
    earliest = chip * rng.uniform(0, 40)
    link = (miller, rng.random() < 0.3, chip, pick(rng, (0, 0.04, 0.3)))
    start = (earliest, earliest + chip * pick(rng, (0, rng.uniform(0, 20))))
    harness = Harness(samples, *link, *start, pick(rng, (0, log_uniform(rng, 1, 2**31))), magnitude_only)
    found = make_detector(detector)
    live, _ = harness.detect_live(found, int(rng.integers(1, 200)), int(rng.integers(count)) + 1, 3, 20)
    assert len(live) <= 5
    assert len(harness.detect(found)) <= 5
