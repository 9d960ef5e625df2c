"""What an inventory's summary says beyond its reads: each stage's count, and how the radios kept time."""

from __future__ import annotations

from reader._ext.loop.duplex import Fault
from reader.live.scheduler import Scheduler
from reader.live.transceiver import Transceiver


def figures(transceiver: Transceiver, scheduler: Scheduler) -> dict[str, object]:
    receiver, handshake, faults = transceiver.receiver, scheduler.handshake, scheduler.faults
    fields: dict[str, object] = {
        "stages": {
            "bursts": transceiver.duplex.bursts,
            "carriers": receiver.carriers,
            "commands_sent": handshake.commands + transceiver.duplex.bursts,
            "commands_heard": receiver.commands,
            "preambles": receiver.preambles,
            "rn16s": receiver.rn16s,
            "acks": handshake.acks,
            "epcs": receiver.epcs,
            "good_crcs": receiver.good_epcs,
        },
        "slots_read": {str(tags): reads for tags, reads in enumerate(scheduler.rounds.reads) if tags},
        "whole_reply_acks": handshake.whole_acks,
        "naks": handshake.naks,
        "deadlines_missed": handshake.deadlines_missed,
        "underflows": faults[Fault.STARVED] + faults[Fault.PLANNER_LATE],
        "overflows": transceiver.rx.overflows,
        "restarts": {fault.name.lower(): count for fault, count in sorted(faults.items())},
        "gain_db": transceiver.gain.gain_db,
        "peak": round(max(emitter.peak for emitter in transceiver.emitters), 4),
        "clipped_share": round(receiver.stream.clipped_samples / max(receiver.stream.checked_samples, 1), 6),
        "emitters": [emitter.summary(transceiver.block_s) for emitter in transceiver.emitters],
        "carriers": [
            {"emitter": emitter, "frequency_hz": frequency_hz, "carrier_s": round(carrier_s, 6)}
            for (emitter, frequency_hz), carrier_s in sorted(transceiver.carrier_s.items())
        ],
    }
    if measured := [emitter for emitter in transceiver.emitters if emitter.trips_s]:
        slowest = max(measured, key=lambda emitter: emitter.trip_s)
        fields["round_trip_us"] = _us(slowest.trip_s + transceiver.block_s)
        fields["round_trip_jitter_us"] = _us(max(slowest.trips_s) - min(slowest.trips_s))
        fields["lead_us"] = _us(slowest.trip_s + transceiver.block_s + slowest.margins.margin_s)
    if plan := scheduler.plan:
        link = plan.timing.link
        fields["ack_mode"] = plan.ack_mode
        fields["link"] = {"encoding": link.encoding, "blf_hz": link.blf_hz, "tari_us": _us(link.tari_s)}
    return fields


def _us(time_s: float) -> float:
    return round(time_s * 1e6, 1)
