"""Text that people wrote: read it however it was saved, and show it without letting it act."""

from __future__ import annotations

import codecs
import os
import unicodedata

from reader.errors import UsageError

MAX_FILE_BYTES = 16 << 20

# UTF-32 comes first: its little-endian mark starts with UTF-16's.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def read_text(path: str | os.PathLike[str], what: str) -> str:
    """A file's text with plain line ends. Bytes of a legacy code page are kept, for `is_legacy` to find."""
    try:
        with open(path, "rb") as file:
            data = file.read(MAX_FILE_BYTES + 1)
    except OSError as error:
        raise UsageError(f"cannot read the {what} {path}: {error.strerror}. Check its name and permissions.") from None
    if len(data) > MAX_FILE_BYTES:
        raise UsageError(f"the {what} {path} is over {MAX_FILE_BYTES >> 20} MB. Check that it is the right file.")
    if data.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0", b"{\\rtf")):
        raise UsageError(f"the {what} {path} is a workbook or a document. Save it as plain text or CSV, in UTF-8.")
    try:
        text = data.decode(_encoding(data), "surrogateescape")
    except UnicodeDecodeError:
        text = "\0"
    if "\0" in text:
        raise UsageError(f"the {what} {path} is not text, or is cut short. Save it as plain text, in UTF-8.")
    return text.replace("\ufeff", "").replace("\r\n", "\n").replace("\r", "\n").rstrip("\x1a")


def _encoding(data: bytes) -> str:
    for mark, name in _MARKS:
        if data.startswith(mark):
            return name
    even_zeros, odd_zeros = data[::2].count(0), data[1::2].count(0)
    if max(even_zeros, odd_zeros) * 4 > len(data):
        return "utf-16-le" if odd_zeros > even_zeros else "utf-16-be"
    return "utf-8"


def is_legacy(text: str) -> bool:
    """Whether this part of a file held bytes that are not UTF-8. Their code page can only be guessed."""
    return not text.isascii() and any("\udc80" <= character <= "\udcff" for character in text)


def as_typed(text: str) -> str:
    """One spelling for text that looks the same: accents joined to their letters, and no-break spaces plain."""
    return unicodedata.normalize("NFC", text).replace("\xa0", " ")


def printable(text: str) -> str:
    """Text that cannot move a terminal's cursor, change its state or start a new line."""
    if text.isprintable():
        return text
    return "".join(c if c.isprintable() else c.encode("unicode_escape").decode() for c in text)


def counted(number: int, thing: str) -> str:
    return f"{number} {thing}{'s' * (number != 1)}"
