"""What a person may ask of a tag, checked before any radio is opened. No message repeats a password."""

from __future__ import annotations

import re
from collections.abc import Callable, Generator
from dataclasses import dataclass
from typing import TypeAlias

from reader.errors import UsageError
from reader.gen2.bits import hex_to_bits
from reader.gen2.commands import BANKS, EPC_POINTER
from reader.gen2.replies import MAX_EPC_WORDS
from reader.mac.access import MAX_BANK_WORDS
from reader.mac.commands import Filter
from reader.mac.operations import TID_DIGITS, KillTag, LockMemory, Operation, Outcome, ReadWords, WriteWords

LOCK_FIELDS = ("kill", "access", "epc", "tid", "user")
LOCK_STATES = {"unlocked": 0b00, "permaunlocked": 0b01, "locked": 0b10, "permalocked": 0b11}
PASSWORD_WORDS = {"kill": 0, "access": 2}  # where each lies in the Reserved bank
_MASK_BITS = 252
_PC_WORD, _EPC_WORD = 1, 2

Script: TypeAlias = Generator[Operation, Outcome, Outcome]


def hex_words(text: str, what: str) -> str:
    digits = re.sub(r"[\s:-]", "", text).upper().removeprefix("0X")
    if not re.fullmatch("([0-9A-F]{4})+", digits):
        raise UsageError(f"{what} must be whole words, of four hex digits each. Text must be turned into hex first.")
    return digits


def parse_password(text: str | None, what: str) -> int:
    """None or an empty string is the password 0, which a new tag has."""
    if text and not re.fullmatch("[0-9A-Fa-f]{8}", text.strip()):
        raise UsageError(f"{what} must be 8 hex digits.")
    return int(text, 16) if text else 0


@dataclass(frozen=True)
class Target:
    """Names a tag by its whole EPC, its TID, or both."""

    epc: str | None = None
    tid: str | None = None

    @classmethod
    def named(cls, epc: str | None, tid: str | None) -> Target:
        if epc is None and tid is None:
            raise UsageError("Name the tag with --epc HEX or --tid HEX. `gen2reader inventory --read tid` shows both.")
        return cls(None if epc is None else hex_words(epc, "--epc"), None if tid is None else hex_words(tid, "--tid"))

    def filter(self) -> Filter:
        bank, pointer, digits = ("tid", 0, self.tid) if self.tid else ("epc", EPC_POINTER, self.epc or "")
        return Filter(bank, pointer, hex_to_bits(digits)[:_MASK_BITS])

    def matches(self, epc: str, tid: str | None) -> bool:
        """An inventory shows a TID's first six words, and the filter has compared any more."""
        same_tid = (
            self.tid is None
            or tid == self.tid
            or (tid is not None and len(tid) >= TID_DIGITS and self.tid.startswith(tid))
        )
        return same_tid and self.epc in (None, epc)

    def __str__(self) -> str:
        return " and ".join(f"{name} {value}" for name, value in (("EPC", self.epc), ("TID", self.tid)) if value)


@dataclass(frozen=True)
class Request:
    """`script` starts afresh each time that the tag is reached, so it must be safe to repeat."""

    op: str
    script: Callable[[], Script]
    data: str | None = None  # to be written; None where it is a password
    new_epc: str | None = None


def _one(operation: Operation) -> Callable[[], Script]:
    def script() -> Script:
        return (yield operation)

    return script


def _check_place(bank: str, word: int, words: int) -> None:
    if bank not in BANKS:
        raise UsageError(f"There is no bank {bank!r}. Choose one of: {', '.join(BANKS)}.")
    if word < 0 or words < 0 or word + max(words, 1) > MAX_BANK_WORDS:
        raise UsageError(f"Words are counted from 0 to {MAX_BANK_WORDS - 1}, and these lie outside that.")


def read(bank: str, word: int, words: int | None, password: int) -> Request:
    if words is not None and words < 1:
        raise UsageError("--words must be 1 or more. Leave it out to read to the end of the bank.")
    _check_place(bank, word, words or 0)
    return Request("read", _one(ReadWords(bank, word, words or 0, password)))


def write(bank: str, word: int, data: str, password: int) -> Request:
    data = hex_words(data, "--data")
    _check_place(bank, word, len(data) // 4)
    if bank == "epc" and word == 0:
        raise UsageError("Word 0 of the EPC bank is the tag's own CRC. The EPC starts at word 2; or use --new-epc.")
    return Request("write", _one(WriteWords(bank, word, data, password)), None if bank == "reserved" else data)


def write_epc(new_epc: str, password: int) -> Request:
    epc = hex_words(new_epc, "The new EPC")
    if (words := len(epc) // 4) > MAX_EPC_WORDS:
        raise UsageError(f"An EPC has at most {4 * MAX_EPC_WORDS} hex digits, and {epc} has {len(epc)}.")

    def script() -> Script:
        # The stored PC, since the one on the air may count XPC words.
        pc = yield ReadWords("epc", _PC_WORD, 1, password)
        if pc.failure:
            return pc
        written = yield WriteWords("epc", _EPC_WORD, epc, password)
        new_pc = f"{int(pc.data, 16) & 0x07FF | words << 11:04X}"
        if written.failure or new_pc == pc.data:
            return written
        length = yield WriteWords("epc", _PC_WORD, new_pc, password)
        return length._replace(words_written=words + length.words_written)

    return Request("write", script, new_epc=epc)


def lock(field: str, state: str, password: int, confirmed: bool) -> Request:
    if field not in LOCK_FIELDS or state not in LOCK_STATES:
        raise UsageError(f"A lock takes one of {', '.join(LOCK_FIELDS)}, and one of {', '.join(LOCK_STATES)}.")
    if state.startswith("perma") and not confirmed:
        raise UsageError(f"A field that is {state} stays so for ever. Add --yes if you mean it.")
    shift = 8 - 2 * LOCK_FIELDS.index(field)
    return Request("lock", _one(LockMemory(0b11 << shift + 10 | LOCK_STATES[state] << shift, password)))


def kill(password: int, confirmed: bool) -> Request:
    if not confirmed:
        raise UsageError("A killed tag never answers again. Add --yes if you mean it.")
    if not password:
        raise UsageError("A tag dies only by a kill password other than 0. Set GEN2READER_KILL_PASSWORD.")
    return Request("kill", _one(KillTag(password)))
