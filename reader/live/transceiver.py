"""The open radios of a reader, and everything that is done to them while the carrier is off."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from random import Random

from reader._ext.loop.bursts import Bursts
from reader._ext.loop.duplex import Fault
from reader._ext.loop.live_receiver import LiveReceiver
from reader._ext.loop.rx_stream import RxStream
from reader._ext.walk.burst import Burst
from reader.errors import RadioError, UsageError
from reader.gen2.link import choose_link
from reader.live.emitter import Emitter
from reader.live.failures import EmitterFailed, MissesT2, NotHeard
from reader.live.rig import Rig
from reader.live.sample_ring import SampleRing
from reader.live.settings import InventorySettings
from reader.mac.hopping import Dwell, Hopper
from reader.mac.margins import Margins
from reader.mac.timing import Timing
from reader.phy.detectors import make_detector
from reader.radio.gain import GainControl
from reader.radio.reopening import STALL_S

PROBE_TIMING = Timing(choose_link())  # the slowest symbols are heard best
PROBE_S = 5e-3
PROBES, SLOW_PROBES = 5, 2
SPARE_PROBES = 6  # for those that a stall of the host has cut, which say nothing about the antennas
SLOW_TRIP_S = 5e-3  # no ACK is possible, so the jitter is of no interest
LONGEST_TRIP_S = 1.2
PATIENCE_S, PATIENCE_BLOCKS = 0.25, 6  # for an echo, past its time. A HackRF has four blocks on their way.
GAIN_STEPS = 8
GAIN_PATIENCE_S = 10.0
FULL_SCALE = 32768


class Transceiver:
    def __init__(self, settings: InventorySettings, rig: Rig, hopper: Hopper | None = None) -> None:
        self._settings, self._rig = settings, rig
        self.notes, self.automatic_gain = rig.notes, rig.automatic_gain
        self.hopper = hopper or settings.hopper(Random(rig.seed))
        openers = rig.open_emitters or (None,)
        self.emitters = [Emitter(k, opener) for k, opener in enumerate(openers)]
        self.hopper.begin_again()
        self.frequency_hz = self.hopper.dwell(0.0, 0.0).frequency_hz
        self.carrier_s: dict[tuple[int, float], float] = {}
        self.sample_ring: SampleRing | None = None
        self.may_walk = False  # then an emitter that misses T2 stays open, and `retire` raises
        self.started = False
        self._lit: Emitter | None = None
        self.radio = rig.open_receiver()
        try:
            self._port = self.radio.start_rx(settings.rate_hz, self.frequency_hz, settings.antennas)
            self.rate_hz = self._port.rate_hz
            self.receiver = LiveReceiver(
                self.rate_hz, settings.antennas, make_detector(settings.detector), settings.frames
            )
            if settings.record:
                self.sample_ring = SampleRing(settings.record, self.rate_hz, self.frequency_hz, settings.antennas)
            self.rx = RxStream(self.receiver, STALL_S, self.sample_ring.samples if self.sample_ring else None)
            self.duplex, self.burst = Bursts(self.rx), Burst(self.rx, self.receiver)
            self.gain = GainControl(self.radio, rig.automatic_gain, GAIN_PATIENCE_S)
        except BaseException:
            self.radio.close()
            raise
        self.simulated, self.counts_samples = self._port.simulated, self._port.timestamps

    def received(self) -> int:
        return self.rx.samples

    @property
    def now_s(self) -> float:
        return self.rx.samples / self.rate_hz

    @property
    def block_s(self) -> float:
        """What waiting for a whole block of samples adds to the round trip."""
        return max(self.rx.block_samples - 1, 0) / self.rate_hz

    @property
    def peak(self) -> float:
        """Since it was last taken."""
        return self.receiver.stream.peak / FULL_SCALE

    @property
    def working(self) -> list[Emitter]:
        return [emitter for emitter in self.emitters if emitter.transmitter]

    def start(self, announce: Callable[[Emitter], None]) -> Iterator[None]:
        """Open the emitters, set the gain, and measure each round trip. `announce` precedes each burst."""
        self._announce = announce
        if self.started:
            return
        errors = [self._open(emitter) for emitter in self.emitters]
        # Only now, since opening a radio can take seconds, and the samples of that time are of no use.
        self.rx.attach(self._port, self._rig.lockstep or self.simulated)
        yield from self._settle_gain()
        for emitter in self.working:
            errors[emitter.index] = self._measure(emitter)
            yield
        self.retire({emitter: error for emitter, error in zip(self.emitters, errors, strict=True) if error})
        self.started = True

    def reopen(self) -> None:
        """After `close`. `start` comes next."""
        try:
            self.radio = self._rig.open_receiver()
            self._port = self.radio.start_rx(self._settings.rate_hz, self.frequency_hz, self._settings.antennas)
        except UsageError as error:  # it took these settings before, so it is the radio that is at fault
            raise RadioError(str(error)) from None
        if self._port.rate_hz != self.rate_hz:
            raise RadioError(f"{self.radio.name} came back with another sample rate.")

    def close(self) -> None:
        self.started = False
        try:
            self.carrier_off()
        finally:
            self.burst.drop()
            self.rx.detach()
            self.duplex.release()
            for emitter in self.emitters:
                emitter.close()
            self.radio.close()

    def retire(self, errors: Mapping[Emitter, RadioError]) -> None:
        """Go on without these emitters for now. Raises if there is no other."""
        if self.may_walk and (late := [error for error in errors.values() if isinstance(error, MissesT2)]):
            raise late[0]
        for emitter, error in errors.items():
            known = emitter.trouble is not None
            emitter.retire(str(error), self.now_s)
            if not known and any(each not in errors for each in self.working):
                self.notes.append(f"Emitter {emitter.index} is left out, and will be tried again. {error}")
        if errors and not self.working:
            raise next(iter(errors.values()))

    def revive(self, emitter: Emitter) -> None:
        if error := self._open(emitter) or self._measure(emitter):
            self.retire({emitter: error})

    def remeasure(self, emitter: Emitter) -> None:
        if error := self._measure(emitter):
            self.retire({emitter: error})

    def prepare(self, emitter: Emitter, needed_s: float, delay_s: float = 0.0) -> Dwell:
        """Tune the receiver and this emitter to a channel that has `needed_s` left. It may not be free yet.

        A round trip may be longer than a dwell. The part of it that is given as `delay_s` is no part of the dwell.
        """
        dwell = self.hopper.dwell(self.now_s + delay_s, needed_s + max(emitter.trip_s - delay_s, 0) + self.block_s)
        self._announce(emitter)
        if self.frequency_hz != dwell.frequency_hz:
            self.radio.tune_rx(dwell.frequency_hz)
            self.frequency_hz = dwell.frequency_hz
            self.receiver.start_afresh()
        self.switch_off(but=emitter)
        self._lit = emitter
        try:
            if emitter.radio and emitter.tuned_hz != dwell.frequency_hz:
                emitter.radio.tune_tx(dwell.frequency_hz)
                emitter.tuned_hz = dwell.frequency_hz
            emitter.switch(True)
        except RadioError as error:
            raise EmitterFailed(str(error)) from None
        return dwell

    def switch_off(self, but: Emitter | None = None) -> None:
        """Stop the emitters that would leak carrier."""
        for emitter in self.emitters:
            if emitter is not but:
                with suppress(RadioError):  # its next turn will show what is wrong
                    emitter.switch(False)

    def patience_s(self, emitter: Emitter) -> float:
        """How much later than usual a command may still come back."""
        return PATIENCE_S + PATIENCE_BLOCKS * emitter.longest_block_s + 2 * self.block_s

    def use(self, emitter: Emitter, timing: Timing) -> None:
        assert emitter.transmitter
        emitter.transmitter.padded = emitter.block_s > 0
        self.duplex.use(emitter.transmitter, timing.pie, emitter.trip_s, emitter.margins.margin_s)

    def carrier_off(self) -> None:
        """A walk's burst is also accounted for here."""
        if self.burst.active:
            self.burst.abort()
            with suppress(RadioError):
                if self._lit and self._lit.switch(False):
                    self.burst.drop()
            while self.burst.active:
                self.burst.run()
        if self._lit and (times_s := self.burst.take_carrier()):
            self._count_carrier(self._lit, *times_s)
        self.duplex.carrier_off()

    def end_ack_burst(self) -> None:
        """For a slot loop that was left in the middle of one."""
        if self.duplex.lit and self._lit:
            self.carrier_off()
            self.after_burst(self._lit)

    def rest(self, until_s: float) -> None:
        self.duplex.rest(until_s)
        self.check_receiver()

    def after_burst(self, emitter: Emitter) -> None:
        """Account for a burst that has ended."""
        assert emitter.transmitter
        off_s = emitter.transmitter.off_s if emitter.transmitter.padded else self.duplex.off_at_s
        self._count_carrier(emitter, self.duplex.lit_at_s, off_s)
        if self.duplex.measured_trip_s >= 0 and not self.duplex.fault:  # a stall may have lengthened it
            emitter.measured(self.duplex.measured_trip_s)
        self.check_receiver()

    def _count_carrier(self, emitter: Emitter, lit_s: float, off_s: float) -> None:
        self.hopper.used(lit_s, off_s)
        key = (emitter.index, self.frequency_hz)
        self.carrier_s[key] = self.carrier_s.get(key, 0.0) + off_s - lit_s

    def take_peak(self, emitter: Emitter) -> None:
        if self.peak:  # a run may end before it has read a sample
            emitter.peak, self.receiver.stream.peak = self.peak, 0

    def adjust_gain(self) -> None:
        before_db = self.gain.gain_db
        if self.gain.update(max(emitter.peak for emitter in self.emitters), self.now_s):
            self.receiver.start_afresh()
            for emitter in self.emitters:
                emitter.peak *= 10 ** ((self.gain.gain_db - before_db) / 20)
        self.notes += self.gain.take_notes()

    def check_receiver(self) -> None:
        if self.rx.stalled:
            raise RadioError(f"{self.radio.name} has stopped giving samples. {self._port.explain()}")

    def _open(self, emitter: Emitter) -> RadioError | None:
        try:
            emitter.radio = emitter.opener() if emitter.opener else self.radio
            port = emitter.radio.start_tx(self._settings.tx_rate_hz or self.rate_hz, self.frequency_hz)
        except RadioError as error:
            return error
        except UsageError as error:
            if not self.duplex.bursts:
                raise
            return RadioError(str(error))  # a radio that is half back refuses good settings too
        emitter.opened(port, self._settings.amplitude, self.frequency_hz, may_walk=self.may_walk)
        return None

    def _probe(self, emitter: Emitter) -> Fault:
        try:
            self.rest(self.prepare(emitter, PROBE_S).from_s)
        except EmitterFailed:
            return Fault.EMITTER_FAILED
        assert emitter.transmitter
        self.rest(emitter.transmitter.drained_s)
        emitter.transmitter.padded = True
        # With no round trip assumed, the burst is over as soon as it has been heard.
        self.duplex.use(emitter.transmitter, PROBE_TIMING.pie, 0.0, emitter.margins.margin_s)
        self.receiver.stream.peak = 0
        longest_s = max((2 * each.trip_s for each in self.emitters if each.trips_s), default=LONGEST_TRIP_S)
        self.duplex.probe(longest_s + self.patience_s(emitter))
        self.after_burst(emitter)
        self.take_peak(emitter)
        # A probe is sent whole, so an underflow only says that the radio knows no end of a burst.
        return Fault.NOT_HEARD if self.duplex.fault == Fault.STARVED else Fault(self.duplex.fault)

    def _settle_gain(self) -> Iterator[None]:
        """One gain serves all emitters, so that their reads' levels can be compared."""
        quick = GainControl(self.radio, self.automatic_gain)
        for _ in range(GAIN_STEPS if self.working else 0):
            for emitter in self.working:
                self._probe(emitter)
                yield
            if not quick.update(max(emitter.peak for emitter in self.working), self.now_s):
                break
            self.receiver.start_afresh()
        self.gain = GainControl(self.radio, self.automatic_gain, GAIN_PATIENCE_S)
        self.receiver.stream.checked_samples = self.receiver.stream.clipped_samples = 0

    def _measure(self, emitter: Emitter) -> RadioError | None:
        faults: list[Fault] = []
        spare_probes = SPARE_PROBES
        while (
            len(faults) < (SLOW_PROBES if emitter.trip_s > SLOW_TRIP_S else PROBES)
            and faults[:2] != [Fault.NOT_HEARD] * 2
        ):
            fault = self._probe(emitter)
            if fault == Fault.NOT_HEARD and self.duplex.shortfall_s > 0 and spare_probes:
                spare_probes -= 1
            else:
                faults.append(fault)
        if Fault.NO_FAULT in faults:
            emitter.margins = Margins(emitter.jitter_s)
            return None
        if Fault.NOT_HEARD in faults:
            return NotHeard(emitter.peak)
        if Fault.EMITTER_FAILED in faults:
            return emitter.refusal()
        return RadioError("The radio's streams break all the time. Lower --rate, or stop other programs.")
