"""What an inventory's summary says beyond its reads: each stage's count, and how the radios kept time."""

from __future__ import annotations

from reader._ext.duplex import Fault
from reader.live.conductor import Conductor
from reader.live.station import Station


def figures(station: Station, conductor: Conductor) -> dict[str, object]:
    ear, dialogue, faults = station.ear, conductor.dialogue, conductor.faults
    fields: dict[str, object] = {
        "stages": {
            "bursts": station.duplex.bursts,
            "carriers": ear.carriers,
            "commands_sent": dialogue.commands + station.duplex.bursts,
            "commands_heard": ear.commands,
            "preambles": ear.preambles,
            "rn16s": ear.rn16s,
            "acks": dialogue.acks,
            "epcs": ear.epcs,
            "good_crcs": ear.good_epcs,
        },
        "slots_read": {str(tags): reads for tags, reads in enumerate(conductor.rounds.reads) if tags},
        "whole_reply_acks": dialogue.whole_acks,
        "naks": dialogue.naks,
        "deadlines_missed": dialogue.deadlines_missed,
        "underflows": faults[Fault.STARVED] + faults[Fault.PLANNER_LATE],
        "overflows": station.intake.overflows,
        "restarts": {fault.name.lower(): count for fault, count in sorted(faults.items())},
        "gain_db": station.gain.gain_db,
        "peak": round(max(emitter.peak for emitter in station.emitters), 4),
        "clipped_share": round(ear.stream.clipped_samples / max(ear.stream.checked_samples, 1), 6),
        "emitters": [emitter.summary(station.block_s) for emitter in station.emitters],
        "carriers": [
            {"emitter": emitter, "frequency_hz": frequency_hz, "carrier_s": round(carrier_s, 6)}
            for (emitter, frequency_hz), carrier_s in sorted(station.carrier_s.items())
        ],
    }
    if measured := [emitter for emitter in station.emitters if emitter.trips_s]:
        slowest = max(measured, key=lambda emitter: emitter.trip_s)
        fields["round_trip_us"] = _us(slowest.trip_s + station.block_s)
        fields["round_trip_jitter_us"] = _us(max(slowest.trips_s) - min(slowest.trips_s))
        fields["lead_us"] = _us(slowest.trip_s + station.block_s + slowest.margins.margin_s)
    if plan := conductor.plan:
        link = plan.timing.link
        fields["ack_mode"] = plan.ack_mode
        fields["link"] = {"encoding": link.encoding, "blf_hz": link.blf_hz, "tari_us": _us(link.tari_s)}
    return fields


def _us(time_s: float) -> float:
    return round(time_s * 1e6, 1)
