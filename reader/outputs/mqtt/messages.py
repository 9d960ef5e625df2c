"""Topics and payloads. Whatever arrives is checked in full here, and is trusted from then on."""

from __future__ import annotations

import contextlib
import json
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple
from urllib.parse import quote, unquote

from reader.outputs.jsonl import dumps, to_json
from reader.records import Read
from reader.tags.entries import Entry, Event, Numbered, Tally, is_station_name
from reader.tags.labels import Labels

ROOT = "gen2reader/v1"
MAX_BYTES = 1 << 20
MAX_RECORDS = 200
MAX_RANGES = 100

_MAX_SEQ = 1 << 53
_MAX_COUNT = 1 << 32
_MAX_EMITTER = 255
_HUGE = 1e300
_run_name = re.compile(r"[0-9a-f]{16}").fullmatch
_hex = re.compile(r"[0-9A-F]{0,1024}").fullmatch
_memory = re.compile(r"[0-9A-F]*").fullmatch
_word = re.compile(r"[A-Za-z0-9_]{1,16}").fullmatch
_time = re.compile(r"\d{4}-\d\d-\d\dT\d\d:\d\d:\d\d\.\d{6}Z", re.ASCII).fullmatch


class Malformed(ValueError):
    """The message breaks the protocol."""


class Position(NamedTuple):
    run: str
    seq: int


class Range(NamedTuple):
    run: str
    first: int
    last: int


@dataclass(frozen=True)
class Records:
    """All that the station still has of `covers`. `previous` is where the run before this one ended."""

    station: str
    covers: Range
    previous: Position | None
    entries: Sequence[Numbered]


@dataclass(frozen=True)
class Status:
    """`sent` is the last entry that the station has published."""

    online: bool
    sent: Position | None = None


def topic(station: str, kind: str) -> str:
    return f"{ROOT}/{quote(station, safe='')}/{kind}"


def split_topic(name: str) -> tuple[str, str]:
    """The station and the kind of message."""
    level, _, kind = name.removeprefix(f"{ROOT}/").partition("/")
    station = unquote(level)
    if not is_station_name(station) or topic(station, kind) != name:
        raise Malformed("its topic names no station")
    return station, kind


def encode_records(message: Records, labels: Labels) -> str:
    head = {"station": message.station, **message.covers._asdict(), "previous": _as_json(message.previous)}
    records = ", ".join([f'{{"seq": {seq}, {to_json(entry, labels)[1:]}' for seq, entry in message.entries])
    return f'{dumps(head)[:-1]}, "records": [{records}]}}'


def encode_events(message: Records, labels: Labels) -> list[str]:
    """A payload for each arrival and departure, for programs that want no more than those."""
    return [
        f'{to_json(entry, labels)[:-1]}, "run": "{message.covers.run}", "seq": {seq}}}'
        for seq, entry in message.entries
        if isinstance(entry, Event)
    ]


def encode_status(station: str, status: Status) -> str:
    return dumps({"station": station, "online": status.online, "sent": _as_json(status.sent)})


def encode_request(ranges: Sequence[Range]) -> str:
    return dumps({"missing": [missing._asdict() for missing in ranges]})


def _as_json(position: Position | None) -> dict[str, object] | None:
    return None if position is None else position._asdict()


def _require(holds: object, what: str) -> None:
    if not holds:
        raise Malformed(f"{what} is not valid")


def _is_integer(value: object, low: int, high: int) -> bool:
    return type(value) is int and low <= value <= high


def _position(value: Any) -> Position | None:
    if value is None:
        return None
    _require(_run_name(value["run"]) and _is_integer(value["seq"], 1, _MAX_SEQ), "a position")
    return Position(value["run"], value["seq"])


def _range(value: Any) -> Range:
    run, first, last = value["run"], value["first"], value["last"]
    _require(_run_name(run) and _is_integer(first, 1, _MAX_SEQ) and _is_integer(last, first, _MAX_SEQ), "a range")
    return Range(run, first, last)


def _number(value: Any) -> Any:
    """A float, or None."""
    if value is None or (type(value) is float and -_HUGE < value < _HUGE):
        return value
    _require(_is_integer(value, -_MAX_SEQ, _MAX_SEQ), "a number")
    return float(value)


def _entry(record: Any, station: str) -> Entry | None:
    """None is a kind of record that a later version may add."""
    kind = record["type"]
    if kind not in ("read", "arrival", "departure"):
        return None
    t, time, epc, tid = _number(record["t"]), record["time"], record["epc"], record.get("tid")
    _require(t is not None and (time is None or _time(time)), "a time")
    _require(_hex(epc) and (tid is None or _hex(tid)), "an EPC or TID")
    if kind != "read":
        last_seen, emitter, pc = record.get("last_seen"), record.get("emitter"), record.get("pc")
        _require(last_seen is None or _time(last_seen), "a time")
        _require(emitter is None or _is_integer(emitter, 0, _MAX_EMITTER), "an emitter")
        _require(pc is None or _hex(pc), "a PC")
        return Event(kind, t, time, epc, station, tid, last_seen, emitter, pc)
    pc, xpc, encoding, emitter = record["pc"], record.get("xpc"), record["encoding"], record["emitter"]
    _require(_hex(pc) and (xpc is None or _hex(xpc)) and _word(encoding), "a PC, XPC or encoding")
    _require(_is_integer(emitter, 0, _MAX_EMITTER), "an emitter")
    user, mode = record.get("user"), record.get("mode")
    _require((user is None or _memory(user)) and (mode is None or _word(mode)), "the user memory or mode")
    values = (
        *(t, time, epc, pc, _number(record["rssi_dbfs"]), _number(record["phase_rad"]), _number(record["snr_db"])),
        *(_number(record["blf_hz"]), encoding, _number(record["frequency_hz"]), emitter, station, tid, xpc),
        *(user, mode),
    )
    if "count" not in record:
        return Read(*values)
    _require(_is_integer(record["count"], 1, _MAX_COUNT), "a count")
    return Tally(*values, record["count"], _number(record["peak_rssi_dbfs"]))


def _records(body: Any) -> Records:
    station, covers, previous = body["station"], _range(body), _position(body["previous"])
    _require(is_station_name(station), "the station")
    _require(previous is None or previous.run != covers.run, "the previous run")
    _require(type(body["records"]) is list, "the list of records")
    entries, seq = [], covers.first - 1
    for record in body["records"]:
        _require(_is_integer(record["seq"], seq + 1, covers.last), "a record's seq")
        seq = record["seq"]
        if entry := _entry(record, station):
            entries.append((seq, entry))
    return Records(station, covers, previous, entries)


@contextlib.contextmanager
def _parsed(payload: bytes | bytearray) -> Iterator[Any]:
    try:
        yield json.loads(payload)
    except Malformed:
        raise
    except (ValueError, RecursionError):
        raise Malformed("it is not JSON") from None
    except (KeyError, TypeError):
        raise Malformed("a member is missing, or of the wrong type") from None


def decode_records(payload: bytes | bytearray) -> Records:
    with _parsed(payload) as body:
        return _records(body)


def decode_status(payload: bytes | bytearray) -> Status:
    with _parsed(payload) as body:
        _require(type(body["online"]) is bool, "the state")
        return Status(body["online"], _position(body.get("sent")))


def decode_request(payload: bytes | bytearray) -> list[Range]:
    with _parsed(payload) as body:
        return [_range(missing) for missing in body["missing"][:MAX_RANGES]]
