"""Numbers, hex and extensible bit vectors (EBVs) as bit strings."""


def to_bits(value: int, width: int) -> str:
    if not 0 <= value < 1 << width:
        raise ValueError(f"{value} does not fit in {width} bits")
    return format(value, f"0{width}b") if width else ""


def hex_to_bits(digits: str) -> str:
    return "".join(format(int(digit, 16), "04b") for digit in digits)


def bits_to_hex(bits: str) -> str:
    """Upper-case hex. A last, partial digit is filled with zeros."""
    return format(int(bits, 2) << (-len(bits) % 4), f"0{(len(bits) + 3) // 4}X") if bits else ""


def to_ebv(value: int) -> str:
    """Seven bits a byte, high group first; a byte's first bit says that another follows."""
    if value < 0:
        raise ValueError(f"an EBV cannot hold {value}")
    bits = "0" + to_bits(value & 0x7F, 7)
    while value := value >> 7:
        bits = "1" + to_bits(value & 0x7F, 7) + bits
    return bits


class Cursor:
    """Takes fields from the front of a bit string, and raises ValueError where it runs out."""

    def __init__(self, bits: str, at: int = 0) -> None:
        self.bits, self.at = bits, at

    def take(self, width: int) -> str:
        self.at += width
        if self.at > len(self.bits):
            raise ValueError("the frame is cut off")
        return self.bits[self.at - width : self.at]

    def take_ebv(self) -> int:
        value, more = 0, True
        while more:
            byte = self.take(8)
            value, more = value << 7 | int(byte[1:], 2), byte[0] == "1"
            if value >> 64:
                raise ValueError("the address is larger than any memory")
        return value
