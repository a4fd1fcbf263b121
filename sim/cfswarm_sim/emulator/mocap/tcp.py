"""A TCP server on loopback that never blocks the emulator."""

import socket
from dataclasses import dataclass, field
from functools import partial
from selectors import EVENT_READ, BaseSelector

from cfswarm_sim.cameras import Cameras
from cfswarm_sim.emulator.loopback import loopback_socket

_MAX_CLIENTS = 16
_LONGEST_BACKLOG = 1 << 20  # bytes either way; a client that is further behind is dropped


@dataclass(eq=False)
class TcpPeer:
    socket: socket.socket
    severings: int  # how many there had been when it connected
    received: bytearray = field(default_factory=bytearray)  # and not yet dealt with
    unsent: bytearray = field(default_factory=bytearray)
    subscriptions: list[str] = field(default_factory=list)


class TcpServer:
    """Each new client is sent `greeting`."""

    def __init__(self, cameras: Cameras, selector: BaseSelector, greeting: bytes) -> None:
        self.clients: list[TcpPeer] = []
        self._cameras, self._selector, self._greeting = cameras, selector, greeting
        self._listener = loopback_socket(socket.SOCK_STREAM)
        self._listener.listen()
        self.port = self._listener.getsockname()[1]
        selector.register(self._listener, EVENT_READ, self._accept)

    def send(self, client: TcpPeer, data: bytes) -> None:
        if client.severings < len(self._cameras.severings):
            return  # dead, but never closed
        client.unsent += data
        try:
            del client.unsent[: client.socket.send(client.unsent)]
        except OSError as error:
            if not isinstance(error, BlockingIOError) or len(client.unsent) > _LONGEST_BACKLOG:
                self._drop(client)

    def close(self) -> None:
        for client in list(self.clients):
            self._drop(client)
        self._listener.close()

    def _serve(self, client: TcpPeer) -> None:
        """Take what can be dealt with from the client's `received`. By default it is ignored."""
        client.received.clear()

    def _accept(self, time: float) -> None:
        try:
            client = TcpPeer(self._listener.accept()[0], len(self._cameras.severings))
        except OSError:
            return
        if len(self.clients) == _MAX_CLIENTS:
            self._drop(self.clients[0])
        client.socket.setblocking(False)
        client.socket.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        self.clients.append(client)
        self._selector.register(client.socket, EVENT_READ, partial(self._read, client))
        self.send(client, self._greeting)

    def _read(self, client: TcpPeer, time: float) -> None:
        try:
            data = client.socket.recv(65536)
        except OSError:
            data = b""
        client.received += data
        if not data or len(client.received) > _LONGEST_BACKLOG:
            self._drop(client)
        else:
            self._serve(client)

    def _drop(self, client: TcpPeer) -> None:
        if client in self.clients:
            self.clients.remove(client)
            self._selector.unregister(client.socket)
            client.socket.close()
