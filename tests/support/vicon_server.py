"""The least of a Vicon DataStream server that the SDK's client takes: one subject, cf1."""

import socket
import struct
import threading
from contextlib import suppress

_PACKET, _OFFER = 0x1A2B0001, 100_001
_STREAM, _SUBJECT, _FRAME, _SEGMENTS = 1, 2, 5, 9
_NAME = struct.pack("<I", 3) + b"cf1"


def _block(kind, content):
    return struct.pack("<II", kind, len(content)) + content


def _frame(number):
    segment = struct.pack("<II6f", 0, 1, *[0] * 6) + _NAME  # no parent, its id, and its bounds
    pose = struct.pack("<I12d", 1, 0, 500, 50, 1, 0, 0, 0, 1, 0, 0, 0, 1)  # mm, and a matrix
    blocks = [
        _block(_STREAM, struct.pack("<q", 1_350_000)),
        _block(_SUBJECT, struct.pack("<I", 1) + _NAME + struct.pack("<I", 1) + segment + bytes(8)),
        _block(_FRAME, struct.pack("<I", number)),
        _block(_SEGMENTS, struct.pack("<II", 1, 1) + pose),
    ]
    return _block(_PACKET, b"".join(blocks))


class ViconServer:
    def __init__(self):
        self._listener = socket.create_server(("127.0.0.1", 0))
        self._listener.settimeout(0.01)
        self.hostname = f"127.0.0.1:{self._listener.getsockname()[1]}"
        self._clients, self._severed, self._closing = [], 0, False
        self._thread = threading.Thread(target=self._serve, daemon=True)
        self._thread.start()

    def sever(self):
        """The connections that are open fall silent, and stay open."""
        self._severed = len(self._clients)

    def close(self):
        self._closing = True
        self._thread.join()
        for each in (self._listener, *self._clients):
            each.close()

    def _serve(self):
        offer, number = struct.pack("<5I", 4, _STREAM, _SUBJECT, _FRAME, _SEGMENTS), 0
        while not self._closing:
            with suppress(OSError):
                self._clients.append(self._listener.accept()[0])
                self._clients[-1].sendall(_block(_PACKET, _block(_OFFER, offer)))
            number += 1
            for client in self._clients[self._severed :]:
                with suppress(OSError):
                    client.sendall(_frame(number))
