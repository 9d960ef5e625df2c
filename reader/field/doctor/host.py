"""What the computer does for, or against, a loop with a deadline."""

from __future__ import annotations

import os
import platform
import subprocess
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from reader import __version__
from reader._ext.receiver.stream import simd_name
from reader.field.doctor.check import Check, judged
from reader.live.realtime import Granted, urgent

SYSTEM = Path("/sys")
# The bits of a Pi's get_throttled for what holds now. The same bits, 16 higher, are for what has held since boot.
THROTTLE_CAUSES = ("under-voltage", "frequency capped", "throttled", "temperature limit")
HOT_C = 80.0
LIMITS_ADVICE = "Put `YOUR_USER - {}` in /etc/security/limits.d/gen2reader.conf and log in again, or use the service."


def check_host() -> Iterator[Check]:
    model = _text(SYSTEM / "firmware/devicetree/base/model") or platform.machine()
    software = f"{platform.system()} {platform.release()}, Python {platform.python_version()}, gen2reader {__version__}"
    yield Check("host", True, f"{model}, {os.cpu_count()} cores, {software}")
    yield _governor()
    yield _throttling()
    with ThreadPoolExecutor(1) as thread:
        granted = thread.submit(_ask_for_urgency).result()
    yield _limit("realtime_priority", granted.priority, "Other programs can make an ACK late.", "rtprio 90")
    yield _limit("locked_memory", granted.locked_memory, "Paging can make an ACK late.", "memlock unlimited")
    yield judged(
        "simd",
        simd_name() != "plain",
        simd_name(),
        "Unset GEN2READER_PLAIN."
        if "GEN2READER_PLAIN" in os.environ
        else "The plain kernels are slower. On a Pi, use a 64-bit system, which always has NEON.",
    )


def _text(path: Path) -> str:
    try:
        return path.read_text(errors="replace").strip("\0 \n")
    except OSError:
        return ""


def _governor() -> Check:
    governors = sorted({_text(path) for path in SYSTEM.glob("devices/system/cpu/cpu*/cpufreq/scaling_governor")})
    if not governors:
        return Check("governor", None, None, "This host does not show its clock's governor.")
    return judged(
        "governor",
        governors == ["performance"],
        ", ".join(governors),
        "The clock slows while the loop waits, and is still slow when a tag replies. Run: "
        "echo performance | sudo tee /sys/devices/system/cpu/cpu*/cpufreq/scaling_governor",
    )


def _throttled_bits() -> int | None:
    text = _text(SYSTEM / "devices/platform/soc/soc:firmware/get_throttled")
    try:
        if not text:
            answer = subprocess.run(["vcgencmd", "get_throttled"], capture_output=True, text=True, timeout=2)
            text = answer.stdout.partition("=")[2]
        return int(text, 16)
    except (OSError, ValueError, subprocess.TimeoutExpired):
        return None


def _throttling() -> Check:
    bits, millidegrees = _throttled_bits(), _text(SYSTEM / "class/thermal/thermal_zone0/temp")
    temperature_c = int(millidegrees) / 1000 if millidegrees.isdecimal() else None
    if bits is None and temperature_c is None:
        return Check("throttling", None, None, "This host shows neither throttling nor its temperature.")
    found = [
        f"{cause} {'now' if bits >> k & 1 else 'since boot'}"
        for k, cause in enumerate(THROTTLE_CAUSES)
        if bits and bits >> k & 0x10001
    ]
    ok = not found and (temperature_c or 0) < HOT_C
    advice = "Fit a heat sink or a fan."
    if bits and bits & 0x10001:
        advice = "Use the official power supply, and give a USB radio its own power."
    shown = (found or ["none"] * (bits is not None)) + ([] if temperature_c is None else [f"{temperature_c:.0f} C"])
    return judged("throttling", ok, ", ".join(shown), advice)


def _ask_for_urgency() -> Granted:
    with urgent() as granted:
        return granted


def _limit(name: str, granted: bool, danger: str, line: str) -> Check:
    return judged(name, granted, "granted" if granted else "refused", f"{danger} {LIMITS_ADVICE.format(line)}")
