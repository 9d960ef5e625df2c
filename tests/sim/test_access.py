"""The simulated tags' memory, locks and passwords, through samples alone."""

import numpy as np
import pytest

from reader.errors import UsageError
from reader.gen2.commands import build_command
from reader.gen2.crc import crc16_ok
from reader.gen2.link import choose_link
from reader.radio.simulated import SimulatedRoom
from reader.sim.settings import BLANK_EPC, RoomSettings, WriteFault
from tests.support.air import Scene, modulate
from tests.support.scripted import ScriptedReader

PASSWORDS = {"access_password": 0xACCEC0DE, "kill_password": 0xDEADC0DE}
OVERRUN, LOCKED, LOW_POWER = 3, 4, 11


class Session(ScriptedReader):
    """Holds the one tag's handle. The link has a pilot, as every delayed reply does."""

    def __init__(self, pilot=True, **settings):
        super().__init__(Scene(link=choose_link(40e3, "fm0", pilot=pilot), rate_hz=1e6), **settings)
        self.open()

    @property
    def memory(self):
        return self.room.memories.read(0)

    def open(self):
        rn16 = self.query()
        self.ack(rn16, len(self.memory.epc) // 4)
        self.handle = self.command("Req_RN", 32, rn16=rn16)["rn16"]

    def covered(self, word):
        return word ^ int(self.command("Req_RN", 32, rn16=self.handle)["rn16"], 16)

    def delayed(self, name, **fields):
        """ "done", an error code, or None."""
        self.play(modulate(self.scene, build_command(name, **fields, handle=self.handle), 12))
        self.heard = self.carrier(6e-3)[100:]
        good = [bits for count in (33, 41) if (bits := self._demodulate(self.heard, count)) not in (None, "garbled")]
        bits = next(filter(crc16_ok, good), None)
        assert bits is None or int(bits[-32:-16], 2) == int(self.handle, 16)
        return bits and ("done" if bits[0] == "0" else int(bits[1:9], 2))

    def write(self, bank, pointer, word):
        return self.delayed("Write", bank=bank, pointer=pointer, covered=self.covered(word))

    def block_write(self, pointer, data):
        return self.delayed("BlockWrite", bank="user", pointer=pointer, count=len(data) // 4, data=data)

    def lock(self, field, pair):
        return self.delayed("Lock", payload=3 << 18 - 2 * field | pair << 8 - 2 * field)

    def read(self, bank, pointer, count, words):
        bits = 33 + 16 * words if words else 41
        reply = self.command("Read", bits, bank=bank, pointer=pointer, count=count, handle=self.handle)
        return reply and reply.get("data", reply.get("error"))

    def half(self, name, word, **fields):
        return self.command(name, 32, covered=self.covered(word), **fields, handle=self.handle)

    def access(self, password):
        return self.half("Access", password >> 16) and self.half("Access", password & 0xFFFF)

    def kill(self, password):
        assert self.half("Kill", password >> 16, rfu=0)
        return self.delayed("Kill", covered=self.covered(password & 0xFFFF), rfu=0)


def test_every_bank_can_be_read_to_its_end():
    tag = Session(user_words=200, kill_password=0xDEADC0DE)
    assert tag.write("user", 150, 0x1234) == "done"
    assert tag.read("user", 130, 0, 70) == "0000" * 20 + "1234" + "0000" * 49 == tag.memory.banks["user"][520:]
    assert tag.read("reserved", 0, 0, 4) == "DEADC0DE00000000"
    assert tag.read("epc", 1, 0, 7) == "3000" + tag.room.epcs[0]
    assert tag.read("epc", 8, 0, 2) == "00000000"
    assert tag.read("user", 199, 2, 0) == "memory overrun"
    assert tag.faults == {}


def test_a_new_epc_has_its_crc_only_after_a_power_up():
    tag = Session()
    assert tag.write("epc", 8, 0xBEEF) == tag.write("epc", 1, 7 << 11) == "done"
    assert not crc16_ok(tag.send(build_command("ACK", rn16=tag.handle), 144))
    tag.power_cycle(2e-3)
    assert tag.ack(tag.query(), 7) == tag.room.epcs[0] + "BEEF" == tag.memory.epc


@pytest.mark.parametrize(
    ("bank", "pointer", "word", "settings", "error"),
    [
        ("user", 32, 1, {}, OVERRUN),
        ("user", 0, 1, {"user_words": 0}, OVERRUN),
        ("epc", 1, 9 << 11, {}, OVERRUN),
        ("epc", 0, 1, {}, LOCKED),
        ("tid", 3, 1, {}, LOCKED),
        ("user", 0, 1, {"write_extra_db": 30}, LOW_POWER),
    ],
)
def test_a_refused_write_changes_nothing(bank, pointer, word, settings, error):
    tag = Session(**settings)
    before = tag.memory
    assert tag.write(bank, pointer, word) == error and tag.memory == before


def test_a_write_must_directly_follow_its_req_rn():
    tag = Session()
    covered = tag.covered(1)
    tag.read("tid", 0, 1, 1)
    assert tag.delayed("Write", bank="user", pointer=0, covered=covered) is None
    assert not int(tag.memory.banks["user"], 16)


def test_a_delayed_reply_is_late_and_has_the_long_preamble():
    tag = Session(pilot=False)
    tag.write("user", 0, 1)
    high = np.flatnonzero(abs(tag.heard - tag.heard[0]) > abs(tag.heard - tag.heard[0]).max() / 2)
    assert 2100 < high[0] < 3700 and high[-1] - high[0] == pytest.approx(25 * (18 + 34), abs=27)


def test_block_write_keeps_to_a_block_or_is_unknown():
    tag = Session()
    assert [tag.block_write(*each) for each in ((2, "11112222"), (5, "33334444"), (0, "5555" * 3))] == ["done", 1, 1]
    assert tag.memory.banks["user"].rstrip("0") == "0000000011112222"
    tag = Session(block_write_words=0)
    assert tag.block_write(0, "1111") is None and tag.write("user", 0, 1) == "done"


def test_locks_yield_to_the_password():
    tag = Session(**PASSWORDS, locked=("access", "user"))
    assert tag.write("user", 0, 1) == LOCKED and tag.read("reserved", 2, 2, 0) == "memory locked"
    assert tag.read("reserved", 0, 2, 2) == "DEADC0DE" and tag.lock(4, 0) is None
    assert tag.access(0xACCEC0DE)
    assert tag.write("user", 0, 1) == "done" and tag.read("reserved", 2, 2, 2) == "ACCEC0DE"
    assert tag.lock(4, 3) == "done" and tag.write("user", 0, 2) == tag.lock(4, 0) == LOCKED
    assert tag.lock(2, 1) == "done" and tag.lock(2, 3) == LOCKED
    assert list(tag.memory.locks.values()) == ["unlocked", "locked", "permaunlocked", "permalocked", "permalocked"]


def test_a_wrong_password_or_a_command_between_its_halves_ends_the_access():
    tag = Session(**PASSWORDS)
    assert tag.access(0x0CCEC0DE) is None and tag.read("tid", 0, 1, 1) is None
    tag.open()
    assert tag.half("Access", 0xACCE) and tag.read("tid", 0, 1, 1) is None
    assert tag.command("Req_RN", 32, rn16=tag.handle) is None


def test_only_its_own_password_kills_a_tag_and_for_good():
    assert Session().kill(0) == 0
    tag = Session(**PASSWORDS)
    assert tag.kill(0xDEADC0DF) is None and not tag.memory.killed
    tag.open()
    assert tag.kill(0xDEADC0DE) == "done" and tag.memory.killed
    assert tag.query(target="B") is tag.query() is None
    tag.power_cycle(2e-3)
    assert tag.query() is None


def test_losing_the_carrier_breaks_a_write():
    tag = Session(block_write_words=8, write_s=8e-3)
    command = build_command("BlockWrite", bank="user", pointer=0, count=8, data="F800" * 8, handle=tag.handle)
    tag.play(modulate(tag.scene, command, 12))
    tag.carrier(4e-3)
    tag.power_cycle(2e-3)
    words = [tag.memory.banks["user"][at : at + 4] for at in range(0, 32, 4)]
    assert words[:3] == ["F800"] * 3 and words[6:] == ["0000"] * 2 and len(set(words)) == 3


@pytest.mark.parametrize(
    ("fault", "result", "right", "handle_kept"),
    [
        (WriteFault.TORN, None, False, False),
        (WriteFault.UNANSWERED, None, True, True),
        (WriteFault.WRONG, "done", False, True),
    ],
)
def test_one_write_can_be_spoilt(fault, result, right, handle_kept):
    tag = Session()
    tag.room.spoil_write(fault, after=1)
    assert tag.write("user", 0, 0x1111) == "done" and tag.write("user", 1, 0x2222) == result
    assert (tag.memory.banks["user"][:8] == "11112222") == right
    assert (tag.read("user", 0, 1, 1) == "1111") == handle_kept


@pytest.mark.parametrize("bank", ["tid", "user"])
def test_select_matches_other_banks(bank):
    reader = ScriptedReader(tags=4)
    reader.room.memories.write(2, "user", 5, "0002")
    place = {"bank": bank, "pointer": 80, "length": 16, "mask": "0002"}
    reader.send(build_command("Select", target="SL", action=0, **place, truncate=False))
    assert reader.ack(reader.query(sel="SL")) == reader.room.epcs[2]


def test_blanks_share_an_epc_and_leave_the_other_tags_alone():
    usual, roll = (SimulatedRoom(RoomSettings(tags=5, blanks=blanks)) for blanks in (0, 3))
    assert roll.epcs == usual.epcs[:2] + [BLANK_EPC] * 3 and roll.tids == usual.tids


def test_a_file_keeps_memory_between_runs_of_one_room(tmp_path):
    path = tmp_path / "tags"
    assert Session(memory_file=path).write("epc", 2, 0xABCD) == "done"
    reader = ScriptedReader(memory_file=path)
    assert reader.ack(reader.query()) == "ABCD" + reader.room.epcs[0][4:]
    (notes := tmp_path / "notes").write_text("mine")
    for settings in ({"seed": 2}, {"tags": 2}, {"memory_file": notes}, {"memory_file": tmp_path}):
        with pytest.raises(UsageError, match="file"):
            SimulatedRoom(RoomSettings(**{"tags": 1, "memory_file": path} | settings))
    assert notes.read_text() == "mine"
