"""When to give a failed radio another try."""

from __future__ import annotations

import threading
import time

from reader.errors import RadioError

STALL_S = 1.5  # a radio that gives no sample for this long has failed
PAUSES_S = (0.5, 1.0, 3.0)  # a USB radio takes a few seconds to come back after a reset
HEALTHY_S = 30.0


class Reopener:
    """Allows a few tries in a row. A radio that has worked for a while gets them all again."""

    def __init__(self) -> None:
        self.reopenings = 0
        self._in_a_row = 0
        self._tried_at_s = time.monotonic()

    def admit(self, error: RadioError) -> str:
        """Returns a note for the user, or raises if the tries are used up."""
        if time.monotonic() - self._tried_at_s > HEALTHY_S:
            self._in_a_row = 0
        if self._in_a_row == len(PAUSES_S):
            raise RadioError(f"{error} Reopening it {len(PAUSES_S)} times did not help.") from None
        self._in_a_row += 1
        self.reopenings += 1
        return f"{error} Reopening it ({self._in_a_row} of {len(PAUSES_S)})."

    def pause(self, stop: threading.Event) -> bool:
        """Waits before the try that was admitted. False if told to stop meanwhile."""
        stopped = stop.wait(PAUSES_S[self._in_a_row - 1])
        self._tried_at_s = time.monotonic()
        return not stopped
