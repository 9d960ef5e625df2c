"""Why an inventory cannot work on these radios, with the measured figures and what to change."""

from __future__ import annotations

from collections.abc import Sequence

from reader.errors import RadioError
from reader.gen2.link import MIN_BLF_HZ, Link
from reader.mac.links import MARGIN_S, usable_links
from reader.mac.timing import Timing
from reader.radio.gain import CLIPPED_PEAK

FAINT_PEAK = 0.02
SMALLER_BUFFERS = (
    "Use smaller buffers (spp= or bufflen= in --rx-stream-args; recv_frame_size= and send_frame_size= on a USRP), "
    "a higher --rate, or a quicker radio."
)
WALK = "--mode walk reads tags through any radio, and --mode auto does so whenever it must."


class EmitterFailed(RadioError):
    """The other radios may be well."""


class Unfit(RadioError):
    """The radios work, but not for reading tags, so reopening them would not help."""


class MissesT2(RadioError):
    """ACKs cannot work on these radios, but a walk can. `cause` says why, with no remedy."""

    cause: str


class TooSlow(Unfit, MissesT2):
    def __init__(self, round_trip_s: float, links: Sequence[Link], rate_hz: float) -> None:
        self.round_trip_us = round(round_trip_s * 1e6, 1)
        link = max(links, key=lambda each: Timing(each).cut_through_budget_s)
        allowed_s = Timing(link).cut_through_budget_s - MARGIN_S
        remedy = SMALLER_BUFFERS
        if fits := usable_links(round_trip_s, link.encoding, rate_hz):
            change = "Use --blf auto" if link.blf_hz > MIN_BLF_HZ else "Leave out --tari"
            remedy = f"{change}: links up to {fits[-1].link.blf_hz / 1e3:g} kHz can meet it."
        self.cause = (
            f"its round trip is {round_trip_s * 1e6:.0f} us, "
            f"and a {link.blf_hz / 1e3:g} kHz link allows {allowed_s * 1e6:.0f} us"
        )
        super().__init__(
            f"The radio is too slow to meet T2, so no tag can be read with ACKs: {self.cause}. {WALK} "
            f"To keep ACKs: {remedy[0].lower()}{remedy[1:]}"
        )


class TooSlowForDetector(Unfit, MissesT2):
    def __init__(self, detector: str, round_trip_s: float, allowed_s: float) -> None:
        self.cause = f"its round trip of {round_trip_s * 1e6:.0f} us is too long for the detector {detector}"
        super().__init__(
            f"The detector {detector} needs the whole reply before it can acknowledge. Here that allows a round trip "
            f"of {max(allowed_s, 0) * 1e6:.0f} us, and the radio's is {round_trip_s * 1e6:.0f} us. Use --detector auto."
        )


class NotHeard(Unfit):
    def __init__(self, peak: float) -> None:
        self.peak = peak
        remedy = "Raise --tx-gain, and check the antennas, their cables and --tx-antenna."
        if peak >= CLIPPED_PEAK:
            remedy = "It clips: lower --gain or --tx-gain, or move the antennas apart."
        elif peak > FAINT_PEAK:
            remedy = f"Another transmitter may be on this channel. If not: {remedy[0].lower()}{remedy[1:]}"
        super().__init__(
            f"The receiver does not hear the reader's own commands (its peak is {peak:.1%} of full scale), "
            f"so it cannot tell when a reply is due. {remedy}"
        )


def unsteady(cause: str, margin_s: float) -> RadioError:
    error = MissesT2(
        f"The radio cannot finish one slot within T2: {cause} every time, with a margin of {margin_s * 1e6:.0f} us. "
        f"Lower --rate, stop other programs, allow real-time priority, or use smaller buffers. {WALK}"
    )
    error.cause = f"{cause} every time"
    return error
