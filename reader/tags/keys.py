"""How a list names a tag. A key is an EPC or a TID in hex, both as "EPC/TID", or a GS1 identity."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Iterable

from reader.tags import gs1
from reader.text import printable

AS_TEXT = "Format that column as text, and enter it again."
# An EPC of 64 bits or more amid other text, whole or in even groups. Times and counts have under 20 decimal digits.
EPC_IN_TEXT = re.compile(
    r"(?<![0-9A-Z])(?:0x)?(?:(?=\d*[A-F])[0-9A-F]{16,}|\d{20,}|[0-9A-F]{4}(?:[ :_-][0-9A-F]{4}){4,}"
    r"|[0-9A-F]{8}(?:[ :_-][0-9A-F]{8}){2,}|[0-9A-F]{2}(?:[ :_-][0-9A-F]{2}){9,})(?![0-9A-Z])"
    rf"|(?:{gs1.WRITTEN.pattern})[^\s,;|\"]*",
    re.IGNORECASE,
)
_SEPARATORS = re.compile(r"[\s:_-]+")
_ROUNDED = re.compile(r"\d([.,]\d+)?E\+\d+|[\d,.]*\d[.,]\d+")
_DATE = re.compile(r"\b\d{4}-\d\d-\d\d(?![\d-])")
_SPREADSHEET_DIGITS = 15


def _unwrapped(written: str) -> str:
    """Without the marks that keep a spreadsheet from reading digits as a number."""
    return unicodedata.normalize("NFKC", written).lstrip("='").strip("\"'` ")


def _groups(written: str) -> list[str]:
    return [group.removeprefix("0X") for group in _SEPARATORS.split(_unwrapped(written).upper())]


def is_hex(text: str) -> bool:
    return re.fullmatch("[0-9A-F]+", text) is not None


def is_surely_epc(cell: str) -> bool:
    """Whether a cell is an EPC or a TID by its look alone, whatever its heading."""
    return len(cell) >= 16 and EPC_IN_TEXT.fullmatch(_unwrapped(cell)) is not None


def holds_epc(cell: str) -> bool:
    return len(cell) >= 16 and EPC_IN_TEXT.search(cell) is not None


def is_rounded_epc(cell: str) -> bool:
    return re.fullmatch(r"\d([.,]\d+)?E\+(1[5-9]|[2-9]\d)", cell.upper()) is not None


def could_be_epc(cell: str) -> bool:
    """Whether a cell of the EPC column was meant as one, perhaps short or damaged. "Total" and "n/a" were not."""
    digits = "".join(_groups(cell))
    if is_hex(digits):
        return not _DATE.match(cell) and (len(digits) % 4 == 0 or any(map(str.isdigit, digits)))
    is_mistyped = (
        len(digits) >= 10 and 4 * len(re.findall("[^0-9A-F]", digits)) < len(digits) and not _DATE.search(cell)
    )
    return is_mistyped or bool(_ROUNDED.fullmatch(digits) or EPC_IN_TEXT.search(cell))


def parse_key(written: str) -> str:
    """A cell as upper-case hex, or as a GS1 identity. A ValueError says what is wrong with it."""
    if gs1.WRITTEN.match(text := _unwrapped(written)):
        return gs1.parse(text)
    groups, shown = _groups(written), printable(written[:60])
    key = "".join(groups)
    if _ROUNDED.fullmatch(key):
        raise ValueError(f"a spreadsheet has turned this EPC into the number {shown}. {AS_TEXT}")
    if not is_hex(key):
        raise ValueError(f"'{shown}' is not an EPC in hex. Write 'EPC,name' on each line, or head the columns so.")
    if len(key) > max(map(len, groups)) >= 16:
        raise ValueError(f"'{shown}' holds more than one EPC, or more than an EPC. Give each tag a line of its own.")
    if len(key) % 4:
        advice = f"It may have lost its leading zeros. {AS_TEXT}" if key.isdigit() else "Check it against the tag."
        raise ValueError(f"{shown} has {len(key)} digits, and an EPC has a multiple of four. {advice}")
    return key


def damage(key: str) -> str | None:
    """What a spreadsheet seems to have done to a key that is still a possible EPC."""
    if not key.isdigit() or key.startswith("0"):
        return None
    if len(key) < 24:
        return "may have lost its leading zeros"
    return None if key[_SPREADSHEET_DIGITS:].strip("0") else "may have had its last digits turned into zeros"


class KeyIndex:
    """Finds the keys that name a tag."""

    def __init__(self, keys: Iterable[str]) -> None:
        self._keys = frozenset(keys)
        # An identity leaves out the EPC's filter bits and length, so an EPC is decoded to be compared with it.
        self._has_identities = any(key.startswith(("urn:", "(")) for key in self._keys)

    def find(self, epc: str, tid: str | None = None, pc: str | None = None) -> list[str]:
        """The most particular comes first."""
        forms = [f"{epc}/{tid}", tid, epc] if tid else [epc]
        if self._has_identities and not gs1.is_iso(pc):
            forms += gs1.identity(epc).values()
        return [form for form in forms if form in self._keys]
