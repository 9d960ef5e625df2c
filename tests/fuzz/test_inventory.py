"""No room, link or fault crashes the live loop, hangs it, or makes it report a tag that is not there."""

import json
import threading

import numpy as np
import pytest

from reader.errors import ReaderError
from reader.gen2.linecode import ENCODINGS
from reader.live.inventory import run_inventory
from reader.live.rig import simulated_rig
from reader.live.settings import InventorySettings
from reader.phy.detectors import NAMES, make_detector
from reader.radio.simulated import SimulatedRoom
from reader.records import as_dict
from reader.sim.settings import Fault, RoomSettings
from tests.support.mutation import log_uniform, pick

# The others end in reopening, which waits on the wall clock.
QUICK_FAULTS = (Fault.OVERFLOW, Fault.SILENT_LOSS, Fault.HOST_STALL)


def some_of(rng, choices):
    return {name: value for name, value in choices.items() if rng.random() < 0.4}


def any_room(rng, seed):
    choices = {
        "tags": int(log_uniform(rng, 1, 500)) - 1,
        "emitters": int(rng.integers(1, 5)),
        "latency_us": log_uniform(rng, 10, 1500),
        "size_m": log_uniform(rng, 1, 20),
        "clock_error": rng.uniform(0, 0.04),
        "noise_dbm_hz": rng.uniform(-160, -110),
        "epc_words": tuple(map(int, rng.integers(32, size=3))),
    }
    room = SimulatedRoom(RoomSettings(seed=seed, **some_of(rng, choices)))
    for at_s in sorted(rng.uniform(0, 0.2, rng.integers(4))):
        room.inject(pick(rng, QUICK_FAULTS), at_s, seconds=log_uniform(rng, 1e-6, 0.05))
    return room


def any_settings(rng, stem):
    encoding, antennas = pick(rng, ("fm0", *ENCODINGS)), pick(rng, (1, 1, 1, 2))
    able = [name for name in NAMES if make_detector(name).can_serve(ENCODINGS[encoding], antennas, False)]
    choices = {
        "rate_hz": log_uniform(rng, 4e5, 8e6),
        "blf_hz": pick(rng, (None, None, log_uniform(rng, 40e3, 160e3))),
        "detector": pick(rng, able),
        "q": int(rng.integers(8)),
        "fixed_q": True,
        "session": int(rng.integers(4)),
        "select": rng.bytes(32).hex()[: pick(rng, (1, 63))] if rng.random() < 0.3 else None,
        "read_tid": True,
        "once": True,
        "turn_s": 0.02,
        "frames": True,
        "record": str(stem),
    }
    return InventorySettings(
        region="fcc", duration_s=0.2, encoding=encoding, antennas=antennas, **some_of(rng, choices)
    )


@pytest.mark.parametrize("case", range(3))
def test_any_inventory(tmp_path, seed, case):
    rng = np.random.default_rng([seed, case])
    room = any_room(rng, seed)
    records = []
    try:
        for batch in run_inventory(any_settings(rng, tmp_path / "air"), simulated_rig(room), threading.Event()):
            records += batch.records
    except ReaderError as error:  # the radio may be too slow for the link, say
        assert error.exit_status in (2, 3)
    else:
        assert records[-1].reads == sum(record.type == "read" for record in records)
    assert json.dumps([as_dict(record) for record in records], allow_nan=False)
    assert {record.epc for record in records if record.type == "read"} <= set(room.epcs)
