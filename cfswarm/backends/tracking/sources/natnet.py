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
_CONNECT_OPTIONS = bytes(273)  # no name, no filter, and the server's newest version
_BUFFER = 1 << 20  # bytes; room for a burst

Sender = tuple[str, int]


def frames(request: StreamRequest) -> Iterator[SourceFrame]:
    with closing(_NatNetClient(request)) as client:
        while True:
            yield from client.poll()


class _NatNetClient:
    def __init__(self, request: StreamRequest) -> None:
        port = request.port("port_command", COMMAND_PORT)
        hosts = socket.gethostbyname_ex(request.hostname)[2]
        self._address = (hosts[0], port)
        # Every Motive has the same group, port and small ids, so only these senders are believed.
        self._hosts = set(hosts)
        if source := request.options.get("source_ip"):
            self._hosts.update(socket.gethostbyname_ex(str(source))[2])
        local = _address_towards(self._address)
        interface = str(request.options.get("interface_ip") or "0.0.0.0")
        self._interface = local if interface == "0.0.0.0" else interface
        self._command = _udp_socket(local, 0)
        self._data: socket.socket | None = None
        self._server: ServerInfo | None = None
        self._names: dict[int, str] = {}
        self._names_are_stale, self._names_are_due = True, False
        self._wait_for_names = math.inf  # until when frames are dropped for lack of them
        self._last_frame = self._next_request = -math.inf
        self._complaint = ""  # about a packet that has come since the last frame

    def poll(self) -> Iterator[SourceFrame]:
        self._keep_in_touch(time.monotonic())
        # Motive sends unicast frames to the command socket, and others use the data port.
        sockets = [self._command, self._data] if self._data else [self._command]
        for ready in select.select(sockets, [], [], _REPEAT / 2)[0]:
            try:
                frame = self._handle(*ready.recvfrom(65536), ready is self._command)
            except ValueError as error:
                self._complaint = f"its NatNet packets cannot be read: {error}"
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
        if now - self._last_frame > _SILENCE:
            if self._complaint:
                raise ConnectionError(self._complaint)
            self._send(Message.CONNECT, _CONNECT_OPTIONS)
        if self._server and self._server.group is None:
            self._send(Message.KEEP_ALIVE)
        if self._server and self._names_are_stale:
            self._ask_for_names()

    def _ask_for_names(self) -> None:
        self._names_are_stale = self._names_are_due = True
        self._send(Message.REQUEST_MODELS)

    def _send(self, kind: Message, payload: bytes = b"") -> None:
        with suppress(OSError):  # the network may be down for a moment, and all is sent again
            self._command.sendto(packets.request(kind, payload), self._address)

    def _handle(self, packet: bytes, sender: Sender, is_reply: bool) -> SourceFrame | None:
        """Nothing that comes unasked may change how a working stream is read."""
        (kind, payload), (host, port) = packets.parse_message(packet), sender
        if kind == Message.SERVER_INFO:
            asked = is_reply and time.monotonic() - self._last_frame > _SILENCE
            # A server with several network cards may answer from another of its addresses.
            if asked and (host in self._hosts or port == self._address[1]):
                self._join(packets.parse_server_info(payload))
                self._hosts.add(host)
        elif host not in self._hosts:
            if kind == Message.FRAME:
                self._complaint = (
                    f"frames come only from {host}, and not from {self._address[0]}; if both are "
                    f"one computer, set mocap.options.source_ip to {host}"
                )
        elif kind == Message.MODELS and self._server:
            self._learn(packets.parse_models(payload, self._server.version))
        elif kind == Message.FRAME and self._server:
            return self._named(packets.parse_frame(payload, self._server))
        return None

    def _learn(self, names: dict[int, str]) -> None:
        if self._names_are_due:
            self._names |= names  # a damaged list has only the first few
            self._names_are_stale = self._names_are_due = False
            self._wait_for_names = -math.inf
        elif not names.items() <= self._names.items():
            self._names_are_stale = True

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
        self._wait_for_names = min(self._wait_for_names, self._last_frame + 2 * _REPEAT)
        self._ask_for_names()

    def _data_socket(self, server: ServerInfo) -> socket.socket | None:
        if server.group is None:
            try:
                return _udp_socket("", server.data_port)
            except OSError:  # a server on this machine may hold the port itself
                return None
        data = _udp_socket("", server.data_port, multicast=True)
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
        self._last_frame, self._complaint = time.monotonic(), ""
        names = self._names
        self._names_are_stale |= frame.models_changed or not frame.bodies.keys() <= names.keys()
        if self._last_frame < self._wait_for_names:
            return None
        bodies = {names[key]: pose for key, pose in frame.bodies.items() if key in names}
        return SourceFrame(bodies, frame.markers, frame.stamp, frame.number, frame.recorded)


def _address_towards(server: tuple[str, int]) -> str:
    """This computer's address on the network that leads to the server. Nothing is sent."""
    with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as probe:
        probe.connect(server)
        return probe.getsockname()[0]


def _udp_socket(address: str, port: int, multicast: bool = False) -> socket.socket:
    peer = socket.socket(socket.AF_INET, socket.SOCK_DGRAM)
    try:
        peer.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, port != 0)  # other clients' too
        # macOS shares a port only with this. With unicast, Linux would share out the frames.
        peer.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEPORT, multicast)
        peer.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, _BUFFER)
        peer.bind((address, port))
    except OSError:
        peer.close()
        raise
    return peer
