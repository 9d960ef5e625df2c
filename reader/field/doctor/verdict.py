"""From all the checks to one finding, and the one thing to try next."""

from __future__ import annotations

from collections.abc import Sequence

from reader.field.doctor.check import Check

FINDINGS = {
    "usb": "the dongle is not on USB",
    "soapysdr": "SoapySDR is missing",
    "soapysdr_modules": "SoapySDR has no driver",
    "pyrtlsdr": "the dongle's driver is missing",
    "radio": "the radio does not work",
    "inventory": "the radio cannot run an inventory",
    "round_trip_us": "the radio is too slow to meet T2",
    "command_heard": "no reader's command is heard",
    "preamble": "no tag answers",
    "rn16": "no tag's RN16 is heard",
    "epc": "tags answer, but no EPC arrives",
    "answer": "no tag answers",
    "proof": "something answers, but no EPC is proved",
}
# Earlier checks whose failure would explain a stage's, likeliest first.
SUSPECTS = {
    "radio": ("usb_permission", "usb_dvb_driver", "usb_speed"),
    "preamble": ("level_dbfs", "carrier_offset_hz", "range_limit"),
    "answer": ("level_dbfs", "carrier_offset_hz", "range_limit"),
    "proof": ("stream_faults", "level_dbfs", "lost_samples", "range_limit"),
    "rn16": ("level_dbfs", "lost_samples", "range_limit"),
    "epc": ("deadlines_missed", "stream_faults", "level_dbfs", "lost_samples", "range_limit"),
}
NO_RADIO = "Give --radio ARGS to test a radio, with --region NAME to let it transmit; or --sim to try without one."


def verdict(checks: Sequence[Check], tags: int) -> Check:
    failed = {check.name: check for check in checks if check.ok is False}
    advices = [check.advice for check in failed.values() if check.advice]
    if tags:
        advice = advices[-1] if advices else "Nothing needs mending. `gen2reader survey` tests the coverage."
        finding = f"{tags} {'tag was' if tags == 1 else 'tags were'} read"
        if limit := failed.get("range_limit"):
            finding, advice = f"{finding}; the range is limited by {limit.value}", limit.advice
        return Check("verdict", True, finding, advice)
    if stage := next((check for check in failed.values() if check.vital), None):
        cause = next((failed[name] for name in SUSPECTS.get(stage.name, ()) if name in failed), stage)
        cause = next((check for check in checks if check.name == "walk" and check.ok), cause)
        return Check("verdict", False, f"no tag was read: {FINDINGS[stage.name]}", cause.advice)
    if any(check.name == "radio" and check.ok for check in checks):
        return Check("verdict", None, "stopped before the end", "Run it again, and let it finish.")
    host = f"mend {', '.join(failed)} on this host" if failed else "nothing is wrong with this host"
    return Check("verdict", not failed, f"no radio was tested; {host}", NO_RADIO)
