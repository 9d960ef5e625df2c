"""Turns the compiled receiver's events into records."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from functools import lru_cache
from typing import TypeAlias

from reader._ext.receiver.events import CommandEvent, Events, ReadEvent, ReplyEvent, Rn16Event
from reader._ext.receiver.reads import ReadMaker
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
        self._maker = ReadMaker(Read, ENCODING_NAMES, split_fastid, channel_hz)

    def records(self, drained: Sequence[AirEvent], origin: Origin) -> list[Record]:
        """`drained` is what `Events.drain` returned."""
        reads = self._maker.reads(drained, origin)
        self.reads += len(reads)
        self._tags.add(reads)
        if len(reads) == len(drained):
            return [*reads]
        made = iter(reads)
        return [next(made) if isinstance(event, ReadEvent) else _frame(event) for event in drained]

    def summary(self, events: Events, air_s: float, lost_samples: int) -> Summary:
        slots = {str(tags): count for tags, count in enumerate(events.slot_counts)}
        failures = {reason: count for reason, count in events.failure_counts.items() if count}
        return Summary(self.reads, len(self._tags), round(air_s, 6), slots, failures, lost_samples)


def _frame(event: CommandEvent | Rn16Event | ReplyEvent) -> Command | Rn16 | Reply:
    if isinstance(event, CommandEvent):
        command = parse_command(event.bits)
        return Command(event.t, command.name, command.fields, command.crc_ok)
    if isinstance(event, Rn16Event):
        return Rn16(event.t, event.values)
    name = parse_command(f"{event.command_code:08b}").name
    return Reply(event.t, name, parse_reply(name, event.bits), event.crc_ok)
