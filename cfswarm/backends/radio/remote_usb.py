"""A pyusb backend whose dongles are those of `cfswarm emulate`, reached over loopback.

Both drivers then run unchanged, down through pyusb. The two processes share the monotonic clock:
a call carries its time, and the answer says when the transfer would be complete.
"""

import errno
import os
import socket
import struct
import time
from array import array
from collections.abc import Iterator
from contextlib import closing
from enum import IntEnum
from types import SimpleNamespace
from typing import Any, NamedTuple

import libusb_package
import usb.backend
import usb.core
import usb.util

from cfswarm.backends.radio.dongle import IN_ENDPOINT, OUT_ENDPOINT

MESSAGE_SIZE = 128  # bytes; both kinds of message are padded to it
_CALL, _ANSWER = struct.Struct("<dBBHH114p"), struct.Struct("<dB119p")
LISTED = struct.Struct("<HH")  # in the answer to LIST, for each dongle: its number and version
_PATIENCE = 5.0  # s, for an emulator that has stalled
_ENGLISH = b"\x09\x04"


class Operation(IntEnum):
    LIST, OPEN, CONFIGURE, RESET, CLAIM, RELEASE, CONTROL, WRITE, READ = range(9)


class Call(NamedTuple):
    time: float
    operation: int
    request: int = 0
    value: int = 0  # for OPEN, the dongle's number, which changes when it is plugged in again
    timeout_ms: int = 0
    data: bytes = b""

    def encode(self) -> bytes:
        return _CALL.pack(*self)

    @classmethod
    def decode(cls, message: bytes) -> "Call":
        return cls(*_CALL.unpack(message))


class UsbReply(NamedTuple):
    done: float
    error: int = 0  # an errno
    data: bytes = b""

    def encode(self) -> bytes:
        return _ANSWER.pack(*self)


def use_emulated_dongles(port: int) -> None:
    """From now on this process finds the emulator's dongles, and none on its own USB."""
    backend = _Backend(port)
    libusb_package.get_libusb1_backend = lambda: backend  # type: ignore[assignment]


class _Listed(NamedTuple):
    number: int
    version: int


class _Handle:
    """A connection for each open device, so that a process lets go of it by dying."""

    def __init__(self, port: int):
        self.serial = ""
        try:
            self._socket = socket.create_connection(("127.0.0.1", port), _PATIENCE)
        except OSError:
            raise usb.core.USBError(f"no emulator is on port {port}", errno=errno.ENODEV) from None
        self._socket.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)

    def call(self, operation: Operation, **fields: Any) -> bytes:
        try:
            self._socket.sendall(Call(time.monotonic(), operation, **fields).encode())
            answer = UsbReply(*_ANSWER.unpack(self._socket.recv(MESSAGE_SIZE, socket.MSG_WAITALL)))
        except (OSError, struct.error):
            answer = UsbReply(0.0, errno.ENODEV)
        if (wait := answer.done - time.monotonic()) > 0:
            time.sleep(min(wait, _PATIENCE))
        if answer.error:
            kind = (
                usb.core.USBTimeoutError if answer.error == errno.ETIMEDOUT else usb.core.USBError
            )
            raise kind(os.strerror(answer.error), errno=answer.error)
        return answer.data

    def close(self) -> None:
        self._socket.close()


class _Descriptor(SimpleNamespace):
    def __getattr__(self, name: str) -> int:
        return 0  # pyusb copies many fields that no driver reads


class _Backend(usb.backend.IBackend):
    def __init__(self, port: int):
        super().__init__()
        self._port = port

    def enumerate_devices(self) -> Iterator[_Listed]:
        with closing(_Handle(self._port)) as handle:
            return map(_Listed._make, LISTED.iter_unpack(handle.call(Operation.LIST)))

    def get_device_descriptor(self, device: _Listed) -> _Descriptor:
        identity = {"idVendor": 0x1915, "idProduct": 0x7777, "bcdDevice": device.version}
        return _Descriptor(**identity, address=device.number, iSerialNumber=1, bNumConfigurations=1)

    def get_configuration_descriptor(self, device: _Listed, index: int) -> _Descriptor:
        return _Descriptor(bConfigurationValue=1, bNumInterfaces=1)

    def get_interface_descriptor(
        self, device: _Listed, index: int, alt: int, _: int
    ) -> _Descriptor:
        if alt:
            raise IndexError(alt)
        return _Descriptor(bNumEndpoints=2)

    def get_endpoint_descriptor(self, device: _Listed, index: int, *_: int) -> _Descriptor:
        address = (IN_ENDPOINT, OUT_ENDPOINT)[index]
        return _Descriptor(bEndpointAddress=address, bmAttributes=usb.util.ENDPOINT_TYPE_BULK)

    def open_device(self, device: _Listed) -> _Handle:
        handle = _Handle(self._port)
        try:
            handle.serial = handle.call(Operation.OPEN, value=device.number).decode()
        except usb.core.USBError:
            handle.close()
            raise
        return handle

    def close_device(self, handle: _Handle) -> None:
        handle.close()

    def get_configuration(self, handle: _Handle) -> int:
        return 1

    def set_configuration(self, handle: _Handle, value: int) -> None:
        handle.call(Operation.CONFIGURE)

    def reset_device(self, handle: _Handle) -> None:
        handle.call(Operation.RESET)

    def claim_interface(self, handle: _Handle, interface: int) -> None:
        handle.call(Operation.CLAIM)

    def release_interface(self, handle: _Handle, interface: int) -> None:
        handle.call(Operation.RELEASE)

    def ctrl_transfer(
        self, handle: _Handle, kind: int, request: int, value: int, index: int, data: array, _: int
    ) -> int:
        if kind == usb.util.CTRL_IN:  # a string descriptor: the languages, or the serial number
            text = handle.serial.encode("utf-16-le") if value & 0xFF else _ENGLISH
            return _fill(data, bytes([2 + len(text), usb.util.DESC_TYPE_STRING]) + text)
        handle.call(Operation.CONTROL, request=request, value=value, data=data.tobytes())
        return len(data)

    def bulk_write(self, handle: _Handle, endpoint: int, _: int, data: array, timeout: int) -> int:
        handle.call(Operation.WRITE, data=data.tobytes())
        return len(data)

    def bulk_read(self, handle: _Handle, endpoint: int, _: int, data: array, timeout: int) -> int:
        return _fill(data, handle.call(Operation.READ, timeout_ms=timeout))


def _fill(buffer: array, data: bytes) -> int:
    buffer[: len(data)] = array("B", data)
    return len(data)
