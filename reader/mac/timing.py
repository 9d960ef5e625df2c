"""When a link's commands must start, and so how slow a radio may be.

    command | T1 | preamble, RN16, dummy 1 | T2 | delimiter, data-0, RTcal, 0, 1 | RN16
                                                ^ only this edge has a deadline

A budget is the longest lead that still works: the time from a sample's arrival at the antenna to the moment at which
a decision that rests on it can leave the antenna.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Literal

from reader.gen2.link import DELIMITER_S, Link

AckMode = Literal["whole-reply", "cut-through"]
PULSE_TARI = 0.5
# A raised cosine this long rises from 10 to 90% in 0.30 Tari, of the 0.33 allowed. Shorter ones break the dense-reader
# mask.
EDGE_TARI = 0.5
GUARD_TPRI = 0.6  # kept clear at each end of T2
# Where tags' clocks may differ by more than T2 is long, no start suits them all, and these suit most.
LIKELY_T2_TPRI = (9, 14)
DETECT_S = 20e-6  # the least that is set aside for the detector after the last sample it needs
EPC_REPLY_BITS = 128


@dataclass(frozen=True)
class Timing:
    """Times after a command are counted from its last rising edge."""

    link: Link

    @cached_property
    def pulse_s(self) -> float:
        return PULSE_TARI * self.link.tari_s

    @cached_property
    def edge_s(self) -> float:
        return EDGE_TARI * self.link.tari_s

    @cached_property
    def pie(self) -> dict[str, float]:
        """For the transmitter."""
        symbols = {"tari_s": self.link.tari_s, "data1_s": self.link.data1_s, "delimiter_s": DELIMITER_S}
        return symbols | {"pulse_s": self.pulse_s, "edge_s": self.edge_s}

    @cached_property
    def guard_s(self) -> float:
        return GUARD_TPRI * self.link.tpri_s + 1e-6

    @cached_property
    def bit_s(self) -> float:
        return self.link.miller * self.link.tpri_s

    @cached_property
    def preamble_s(self) -> float:
        return self.link.reply_s(0) - self.bit_s

    @cached_property
    def t1_s(self) -> float:
        return sum(self.link.t1_s) / 2

    @cached_property
    def rn16_end_s(self) -> float:
        """For a tag with an exact clock."""
        return self.t1_s + self.link.reply_s(16)

    @cached_property
    def safe_window_s(self) -> tuple[float, float]:
        """The ACK's starts that suit any tag that the standard allows. There may be none."""
        link = self.link
        earliest = link.t1_s[1] + (link.reply_s(16) + link.t2_s[0]) / (1 - link.tolerance) + self.guard_s
        latest = link.t1_s[0] + (link.reply_s(16) + link.t2_s[1]) / (1 + link.tolerance) - self.guard_s
        return earliest, latest

    @cached_property
    def ack_window_s(self) -> tuple[float, float]:
        earliest, latest = self.safe_window_s
        low, high = (self.rn16_end_s + periods * self.link.tpri_s for periods in LIKELY_T2_TPRI)
        return min(earliest, low), max(latest, high)

    def best_window_s(self, lead_s: float) -> tuple[float, float]:
        """The starts that suit the most tags whose clocks are not known, and later ones only if the lead needs them."""
        earliest, latest = self.safe_window_s
        if earliest > latest:
            earliest = latest = self.rn16_end_s + sum(LIKELY_T2_TPRI) / 2 * self.link.tpri_s
        spare_s = max(self.cut_through_budget_s - lead_s - self.lateness_s, 0.0)
        return earliest, max(latest, self.ack_window_s[1] - spare_s)

    @cached_property
    def lateness_s(self) -> float:
        """Of a slow tag's last bit."""
        return self.link.tolerance * self.rn16_end_s

    @cached_property
    def first_choice_s(self) -> float:
        """From a command's start to the last moment at which its first bit can be chosen."""
        link = self.link
        return DELIMITER_S + link.tari_s + link.rtcal_s + link.tari_s - self.pulse_s - self.edge_s / 2

    @cached_property
    def rn16_choice_s(self) -> float:
        """The same for the first bit of an ACK's RN16."""
        return self.first_choice_s + self.link.rtcal_s

    @cached_property
    def whole_reply_budget_s(self) -> float:
        return self.ack_window_s[1] + self.rn16_choice_s - self._arrival_s(16) - DETECT_S

    @cached_property
    def late_verdict_budget_s(self) -> float:
        """For a detector that has no bits until the dummy bit, and 8 chips more, have gone by."""
        return self.whole_reply_budget_s - self.bit_s - 4 * self.link.tpri_s

    @cached_property
    def cut_through_budget_s(self) -> float:
        """Each bit is sent as soon as it is in. An ACK of zeros is the quickest, and so the worst case."""
        first_s = self.ack_window_s[1] + self.rn16_choice_s
        return min(first_s + (bit - 1) * self.link.tari_s - self._arrival_s(bit) for bit in (1, 16))

    @cached_property
    def crc_budget_s(self) -> float:
        """For choosing between QueryRep and NAK after an EPC's CRC."""
        return self.bit_s / 2 + self.link.t2_s[1] - 2 * self.guard_s + self.first_choice_s

    @cached_property
    def query_rep_s(self) -> float:
        return self.link.command_s("0010")

    @cached_property
    def ack_s(self) -> float:
        return self.link.command_s("01" * 9)

    @cached_property
    def epc_s(self) -> float:
        """From the ACK to the end of a reply with a 96-bit EPC."""
        return self.t1_s + self.link.reply_s(EPC_REPLY_BITS)

    def unheard_bits(self, lead_s: float) -> float:
        """Of an RN16, when its ACK's first bit must be chosen."""
        return max(lead_s - self.whole_reply_budget_s, 0.0) / self.bit_s

    def ack_mode(self, lead_s: float) -> AckMode | None:
        """None if T2 cannot be met."""
        if lead_s <= self.whole_reply_budget_s:
            return "whole-reply"
        return "cut-through" if lead_s <= self.cut_through_budget_s else None

    def _arrival_s(self, bit: int) -> float:
        """An RN16's bit, counted from 1, is known once the edge that ends it has been seen."""
        return self.t1_s + self.preamble_s + (bit + 0.5) * self.bit_s


timing_of = lru_cache(maxsize=1024)(Timing)
