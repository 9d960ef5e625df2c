"""The simulated room as radios. A reader gets samples from them, and nothing else; the truth is for tests."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from reader._ext.sim.access import Access
from reader._ext.sim.room import Room
from reader._ext.sim.tags import Tags
from reader.errors import RadioError, UsageError
from reader.radio.base import Port, Radio
from reader.sim.effects import NEED_AN_OFFSET, parse_effects
from reader.sim.hardware import RADIOS
from reader.sim.interference import make_loops
from reader.sim.memory import Memories
from reader.sim.population import make_identities
from reader.sim.propagation import ANTENNAS, Layout, amplitude
from reader.sim.settings import Fault, RoomSettings, WriteFault
from reader.sim.visits import Visits

_GAIN_RANGE_DB = (0.0, 50.0)
_FIRST_GAIN_DB = 20.0
_FULL_SCALE_DBM = 5.0  # at no gain
_MTU_SAMPLES = 4096
_USUAL_AMPLITUDE = 0.7  # of the carrier, which the levels of interference and clipping assume
_RECEIVER = -1  # in place of an emitter's number


@dataclass(frozen=True)
class _RoomPort(Port):
    room: Room | None = None  # the addresses point into it, so it must last as long as they do


class Dwell(NamedTuple):
    """Carrier from one emitter on one frequency."""

    total_s: float
    longest_s: float


@dataclass(frozen=True)
class Truth:
    """What the tags saw."""

    air_s: float
    faults: dict[str, float]  # only those that happened; the names are in cext/sim/world.pxd
    commands: dict[str, int]
    slots: list[int]  # by the number of tags that answered; the last is five or more
    slots_acked: list[int]
    epc_replies: list[int]  # for each tag
    dwells: dict[tuple[int, float], Dwell]  # by emitter and frequency


class SimulatedRoom:
    """Tags, emitters and one receiver. It outlives its radios, so that they can be reopened."""

    def __init__(self, settings: RoomSettings) -> None:
        self.settings = settings
        # Each part has dice of its own, so that an option for one changes no other.
        identity_rng, layout_rng, rng, tag_rng = (np.random.default_rng([settings.seed, part]) for part in range(4))
        identities = make_identities(settings, identity_rng)
        self.epcs = [identity.epc for identity in identities]
        self.tids = [identity.tid for identity in identities]
        self.layout = Layout(settings, layout_rng)
        emitters = range(max(settings.emitters, 1))
        radio = RADIOS[settings.radio]
        self._transmitter = radio.transmitter
        self._receiver = hardware = radio.dongle if settings.emitters or not radio.own_receiver else radio.own_receiver
        self._latency_s = max(settings.latency_us, radio.least_latency_us) * 1e-6
        self._effects = parse_effects(settings.air)
        error = rng.uniform(-1, 1)
        if self._effects.keys() & NEED_AN_OFFSET:  # further off than any emitter, whatever the seed
            error = (error + math.copysign(1, error)) / 2
        self._clocks = {_RECEIVER: 1 + 1e-6 * hardware.ppm * error}
        self._clocks |= {emitter: 1 + 1e-6 * hardware.emitter_ppm * rng.uniform(-1, 1) for emitter in emitters}
        self.memories = Memories(identities, settings)
        writing = (settings.block_write_words, 10 ** (settings.write_extra_db / 10), settings.write_s)
        self._access = Access(*writing, int(tag_rng.integers(1 << 63)))
        self._tags = Tags(self.memories.rows, self.memories.sizes, self._access, settings.deaf, settings.twins)
        self._visits = Visits(settings, tag_rng)
        self._tags.follow(self._visits.take_due)
        timing = (self._latency_s, settings.clock_error, settings.clock_drift, settings.slowdown)
        self._room = Room(self._tags, len(emitters), int(rng.integers(1 << 63)), *timing, settings.realtime)
        if settings.stalls_per_s:
            self._room.mishaps.stall_at_random(settings.stalls_per_s, settings.stall_s, int(rng.integers(1 << 63)))
        self.stopwatch = self._room.stopwatch
        self._tuned_hz: dict[int, float] = {}
        self._rate_hz = 0.0
        self._gain_range_db = _GAIN_RANGE_DB
        if "clipping" in self._effects:  # even the least gain is too much
            wanted = (1 + self._effects["clipping"] / 100) / (_USUAL_AMPLITUDE * self.layout.strongest_leak)
            self._gain_range_db = (_FULL_SCALE_DBM + 20 * math.log10(wanted), _GAIN_RANGE_DB[1])
        self._gain_db = _FIRST_GAIN_DB
        self._dwells: dict[tuple[int, float], Dwell] = {}
        self._refusals: dict[int, tuple[float, int]] = {}

    def open_radio(self) -> Radio:
        """The receiver, which also transmits if the room has no emitters."""
        self._plug_in(_RECEIVER)
        return _Device(self, "simulated radio", receives=True, emitter=None if self.settings.emitters else 0)

    def open_emitter(self, emitter: int) -> Radio:
        if not 0 <= emitter < self.settings.emitters:
            raise UsageError(f"the simulated room has no emitter {emitter}")
        self._plug_in(emitter)
        return _Device(self, f"simulated emitter {emitter}", receives=False, emitter=emitter)

    def inject(self, fault: Fault, at_s: float, *, seconds: float = 5e-3, emitter: int = 0, refusals: int = 0) -> None:
        """Makes something go wrong at an air time. `seconds` is the length of a loss or of the host's stall.

        After it, so many attempts to reopen the device are refused.
        """
        self._room.mishaps.schedule(at_s, fault, seconds, emitter)
        if refusals:
            self._refusals[emitter if fault is Fault.UNPLUG_EMITTER else _RECEIVER] = (at_s, refusals)

    def spoil_write(self, fault: WriteFault, after: int = 0) -> None:
        """Makes one Write or BlockWrite go wrong: the next that a tag carries out, or the one after so many more."""
        self._access.spoil(fault, after)

    def move(self, tag: int, at_s: float, *, present: bool) -> None:
        """Takes a tag out of the room at an air time, or brings it back."""
        self._visits.move(tag, at_s, present)
        self._tags.follow(self._visits.take_due)

    def present(self, at_s: float) -> list[int]:
        """The tags that are in the room at an air time."""
        return self._visits.present(at_s)

    def truth(self) -> Truth:
        self._room.drain()
        for emitter in self._tuned_hz.keys() - {_RECEIVER}:
            self._note_dwell(emitter)
        counts = self._room.counts()
        counts["faults"] = {name: count for name, count in counts["faults"].items() if count}
        return Truth(**counts, dwells=dict(self._dwells))

    def _plug_in(self, device: int) -> None:
        from_s, refusals = self._refusals.get(device, (0, 0))
        if refusals and self._room.counts()["air_s"] >= from_s:
            self._refusals[device] = (from_s, refusals - 1)
            raise RadioError("the simulated radio is unplugged")

    def _start_rx(self, rate_hz: float, frequency_hz: float, antennas: int) -> Port:
        hardware = self._receiver
        if not 1 <= antennas <= ANTENNAS:
            raise UsageError(f"the simulated radio has {ANTENNAS} antennas; lower --antennas")
        calls = self._room.start_rx(
            rate_hz, self._clocks[_RECEIVER], antennas, hardware.bits, hardware.block, hardware.marks_fragments
        )
        if self._effects and rate_hz != self._rate_hz:
            self._set_air(rate_hz)
        self._rate_hz = rate_hz
        self._set_gain(self._gain_db)
        self._tune(_RECEIVER, frequency_hz)
        timed = hardware.block == 1
        return _RoomPort(
            device=calls[0],
            stream=calls[0],
            read=calls[1],
            # A dongle has no clock. With a slowdown, the room's stands in for the host's, which a real run would use.
            clock=calls[2] if timed or self.settings.slowdown else 0,
            rate_hz=rate_hz,
            channels=antennas,
            mtu_samples=_MTU_SAMPLES if timed else hardware.block,
            timestamps=timed,
            simulated=not self.settings.realtime,
            block_samples=hardware.block,
            room=self._room,
        )

    def _start_tx(self, emitter: int, rate_hz: float, frequency_hz: float) -> Port:
        hardware = self._transmitter
        device, write, status, clock = self._room.start_tx(emitter, rate_hz, self._clocks[emitter], hardware)
        self._tune(emitter, frequency_hz)
        port = _RoomPort(
            device=device,
            stream=device,
            write=write,
            status=status,
            clock=clock,
            rate_hz=rate_hz,
            simulated=not self.settings.realtime,
            block_samples=hardware.block,
            ends_bursts=hardware.ends_bursts,
            room=self._room,
        )
        if hardware.block == 1:
            return port
        return replace(
            port,
            clock=0,
            mtu_samples=hardware.block,
            queue_samples=hardware.block * hardware.queue_blocks + math.ceil(rate_hz * self._latency_s / 2),
            switch=(lambda on: None if on else self._room.drop_queue(emitter)) if hardware.paced else None,
        )

    def _set_air(self, rate_hz: float) -> None:
        rng = np.random.default_rng([self.settings.seed, 4])
        image = amplitude(self._effects.get("image", -math.inf)) * np.exp(2j * np.pi * rng.random())
        step = self.layout.median_step
        carrier, reflected, received = (
            None if loop is None else (loop * scale).astype(np.complex64).tobytes()
            for loop, scale in zip(
                make_loops(self._effects, rate_hz, rng), (1, step, _USUAL_AMPLITUDE * step), strict=True
            )
        )
        self._room.set_air(carrier, reflected, received, image.real, image.imag)

    def _set_gain(self, gain_db: float) -> None:
        hardware = self._receiver
        self._gain_db = min(max(gain_db, self._gain_range_db[0]), self._gain_range_db[1])
        gain = 10 ** ((self._gain_db - _FULL_SCALE_DBM) / 20)
        thermal = gain * math.sqrt(10 ** (self.settings.noise_dbm_hz / 10) * self._rate_hz / 2)
        noise = math.hypot(thermal, hardware.noise_steps / 2 ** (hardware.bits - 1))
        self._room.set_levels(gain, noise, hardware.dc_fs, math.sqrt(hardware.linewidth_hz / (2 * math.pi)))

    def _tune(self, device: int, frequency_hz: float) -> None:
        if not 1e6 <= frequency_hz <= 6e9:
            raise UsageError("the simulated radio tunes from 1 MHz to 6 GHz; change --freq")
        if device != _RECEIVER and device in self._tuned_hz:
            self._note_dwell(device)
        self._tuned_hz[device] = frequency_hz
        for emitter in sorted(self._tuned_hz.keys() - {_RECEIVER}) if device == _RECEIVER else [device]:
            self._connect(emitter)

    def _connect(self, emitter: int) -> None:
        sent_hz, heard_hz = (self._tuned_hz.get(each, 0) * self._clocks[each] for each in (emitter, _RECEIVER))
        channels = self.layout.channels(emitter, sent_hz)
        paths = np.column_stack([channels.power, channels.doppler_hz, channels.steps.view(np.float64)]).astype(
            np.float32
        )
        self._room.set_paths(emitter, paths.tobytes(), channels.leak.astype(np.complex64).tobytes(), sent_hz - heard_hz)

    def _note_dwell(self, emitter: int) -> None:
        total_s, longest_s = self._room.take_dwell(emitter)
        if total_s:
            key = (emitter, self._tuned_hz[emitter])
            before = self._dwells.get(key, Dwell(0, 0))
            self._dwells[key] = Dwell(before.total_s + total_s, max(before.longest_s, longest_s))


class _Device:
    """One opening of the receiver, an emitter, or both in one."""

    def __init__(self, room: SimulatedRoom, name: str, *, receives: bool, emitter: int | None) -> None:
        self.name = name
        self._room, self._receives, self._emitter = room, receives, emitter
        self._open = True

    def start_rx(self, rate_hz: float, frequency_hz: float, antennas: int) -> Port:
        if not self._receives:
            raise UsageError(f"{self.name} cannot receive")
        try:
            return self._room._start_rx(rate_hz, frequency_hz, antennas)
        except ValueError as error:
            raise UsageError(f"{self.name}: {error}; change --rate") from None

    def start_tx(self, rate_hz: float, frequency_hz: float) -> Port:
        try:
            return self._room._start_tx(self._transmitter(), rate_hz, frequency_hz)
        except ValueError as error:
            raise UsageError(f"{self.name}: {error}; change --rate") from None

    def tune_rx(self, frequency_hz: float) -> None:
        self._room._tune(_RECEIVER, frequency_hz)

    def tune_tx(self, frequency_hz: float) -> None:
        self._room._tune(self._transmitter(), frequency_hz)

    def rx_gain_range_db(self) -> tuple[float, float]:
        return self._room._gain_range_db

    def rx_gain_db(self) -> float:
        return self._room._gain_db

    def set_rx_gain_db(self, gain_db: float) -> None:
        self._room._set_gain(gain_db)

    def close(self) -> None:
        if self._open and self._receives:
            self._room._room.stop_rx()
        if self._open and self._emitter is not None:
            self._room._room.stop_tx(self._emitter)
        self._open = False

    def _transmitter(self) -> int:
        if self._emitter is None:
            raise UsageError(f"{self.name} is a dongle, which cannot power a tag")
        return self._emitter
