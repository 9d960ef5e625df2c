"""Carries out operations on a tag that has given its handle, as short lists of commands. No I/O."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Literal, NamedTuple

from reader.gen2.bits import bits_to_hex
from reader.gen2.commands import build_command
from reader.gen2.link import T5_MAX_S, Link
from reader.gen2.replies import ERROR_BITS
from reader.mac.operations import Failure, KillTag, LockMemory, Operation, Outcome, ReadWords, WriteWords

TRIES = 4  # a tag may miss a command, and the reader a reply
PIECE_WORDS = 8  # a longer reply is lost more often, and may not fit a channel's time
MAX_BANK_WORDS = 4096
USUAL_WORDS = {"reserved": 4, "tid": 6}
_TAIL_BITS = 32  # the handle and the CRC, which the slot loop adds
_FAILURES = {0x03: Failure.OVERRUN, 0x04: Failure.LOCKED, 0x0B: Failure.LOW_POWER}
_SILENCE = Outcome(Failure.NO_REPLY)


class TimedStep(NamedTuple):
    bits: str
    answer: Literal["handle", "words", "delayed"]
    words: int
    cover_at: int
    tries: int
    most_s: float  # one try, with its reply


class Steps:
    """Builds the commands for one link."""

    def __init__(self, link: Link) -> None:
        self._link = link
        self.request_handle = self._step("Req_RN", "handle", tries=1, rn16=0)
        self.request_number = self.request_handle._replace(tries=TRIES)

    def read(self, bank: str, word: int, count: int) -> TimedStep:
        return self._step("Read", "words", count, bank=bank, pointer=word, count=count, handle=0)

    def write(self, bank: str, word: int, value: int) -> list[TimedStep]:
        return self._covered(self._step("Write", "delayed", bank=bank, pointer=word, covered=value, handle=0))

    def access(self, half: int) -> list[TimedStep]:
        return self._covered(self._step("Access", "handle", covered=half, handle=0))

    def kill(self, half: int) -> list[TimedStep]:
        return self._covered(self._step("Kill", "delayed", covered=half, rfu=0, handle=0), after_word=3)

    def lock(self, payload: int) -> TimedStep:
        return self._step("Lock", "delayed", payload=payload, handle=0)

    def _covered(self, step: TimedStep, after_word: int = 0) -> list[TimedStep]:
        """Each try needs a fresh number to cover its word with, so the caller repeats the pair."""
        return [self.request_number, step._replace(cover_at=len(step.bits) - 16 - after_word, tries=1)]

    def _step(
        self,
        name: str,
        answer: Literal["handle", "words", "delayed"],
        words: int = 0,
        tries: int = TRIES,
        **fields: object,
    ) -> TimedStep:
        link, bits = self._link, build_command(name, **fields)[:-_TAIL_BITS]
        reply_s = link.t1_s[1] + link.reply_s(max(33 + 16 * words, ERROR_BITS) + 12 * (answer == "delayed"))
        wait_s = (reply_s + link.t2_s[0]) / (1 - link.tolerance - 0.03) + T5_MAX_S * (answer == "delayed")
        return TimedStep(bits, answer, words, 0, tries, link.command_s(bits + "1" * _TAIL_BITS) + wait_s)


def outcome_of(replies: Sequence[str], asked: int = 1) -> Outcome:
    """What the last of `asked` commands came to."""
    if replies and len(replies[-1]) == ERROR_BITS:
        code = int(replies[-1][1:9], 2)
        return Outcome(_FAILURES.get(code, Failure.TAG_ERROR), code=code)
    return Outcome(data=bits_to_hex(replies[-1][1:-_TAIL_BITS])) if len(replies) == asked else _SILENCE


class HeldTag:
    """`run` sends a list, and returns the replies up to the first error or silence."""

    def __init__(self, steps: Steps, run: Callable[[Sequence[TimedStep]], list[str]], lit: Callable[[], bool]) -> None:
        self._steps, self._run, self._lit = steps, run, lit
        self._secured_with = 0
        self.lost = False

    def perform(self, operation: Operation) -> Outcome:
        outcome = _SILENCE if self.lost else self._perform(operation)
        self.lost |= outcome.failure is Failure.NO_REPLY
        return outcome

    def _perform(self, operation: Operation) -> Outcome:
        if isinstance(operation, KillTag):
            return self._send_password(self._steps.kill, operation.password, Failure.SILENT_KILL)
        if operation.password not in (0, self._secured_with):
            if (outcome := self._send_password(self._steps.access, operation.password, Failure.WRONG_PASSWORD)).failure:
                return outcome
            self._secured_with = operation.password
        if isinstance(operation, ReadWords):
            return self._read(operation) if operation.count else self._read_to_end(operation)
        return self._lock(operation) if isinstance(operation, LockMemory) else self._write(operation)

    def _send(self, *steps: TimedStep) -> Outcome:
        return outcome_of(self._run(steps), len(steps))

    def _still_there(self) -> bool:
        return not self._send(self._steps.request_number).failure

    def _send_password(self, pair: Callable[[int], list[TimedStep]], password: int, gone: Failure) -> Outcome:
        """A tag that refuses a password falls silent. One that still answers has only missed the command."""
        for last, half in enumerate(divmod(password, 1 << 16)):
            for _ in range(TRIES):
                replies = self._run(pair(half))
                if len(replies) != 1 or not self._still_there():
                    break
            else:
                return _SILENCE
            if last and len(replies) == 1 and self._lit():
                self.lost = True
                return Outcome(gone)
            if (outcome := outcome_of(replies, 2)).failure:
                return outcome
        return Outcome()

    def _read(self, read: ReadWords) -> Outcome:
        data, end = "", read.word + read.count
        for word in range(read.word, end, PIECE_WORDS):
            if (piece := self._send(self._steps.read(read.bank, word, min(PIECE_WORDS, end - word)))).failure:
                return piece
            data += piece.data
        return Outcome(data=data)

    def _read_to_end(self, read: ReadWords) -> Outcome:
        """A Read that runs past the end fails whole, so the piece is halved until it fits."""
        data, word, count, end = "", read.word, USUAL_WORDS.get(read.bank, PIECE_WORDS), MAX_BANK_WORDS
        while word < end:
            piece = self._send(self._steps.read(read.bank, word, count))
            if not piece.failure:
                data, word = data + piece.data, word + count
            # Some tags give one code for every error.
            elif piece.failure in (Failure.OVERRUN, Failure.TAG_ERROR) and (data or count > 1):
                end = word + count - 1
            else:
                return piece
            count = PIECE_WORDS if end == MAX_BANK_WORDS else 1 if data and piece.failure else (end - word + 1) // 2
        return Outcome(data=data)

    def _write(self, write: WriteWords) -> Outcome:
        """Reading first changes nothing if the words run past the end, and lets a broken write go on where it was."""
        span = ReadWords(write.bank, write.word, len(write.data) // 4)
        before = self._read(span)
        if before.failure in (Failure.OVERRUN, Failure.NO_REPLY):
            return before
        for done in range(span.count):
            digits = write.data[4 * done : 4 * done + 4]
            if digits != before.data[4 * done : 4 * done + 4]:
                outcome = self._write_word(write.bank, write.word + done, digits)
                if outcome.failure:
                    return outcome._replace(words_written=done)
        after = self._read(span)
        if not after.failure and after.data != write.data:
            right = next(k for k, (a, b) in enumerate(zip(after.data, write.data, strict=True)) if a != b) // 4
            return Outcome(Failure.NOT_VERIFIED, words_written=right)
        return after._replace(data="", words_written=span.count)

    def _write_word(self, bank: str, word: int, digits: str) -> Outcome:
        """Silence does not mean that a Write failed, so the word is read before it is written again."""
        for _ in range(TRIES):
            outcome = self._send(*self._steps.write(bank, word, int(digits, 16)))
            if outcome.failure is not Failure.NO_REPLY:
                return outcome
            held = self._read(ReadWords(bank, word, 1))
            if held.failure is Failure.NO_REPLY or held.data == digits:
                return held
        return _SILENCE

    def _lock(self, lock: LockMemory) -> Outcome:
        """A tag that is not in the Secured state ignores a Lock."""
        outcome = self._send(self._steps.lock(lock.payload))
        if outcome.failure is Failure.NO_REPLY and not self._secured_with and self._still_there():
            return Outcome(Failure.WRONG_PASSWORD)
        return outcome
