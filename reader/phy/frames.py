"""Turns the compiled receiver's events into records."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from functools import lru_cache
from typing import TypeAlias

from reader._ext.receiver.events import CommandEvent, Events, ReadEvent, ReplyEvent, Rn16Event
from reader.gen2.commands import parse_command
from reader.gen2.linecode import ENCODING_NAMES
from reader.gen2.replies import parse_reply, split_fastid
from reader.phy.channels import channel_hz
from reader.phy.distinct import DistinctTags
from reader.records import Command, Read, Record, Reply, Rn16, Summary

AirEvent: TypeAlias = ReadEvent | CommandEvent | Rn16Event | ReplyEvent


@dataclass(frozen=True)
class Origin:
    """What the samples do not say about a read: the moment of t = `start_s`, the tuning, and who made it."""

    start_time: datetime | None = None
    frequency_hz: float | None = None
    station: str = ""
    emitter: int = 0
    start_s: float = 0.0

    def time_at(self, t: float) -> str | None:
        if self.start_time is None:
            return None
        seconds, microseconds = divmod(self.start_time.microsecond + round((t - self.start_s) * 1e6), 1_000_000)
        whole = _whole_second(self.start_time, seconds)
        return whole and f"{whole}.{microseconds:06}Z"


@lru_cache(4)
def _whole_second(start_time: datetime, seconds: int) -> str | None:
    """Date arithmetic would be most of a read's cost, and hundreds of reads share each second."""
    try:
        return (start_time.astimezone(UTC) + timedelta(seconds=seconds)).isoformat(timespec="seconds")[:-6]
    except OverflowError:
        return None


class Translator:
    """Makes the records of one run, and counts its reads for the summary."""

    def __init__(self) -> None:
        self.reads = 0
        self._tags = DistinctTags()

    def records(self, drained: Iterable[AirEvent], origin: Origin) -> list[Record]:
        """`drained` is what `Events.drain` returned."""
        records: list[Record] = []
        for event in drained:
            if isinstance(event, ReadEvent):
                records.append(self._read(event, origin))
            elif isinstance(event, CommandEvent):
                command = parse_command(event.bits)
                records.append(Command(event.t, command.name, command.fields, command.crc_ok))
            elif isinstance(event, Rn16Event):
                records.append(Rn16(event.t, event.values))
            else:
                name = parse_command(f"{event.command_code:08b}").name
                records.append(Reply(event.t, name, parse_reply(name, event.bits), event.crc_ok))
        return records

    def summary(self, events: Events, air_s: float, lost_samples: int) -> Summary:
        slots = {str(tags): count for tags, count in enumerate(events.slot_counts)}
        failures = {reason: count for reason, count in events.failure_counts.items() if count}
        return Summary(self.reads, len(self._tags), round(air_s, 6), slots, failures, lost_samples)

    def _read(self, event: ReadEvent, origin: Origin) -> Read:
        t, words, tid = event.t, event.words, event.tid
        pc, epc, xpc = words[:4], words[4:], None
        if pc[1] in "2367ABEF" and epc and event.mode is None:  # the XI bit, which a walk's stored PC may have alone
            digits = 8 if epc[0] >= "8" else 4  # XPC's own top bit adds a second word
            xpc, epc = epc[:digits], epc[digits:]
        if len(epc) >= 28 and (fast := split_fastid(pc, epc)):
            pc, epc, tid = fast
        self.reads += 1
        self._tags.add(epc, tid)
        encoding, frequency_hz = ENCODING_NAMES[event.miller], origin.frequency_hz
        if frequency_hz and event.offset_hz:
            frequency_hz = channel_hz(frequency_hz, round(event.offset_hz / 1e3))
        return Read(
            t, origin.time_at(t), epc, pc, event.rssi_dbfs, event.phase_rad, event.snr_db, event.blf_hz, encoding,
            frequency_hz, origin.emitter, origin.station, tid, xpc, event.user, event.mode,
        )  # fmt: skip
