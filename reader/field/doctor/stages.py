"""The stages from the samples to an EPC, judged from the summary of a short run."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping
from typing import Any, TypeAlias

from reader.field.doctor.air import check_air
from reader.field.doctor.check import Check, judged
from reader.live.failures import FAINT_PEAK, NotHeard, TooSlow
from reader.live.settings import InventorySettings
from reader.mac.links import usable_links
from reader.radio.gain import CLIPPED_PEAK
from reader.records import Summary
from reader.text import counted

Fields: TypeAlias = Mapping[str, Any]  # a summary as `as_dict` gives it

MOST_BEHIND_S = 0.01
MOST_OFFSET_HZ = 50e3  # half of what the carrier loop follows
MOST_MISSED = 0.02  # of the ACKs
MOST_FAULTS = 3  # for each emitter, in 10 s
LEAST_GOOD = 0.5  # of one stage's count that should reach the next
LOSS_ADVICE = "Lower --rate, stop other programs, and give the radio a USB bus or a network port of its own."
LATE_ADVICE = (
    "Allow real-time priority, set the performance governor, stop other programs, or lower --blf. "
    "Or give --mode walk, which has no deadline."
)
NO_TAG = "No tag answers. Hold one within 20 cm of the antennas, turn it, and raise --tx-gain as far as is allowed."
NEARER_ADVICE = "Move a tag closer, point the receive antenna away from the transmit antenna"
WEAK_ADVICE = f"{NEARER_ADVICE}, or try --encoding m4."


def check_losses(summary: Summary, silent: bool) -> Check:
    """A radio whose losses are `silent` is also held against the host's clock."""
    fields: dict[str, Any] = summary.fields
    if silent and not summary.lost_samples and fields["behind_s"] > MOST_BEHIND_S:
        shortfall = f"{fields['behind_s'] * 1e3:.0f} ms of samples are missing or late after {summary.air_s:.1f} s."
        return Check("lost_samples", False, None, f"{shortfall} {LOSS_ADVICE}")
    return judged("lost_samples", not summary.lost_samples, summary.lost_samples, LOSS_ADVICE)


def check_listening(summary: Summary, frequency_hz: float, ppm: float, why_silent: str) -> Iterator[Check]:
    """Another reader's traffic, where ours may not or cannot transmit."""
    fields: dict[str, Any] = summary.fields
    commands, answered = fields["commands"], sum(count for tags, count in summary.slots.items() if tags != "0")
    if commands or fields["peak"] > FAINT_PEAK:
        yield listening_level(fields)
    else:
        yield Check("level_dbfs", None, _dbfs(fields["peak"]))
    yield _offset(fields.get("carrier_offset_hz"), frequency_hz, ppm)
    yield Check("round_trip_us", None, None, why_silent)
    yield from check_air(fields.get("air", {}))
    silence = f"No other reader was heard at {frequency_hz / 1e6:g} MHz. {why_silent}"
    yield from _until_a_failure(
        judged("command_heard", commands > 0, commands, silence, vital=True),
        judged("rn16", answered + summary.reads > 0, answered, "Put the antenna nearer to the tags.", vital=True),
        judged("epc", summary.reads > 0, summary.reads, "Put the antenna nearer to the tags.", vital=True),
    )


def listening_level(fields: Fields) -> Check:
    return _level(fields["peak"], fields["gain_db"], "Move the antenna towards the reader, or raise --gain.")


def check_carrier(fields: Fields, ppm: float | None) -> Iterator[Check]:
    """`ppm` is the correction in use, if that is known."""
    offsets_hz = [each["carrier_offset_hz"] for each in fields["emitters"] if each["carrier_offset_hz"] is not None]
    frequency_hz = fields["carriers"][0]["frequency_hz"] if fields["carriers"] else math.inf
    yield _level(fields["peak"], fields["gain_db"], "Raise --gain or --tx-gain, and check the antennas' cables.")
    yield _offset(max(offsets_hz, key=abs, default=None), frequency_hz, ppm)


def check_round_trip(fields: Fields, settings: InventorySettings) -> Iterator[Check]:
    yield Check("round_trip_us", True, fields["round_trip_us"])
    links = _links(fields["round_trip_us"], settings)
    if _walks(fields):  # which has no deadline
        yield Check(links.name, links.ok or None, links.value)
        yield Check("mode", True, "walk", "" if links.ok else "This radio can read tags, but not write them.")
        return
    worst_s = (fields["round_trip_us"] + fields["round_trip_jitter_us"]) * 1e-6
    link = fields["link"]
    steady = any(fit.link.blf_hz >= link["blf_hz"] for fit in usable_links(worst_s, link["encoding"], 20e6))
    yield judged("round_trip_jitter_us", steady, fields["round_trip_jitter_us"], LATE_ADVICE)
    yield links


def check_streams(fields: Fields) -> Iterator[Check]:
    if not _walks(fields):
        missed = fields["deadlines_missed"]
        yield judged("deadlines_missed", missed <= MOST_MISSED * fields["stages"]["acks"], missed, LATE_ADVICE)
    faults = fields["underflows"] + fields["overflows"]
    allowed = MOST_FAULTS * len(fields["emitters"]) * max(1, fields["air_s"] / 10)
    yield judged("stream_faults", faults <= allowed, faults, LOSS_ADVICE if _walks(fields) else LATE_ADVICE)


def check_emitter(emitter: Fields, reads: int, name: str) -> Check:
    if emitter["trouble"]:
        return left_out(emitter, name)
    figures = f"{counted(reads, 'read')}, round trip {emitter['round_trip_us']} us, {_dbfs(emitter['peak'])} dBFS"
    advice = "It is heard, but no tag that it lights is. Aim it at some."
    return judged(f"emitter_{emitter['emitter']}", reads > 0, f"{name}: " * bool(name) + figures, advice)


def left_out(emitter: Fields, name: str = "") -> Check:
    return Check(f"emitter_{emitter['emitter']}", False, f"{name}: " * bool(name) + "left out", emitter["trouble"])


def check_replies(fields: Fields, selecting: bool) -> Iterator[Check]:
    counts = fields["stages"]
    no_tag = NO_TAG + " Only tags that match --select may answer." * selecting
    unheard = "The receiver misses the reader's own commands. Raise --tx-gain, or try a channel with no other reader."
    heard = _stage("command_heard", counts["commands_heard"], counts["commands_sent"], unheard)
    if _walks(fields):
        unproved = f"Something answers, but no EPC is proved. {NEARER_ADVICE}, or change the channel."
        return _until_a_failure(
            heard, _stage("answer", counts["answers"], 0, no_tag), _stage("proof", counts["proved"], 0, unproved)
        )
    return _until_a_failure(
        heard,
        _stage("preamble", counts["preambles"], 0, no_tag),
        _stage("rn16", counts["rn16s"], counts["preambles"], f"Replies start, but cannot be followed. {WEAK_ADVICE}"),
        _stage("epc", counts["good_crcs"], counts["acks"], f"Tags answer, but their EPCs fail. {WEAK_ADVICE}"),
    )


def check_walk(tags: int) -> Check:
    """Of a walk that was tried because ACKs cannot work."""
    if not tags:
        return Check("walk", False, "no tag was read", NO_TAG)
    advice = "Give --mode walk or --mode auto. They have no deadline, so this radio can read tags, but not write them."
    return Check("walk", True, f"{counted(tags, 'tag')} read", advice)


def _walks(fields: Fields) -> bool:
    return bool(fields.get("mode") == "walk")


def check_unfit(error: TooSlow | NotHeard, settings: InventorySettings) -> Iterator[Check]:
    """What an inventory had found out when it gave up."""
    if isinstance(error, NotHeard):
        yield Check("level_dbfs", FAINT_PEAK < error.peak < CLIPPED_PEAK, _dbfs(error.peak))
        yield Check("round_trip_us", None, None, "It is measured by hearing the reader's own commands.")
        yield Check("command_heard", False, 0, str(error), vital=True)
    else:
        yield Check("round_trip_us", False, error.round_trip_us, str(error), vital=True)
        yield _links(error.round_trip_us, settings)


def _stage(name: str, count: int, tries: int, advice: str) -> Check:
    return judged(name, count > 0 and count >= LEAST_GOOD * tries, count, advice, vital=not count)


def _until_a_failure(*checks: Check) -> Iterator[Check]:
    """A stage that nothing reached has no fault of its own."""
    reached = True
    for check in checks:
        yield check if reached else Check(check.name, None, check.value)
        reached &= check.ok or not check.vital


def _dbfs(peak: float) -> float:
    return round(20 * math.log10(max(peak, 1e-5)), 1)


def _level(peak: float, gain_db: float, if_faint: str) -> Check:
    if peak >= CLIPPED_PEAK:
        remedy = "Lower --gain or leave it out; if it is at its lowest, move the antennas apart or add an attenuator."
        return Check("level_dbfs", False, _dbfs(peak), f"The receiver clips at a gain of {gain_db:g} dB. {remedy}")
    return judged(
        "level_dbfs", peak > FAINT_PEAK, _dbfs(peak), f"Little arrives at a gain of {gain_db:g} dB. {if_faint}"
    )


def _offset(offset_hz: float | None, frequency_hz: float, ppm: float | None) -> Check:
    if offset_hz is None:
        return Check("carrier_offset_hz", None, None)
    error_ppm = -offset_hz / frequency_hz * 1e6
    remedy = f"change --ppm by {error_ppm:+.0f}" if ppm is None else f"give --ppm {ppm + error_ppm:.0f}"
    advice = f"If --freq is right, the receiver's crystal is off: {remedy}."
    return judged("carrier_offset_hz", abs(offset_hz) <= MOST_OFFSET_HZ, offset_hz, advice)


def _links(round_trip_us: float, settings: InventorySettings) -> Check:
    fits = usable_links(round_trip_us * 1e-6, settings.encoding, settings.rate_hz)
    return Check("links_meeting_t2", bool(fits), [f"{fit.link.blf_hz / 1e3:g}k {fit.ack_mode}" for fit in fits])
