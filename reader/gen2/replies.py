"""Every tag reply, built and parsed. A reply's bits are its data and CRC, without preamble or dummy bit.

to Query, QueryRep, QueryAdjust   RN16
to ACK                            PC, XPC words, EPC, CRC      or, truncated: 00000, the EPC's end, CRC
to Req_RN, Access, a first Kill   RN16 or handle, CRC
to Read                           0, words, handle, CRC
to the delayed commands           0, handle, CRC
an error                          1, code, handle, CRC
"""

from binascii import crc_hqx
from collections.abc import Mapping
from typing import NamedTuple

from reader.gen2.bits import bits_to_hex, hex_to_bits, to_bits
from reader.gen2.crc import crc16, crc16_ok

MAX_EPC_WORDS = 31
ERROR_BITS = 41
SLOT_COMMANDS = ("Query", "QueryRep", "QueryAdjust")
DELAYED_COMMANDS = ("Write", "BlockWrite", "Lock", "Kill")  # up to 20 ms later, with the pilot; not a first Kill
ERRORS = {
    0x00: "other",
    0x01: "not supported",
    0x02: "insufficient privileges",
    0x03: "memory overrun",
    0x04: "memory locked",
    0x05: "crypto suite error",
    0x06: "command not encapsulated",
    0x07: "response buffer overflow",
    0x08: "security timeout",
    0x0B: "insufficient power",
    0x0F: "non-specific",
}


class Pc(NamedTuple):
    """The protocol-control word."""

    words: int  # that follow it, XPC words included
    user_memory: bool = False
    xpc: bool = False
    iso: bool = False
    low_byte: int = 0  # the AFI if `iso`, else flags

    @classmethod
    def from_word(cls, word: int) -> "Pc":
        return cls(word >> 11, bool(word & 0x400), bool(word & 0x200), bool(word & 0x100), word & 0xFF)

    @property
    def word(self) -> int:
        return self.words << 11 | self.user_memory << 10 | self.xpc << 9 | self.iso << 8 | self.low_byte


def _sealed(bits: str) -> str:
    return bits + crc16(bits)


def epc_reply(epc: str, *, xpc: str = "", user_memory: bool = False, iso: bool = False, low_byte: int = 0) -> str:
    """The answer to ACK. `epc` and `xpc` are hex."""
    words, spare = divmod(len(xpc) + len(epc), 4)
    if spare or words > MAX_EPC_WORDS:
        raise ValueError(f"an EPC and its XPC are 0 to {MAX_EPC_WORDS} words of four hex digits")
    if xpc and len(xpc) != 4 * _xpc_words(hex_to_bits(xpc)):
        raise ValueError("an XPC has two words if its first bit is set, and otherwise one")
    return _sealed(to_bits(Pc(words, user_memory, bool(xpc), iso, low_byte).word, 16) + hex_to_bits(xpc + epc))


def truncated_reply(epc_end_bits: str) -> str:
    """The answer to ACK after a Select that truncates."""
    return _sealed("00000" + epc_end_bits)


def handle_reply(value: int) -> str:
    """The answer to Req_RN, Access and a first Kill."""
    return _sealed(to_bits(value, 16))


def success_reply(handle: int, data: str = "") -> str:
    """The answer to a delayed command or, with `data` in hex, to Read."""
    return _sealed("0" + hex_to_bits(data) + to_bits(handle, 16))


def error_reply(code: int, handle: int) -> str:
    return _sealed("1" + to_bits(code, 8) + to_bits(handle, 16))


def reply_lengths(command_name: str, fields: Mapping[str, object]) -> tuple[int, ...]:
    """The numbers of bits that an answer to this command may have, rising; none where tags stay silent."""
    if command_name in SLOT_COMMANDS:
        return (16,)
    if command_name == "ACK":
        return tuple(32 + 16 * words for words in range(MAX_EPC_WORDS + 1))
    if command_name == "Read":
        count = fields.get("count")
        counts = [count] if isinstance(count, int) and count else range(1, 256)  # 0 asks for the rest of the bank
        return (ERROR_BITS, *(33 + 16 * words for words in counts))
    plain = (32,) if command_name in ("Req_RN", "Access", "Kill") else ()
    return plain + ((33, ERROR_BITS) if command_name in DELAYED_COMMANDS else ())


def parse_reply(command_name: str, bits: str) -> dict[str, object]:
    """A reply's fields, or the one field `bits` if it fits no layout. Check the CRC with `crc.crc16_ok`."""
    body = bits[:-16]
    if command_name in SLOT_COMMANDS:
        return {"rn16": bits_to_hex(bits)} if len(bits) == 16 else {"bits": bits}
    if command_name == "ACK":
        return _parse_epc(body) or _parse_truncated(bits) or {"bits": bits}
    if len(bits) == ERROR_BITS and bits[0] == "1":
        code = int(body[1:9], 2)
        return {"error": ERRORS.get(code, "unknown"), "error_code": code, "handle": bits_to_hex(body[9:])}
    if len(bits) == 32 and command_name in ("Req_RN", "Access", "Kill"):
        return {"rn16" if command_name == "Req_RN" else "handle": bits_to_hex(body)}
    if len(bits) == 33 and bits[0] == "0" and command_name in DELAYED_COMMANDS:
        return {"handle": bits_to_hex(body[1:])}
    if len(bits) >= 33 and len(bits) % 16 == 1 and bits[0] == "0" and command_name == "Read":
        return {"data": bits_to_hex(body[1:-16]), "handle": bits_to_hex(body[-16:])}
    return {"bits": bits}


def split_fastid(pc: str, words: str) -> tuple[str, str, str] | None:
    """The stored PC, the EPC and the TID, if these words are an Impinj FastID reply. All are hex.

    Such a tag lengthens its PC to send EPC, CRC and a TID of six words. The CRC tells this from a long EPC.
    """
    epc, crc, tid = words[:-28], words[-28:-24], words[-24:]
    if len(words) < 28 or not tid.startswith("E2"):
        return None
    stored_pc = f"{int(pc, 16) - (7 << 11):04X}"
    crcs = (crc_hqx(bytes.fromhex(each + epc), 0xFFFF) ^ 0xFFFF for each in (stored_pc, pc))
    return (stored_pc, epc, tid) if int(crc, 16) in crcs else None


def _xpc_words(bits: str) -> int:
    return 2 if bits.startswith("1") else 1


def _parse_epc(body: str) -> dict[str, object] | None:
    if len(body) < 16 or len(body) != 16 + 16 * int(body[:5], 2):
        return None
    digits = bits_to_hex(body)
    epc_at = 4 + 4 * _xpc_words(body[16:]) if body[6] == "1" else 4
    fields: dict[str, object] = {"pc": digits[:4], "epc": digits[epc_at:]}
    if xpc := digits[4:epc_at]:
        fields["xpc"] = xpc
    return fields


def _parse_truncated(bits: str) -> dict[str, object] | None:
    return {"epc_end_bits": bits[5:-16]} if len(bits) >= 21 and bits.startswith("00000") and crc16_ok(bits) else None
