"""The bus behind libusb.c, and what all its devices share."""

import select
import socket
import struct
from collections import defaultdict, deque
from typing import NamedTuple

OPEN, CLAIM, RELEASE, CONTROL, SUBMIT, CANCEL = range(6)
DENIED, NO_DEVICE, BUSY = -3, -4, -6
COMPLETED, CANCELLED, GONE = 0, 3, 5
IN = 0x80
GET_DESCRIPTOR, DEVICE_DESCRIPTOR = 6, 1
MESSAGE = struct.Struct("=Q5i3Bx2H4x")


class Transfer(NamedTuple):
    connection: "Connection"
    address: int
    length: int
    data: bytes

    def finish(self, data=b"", status=COMPLETED):
        self.connection.answer(self.address, status, len(data or self.data), data)


class UsbDevice:
    vendor = product = 0
    maker, version = "", 0x100

    def __init__(self, serial):
        self.serial = serial
        self.open_error = self.claim_error = 0
        self.plugged, self.claimed = True, False
        self.transfers = defaultdict(deque)  # in flight, by endpoint

    def vendor_in(self, request, value, index, length):
        return bytes(length)

    def vendor_out(self, request, value, index, data):
        pass

    def submitted(self, endpoint):
        """A transfer has joined `transfers`."""

    def unplug(self):
        self.plugged = self.claimed = False
        for queue in self.transfers.values():
            while queue:
                queue.popleft().finish(status=GONE)

    def control(self, kind, request, value, index, length, data):
        if (kind, request) == (IN, GET_DESCRIPTOR):
            if value >> 8 == DEVICE_DESCRIPTOR:
                return struct.pack("<8x3H4B", self.vendor, self.product, self.version, 1, 2, 3, 1)
            return ("", self.maker, type(self).__name__, self.serial)[value & 255].encode()[:length]
        if kind & IN:
            return self.vendor_in(request, value, index, length)[:length]
        self.vendor_out(request, value, index, data)
        return b""


class Bus:
    def __init__(self, wires):
        self.wires, self.devices = wires, []
        self._server = socket.socket(socket.AF_UNIX)
        self._server.bind("\0fake-usb")  # such a name is seen only in this network namespace
        self._server.listen()
        wires.watch(self._server, lambda: Connection(self, self._server.accept()[0]))


class Connection:
    def __init__(self, bus, sock):
        self._bus, self._socket = bus, sock
        self._received, self._unsent = bytearray(), b""
        bus.wires.watch(sock, self._serve)

    def answer(self, address, result, length=0, data=b""):
        unsent = memoryview(MESSAGE.pack(address, 0, 0, result, length, len(data), 0, 0, 0, 0, 0) + data)
        while unsent:
            try:
                unsent = unsent[self._socket.send(unsent) :]
            except BlockingIOError:
                select.select([], [self._socket], [])
            except OSError:  # the driver has left
                return

    def _serve(self):
        try:
            data = self._socket.recv(1 << 19)
        except ConnectionError:
            data = b""
        if not data:
            return self._socket.close()
        self._received += data
        while len(self._received) >= MESSAGE.size:
            address, op, port, _, length, carried, *setup = MESSAGE.unpack_from(self._received)
            if len(self._received) < MESSAGE.size + carried:
                break
            data = bytes(self._received[MESSAGE.size : MESSAGE.size + carried])
            del self._received[: MESSAGE.size + carried]
            device = self._bus.devices[port] if port < len(self._bus.devices) else None
            if op in (SUBMIT, CANCEL):
                self._queue(device, op, setup[2], Transfer(self, address, length, data))
            else:
                self._call(device, op, setup, length, data)

    def _queue(self, device, op, endpoint, transfer):
        queue = device.transfers[endpoint]
        if op == CANCEL:
            for each in [each for each in queue if each.address == transfer.address]:
                queue.remove(each)
                each.finish(status=CANCELLED)
        elif device.plugged:
            queue.append(transfer)
            device.submitted(endpoint)
        else:
            transfer.finish(status=GONE)

    def _call(self, device, op, setup, length, data):
        kind, request, _, value, index = setup
        if not (device and device.plugged):
            self.answer(0, NO_DEVICE)
        elif op == CONTROL:
            reply = device.control(kind, request, value, index, length, data)
            self.answer(0, len(reply or data), data=reply)
        elif op == OPEN:
            self.answer(0, device.open_error)
        else:
            device.claimed = op == CLAIM and not device.claim_error
            self.answer(0, device.claim_error if op == CLAIM else 0)
