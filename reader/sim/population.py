"""What the simulated tags hold in memory."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from reader.gen2.bits import bits_to_hex
from reader.gen2.replies import epc_reply
from reader.sim.settings import BLANK_EPC, RoomSettings

_COMPANY = 614141  # GS1's prefix for examples
_PRODUCTS = 8
_TID_MODEL = "E2800000"


class Identity(NamedTuple):
    epc: str
    tid: str

    def banks(self, settings: RoomSettings) -> tuple[bytes, bytes, bytes, bytes]:
        """Reserved, EPC, TID and User memory."""
        reply = bytes.fromhex(bits_to_hex(epc_reply(self.epc)))
        passwords = settings.kill_password.to_bytes(4) + settings.access_password.to_bytes(4)
        epc = (reply[-2:] + reply[:-2]).ljust(4 + 2 * settings.epc_capacity_words, b"\0")
        return passwords, epc, bytes.fromhex(self.tid), bytes(2 * settings.user_words)


def make_identities(settings: RoomSettings, rng: np.random.Generator) -> list[Identity]:
    """SGTIN-96s of a few products. Another length is the end of one, or one with zeros after it."""
    # 38 bits, of which the low 16 all differ. On a 32-bit host, NumPy's `choice` hangs on a range over 32 bits.
    serials = (rng.integers(1 << 22, size=settings.tags) << 16 | rng.permutation(1 << 16)[: settings.tags]).tolist()
    products = rng.integers(100_000, 1_000_000, _PRODUCTS).tolist()
    identities: list[Identity] = []
    for index, serial in enumerate(serials):
        sgtin = f"{0x3034 >> 2 << 82 | _COMPANY << 58 | products[index % _PRODUCTS] << 38 | serial:024X}"
        digits = 4 * settings.epc_words[index % len(settings.epc_words)]
        epc = identities[0].epc if 0 < index <= settings.clones else sgtin[max(24 - digits, 0) :].ljust(digits, "0")
        if index >= settings.tags - settings.blanks:
            epc = BLANK_EPC
        identities.append(Identity(epc, f"{_TID_MODEL}{rng.integers(1 << 48):012X}{index:04X}"))
    return identities
