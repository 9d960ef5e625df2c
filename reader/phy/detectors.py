"""The RN16 detectors that `--detector` chooses from. Importing this loads neither NumPy nor a compiled module."""

from __future__ import annotations

from importlib import import_module
from typing import TYPE_CHECKING, NamedTuple

from reader.errors import UsageError
from reader.gen2.linecode import ENCODINGS

if TYPE_CHECKING:
    from reader._ext.receiver.detector import Detector


class _Entry(NamedTuple):
    module: str
    class_name: str
    method: str | None = None  # which of its receivers, where a class holds several


_DETECTORS = {
    "auto": _Entry("joint.detector", "JointDetector"),
    "single": _Entry("receiver.single", "Single"),
    "delay-1t": _Entry("papers.delay", "Delayed", "1t"),
    "delay-2t": _Entry("papers.delay", "Delayed", "2t"),
    "delay-joint-2t": _Entry("papers.delay", "Delayed", "joint-2t"),
    "delay-viterbi": _Entry("papers.delay", "Delayed", "viterbi"),
    "aligned-half-bit": _Entry("papers.aligned", "Aligned", "half-bit"),
    "aligned-memory": _Entry("papers.aligned", "Aligned", "memory"),
    "iq-zf": _Entry("papers.separate", "Separator", "iq-zf"),
    "iq-cancel": _Entry("papers.separate", "Separator", "iq-cancel"),
    "dual-zf": _Entry("papers.separate", "Separator", "zf"),
    "dual-mmse": _Entry("papers.separate", "Separator", "mmse"),
    "dual-cancel": _Entry("papers.separate", "Separator", "cancel"),
    "dual-combine": _Entry("papers.separate", "Separator", "combine"),
    "miller-coherent": _Entry("papers.miller", "MillerSequence", "coherent"),
    "miller-noncoherent": _Entry("papers.miller", "MillerSequence", "noncoherent"),
    "bigroup": _Entry("papers.bigroup", "BiGroup"),
}
NAMES = tuple(_DETECTORS)


def make_detector(name: str) -> Detector:
    if name not in _DETECTORS:
        raise UsageError(f"There is no detector {name!r}. Choose one of: {', '.join(NAMES)}.")
    entry = _DETECTORS[name]
    build = getattr(import_module(f"reader._ext.{entry.module}"), entry.class_name)
    detector: Detector = build() if entry.method is None else build(entry.method)
    return detector


def needs_whole_reply(name: str) -> bool:
    """True if the detector has no bits until just after a reply's end, so that it cannot feed a cut-through ACK."""
    return _DETECTORS[name].module.startswith("papers.")


def require_link(name: str, miller: int | None, antennas: int = 1, magnitude_only: bool = False) -> None:
    """Raises UsageError unless the detector serves this link. `miller` is 1 for FM0, and None or 0 while unknown."""
    detector = make_detector(name)
    if any(detector.can_serve(m, antennas, magnitude_only) for m in ([miller] if miller else ENCODINGS.values())):
        return
    asked = _describe([miller] if miller else [], [antennas], "magnitude-only" if magnitude_only else "I/Q")
    raise UsageError(
        f"The detector {name} cannot serve {asked}. It serves {served_links(name)}. "
        "Change the link or --antennas, or use --detector auto."
    )


def served_links(name: str) -> str:
    """In words, such as "fm0 from I/Q samples of 1 antenna"."""
    detector = make_detector(name)
    links = [(m, antennas) for m in ENCODINGS.values() for antennas in (1, 2) if detector.can_serve(m, antennas, False)]
    magnitude = any(detector.can_serve(m, 1, True) for m in ENCODINGS.values())
    return _describe(
        sorted({m for m, _ in links}),
        sorted({antennas for _, antennas in links}),
        "I/Q or magnitude-only" if magnitude else "I/Q",
    )


def _describe(millers: list[int], antennas: list[int], samples: str) -> str:
    encodings = ", ".join(name for name, m in ENCODINGS.items() if m in millers)
    source = f"{samples} samples of {' or '.join(map(str, antennas))} antenna{'s' if antennas[-1] > 1 else ''}"
    return f"{encodings} from {source}" if encodings else source
