"""Safelink: one bit each way in the header, so that a retry loses and doubles nothing.

The drone acknowledges but discards a packet whose up bit repeats. So a packet that takes the
place of an unacknowledged one may be lost, though it is acknowledged.
"""

REQUEST = b"\xff\x05\x01"
_MOST_REQUESTS = 10  # acknowledged ones; of consecutive requests only every second is echoed
_UP, _DOWN = 0x08, 0x04


class Safelink:
    def __init__(self) -> None:
        self.negotiating = True  # `REQUEST` is the only packet to send
        self._on = False
        self._requests = 0
        self._bits = 0

    def mark(self, packet: bytes) -> bytes:
        if not self._applies_to(packet):
            return packet
        return bytes([packet[0] & ~(_UP | _DOWN) | self._bits]) + packet[1:]

    def acknowledged(self, packet: bytes, payload: bytes) -> bytes:
        """Take the acknowledgement of `packet`, and return its payload if that is new."""
        if self.negotiating:
            self._requests += 1
            self._on, self._bits = payload == REQUEST, 0
            self.negotiating = not self._on and self._requests < _MOST_REQUESTS
            return b""
        if not self._applies_to(packet):
            return payload
        self._bits ^= _UP
        if not payload:
            return b""
        if (payload[0] ^ self._bits) & _DOWN:
            # In safelink a drone always returns our bit, so its radio has restarted.
            self.negotiating, self._requests = True, 0
            return b""
        self._bits ^= _DOWN
        return payload

    def _applies_to(self, packet: bytes) -> bool:
        is_power_command = packet[0] & 0xF3 == 0xF3 and packet[1:2] == b"\xfe"
        return self._on and not self.negotiating and not is_power_command
