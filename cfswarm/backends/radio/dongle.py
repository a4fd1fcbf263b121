"""One Crazyradio, at the level of USB transfers.

In plain mode each change of channel, data rate or address is a control request. In inline mode,
which a Crazyradio 2.0 has from firmware 5.1, they travel with the packet.
"""

import errno
import platform
from contextlib import suppress
from enum import IntEnum
from typing import Any, NamedTuple

import libusb_package
import usb.core
import usb.util
from cflib.drivers import crazyradio

from cfswarm.mission.schema.uri import DATA_RATES, RadioUri

Device = Any  # pyusb's

OUT_ENDPOINT, IN_ENDPOINT = 0x01, 0x81
# The dongle's own retries hold up every other drone, so the scheduler makes the rest.
_RETRIES = 1
_FULL_POWER = 3
_WAIT_FOR_32_BYTES = 0x80 | 32
# A Crazyradio 2.0 with a stuck radio replies after 200 ms, which must not pass for the next reply.
_TIMEOUT_MS, _DRAIN_TIMEOUT_MS = 250, 3
_UNFLASHED_VENDOR = 0x35F0  # of a Crazyradio 2.0 in its bootloader, or with the native 1.x firmware
_QUEUED_WRITES = 10  # that the dongle may still answer
_2M = DATA_RATES.index("2M")
_WANT_ACK = 0x10


class Setting(IntEnum):
    """The vendor's control requests."""

    CHANNEL = 0x01
    ADDRESS = 0x02
    DATA_RATE = 0x03
    POWER = 0x04
    RETRY_DELAY = 0x05
    RETRIES = 0x06
    ACKS = 0x10
    CARRIER = 0x20
    INLINE = 0x23


class Inline(IntEnum):
    OFF = 0
    ON = 1
    WITH_STRENGTH = 2


class Ack(NamedTuple):
    payload: bytes
    tries: int  # transmissions that it took
    strength: int | None = None  # at the dongle; 60 is -60 dBm


def find_devices() -> list[Device]:
    """The dongles that are plugged in, found and numbered as cflib does."""
    return list(crazyradio._find_devices())


def count_unflashed() -> int:
    """The dongles that are plugged in, but that `find_devices` cannot find for their firmware."""
    try:
        backend = libusb_package.get_libusb1_backend()
        return len(list(usb.core.find(find_all=True, idVendor=_UNFLASHED_VENDOR, backend=backend)))
    except (OSError, ValueError):
        return 0


def serial_number(device: Device) -> str | None:
    """None if it cannot be read, as without the right to open the device."""
    try:
        return str(device.serial_number).upper()
    except (OSError, ValueError, AttributeError):
        return None


class Dongle:
    """Its methods raise OSError when a transfer fails. It must then be closed."""

    tries = 1 + _RETRIES  # transmissions before a packet counts as not acknowledged

    def __init__(self, device: Device, reset: bool):
        """cflib resets the device, which takes too long while drones are waiting."""
        self._device = device
        self._settings: dict[Setting, int | str] = {}  # those that are known to hold
        try:
            if reset:
                device.set_configuration(1)  # fails if another program has the dongle
                if platform.system() == "Linux":
                    device.reset()
            self.drain()
            self._set(Setting.DATA_RATE, _2M)
            self._set(Setting.CARRIER, 0)
            self._set(Setting.POWER, _FULL_POWER)
            self._set(Setting.RETRY_DELAY, _WAIT_FOR_32_BYTES)
            self._set(Setting.RETRIES, _RETRIES)
            self._set(Setting.ACKS, 1)
            self.inline = self._best_inline_mode()
        except BaseException:
            self.close()
            raise

    def exchange(self, uri: RadioUri, packet: bytes) -> Ack | None:
        """Send one packet. None if it was not acknowledged."""
        # The dongle misreads an inline packet's data rate: only 2M, set beforehand, works.
        if self.inline and uri.data_rate == "2M":
            return self._exchange_inline(uri, packet)
        self._set(Setting.DATA_RATE, DATA_RATES.index(uri.data_rate))
        self._set(Setting.CHANNEL, uri.channel)
        self._set(Setting.ADDRESS, uri.address)
        reply = self._transfer(packet)
        return _ack(status=reply[0], payload=reply[1:])

    def drain(self) -> None:
        """Replies are not numbered, so one that was left unread would pass for the next."""
        for _ in range(_QUEUED_WRITES + 1):
            try:
                self._device.read(IN_ENDPOINT, 64, timeout=_DRAIN_TIMEOUT_MS)
            except usb.core.USBError as error:
                if error.errno in (errno.EBUSY, errno.EACCES, errno.ENODEV):
                    raise
                return

    def close(self) -> None:
        with suppress(OSError):
            usb.util.dispose_resources(self._device)

    def _exchange_inline(self, uri: RadioUri, packet: bytes) -> Ack | None:
        self._set(Setting.DATA_RATE, _2M)
        self._set(Setting.INLINE, self.inline)
        header = bytes([8 + len(packet), _2M | _WANT_ACK, uri.channel])
        reply = self._transfer(header + bytes.fromhex(uri.address) + packet)
        if reply == b"\0":  # firmware 5.1 lacks the channel, or something has ended inline mode
            del self._settings[Setting.INLINE]
            return None
        start = 3 if self.inline == Inline.WITH_STRENGTH else 2
        if reply[0] != len(reply) or len(reply) < 2 or (reply[1] & 1 and len(reply) < start):
            raise OSError("its reply is malformed")
        strength = reply[2] if len(reply) >= start > 2 else None
        return _ack(status=reply[1], payload=reply[start:], strength=strength)

    def _transfer(self, data: bytes) -> bytes:
        """One write is in flight at a time: the dongle holds one reply and drops the next."""
        self._device.write(endpoint=OUT_ENDPOINT, data=data, timeout=_TIMEOUT_MS)
        if reply := bytes(self._device.read(IN_ENDPOINT, 64, timeout=_TIMEOUT_MS)):
            return reply
        raise OSError("its reply is empty")

    def _best_inline_mode(self) -> Inline:
        """Version numbers do not tell, but every firmware stalls on a mode that it lacks."""
        for mode in (Inline.WITH_STRENGTH, Inline.ON):
            try:
                self._set(Setting.INLINE, mode)
            except usb.core.USBError as error:
                if error.errno not in (errno.EPIPE, None):
                    raise
            else:
                return mode
        return Inline.OFF

    def _set(self, setting: Setting, value: int | str) -> None:
        """A text is hexadecimal, and goes as the request's data."""
        if self._settings.get(setting) == value:
            return
        number, data = (0, bytes.fromhex(value)) if isinstance(value, str) else (int(value), b"")
        self._device.ctrl_transfer(
            usb.util.CTRL_TYPE_VENDOR,
            int(setting),
            wValue=number,
            wIndex=0,
            timeout=_TIMEOUT_MS,
            data_or_wLength=tuple(data),
        )
        # Inline packets overwrite the channel and address, and those requests end inline mode.
        lost = (Setting.CHANNEL, Setting.ADDRESS) if setting == Setting.INLINE else [Setting.INLINE]
        for other in lost:
            self._settings.pop(other, None)
        self._settings[setting] = value


def _ack(status: int, payload: bytes, strength: int | None = None) -> Ack | None:
    return Ack(payload, 1 + (status >> 4), strength) if status & 1 else None
