"""LLRP's OpSpecs as operations on a tag, and their outcomes as LLRP's results."""

from __future__ import annotations

from collections.abc import Iterable
from typing import TypeAlias

from reader.gen2.commands import BANKS
from reader.mac.operations import Failure, KillTag, LockMemory, Operation, Outcome, ReadWords, WriteWords
from reader.outputs.llrp.codec import Refusal, Status, enums, params, require, require_range, words_of

OpSpec: TypeAlias = (
    params.C1G2Read
    | params.C1G2Write
    | params.C1G2Kill
    | params.C1G2Lock
    | params.C1G2BlockErase
    | params.C1G2BlockWrite
)
Result: TypeAlias = (
    params.C1G2ReadOpSpecResult
    | params.C1G2WriteOpSpecResult
    | params.C1G2KillOpSpecResult
    | params.C1G2LockOpSpecResult
    | params.C1G2BlockEraseOpSpecResult
    | params.C1G2BlockWriteOpSpecResult
)
MAX_WORDS = 2048  # so that the results of all of a spec's operations fit in one TagReportData
_LOCK_BITS = (0b10, 0b11, 0b01, 0b00)  # Gen2's (locked, permanent), for each of LLRP's privileges
_LOCK_FIELDS = 5
# A tag meets a wrong password with silence. A failure that is not listed is "tag error".
_SILENT = (Failure.NO_REPLY, Failure.WRONG_PASSWORD, Failure.SILENT_KILL)
_Read = enums.C1G2ReadResultType
_Write = enums.C1G2WriteResultType
_Kill = enums.C1G2KillResultType
_Lock = enums.C1G2LockResultType
_WRITE_FAILURES = {
    Failure.OVERRUN: _Write.Tag_Memory_Overrun_Error,
    Failure.LOCKED: _Write.Tag_Memory_Locked_Error,
    Failure.LOW_POWER: _Write.Insufficient_Power,
}


def operation(spec: OpSpec) -> Operation:
    """Refuses what cannot be done."""
    if isinstance(spec, params.C1G2Read):
        require_range(spec.word_count, 0, MAX_WORDS, "WordCount", spec)
        return ReadWords(BANKS[spec.mb], spec.word_pointer, spec.word_count, spec.access_password)
    if isinstance(spec, params.C1G2Write | params.C1G2BlockWrite):
        require_range(len(spec.write_data), 1, MAX_WORDS, "The number of words", spec)
        data = "".join(f"{word:04X}" for word in spec.write_data)
        return WriteWords(BANKS[spec.mb], spec.word_pointer, data, spec.access_password)
    if isinstance(spec, params.C1G2Lock):
        return LockMemory(_lock_payload(spec.c1_g2_lock_payloads), spec.access_password)
    if isinstance(spec, params.C1G2Kill):
        return KillTag(spec.kill_password)
    raise Refusal(Status.P_UnsupportedParameter, "BlockErase is not supported: write zeros instead", spec)


def _lock_payload(locks: Iterable[params.C1G2LockPayload]) -> int:
    payload = 0
    for lock in locks:
        require_range(lock.privilege, 0, len(_LOCK_BITS) - 1, "Privilege", lock)
        require_range(lock.data_field, 0, _LOCK_FIELDS - 1, "DataField", lock)
        mask = 3 << (18 - 2 * lock.data_field)
        require(not payload & mask, "one DataField is named twice", lock)
        payload |= mask | _LOCK_BITS[lock.privilege] << (8 - 2 * lock.data_field)
    return payload


def result(spec: OpSpec, outcome: Outcome) -> Result:
    failure, spec_id = outcome.failure, spec.op_spec_id
    code: int
    if isinstance(spec, params.C1G2Read):
        if len(outcome.data) > 4 * MAX_WORDS:
            return params.C1G2ReadOpSpecResult(result=_Read.Nonspecific_Reader_Error, op_spec_id=spec_id)
        words = [] if failure else words_of(outcome.data)
        return params.C1G2ReadOpSpecResult(result=_code(_Read, failure), op_spec_id=spec_id, read_data=words)
    if isinstance(spec, params.C1G2Kill):
        code = _Kill.Insufficient_Power if failure == Failure.LOW_POWER else _code(_Kill, failure)
        code = code if spec.kill_password else _Kill.Zero_Kill_Password_Error
        return params.C1G2KillOpSpecResult(result=code, op_spec_id=spec_id)
    if isinstance(spec, params.C1G2Lock):
        code = _Lock.Insufficient_Power if failure == Failure.LOW_POWER else _code(_Lock, failure)
        return params.C1G2LockOpSpecResult(result=code, op_spec_id=spec_id)
    code = _WRITE_FAILURES[failure] if failure in _WRITE_FAILURES else _code(_Write, failure)
    kind = params.C1G2WriteOpSpecResult if isinstance(spec, params.C1G2Write) else params.C1G2BlockWriteOpSpecResult
    return kind(result=code, op_spec_id=spec_id, num_words_written=outcome.words_written)


def _code(codes: type[_Read | _Write | _Kill | _Lock], failure: Failure | None) -> int:
    if failure is None:
        return codes.Success
    return codes.No_Response_From_Tag if failure in _SILENT else codes.Nonspecific_Tag_Error
