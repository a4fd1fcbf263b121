"""Which drones and dongles are in use on this computer.

A claim is a lock on a file. It lasts while any process has a copy of its descriptor, so it can be
handed on, and no kill leaves it stale. The files stay, since removing one would race with a claim.
"""

import fcntl
import os
import socket
from contextlib import suppress
from functools import cached_property
from pathlib import Path
from urllib.parse import quote
from weakref import WeakSet

from cfswarm.backends.firmware.crtp import InUseError
from cfswarm.backends.radio.inventory import dongle_identities
from cfswarm.mission.schema.uri import normalise_uri, parse_radio_uri

# From no environment variable, because every user and terminal must find the same place.
_DIRECTORY = Path("/tmp/cfswarm-claims")
_REAL_DONGLES = "usb"
_WAIT = "wait until it has ended, or land its flight with `cfswarm land`"

_in_this_process: WeakSet["Claims"] = WeakSet()  # they share, as its links share a dongle


class Claims:
    """Each `take` raises InUseError if another process has the thing."""

    def __init__(self, emulator_port: int | None = None):
        self.descriptors: dict[str, int] = {}
        # An emulator's dongles reach only its own drones.
        self._air = f"emulator-{emulator_port}" if emulator_port else _REAL_DONGLES
        _in_this_process.add(self)

    def take_drone(self, uri: str) -> None:
        if radio := parse_radio_uri(uri):
            # Drones on different channels may share an address.
            self._take(f"{self._air}-{radio.address}", "it", mode=fcntl.LOCK_SH)
            self._take(f"{self._air}-{radio.receiver}", "it")
        else:
            self._take(_resolved(uri), "it")

    def take_address(self, address: str) -> None:
        """On every channel and data rate."""
        self._take(f"{self._air}-{address}", f"address {address}")

    def take_dongle(self, dongle: str) -> None:
        """By its index. One that is not plugged in is left for opening it to report."""
        if identity := self._dongles.get(dongle):
            self._take(f"{self._air}-dongle-{identity}", f"dongle {dongle}")

    def gets_dongle(self, dongle: str) -> bool:
        with suppress(InUseError):
            self.take_dongle(dongle)
            return True
        return False

    def close(self) -> None:
        while self.descriptors:
            os.close(self.descriptors.popitem()[1])  # unlocking would end the copies' locks too

    @cached_property
    def _dongles(self) -> dict[str, str]:
        return {str(index): identity for index, identity in enumerate(dongle_identities())}

    def _take(self, name: str, thing: str, mode: int = fcntl.LOCK_EX) -> None:
        if name in self.descriptors:
            return
        ours = [each.descriptors[name] for each in _in_this_process if name in each.descriptors]
        try:
            self.descriptors[name] = os.dup(ours[0]) if ours else _lock(name, mode)
        except BlockingIOError:
            cause = f"another cfswarm command on this computer is using {thing}"
            raise InUseError(cause, _WAIT) from None
        except OSError as error:
            cause = f"cfswarm cannot tell whether {thing} is in use ({error.strerror})"
            raise InUseError(cause, f"make {_DIRECTORY} a directory with mode 1777") from None


def _resolved(uri: str) -> str:
    host, _, port = normalise_uri(uri).removeprefix("udp://").rpartition(":")
    with suppress(OSError, UnicodeError):  # opening its link will report it
        host = socket.gethostbyname(host)
    return normalise_uri(f"udp://{host}:{port}")


def _lock(name: str, mode: int) -> int:
    with suppress(FileExistsError):
        _DIRECTORY.mkdir()
        _DIRECTORY.chmod(0o1777)
    path = _DIRECTORY / quote(name, safe="")[-200:]
    # Apart from opening it, because Linux refuses O_CREAT on another user's file here.
    with suppress(FileExistsError), path.open("x") as new:
        os.fchmod(new.fileno(), 0o666)
    descriptor = os.open(path, os.O_RDONLY | os.O_NOFOLLOW | os.O_NONBLOCK)
    try:
        fcntl.flock(descriptor, mode | fcntl.LOCK_NB)
    except OSError:
        os.close(descriptor)
        raise
    with suppress(OSError):
        os.utime(descriptor)  # old files are cleared out of /tmp
    return descriptor
