"""OptiTrack's Motive, over NatNet. The server says whether it sends by unicast or multicast.

No library served. `motioncapture` 1.1 gives Python no markers or stamps, misreads 4.2 and sends no
keep-alives. `natnet` 0.3 ignores the data port and multicast group that the server names, misreads
force plates, and stops at a description that it does not know. Both read the emulator's server.
"""

import math
import select
import socket
import time
from collections.abc import Iterator
from contextlib import closing, suppress

from cfswarm.backends.tracking.sources import natnet_packets as packets
from cfswarm.backends.tracking.sources.natnet_packets import Message, ServerInfo
from cfswarm.backends.tracking.sources.records import SourceFrame, StreamRequest, UnusableError

COMMAND_PORT = 1510
_REPEAT = 0.5  # s between keep-alives, and between requests that went unanswered
_SILENCE = 1.0  # s without a frame, after which the server may have restarted
_MOST_UNREADABLE = 50  # packets in a row
_CONNECT_OPTIONS = bytes(273)  # no name, no filter, and the server's newest version
_BUFFER = 1 << 20  # bytes; room for a burst


def frames(request: StreamRequest) -> Iterator[SourceFrame]:
    with closing(_NatNetClient(request)) as client:
        while True:
            yield from client.poll()


class _NatNetClient:
    def __init__(self, request: StreamRequest) -> None:
        port = request.port("port_command", COMMAND_PORT)
        self._address = (socket.gethostbyname(request.hostname), port)
        local = _address_towards(self._address)
        interface = str(request.options.get("interface_ip") or "0.0.0.0")
        self._interface = local if interface == "0.0.0.0" else interface
        self._command = _udp_socket(local, 0)
        self._data: socket.socket | None = None
        self._server: ServerInfo | None = None
        self._names: dict[int, str] = {}
        self._names_are_stale = True
        self._wait_for_names = math.inf  # until when frames are dropped for lack of them
        self._last_frame = self._next_request = -math.inf
        self._unreadable = 0

    def poll(self) -> Iterator[SourceFrame]:
        self._keep_in_touch(time.monotonic())
        # Motive sends unicast frames to the command socket, and others use the data port.
        sockets = [self._command, self._data] if self._data else [self._command]
        for ready in select.select(sockets, [], [], _REPEAT / 2)[0]:
            try:
                frame = self._handle(ready.recv(65536))
            except ValueError as error:
                self._unreadable += 1
                if self._unreadable > _MOST_UNREADABLE:
                    raise ConnectionError(f"its NatNet packets cannot be read: {error}") from None
            else:
                if frame:
                    yield frame

    def close(self) -> None:
        self._command.close()
        if self._data:
            self._data.close()

    def _keep_in_touch(self, now: float) -> None:
        if now < self._next_request:
            return
        self._next_request = now + _REPEAT
        if self._server is None or now - self._last_frame > _SILENCE:
            self._send(Message.CONNECT, _CONNECT_OPTIONS)
        if self._server and self._server.group is None:
            self._send(Message.KEEP_ALIVE)
        if self._server and self._names_are_stale:
            self._send(Message.REQUEST_MODELS)

    def _send(self, kind: Message, payload: bytes = b"") -> None:
        with suppress(OSError):  # the network may be down for a moment, and all is sent again
            self._command.sendto(packets.request(kind, payload), self._address)

    def _handle(self, packet: bytes) -> SourceFrame | None:
        kind, payload = int.from_bytes(packet[:2], "little"), packet[4:]
        if kind == Message.SERVER_INFO:
            self._join(packets.parse_server_info(payload))
        elif kind == Message.MODELS and self._server:
            self._names = packets.parse_models(payload, self._server.version)
            self._names_are_stale, self._wait_for_names = False, -math.inf
        elif kind == Message.FRAME and self._server:
            return self._named(packets.parse_frame(payload, self._server))
        return None

    def _join(self, server: ServerInfo) -> None:
        if server.version < packets.OLDEST:
            raise UnusableError(
                "it speaks NatNet {}.{}, and 3.0 (Motive 2.0) is the oldest that is read; "
                "stream by VRPN instead".format(*server.version)
            )
        if server != self._server:
            if self._data:
                self._data.close()
            self._data = self._data_socket(server)
        self._server, self._last_frame = server, time.monotonic()
        self._names_are_stale = True
        self._wait_for_names = min(self._wait_for_names, self._last_frame + 2 * _REPEAT)
        self._send(Message.REQUEST_MODELS)

    def _data_socket(self, server: ServerInfo) -> socket.socket | None:
        if server.group is None:
            try:
                return _udp_socket("", server.data_port)
            except OSError:  # a server on this machine may hold the port itself
                return None
        data = _udp_socket("", server.data_port)
        try:
            membership = socket.inet_aton(server.group) + socket.inet_aton(self._interface)
            data.setsockopt(socket.IPPROTO_IP, socket.IP_ADD_MEMBERSHIP, membership)
        except OSError as error:
            data.close()
            raise UnusableError(
                f"the multicast group {server.group} cannot be joined on {self._interface} "
                f"({error}); set mocap.options.interface_ip to this computer's address"
            ) from None
        return data

    def _named(self, frame: packets.DataFrame) -> SourceFrame | None:
        self._last_frame, self._unreadable = time.monotonic(), 0
        names = self._names
        self._names_are_stale |= frame.models_changed or not frame.bodies.keys() <= names.keys()
        if self._last_frame < self._wait_for_names:
            return None
        bodies = {names[key]: pose for key, pose in frame.bodies.items() if key in names}
        return SourceFrame(bodies, frame.markers, frame.stamp, frame.number)


def _address_towards(server: tuple[str, int]) -> str:
    """This computer's address on the network that leads to the server. Nothing is sent."""
    with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as probe:
        probe.connect(server)
        return probe.getsockname()[0]


def _udp_socket(address: str, port: int) -> socket.socket:
    peer = socket.socket(socket.AF_INET, socket.SOCK_DGRAM)
    try:
        peer.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, port != 0)  # other clients' too
        peer.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, _BUFFER)
        peer.bind((address, port))
    except OSError:
        peer.close()
        raise
    return peer
