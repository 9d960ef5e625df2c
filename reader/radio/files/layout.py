"""How samples lie in a file, and their conversion to the types that the receiver takes."""

from __future__ import annotations

import re
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Samples: TypeAlias = NDArray[Any]  # shaped (n, antennas, 2), or (n,) for magnitudes

_SHORT_NAMES = {"cs8": "ci8", "cs16": "ci16", "cs32": "ci32", "f32": "rf32", "f64": "rf64"}
_SHORT_NAMES |= {"sc8": "ci8", "sc16": "ci16", "fc32": "cf32", "fc64": "cf64"}  # UHD's
_SHORT_NAMES |= {"short": "ci16", "float": "cf32", "double": "cf64"}  # of rx_samples_to_file --type
_DATATYPE = re.compile(r"([cr])(f32|f64|[iu](?:8|16|32))(?:_([lb]e))?")
_NATIVE_NAMES = ("u1", "i1", "i2", "f4")
_NATIVE = tuple(map(np.dtype, _NATIVE_NAMES))


@dataclass(frozen=True)
class Layout:
    kind: str  # of one number: "f", "i" or "u"
    width: int  # its bytes
    is_complex: bool = True
    big_endian: bool = False
    channels: int = 1
    spare_bits: int = 0  # at the top of each number, above full scale

    @classmethod
    def named(cls, name: str, channels: int = 1) -> Layout | None:
        """From a --format or a SigMF datatype, such as cs16 or ci16_be."""
        stem, underscore, order = name.strip().lower().partition("_")
        found = _DATATYPE.fullmatch(_SHORT_NAMES.get(stem, stem) + underscore + order)
        return cls(found[2][0], int(found[2][1:]) // 8, found[1] == "c", found[3] == "be", channels) if found else None

    @property
    def frame_bytes(self) -> int:
        """Of one sample on every channel."""
        return self.width * (1 + self.is_complex) * self.channels

    def __str__(self) -> str:
        name = f"{'c' * self.is_complex}{self.kind.replace('i', 's')}{8 * self.width}"
        return "big-endian " * self.big_endian + name + ("" if self.is_complex else " (magnitude only)")

    def numbers(self, data: bytes | memoryview) -> Samples:
        """A view of whole numbers' bytes. Only 24-bit ones are copied, to the top of 32 bits."""
        order = ">" if self.big_endian else "<"
        if self.width != 3:
            return np.frombuffer(data, f"{order}{self.kind}{self.width}")
        padded = np.zeros((len(data) // 3, 4), np.uint8)
        padded[:, slice(0, 3) if self.big_endian else slice(1, 4)] = np.frombuffer(data, np.uint8).reshape(-1, 3)
        return padded.view(f"{order}i4").ravel()


class Converter:
    """Bytes to the receiver's samples. The usual formats pass through as views, untouched."""

    def __init__(self, layout: Layout, antennas: int) -> None:
        self._layout, self._antennas = layout, antennas
        self._narrow = Narrower()
        usual = f"{layout.kind}{layout.width}" in _NATIVE_NAMES and not layout.big_endian
        self.copies_nothing = usual and layout.is_complex and layout.channels == antennas

    def __call__(self, data: memoryview) -> Samples:
        layout = self._layout
        numbers = layout.numbers(data)
        if layout.is_complex:
            numbers = numbers.reshape(-1, layout.channels, 2)[:, : self._antennas]
        else:
            numbers = numbers[:: layout.channels]
        native = numbers.dtype.newbyteorder("=")
        if native == np.float32 or (layout.is_complex and native in _NATIVE):
            return np.ascontiguousarray(numbers, native)
        if layout.kind == "f" or layout.width == 8:
            return self._narrow(numbers)
        span = 2.0 ** (8 * native.itemsize - layout.spare_bits)
        if layout.kind == "u" and not layout.is_complex:
            return (numbers / span).astype(np.float32)
        return (numbers * (2 / span) - (layout.kind == "u")).astype(np.float32)


class Narrower:
    """Numbers to float32. If they are beyond its range, all are scaled alike, by a power of two."""

    def __init__(self) -> None:
        self._exponent: int | None = None

    def __call__(self, numbers: Samples) -> Samples:
        with np.errstate(all="ignore"):
            if self._exponent is None and (usable := numbers[np.isfinite(numbers) & (numbers != 0)]).size:
                exponent = int(np.median(np.frexp(usable)[1]))
                self._exponent = exponent if abs(exponent) > 80 else 0
            return np.ascontiguousarray(np.ldexp(numbers, -self._exponent) if self._exponent else numbers, np.float32)
