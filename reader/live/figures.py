"""What an inventory's summary says beyond its reads: each stage's count, and how the radios kept time."""

from __future__ import annotations

from collections import Counter

from reader._ext.loop.duplex import Fault
from reader.live.runs import Runner
from reader.live.transceiver import Transceiver
from reader.mac.plan import LinkPlan
from reader.phy.air import measure_air

_OVERLOADED = "The host cannot keep the transmitter supplied: stop other programs, or use --mode walk."


def radio_figures(transceiver: Transceiver) -> dict[str, object]:
    """What holds in every mode."""
    stream = transceiver.receiver.stream
    fields: dict[str, object] = {
        "overflows": transceiver.rx.overflows,
        "gain_db": transceiver.gain.gain_db,
        "peak": round(max(emitter.peak for emitter in transceiver.emitters), 4),
        "clipped_share": round(stream.clipped_samples / max(stream.checked_samples, 1), 6),
        "emitters": [emitter.summary(transceiver.block_s) for emitter in transceiver.emitters],
        "air": measure_air(stream).summary(),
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
    return fields


def ack_figures(
    transceiver: Transceiver, runner: Runner, faults: Counter[Fault], plan: LinkPlan | None
) -> dict[str, object]:
    receiver, handshake = transceiver.receiver, runner.handshake
    fields: dict[str, object] = {
        "mode": "ack",
        "stages": {
            "bursts": transceiver.duplex.bursts,
            "carriers": receiver.carriers,
            "commands_sent": handshake.commands + transceiver.duplex.bursts + runner.bridged_gaps,
            "commands_heard": receiver.commands,
            "preambles": receiver.preambles,
            "rn16s": receiver.rn16s,
            "acks": handshake.acks,
            "epcs": receiver.epcs,
            "good_crcs": receiver.good_epcs,
        },
        "slots_read": {str(tags): reads for tags, reads in enumerate(runner.rounds.reads) if tags},
        "whole_reply_acks": handshake.whole_acks,
        "naks": handshake.naks,
        "deadlines_missed": handshake.deadlines_missed,
        "underflows": faults[Fault.STARVED] + faults[Fault.PLANNER_LATE] + runner.bridged_gaps,
        "restarts": {fault.name.lower(): count for fault, count in sorted(faults.items())},
    }
    if plan:
        link = plan.timing.link
        fields["ack_mode"] = plan.ack_mode
        fields["link"] = {"encoding": link.encoding, "blf_hz": link.blf_hz, "tari_us": _us(link.tari_s)}
    return fields


def ack_notes(transceiver: Transceiver, runner: Runner) -> list[str]:
    receiver, handshake = transceiver.receiver, runner.handshake
    if runner.cut_short:
        return [f"The search ended early, so tags may be missing. {_OVERLOADED}"]
    if receiver.preambles < 20 or receiver.good_epcs:
        return []
    cause = "They are probably too weak: move one closer, or try --encoding m4."
    if 2 * handshake.deadlines_missed > handshake.acks:
        cause = "The ACKs missed T2: use smaller buffers, a lower --blf, or --mode walk."
    if runner.overloaded:
        cause = _OVERLOADED
    return [f"Tags answered in {receiver.preambles} slots, but no EPC was read. {cause}"]


def _us(time_s: float) -> float:
    return round(time_s * 1e6, 1)
