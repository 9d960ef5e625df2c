"""CRCs, commands and replies against the published and independently computed vectors."""

import json

import pytest
from hypothesis import given
from hypothesis import strategies as st

from reader.gen2 import replies
from reader.gen2.bits import Cursor, bits_to_hex, hex_to_bits, to_ebv
from reader.gen2.commands import NAMES, UNKNOWN, build_command, parse_command, select_epc_prefix
from reader.gen2.crc import crc5, crc16, crc16_ok
from reader.gen2.replies import Pc, epc_reply, parse_reply, reply_lengths

BITS = st.text("01", max_size=120)
HANDLE = {"handle": "1601"}
SELECT = {"action": 0, "bank": "epc", "pointer": 32, "truncate": False}
ACCESS_VECTORS = [
    ("Req_RN", {"rn16": "1600"}, 40, "8B71"),
    ("Req_RN", {"rn16": "1601"}, 40, "9B50"),
    ("Access", {"covered": "BACC", **HANDLE}, 56, "63D6"),
    ("Access", {"covered": "D6DD", **HANDLE}, 56, "0165"),
    ("Read", {"bank": "reserved", "pointer": 0, "count": 2, **HANDLE}, 58, "A096"),
    ("Write", {"bank": "user", "pointer": 0, "covered": "0436", **HANDLE}, 66, "DE3E"),
    ("BlockWrite", {"bank": "user", "pointer": 0, "count": 2, "data": "12345678", **HANDLE}, 90, "0A62"),
    ("Lock", {"payload": "08020", **HANDLE}, 60, "03C5"),
    ("Kill", {"covered": "C8AF", "rfu": 0, **HANDLE}, 59, "25CB"),
    ("Select", {"target": "SL", "length": 16, "mask": "FEDC", **SELECT}, 61, "7F1F"),
    ("Select", {"target": "S0", "length": 0, "mask": "", **SELECT}, 45, "5D9D"),
]


def test_crc_check_values():
    digits = hex_to_bits(b"123456789".hex())
    assert crc5(digits) == "00000"
    assert [bits_to_hex(crc16(bits)) for bits in (digits, "0", "1")] == ["D64E", "1020", "0001"]


@given(BITS, st.integers(0, 1000))
def test_crc16_catches_any_single_error(bits, place):
    frame = bits + crc16(bits)
    place %= len(frame)
    assert crc16_ok(frame)
    assert not crc16_ok(frame[:place] + "10"[int(frame[place])] + frame[place + 1 :])


@pytest.mark.parametrize(
    ("value", "digits"), [(0, "00"), (127, "7F"), (128, "8100"), (16383, "FF7F"), (16384, "818000")]
)
def test_ebv(value, digits):
    assert bits_to_hex(to_ebv(value)) == digits
    assert Cursor(hex_to_bits(digits)).take_ebv() == value


@pytest.mark.parametrize(
    ("spaced", "values"),
    [
        ("1000 0 00 0 00 00 0 0000 10000", ("8", "fm0", False, "all", 0, "A", 0)),
        ("1000 0 00 0 00 00 0 0100 11101", ("8", "fm0", False, "all", 0, "A", 4)),
        ("1000 0 11 1 00 01 0 0100 00111", ("8", "m8", True, "all", 1, "A", 4)),
        ("1000 1 10 1 00 10 0 0100 00101", ("64/3", "m4", True, "all", 2, "A", 4)),
        ("1000 1 01 0 11 11 1 1111 01000", ("64/3", "m2", False, "SL", 3, "B", 15)),
    ],
)
def test_query(spaced, values):
    fields = dict(zip(("dr", "encoding", "pilot", "sel", "session", "target", "q"), values, strict=True))
    bits = spaced.replace(" ", "")
    assert build_command("Query", **fields) == bits
    assert parse_command(bits) == ("Query", fields, True)


@pytest.mark.parametrize(
    ("bits", "name", "fields"),
    [
        ("0010", "QueryRep", {"session": 2}),
        ("010001011000000000", "ACK", {"rn16": "1600"}),
        ("100101110", "QueryAdjust", {"session": 1, "q_step": 1}),
        ("100100011", "QueryAdjust", {"session": 0, "q_step": -1}),
        ("100111000", "QueryAdjust", {"session": 3, "q_step": 0}),
        ("11000000", "NAK", {}),
    ],
)
def test_commands_without_a_crc(bits, name, fields):
    assert build_command(name, **fields) == bits
    assert parse_command(bits) == (name, fields, None)
    assert parse_command(bits[:-1]).name == parse_command(bits + "0").name == UNKNOWN


@pytest.mark.parametrize(("name", "fields", "length", "crc"), ACCESS_VECTORS)
def test_commands_with_crc16(name, fields, length, crc):
    bits = build_command(name, **fields)
    assert (len(bits), bits_to_hex(bits[-16:])) == (length, crc)
    assert parse_command(bits) == (name, fields, True)
    assert parse_command(bits[:-1] + "10"[int(bits[-1])]) == (name, fields, False)
    assert parse_command(bits[:-1]) == (name, {"bits": bits[:-1]}, False)
    assert not any(parse_command(bits[:cut]).valid for cut in range(length))


def test_select_by_prefix():
    assert bits_to_hex(select_epc_prefix("FEDC")[-16:]) == "7F1F"


def test_a_mask_need_not_be_whole_digits():
    fields = {"target": "S2", "length": 6, "mask": "FC", **SELECT}
    assert parse_command(build_command("Select", **fields)).fields == fields


@pytest.mark.parametrize("fields", [{}, {"session": 4, "q_step": 0}, {"session": 0, "q_step": 2}])
def test_impossible_commands_are_refused(fields):
    with pytest.raises(ValueError):
        build_command("QueryAdjust", **fields)


@given(st.sampled_from(["", "1010", "11000010", "11000111"]), BITS)
def test_any_bits_parse(code, rest):
    command = parse_command(code + rest)
    assert command.name in (*NAMES, UNKNOWN)
    assert json.dumps(command.fields)
    if command.valid:
        assert parse_command(build_command(command.name, **command.fields)) == command


@pytest.mark.parametrize(
    ("pc", "epc", "crc"),
    [
        ("0000", "", "E2F0"),
        ("0800", "1111", "CCAE"),
        ("1000", "11112222", "968F"),
        ("1800", "111122223333", "78F6"),
        ("2000", "1111222233334444", "C241"),
        ("2800", "11112222333344445555", "2A91"),
        ("3000", "111122223333444455556666", "1835"),
        ("3000", "0" * 24, "0DAD"),
        ("2000", "FEDCBA9876543210", "287F"),
    ],
)
def test_epc_vectors(pc, epc, crc):
    assert bits_to_hex(epc_reply(epc)) == pc + epc + crc
    assert parse_reply("ACK", epc_reply(epc)) == {"pc": pc, "epc": epc}


@pytest.mark.parametrize("xpc", ["", "0040", "80401234"])
def test_epcs_of_every_length(xpc):
    most = 31 - len(xpc) // 4
    for words in range(most + 1):
        bits = epc_reply("ABCD" * words, xpc=xpc, user_memory=True)
        fields = parse_reply("ACK", bits)
        assert (fields["epc"], fields.get("xpc", "")) == ("ABCD" * words, xpc)
        assert Pc.from_word(int(fields["pc"], 16)) == Pc(words + len(xpc) // 4, user_memory=True, xpc=bool(xpc))
        assert len(bits) in reply_lengths("ACK", {})
    with pytest.raises(ValueError):
        epc_reply("ABCD" * (most + 1), xpc=xpc)


@pytest.mark.parametrize(
    ("command", "bits", "length", "crc", "fields"),
    [
        ("Access", replies.handle_reply(0x1601), 32, "5B04", HANDLE),
        ("Kill", replies.handle_reply(0x1601), 32, "5B04", HANDLE),
        ("Req_RN", replies.handle_reply(0x1602), 32, "6B67", {"rn16": "1602"}),
        ("Req_RN", replies.handle_reply(0x1603), 32, "7B46", {"rn16": "1603"}),
        ("Read", replies.success_reply(0x1601, "DEADC0DE"), 65, "B813", {"data": "DEADC0DE", **HANDLE}),
        ("Write", replies.success_reply(0x1601), 33, "7C15", HANDLE),
        ("Lock", replies.error_reply(4, 0x1601), 41, "6566", {"error": "memory locked", "error_code": 4, **HANDLE}),
    ],
)
def test_access_replies(command, bits, length, crc, fields):
    assert (len(bits), bits_to_hex(bits[-16:])) == (length, crc)
    assert parse_reply(command, bits) == fields
    assert length in reply_lengths(command, {"count": 2})


def test_a_truncated_epc():
    assert parse_reply("ACK", replies.truncated_reply("1011001")) == {"epc_end_bits": "1011001"}


@given(st.sampled_from([*NAMES, UNKNOWN]), BITS)
def test_any_reply_parses(name, bits):
    assert json.dumps(parse_reply(name, bits)) != "{}"
