"""Records as JSON. A read is formatted by hand, since that is on the decoder's timed path."""

from __future__ import annotations

import functools
import json
import math
from dataclasses import fields
from typing import TYPE_CHECKING, Any

from reader.records import Read, Record, as_dict
from reader.tags.entries import Event, Tally
from reader.tags.labels import Labels

if TYPE_CHECKING:
    from reader.store.queries import Station, Tag

_OPTIONAL = ("tid", "xpc", "user", "mode", "emitter", "pc")
_quoted = functools.lru_cache(256)(json.dumps)
_encode = json.JSONEncoder(allow_nan=False).encode


def dumps(value: object) -> str:
    """Strict JSON, in which a number that is not finite is null."""
    try:
        return _encode(value)
    except ValueError:
        return _encode(json.loads(json.dumps(value), parse_constant=lambda _: None))


def members(record: Record | Event) -> dict[str, object]:
    if not isinstance(record, Read | Event):
        return as_dict(record)
    values = {"type": record.type} | {field.name: getattr(record, field.name) for field in fields(record)}
    optional = (*_OPTIONAL, "last_seen") if record.type == "arrival" else _OPTIONAL
    return {name: value for name, value in values.items() if value is not None or name not in optional}


def to_json(record: Record | Event, labels: Labels) -> str:
    if isinstance(record, Read) and _is_finite(record):
        text = _open_read(record)
    elif isinstance(record, Read | Event):
        text = dumps(members(record))[:-1]
    else:
        return dumps(members(record))
    if labels.fields and (found := labels.of(record.epc, record.tid, record.pc)):
        text += f", {_encode(found)[1:-1]}"
    if record.emitter in labels.emitter_names:
        text += f', "emitter_name": {_quoted(labels.emitter_names[record.emitter])}'
    return text + "}"


def tag_members(record: Tag | Station, labels: Labels) -> dict[str, object]:
    """One of `report`'s records."""
    found: dict[str, Any] = {"type": record.type} | {name: getattr(record, name) for name in record.__slots__}
    if "epc" not in found:
        return found
    found |= labels.of(found["epc"], found["tid"], found.pop("pc"))
    if labels.emitter_names:
        found["emitter_names"] = [labels.emitter(number) for number in found["emitters"]]
    return {name: value for name, value in found.items() if value is not None or name != "tid"}


def _is_finite(read: Read) -> bool:
    try:
        return math.isfinite(read.rssi_dbfs + read.phase_rad + read.snr_db + read.blf_hz + (read.frequency_hz or 0))
    except TypeError:  # the log gives back null for what was not a number
        return False


def _open_read(read: Read) -> str:
    """All but the closing brace. Hex and times need no escapes."""
    time = "null" if read.time is None else f'"{read.time}"'
    text = (
        f'{{"type": "read", "t": {read.t}, "time": {time}, "epc": "{read.epc}", "pc": "{read.pc}", '
        f'"rssi_dbfs": {read.rssi_dbfs}, "phase_rad": {read.phase_rad}, "snr_db": {read.snr_db}, '
        f'"blf_hz": {read.blf_hz}, "encoding": {_quoted(read.encoding)}, '
        f'"frequency_hz": {"null" if read.frequency_hz is None else read.frequency_hz}, '
        f'"emitter": {read.emitter}, "station": {_quoted(read.station)}'
    )
    if read.tid is not None:
        text += f', "tid": "{read.tid}"'
    if read.xpc is not None:
        text += f', "xpc": "{read.xpc}"'
    if read.user is not None:
        text += f', "user": "{read.user}"'
    if read.mode is not None:
        text += f', "mode": {_quoted(read.mode)}'
    if isinstance(read, Tally):
        text += f', "count": {read.count}, "peak_rssi_dbfs": {dumps(read.peak_rssi_dbfs)}'
    return text
