"""Runs a test in a process of its own, which finds Debian's real drivers and nothing real for them to drive.

Its network namespace has only loopback, its libusb is the fake one, and SoapySDR sees only the modules asked for.
"""

import ctypes.util
import faulthandler
import fcntl
import functools
import importlib
import os
import pickle
import socket
import struct
import subprocess
import sys
import tempfile
import threading
import traceback
from pathlib import Path

import pytest

from tests.support.processes import ROOT, installed

LIMIT_S = 300
MODULES = {"uhd": "libuhdSupport.so", "rtlsdr": "librtlsdrSupport.so", "hackrf": "libHackRFSupport.so"}
LIBRARIES = {"uhd": "libuhd4.3.0", "rtlsdr": "librtlsdr0", "hackrf": "libhackrf0", "SoapySDR": "libsoapysdr0.8"}
UHD_IMAGES = ("usrp_b200_fw.hex", "usrp_b210_fpga.bin")
SET_FLAGS, SET_ADDRESS, UP_AND_RUNNING = 0x8914, 0x8916, 0x41


def isolated(*drivers, programs=None):
    """Marks a test, whose arguments must survive pickling. It needs these keys of MODULES, and {program: package}."""

    def mark(test):
        @functools.wraps(test)
        def outside(**arguments):
            for program, package in (programs or {}).items():
                installed(program, package)
            job = pickle.dumps((Path(test.__code__.co_filename).stem, test.__name__, arguments))
            command = [*_namespace(), sys.executable, "-u", "-m", __name__]
            with tempfile.TemporaryDirectory() as folder:
                options = {"cwd": ROOT, "env": _environment(drivers, Path(folder))}
                done = subprocess.run(command, input=job, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, **options)
            print(done.stdout.decode(errors="replace"))
            if done.returncode:
                pytest.fail(f"exit status {done.returncode}: see its output", pytrace=False)

        return outside

    return mark


@functools.cache
def _namespace():
    unshare = installed("unshare", "util-linux")
    for command in ([unshare, "--net"], [unshare, "--net", "--map-root-user"]):
        if subprocess.run([*command, "true"], capture_output=True).returncode == 0:
            return command
    pytest.skip("needs the right to make a network namespace (unshare --net)")


@functools.cache
def _fake_libusb():
    if not Path("/usr/include/libusb-1.0/libusb.h").exists():
        pytest.skip("needs the apt package libusb-1.0-0-dev")
    folder, name = tempfile.TemporaryDirectory(), "libusb-1.0.so.0"
    flags = ["-shared", "-fPIC", "-Wall", "-Werror", f"-Wl,-soname,{name}", "-o", Path(folder.name, name)]
    subprocess.run([installed("gcc"), Path(__file__).parent / "fakes/libusb.c", *flags], check=True)
    return folder


@functools.cache
def _require(library):
    if not ctypes.util.find_library(library):
        pytest.skip(f"needs the apt package {LIBRARIES[library]}")


def _module(driver):
    _require(driver)
    found = list(ROOT.glob(f"build/drivers/usr/lib/*/SoapySDR/modules0.8/{MODULES[driver]}"))
    if not found:
        pytest.skip(f"needs soapysdr0.8-module-{driver}: run sh tests/drivers/unpack.sh")
    return found[0]


def _environment(drivers, folder):
    _require("SoapySDR")
    _require("rtlsdr")
    for driver in drivers:
        (folder / MODULES[driver]).symlink_to(_module(driver))
    for name in UHD_IMAGES:
        (folder / name).write_text("The fake takes any image.")
    places = dict.fromkeys(("SOAPY_SDR_ROOT", "SOAPY_SDR_PLUGIN_PATH", "UHD_IMAGES_DIR", "HOME"), str(folder))
    return os.environ | places | {"LD_LIBRARY_PATH": _fake_libusb().name}


def _raise_loopback():
    """Without a second address, getaddrinfo takes the host to have no IPv4."""
    assert [name for _, name in socket.if_nameindex()] == ["lo"]
    with socket.socket() as sock:
        fcntl.ioctl(sock, SET_FLAGS, struct.pack("16sH22x", b"lo", UP_AND_RUNNING))
        address = socket.inet_aton("127.0.0.99")
        fcntl.ioctl(sock, SET_ADDRESS, struct.pack("16sH2x4s16x", b"lo:1", socket.AF_INET, address))


def _fail(error):
    """Plain asserts say little, so the variables are shown. A driver's threads may never let Python exit."""
    report = traceback.TracebackException.from_exception(error, capture_locals=True)
    print("".join(line[:3000] + "\n" * (len(line) > 3000) for line in report.format()), file=sys.__stdout__, flush=True)
    os._exit(1)


def _inside():
    module, name, arguments = pickle.load(sys.stdin.buffer)
    faulthandler.dump_traceback_later(LIMIT_S, exit=True)
    sys.unraisablehook = threading.excepthook = lambda raised: _fail(raised.exc_value)
    sys.modules["pyrtlsdrlib"] = None  # it brings a librtlsdr of its own
    try:
        _raise_loopback()
        getattr(importlib.import_module(f"tests.drivers.{module}"), name).__wrapped__(**arguments)
    except BaseException as error:
        _fail(error)
    os._exit(0)


if __name__ == "__main__":
    _inside()
