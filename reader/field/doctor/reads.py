"""What the reads of a short run tell of the tags themselves: how strong they are, and whether they move."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from itertools import pairwise
from statistics import median

from reader.field.doctor.check import Check
from reader.records import Read

_MOVING_RAD = 0.5  # from one read to the next: about a centimetre


def check_reads(reads: Sequence[Read], peak: float) -> Iterator[Check]:
    """Neither is a fault, but the effects of the air grow with the first."""
    if not reads:
        return
    yield Check("leak_db", True, round(20 * math.log10(max(peak, 1e-5)) - median(read.rssi_dbfs for read in reads)))
    phases = defaultdict(list)
    for read in reads:
        phases[read.epc, read.tid, read.emitter, read.frequency_hz].append(read.phase_rad)
    turns = defaultdict(list)
    for (epc, tid, _, _), some in phases.items():
        for before, after in pairwise(some):
            turns[epc, tid].append(abs(math.remainder(after - before, math.tau)))
    if turns:
        moving = sum(median(some) > _MOVING_RAD for some in turns.values())
        yield Check("moving_tags", True, f"{moving} of {len(turns)}")
    else:
        yield Check("moving_tags", None, None, "No tag was read twice on one channel. Give a longer --duration.")
