"""Records as JSON. A read is formatted by compiled code, since that is on the decoder's timed path."""

from __future__ import annotations

import functools
import json
from collections.abc import Sequence
from dataclasses import fields
from typing import TYPE_CHECKING, Any

from reader.records import Read, Record, as_dict
from reader.tags.entries import Event, Tally
from reader.tags.labels import Labels

if TYPE_CHECKING:
    from reader._ext.files.read_json import Form
    from reader.store.queries import Station, Tag

_OPTIONAL = ("tid", "xpc", "user", "mode", "emitter", "pc")
_ABOUT_A_TAG = (Read, Event)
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


@functools.cache
def _forms() -> dict[type, Form]:
    from reader._ext.files.read_json import Form  # `--help` loads no compiled code

    return {
        kind: Form(kind, '{"type": "read"', [(each.name, each.name in _OPTIONAL) for each in fields(kind)])
        for kind in (Read, Tally)
    }


def to_json(record: Record | Event, labels: Labels) -> str:
    if not isinstance(record, _ABOUT_A_TAG):
        return dumps(members(record))
    form = _forms().get(type(record))
    text = (form and form.open_object(record)) or dumps(members(record))[:-1]
    if labels.fields and (found := labels.of(record.epc, record.tid, record.pc)):
        text += f", {_encode(found)[1:-1]}"
    if record.emitter in labels.emitter_names:
        text += f', "emitter_name": {_quoted(labels.emitter_names[record.emitter])}'
    return text + "}"


def to_json_lines(records: Sequence[Record | Event], labels: Labels) -> list[str]:
    if labels.fields or labels.emitter_names:
        return [to_json(record, labels) for record in records]
    open_object = _forms()[Read].open_object
    return [text + "}" if (text := open_object(record)) else to_json(record, labels) for record in records]


def tag_members(record: Tag | Station, labels: Labels) -> dict[str, object]:
    """One of `report`'s records."""
    found: dict[str, Any] = {"type": record.type} | {name: getattr(record, name) for name in record.__slots__}
    if "epc" not in found:
        return found
    found |= labels.of(found["epc"], found["tid"], found.pop("pc"))
    if labels.emitter_names:
        found["emitter_names"] = [labels.emitter(number) for number in found["emitters"]]
    return {name: value for name, value in found.items() if value is not None or name != "tid"}
