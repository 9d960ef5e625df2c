"""Every reader command, built and parsed from one table.

Field values are what a `command` record shows: numbers, upper-case hex, or a name from a short list.
"""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple, Protocol

from reader.gen2.bits import Cursor, bits_to_hex, hex_to_bits, to_bits, to_ebv
from reader.gen2.crc import crc5, crc16

UNKNOWN = "Unknown"
BANKS = ("reserved", "epc", "tid", "user")
EPC_POINTER = 0x20  # the bit address of an EPC in its bank


class ParsedCommand(NamedTuple):
    name: str
    fields: dict[str, object]
    crc_ok: bool | None  # None where the command has no CRC

    @property
    def valid(self) -> bool:
        """Whether a tag would act on it."""
        return self.name != UNKNOWN and self.crc_ok is not False


class _Field(Protocol):
    """`fields` holds the command's other fields, which may set this one's width."""

    def parse(self, cursor: Cursor, fields: Mapping[str, Any]) -> object: ...

    def build(self, value: Any, fields: Mapping[str, Any]) -> str: ...


class _Number(NamedTuple):
    width: int

    def parse(self, cursor: Cursor, fields: Mapping[str, Any]) -> object:
        return int(cursor.take(self.width), 2)

    def build(self, value: Any, fields: Mapping[str, Any]) -> str:
        return to_bits(value, self.width)


class _Choice:
    """One value for each code; None marks a code that tags ignore."""

    def __init__(self, *values: object) -> None:
        self.values, self.width = values, (len(values) - 1).bit_length()

    def parse(self, cursor: Cursor, fields: Mapping[str, Any]) -> object:
        value = self.values[int(cursor.take(self.width), 2)]
        if value is None:
            raise ValueError("a reserved code")
        return value

    def build(self, value: Any, fields: Mapping[str, Any]) -> str:
        if value is None or value not in self.values:
            raise ValueError(f"{value!r} is not one of {[each for each in self.values if each is not None]}")
        return to_bits(self.values.index(value), self.width)


class _Hex(NamedTuple):
    """So many bits, times the field `per` if one is named. It is built from hex or from a number."""

    width: int
    per: str | None = None

    def parse(self, cursor: Cursor, fields: Mapping[str, Any]) -> object:
        return bits_to_hex(cursor.take(self._width(fields)))

    def build(self, value: Any, fields: Mapping[str, Any]) -> str:
        width = self._width(fields)
        if isinstance(value, int):
            return to_bits(value, width)
        if len(value) != (width + 3) // 4:
            raise ValueError(f"{value!r} is not {width} bits of hex")
        return hex_to_bits(value)[:width]

    def _width(self, fields: Mapping[str, Any]) -> int:
        return self.width * (int(fields[self.per]) if self.per else 1)


class _Ebv:
    def parse(self, cursor: Cursor, fields: Mapping[str, Any]) -> object:
        return cursor.take_ebv()

    def build(self, value: Any, fields: Mapping[str, Any]) -> str:
        return to_ebv(value)


class _Layout(NamedTuple):
    code: str
    crc: Callable[[str], str] | None
    fields: dict[str, _Field]


_WORD, _BYTE, _SESSION, _FLAG = _Hex(16), _Number(8), _Number(2), _Choice(False, True)
_PLACE: dict[str, _Field] = {"bank": _Choice(*BANKS), "pointer": _Ebv()}
_LAYOUTS = {
    "QueryRep": _Layout("00", None, {"session": _SESSION}),
    "ACK": _Layout("01", None, {"rn16": _WORD}),
    "Query": _Layout(
        "1000",
        crc5,
        {
            "dr": _Choice("8", "64/3"),
            "encoding": _Choice("fm0", "m2", "m4", "m8"),
            "pilot": _FLAG,
            "sel": _Choice("all", "all", "~SL", "SL"),
            "session": _SESSION,
            "target": _Choice("A", "B"),
            "q": _Number(4),
        },
    ),
    "QueryAdjust": _Layout(
        "1001", None, {"session": _SESSION, "q_step": _Choice(0, None, None, -1, None, None, 1, None)}
    ),
    "Select": _Layout(
        "1010",
        crc16,
        {
            "target": _Choice("S0", "S1", "S2", "S3", "SL", "reserved", "reserved", "reserved"),
            "action": _Number(3),
            **_PLACE,
            "length": _BYTE,
            "mask": _Hex(1, "length"),
            "truncate": _FLAG,
        },
    ),
    "NAK": _Layout("11000000", None, {}),
    "Req_RN": _Layout("11000001", crc16, {"rn16": _WORD}),
    "Read": _Layout("11000010", crc16, {**_PLACE, "count": _BYTE, "handle": _WORD}),
    "Write": _Layout("11000011", crc16, {**_PLACE, "covered": _WORD, "handle": _WORD}),
    "Kill": _Layout("11000100", crc16, {"covered": _WORD, "rfu": _Number(3), "handle": _WORD}),
    "Lock": _Layout("11000101", crc16, {"payload": _Hex(20), "handle": _WORD}),
    "Access": _Layout("11000110", crc16, {"covered": _WORD, "handle": _WORD}),
    "BlockWrite": _Layout("11000111", crc16, {**_PLACE, "count": _BYTE, "data": _Hex(16, "count"), "handle": _WORD}),
}
_BY_CODE = {layout.code: name for name, layout in _LAYOUTS.items()}
NAMES = tuple(_LAYOUTS)


def build_command(name: str, **fields: object) -> str:
    """A command's bits, with its CRC. It takes the fields that `parse_command` gives."""
    layout = _LAYOUTS[name]
    if fields.keys() != layout.fields.keys():
        raise ValueError(f"{name} has the fields {list(layout.fields)}")
    bits = layout.code + "".join(field.build(fields[key], fields) for key, field in layout.fields.items())
    return bits + layout.crc(bits) if layout.crc else bits


def parse_command(bits: str) -> ParsedCommand:
    """Never fails. A frame that fits no layout has the one field `bits`.

    It keeps its name, with `crc_ok` False, if its code is that of a command with a CRC. Otherwise nothing vouches
    for the code either, and its name is UNKNOWN.
    """
    name = _BY_CODE.get(bits[:2]) or _BY_CODE.get(bits[:4]) or _BY_CODE.get(bits[:8])
    if name is None:
        return ParsedCommand(UNKNOWN, {"bits": bits}, None)
    layout = _LAYOUTS[name]
    try:
        return ParsedCommand(name, *_parse_body(layout, bits))
    except ValueError:
        return (
            ParsedCommand(name, {"bits": bits}, False) if layout.crc else ParsedCommand(UNKNOWN, {"bits": bits}, None)
        )


def _parse_body(layout: _Layout, bits: str) -> tuple[dict[str, object], bool | None]:
    cursor = Cursor(bits, len(layout.code))
    fields: dict[str, object] = {}
    for key, field in layout.fields.items():
        fields[key] = field.parse(cursor, fields)
    crc = layout.crc(bits[: cursor.at]) if layout.crc else ""
    if cursor.at + len(crc) != len(bits):
        raise ValueError("the frame has the wrong length")
    return fields, bits.endswith(crc) if crc else None


def select_epc_prefix(digits: str, target: str = "SL", action: int = 0) -> str:
    """The Select that matches tags whose EPC starts with these hex digits (63 at most)."""
    place = {"bank": "epc", "pointer": EPC_POINTER, "length": 4 * len(digits)}
    return build_command("Select", target=target, action=action, **place, mask=digits, truncate=False)
