"""NumPy's .npy arrays, streamed like any other samples. Nothing is ever unpickled."""

from __future__ import annotations

import io
import warnings

from numpy.lib import format as npy_format

from reader.errors import UsageError
from reader.radio.files.layout import Layout
from reader.radio.files.recording import Recording
from reader.radio.files.stream import ByteStream

_MAX_HEADER_BYTES = 1 << 14
_MAX_CHANNELS = 16


def is_npy(head: bytes) -> bool:
    return head.startswith(b"\x93NUMPY")


def open_npy(stream: ByteStream) -> Recording:
    header = io.BytesIO(stream.peek(_MAX_HEADER_BYTES))
    try:
        with warnings.catch_warnings(action="ignore"):
            first_version = npy_format.read_magic(header) == (1, 0)
            read = npy_format.read_array_header_1_0 if first_version else npy_format.read_array_header_2_0
            shape, fortran_order, dtype = read(header)
    except Exception:  # NumPy parses the header as Python, which can fail in many ways
        raise UsageError(f"{stream.name} has a damaged .npy header. Save it again with numpy.save.") from None
    stream.skip(header.tell())
    width = dtype.itemsize // (2 if dtype.kind == "c" else 1)
    if dtype.kind not in "cfiu" or width > 8:
        raise UsageError(f"{stream.name} holds the datatype {dtype}. Save complex64 samples, or float32 magnitudes.")
    # Time must be the slowest axis on disk. Axes of one element change nothing.
    axes = [size for size in (shape[::-1] if fortran_order else shape) if size != 1][1:]
    pairs = dtype.kind != "c" and axes[-1:] == [2]
    is_complex = pairs or dtype.kind == "c"
    channels = axes[: len(axes) - pairs] or [1]
    if len(channels) > 1 or not 1 <= channels[0] <= (_MAX_CHANNELS if is_complex else 1):
        raise UsageError(
            f"{stream.name} has the shape {shape}{' in Fortran order' * fortran_order}. Save it with time first, in C "
            "order: (n,) or (n, antennas) complex, (n, 2) I and Q, or (n,) magnitudes."
        )
    kind = dtype.kind.replace("c", "f")
    return Recording(stream, "NumPy", Layout(kind, width, is_complex, dtype.str[0] == ">", channels[0]))
