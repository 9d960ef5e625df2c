"""Bytes to messages and back. llrpkit has a class for each message and parameter; the framing and limits are here."""

from __future__ import annotations

import struct
from collections.abc import Iterator
from typing import NamedTuple

from reader.errors import UsageError

try:
    from llrpkit.exceptions import MessageDecodeError
    from llrpkit.protocol import codec as _codec
    from llrpkit.protocol import enums, impinj, messages, params
    from llrpkit.protocol.codec import BitStr, CustomParameter
    from llrpkit.protocol.codec import LLRPMessage as Message
    from llrpkit.protocol.codec import LLRPParameter as Parameter
    from llrpkit.protocol.enums import StatusCode as Status
except ImportError:
    raise UsageError("--llrp needs the llrpkit package. Install it with `pip install llrpkit==0.3.0`.") from None

__all__ = ["BitStr", "CustomParameter", "Message", "Parameter", "Status", "enums", "impinj", "messages", "params"]

VERSION = 1  # LLRP 1.0.1
MAX_MESSAGE_BYTES = 1 << 15  # clients send a few hundred; this also bounds the memory that specs take
MAX_DEPTH = 12  # a filter's mask, the deepest standard parameter, is at 7
_HEADER = struct.Struct(">HII")
_IN_A_PARAMETER = Status.P_ParameterError - Status.M_ParameterError


class Refusal(Exception):
    """A message that changes nothing, and is answered with this code. `culprit` is the parameter at fault."""

    def __init__(self, code: Status, text: str, culprit: Parameter | None = None) -> None:
        super().__init__(text)
        self.code, self._culprit = code, culprit

    def status(self) -> params.LLRPStatus:
        status = params.LLRPStatus(status_code=self.code, error_description=str(self))
        if self._culprit is not None:
            status.parameter_error = params.ParameterError(
                parameter_type=self._culprit.PARAM_TYPE, error_code=self.code
            )
        return status


def require(holds: object, text: str, culprit: Parameter | None = None, code: Status = Status.A_Invalid) -> None:
    if not holds:
        raise Refusal(code, text, culprit)


def require_range(value: int, low: int, high: int, name: str, culprit: Parameter | None = None) -> None:
    require(low <= value <= high, f"{name} is {value}, and must be {low} to {high}", culprit, Status.A_OutOfRange)


def success() -> params.LLRPStatus:
    return params.LLRPStatus(status_code=Status.M_Success)


class Frame(NamedTuple):
    version: int
    type: int
    id: int
    data: bytes | None  # None if its length is impossible, so that the next frame cannot be found either


class Framer:
    """Finds the messages in a stream, however it was split."""

    def __init__(self) -> None:
        self._buffer = bytearray()

    @property
    def in_a_frame(self) -> bool:
        return bool(self._buffer)

    def frames(self, data: bytes) -> Iterator[Frame]:
        self._buffer += data
        while len(self._buffer) >= _HEADER.size:
            kind, length, message_id = _HEADER.unpack_from(self._buffer)
            header = (kind >> 10 & 7, kind & 0x3FF, message_id)
            if not _HEADER.size <= length <= MAX_MESSAGE_BYTES:
                self._buffer.clear()
                yield Frame(*header, None)
            elif len(self._buffer) < length:
                return
            else:
                whole = bytes(self._buffer[:length])
                del self._buffer[:length]
                yield Frame(*header, whole)


def decode(data: bytes) -> Message:
    """One whole frame. A vendor's parameter is no error, wherever it stands."""
    try:
        message = _codec.decode_message(data)
    except RecursionError:
        raise _too_deep() from None
    except MessageDecodeError as error:
        text = str(error)
        code = Status.M_MissingParameter if " require" in text else Status.M_ParameterError
        raise Refusal(Status.M_FieldError if text.startswith("truncated") else code, text) from None
    _check_children(message, 0)
    return message


def _too_deep() -> Refusal:
    return Refusal(Status.M_OverflowParameter, f"parameters are nested more than {MAX_DEPTH} deep")


def _check_children(parent: Message | Parameter, depth: int) -> None:
    if depth > MAX_DEPTH:
        raise _too_deep()
    children: list[Parameter] = []
    for slot in parent._SLOTS:
        value = getattr(parent, slot.attr)
        children += value if slot.is_list else [] if value is None else [value]
    for child in children + parent.unbound_params:
        _check_children(child, depth + 1)
    for stray in parent.unbound_params:
        if isinstance(stray, CustomParameter):
            continue
        if isinstance(stray, _codec.UnknownParameter):
            code, text = Status.M_UnknownParameter, f"a parameter of the unknown type {stray.param_type}"
        elif any(type(child) is type(stray) for child in children):
            code, text = Status.M_DuplicateParameter, f"more than one {type(stray).__name__}"
        else:
            code, text = Status.M_UnexpectedParameter, f"a {type(stray).__name__}, which does not belong there"
        raise Refusal(Status(code + _IN_A_PARAMETER * bool(depth)), f"{type(parent).__name__} holds {text}")
    parent.unbound_params.clear()


def report_frame(tags: bytes, message_id: int) -> bytes:
    """An RO_ACCESS_REPORT of TagReportData that are already encoded."""
    kind = VERSION << 10 | messages.RO_ACCESS_REPORT.MESSAGE_TYPE
    return _HEADER.pack(kind, _HEADER.size + len(tags), message_id) + tags


def bits_of(vector: BitStr) -> str:
    return "".join(f"{byte:08b}" for byte in vector.data)[: vector.bit_len]


def words_of(digits: str) -> list[int]:
    return [int(digits[at : at + 4], 16) for at in range(0, len(digits), 4)]
