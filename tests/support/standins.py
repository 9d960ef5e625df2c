"""Stand-ins for drivers that misbehave to order, or that tests/drivers cannot run."""

import contextlib
import ctypes
import functools
import socket
import struct
import subprocess
import tempfile
import threading
import time
from pathlib import Path

import numpy as np
import pytest

from reader.radio import soapy_library
from reader.radio.tap import READ_CALL
from tests.support.processes import installed

HERE = Path(__file__).parent
R820T_GREETING = b"RTL0" + struct.pack(">II", 5, 29)
_FOLDER = tempfile.TemporaryDirectory()


@functools.cache
def soapy_environment():
    """Builds and loads the SoapySDR module. Returns the variables that make another process load it, and no other."""
    installed("g++", "g++")
    if not Path("/usr/include/SoapySDR/Device.hpp").exists():
        pytest.skip("needs the apt package libsoapysdr-dev")
    folder = Path(_FOLDER.name, "soapy")
    folder.mkdir()
    module = folder / "libstandin.so"
    subprocess.run(["g++", "-shared", "-fPIC", HERE / "standin_soapy.cpp", "-lSoapySDR", "-o", module], check=True)
    # Loading one module by name stops SoapySDR from loading the installed ones, which would look for real radios.
    load = ctypes.CDLL(soapy_library.FILE_NAMES[0]).SoapySDR_loadModule
    load.restype = ctypes.c_char_p
    assert load(bytes(module)) == b""
    return {"SOAPY_SDR_PLUGIN_PATH": str(folder), "SOAPY_SDR_ROOT": str(folder)}


def soapy_args(driver="standin", **args):
    soapy_environment()
    return ",".join(f"{key}={value}" for key, value in {"driver": driver, **args}.items())


def forwarding(rx, tx):
    """The device arguments that send the stand-in's stream calls to these Ports."""
    calls = {"read": rx.read, "clock": rx.clock, "write": tx.write, "status": tx.status}
    return calls | {"rx_device": rx.device, "rx_stream": rx.stream, "tx_device": tx.device, "tx_stream": tx.stream}


def address_of(callback):
    return ctypes.cast(callback, ctypes.c_void_p).value


class ScriptedReads:
    """A read call that plays `steps`, and then times out for ever.

    A step is an int16 array of shape (count, channels, 2), an error code, or ("lose", count) to move the timestamps on.
    """

    def __init__(self, steps, rate_hz):
        self.steps, self._rate_hz, self._position = list(steps), rate_hz, 0
        self._callback = READ_CALL(self._read)
        self.address = address_of(self._callback)

    def _read(self, _device, _stream, buffers, count, flags, time_ns, _timeout_us):
        step = self.steps.pop(0) if self.steps else -1
        if isinstance(step, tuple):
            self._position += step[1]
            step = self.steps.pop(0)
        if isinstance(step, int):
            return step
        if len(step) > count:
            self.steps.insert(0, step[count:])
        for channel in range(step.shape[1]):
            plane = np.ascontiguousarray(step[:count, channel])
            ctypes.memmove(buffers[channel], plane.ctypes.data, plane.nbytes)
        flags[0], time_ns[0] = soapy_library.HAS_TIME, round(self._position * 1e9 / self._rate_hz)
        self._position += len(plane)
        return len(plane)


class TcpDongle:
    """An rtl_tcp server on loopback. Each client in turn is sent the next of `streams`, a list of byte strings."""

    def __init__(self, *streams, greeting=R820T_GREETING, hang_up=False):
        self.commands = []
        self._server = socket.create_server(("127.0.0.1", 0))
        self._server.settimeout(20)
        self.args = f"rtl_tcp:127.0.0.1:{self._server.getsockname()[1]}"
        self._thread = threading.Thread(target=self._serve, args=(streams, greeting, hang_up), daemon=True)

    def __enter__(self):
        self._thread.start()
        return self

    def __exit__(self, *_):
        self._thread.join(20)

    def _serve(self, streams, greeting, hang_up):
        with self._server:
            for pieces in streams:
                with self._server.accept()[0] as client, contextlib.suppress(ConnectionError):
                    client.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
                    with contextlib.suppress(OSError):
                        for piece in (greeting, *pieces):
                            client.sendall(piece)
                            time.sleep(0.002)
                        if hang_up:
                            client.shutdown(socket.SHUT_WR)
                    while len(command := client.recv(5, socket.MSG_WAITALL)) == 5:
                        self.commands.append(struct.unpack(">BI", command))
