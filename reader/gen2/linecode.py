"""The chips of a tag's reply. A chip is half a subcarrier period; "0" is the state that the tag idles in."""

ENCODINGS = {"fm0": 1, "m2": 2, "m4": 4, "m8": 8}  # subcarrier cycles a bit
ENCODING_NAMES = {miller: name for name, miller in ENCODINGS.items()}
_FM0_PREAMBLE = "110100100011"  # 1 0 1 0 v 1, where v lacks its boundary flip
_MILLER_PREAMBLE_BITS = "010111"


def preamble_chips(miller: int, pilot: bool) -> str:
    if miller == 1:
        return "10" * 12 * pilot + _FM0_PREAMBLE
    return _miller_pilot(miller, pilot) + _miller(_MILLER_PREAMBLE_BITS, miller)


def reply_chips(bits: str, miller: int, pilot: bool = False) -> str:
    """A whole reply: preamble, `bits` and the dummy 1."""
    if miller == 1:
        return preamble_chips(miller, pilot) + _fm0(bits + "1")
    return _miller_pilot(miller, pilot) + _miller(_MILLER_PREAMBLE_BITS + bits + "1", miller)


def _fm0(bits: str) -> str:
    """The level flips at every bit boundary, and in the middle of a 0. The preamble ends high."""
    chips, level = [], 1
    for bit in bits:
        first = level ^ 1
        level = first ^ (bit == "0")
        chips.append(f"{first}{level}")
    return "".join(chips)


def _miller_pilot(miller: int, pilot: bool) -> str:
    """Plain subcarrier: unlike a run of zeros, it never flips."""
    return "10" * miller * (16 if pilot else 4)


def _miller(bits: str, miller: int) -> str:
    """The subcarrier flips in the middle of a 1, and between two 0s."""
    half_bits = ("10" * (miller // 2), "01" * (miller // 2))
    chips, flipped, previous = [], False, "1"
    for bit in bits:
        flipped ^= bit == previous == "0"
        chips.append(half_bits[flipped])
        flipped ^= bit == "1"
        chips.append(half_bits[flipped])
        previous = bit
    return "".join(chips)
