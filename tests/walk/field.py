"""Tags as Gen2's Select and Query alone, with no signal, for testing what a walk plans."""

from collections import Counter, deque
from functools import cache
from random import Random
from typing import NamedTuple

from reader.gen2.bits import hex_to_bits
from reader.gen2.commands import parse_command
from reader.mac.walk import pattern
from reader.mac.walk.ladder import Ladder, base_link
from reader.mac.walk.questions import seconds
from reader.mac.walk.walker import Walker

LADDER = Ladder(base_link(2e6, 2e6, 0))
# By action: what happens to a tag that matches, and to any other. True is SL set, or the flag at A.
EFFECTS = [
    (True, False),
    (True, None),
    (None, False),
    ("flip", None),
    (False, True),
    (False, None),
    (None, True),
    (None, "flip"),
]


class Slot(NamedTuple):
    along: float
    across: float
    clean: bool
    single: bool


class Tag:
    def __init__(self, epc, tid="E280000120000000000000AA", user="0000", spare="", pc_rest=0x400):
        self.words, self.tid = f"{len(epc) // 4 << 11 | pc_rest:04X}{epc}", tid
        self.banks = {"epc": "0" * 16 + hex_to_bits(self.words + spare), "tid": hex_to_bits(tid)}
        self.banks["user"] = hex_to_bits(user)
        self.flags = {"S0": True, "SL": False}

    def select(self, target, action, bank, pointer, mask):
        memory = self.banks[bank]
        effect = EFFECTS[action][not (pointer < len(memory) and memory.startswith(mask, pointer))]
        if effect is not None:
            self.flags[target] = not self.flags[target] if effect == "flip" else effect

    def takes_part(self, sel, target):
        return (sel == "all" or self.flags["SL"] == (sel == "SL")) and self.flags["S0"] == (target == "A")


@cache
def parsed(bits):
    command = parse_command(bits.decode())
    assert command.valid
    fields = command.fields
    if command.name == "Select":
        mask = hex_to_bits(fields["mask"])[: fields["length"]]
        return True, (fields["target"], fields["action"], fields["bank"], fields["pointer"], mask)
    return False, (fields["sel"], fields["target"], fields["q"])


class Field:
    """`deaf`, `lost` and `jammed` are the chances of a missed command, a lost slot, and a slot full of interference."""

    def __init__(self, tags, seed=0, *, deaf=0.0, lost=0.0, jammed=0.0, hints=(), filters=(), tid=False, once=True):
        self.tags, self.rng, self.deaf, self.lost, self.jammed = list(tags), Random(seed), deaf, lost, jammed
        self.reads, self.air_s = [], 0.0
        self.walker = Walker(LADDER, filters, hints, with_tid=tid, once=once, report=self._report, counts=Counter())
        self._on_their_way = deque()

    @property
    def found(self):
        return {(words, tid) for _, words, tid in self.reads}

    def run(self, until, in_flight=4):
        while not until(self):
            assert self.air_s < 300, "the walk does not end"
            self.walker.questions.judge.now_s = self.air_s
            if len(self._on_their_way) < in_flight and (request := self.walker.next()):
                self._on_their_way.append((request, self.play(request.commands)))
            elif self._on_their_way:
                request, answers = self._on_their_way.popleft()
                request.answer(answers)
        return self

    def run_until_quiet(self, **options):
        return self.run(lambda field: field.walker.quiet_sweeps >= 3, **options)

    def play(self, commands):
        rng, answers = self.rng, []
        self.air_s += seconds(commands)
        for command in commands:
            is_select, fields = parsed(command.bits)
            hearing = [tag for tag in self.tags if rng.random() >= self.deaf] if self.deaf else self.tags
            if is_select:
                for tag in hearing:
                    tag.select(*fields)
                continue
            sel, target, q = fields
            count = sum(tag.takes_part(sel, target) and not rng.getrandbits(q) for tag in hearing)
            jammed = rng.random() < self.jammed
            power = 1e-8 * (rng.uniform(0.9, 1.1) + 30 * count + 100 * jammed)
            alone = count == 1 and not jammed
            answers.append(None if rng.random() < self.lost else Slot(power, power, alone, alone))
        return answers

    def _report(self, identity, heard):
        self.reads.append((self.air_s, *pattern.to_hex(identity)))


def stock(count, products=2, seed=0):
    rng = Random(seed)
    starts = [f"3034{rng.getrandbits(64):016X}" for _ in range(products)]
    return [Tag(f"{starts[k % products]}{serial:04X}") for k, serial in enumerate(rng.sample(range(1 << 16), count))]


def identities(tags, tid=False):
    return {(tag.words, tag.tid if tid else None) for tag in tags}
