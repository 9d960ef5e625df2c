"""Gen2's two CRCs, over any number of bits."""

from binascii import crc_hqx


def _shift(register: int, bits: str, width: int, polynomial: int) -> int:
    for bit in bits:
        feedback = (register >> (width - 1)) ^ (bit == "1")
        register = (register << 1) & ((1 << width) - 1) ^ polynomial * feedback
    return register


def crc5(bits: str) -> str:
    """The five bits that end a Query."""
    return format(_shift(0b01001, bits, 5, 0b01001), "05b")


def crc16(bits: str) -> str:
    """The sixteen bits that follow `bits` on the air."""
    whole = len(bits) // 8
    register = crc_hqx(int(bits[: 8 * whole] or "0", 2).to_bytes(whole, "big"), 0xFFFF)
    return format(_shift(register, bits[8 * whole :], 16, 0x1021) ^ 0xFFFF, "016b")


def crc16_ok(frame: str) -> bool:
    return crc16(frame[:-16]) == frame[-16:]
