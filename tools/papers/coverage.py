"""Figure 11 of Ouroutzoglou et al.: the places where a tag is read, by whole inventories in the simulated room."""

from __future__ import annotations

import threading

import numpy as np
from matplotlib.axes import Axes

from reader.live.inventory import run_inventory
from reader.live.rig import simulated_rig
from reader.live.settings import InventorySettings
from reader.radio.simulated import SimulatedRoom
from reader.records import Read
from reader.sim.settings import RoomSettings
from tools.papers.plotting import finish
from tools.papers.trials import Table

_PLACES = 32
# The room's antennas are 12 dB stronger than the paper's. On a floor of this size, one emitter reaches about the
# share of places that it did in the paper; what the second one adds is the result.
_SIZE_M = 35.0
_INVENTORY = InventorySettings(region="etsi", encoding="m2", detector="miller-noncoherent", once=True, duration_s=5)


def _survey(emitters: int, seed: int) -> tuple[SimulatedRoom, list[set[int]]]:
    """The room, and the emitters that read each of its tags."""
    room = SimulatedRoom(RoomSettings(tags=_PLACES, seed=seed, emitters=emitters, size_m=_SIZE_M))
    readers: dict[str, set[int]] = {epc: set() for epc in room.epcs}
    for batch in run_inventory(_INVENTORY, simulated_rig(room), threading.Event()):
        for record in batch.records:
            if isinstance(record, Read):
                readers[record.epc].add(record.emitter)
    return room, list(readers.values())


def run(table: Table, axes: Axes, effort: float) -> None:
    seeds = range(max(1, round(10 * effort)))
    surveys = [[_survey(emitters, seed) for seed in seeds] for emitters in (1, 2)]
    read = [np.mean([sum(map(bool, readers)) for _, readers in rooms]) for rooms in surveys]
    table.add(f"Places read of {_PLACES}, with one emitter and with two", "14, 24", f"{read[0]:.1f}, {read[1]:.1f}")
    places_m = np.concatenate([room.layout.tags_m for room, _ in surveys[1]])
    first = np.array([min(by, default=-1) for _, readers in surveys[1] for by in readers])
    for emitter, style, label in ((0, "C0o", "read by emitter 0"), (1, "C1o", "by emitter 1"), (-1, "kx", "not read")):
        axes.plot(*places_m[first == emitter, :2].T, style, markersize=3, label=label)
    axes.plot(*surveys[1][0][0].layout.emitters_m[:, :2].T, "r^", label="emitters")
    finish(axes, "Coverage with two emitters", "Metres", "Metres")
