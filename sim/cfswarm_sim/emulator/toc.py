"""A CRTP table of contents: how a drone lists its parameters and log variables."""

import struct
import zlib

_ITEM, _INFO = 2, 3


class Toc:
    def __init__(self, types: dict[str, int]) -> None:
        """`types` gives the wire's type byte for each `group.name`."""
        self.names = list(types)
        self._items = [
            bytes([kind]) + name.encode("ascii", "replace").replace(b".", b"\0", 1) + b"\0"
            for name, kind in types.items()
        ]

    def answer(self, request: bytes) -> bytes | None:
        if request[0] == _INFO:
            checksum = zlib.crc32(b"".join(self._items))
            return struct.pack("<BHI", _INFO, len(self._items), checksum)
        if request[0] == _ITEM:
            (index,) = struct.unpack_from("<H", request, 1)
            return request[:3] + self._items[index] if index < len(self._items) else request[:1]
        return None
