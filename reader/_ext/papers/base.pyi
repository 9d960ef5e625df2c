from collections.abc import Sequence

from reader._ext.receiver.detector import Detector

class Baseline(Detector):
    def assume(
        self, clocks: Sequence[tuple[float, float]], steps: Sequence[Sequence[complex]] | None = None
    ) -> None: ...

class Separated: ...
