"""The libraries that reach a radio. Nothing here looks for a device."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

from reader.errors import RadioError
from reader.field.doctor.check import Check
from reader.radio import rtl_usb, soapy_library
from reader.radio.soapy_drivers import install_advice


def check_drivers(kinds: Sequence[str]) -> Iterator[Check]:
    """`kinds` are those of the radios asked for. A missing library fails only if one of them needs it."""
    yield from _soapy([kind for kind in kinds if kind not in ("rtl:", "rtl_tcp:")])
    try:
        rtl_usb.librtlsdr()
    except RadioError as error:
        yield Check("pyrtlsdr", False if "rtl:" in kinds else None, None, str(error), vital=True)
    else:
        yield Check("pyrtlsdr", True, "loads, with librtlsdr")


def _soapy(drivers: Sequence[str]) -> Iterator[Check]:
    missing = False if drivers else None
    try:
        library = soapy_library.library()
    except RadioError as error:
        yield Check("soapysdr", missing, None, str(error), vital=True)
        return
    yield Check("soapysdr", True, library.version)
    if modules := library.modules():
        yield Check("soapysdr_modules", True, modules)
    else:
        remedies = map(install_advice, dict.fromkeys(drivers or ["uhd"]))
        advice = f"SoapySDR needs a module for each kind of radio. {' '.join(remedies)}"
        yield Check("soapysdr_modules", missing, modules, advice, vital=True)
