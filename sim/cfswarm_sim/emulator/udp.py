"""The drones as UDP peers: one packet to a datagram, as cflib's UDP driver sends them."""

import selectors
from collections.abc import Mapping
from contextlib import suppress

from cfswarm_sim.emulator.board import Board
from cfswarm_sim.emulator.loopback import LOOPBACK, loopback_socket

_NULL_PACKET = 0xF3
_MOST_PACKETS_AT_ONCE = 64


class _Peer:
    """It answers whoever spoke last."""

    def __init__(self, board: Board) -> None:
        self._board, self.socket = board, loopback_socket()
        self._client: tuple[str, int] | None = None

    def answer(self, now: float) -> None:
        for _ in range(_MOST_PACKETS_AT_ONCE):
            try:
                packet, client = self.socket.recvfrom(64)
            except OSError:
                return
            if not packet or not self._board.in_range:
                continue
            if packet[0] & _NULL_PACKET == _NULL_PACKET:
                # A scan, or a power command. It must not draw the log stream away from a flight.
                self._send([b"\xff"], client)
                self._board.obey(packet, now)
            else:
                self._client = client
                self._board.deliver(packet, now)
                self._send(self._board.take_downlink(), client)

    def stream_logs(self, now: float) -> None:
        self._board.update(now)
        if self._client and self._board.in_range:
            self._board.keep_alive(now)  # UDP has no polls
            self._send(self._board.take_downlink(), self._client)

    def _send(self, packets: list[bytes], client: tuple[str, int]) -> None:
        for packet in packets:
            with suppress(OSError):
                self.socket.sendto(packet, client)


class UdpLinks:
    def __init__(self, boards: Mapping[str, Board], selector: selectors.BaseSelector) -> None:
        self._peers = [_Peer(board) for board in boards.values()]
        ports = (peer.socket.getsockname()[1] for peer in self._peers)
        self.uris = {n: f"udp://{LOOPBACK}:{port}" for n, port in zip(boards, ports, strict=True)}
        self.overrides: list[str] = []
        for peer in self._peers:
            selector.register(peer.socket, selectors.EVENT_READ, peer.answer)

    def update(self, now: float) -> None:
        for peer in self._peers:
            peer.stream_logs(now)

    def close(self) -> None:
        for peer in self._peers:
            peer.socket.close()
