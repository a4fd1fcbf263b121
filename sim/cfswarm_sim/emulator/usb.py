"""The drones behind dongles, which are served to `cfswarm.backends.radio.remote_usb`."""

import errno
import itertools
import selectors
import socket
import time
from collections.abc import Mapping, Sequence
from functools import partial

from cfswarm.backends.radio.remote_usb import LISTED, MESSAGE_SIZE, Call, Operation, UsbReply
from cfswarm.mission.schema.mission import Mission
from cfswarm.mission.schema.uri import DATA_RATES, RadioUri
from cfswarm_sim.emulator.board import Board
from cfswarm_sim.emulator.dongle import EmulatedDongle, Receiver
from cfswarm_sim.emulator.loopback import LOOPBACK
from cfswarm_sim.lab import Lab

_RESET_TIME = 0.1  # s
_MOST_DONGLES = 24  # that one answer can list


class Port:
    """A dongle in its USB socket."""

    def __init__(self, dongle: EmulatedDongle, serial: str) -> None:
        self.dongle, self.serial = dongle, serial
        self.number: int | None = None  # None while it is out; another each time it is put in
        self.claimed_by: socket.socket | None = None
        self.fails_next = False


class UsbServer:
    def __init__(self, ports: Sequence[Port], selector: selectors.BaseSelector) -> None:
        self._ports, self._selector = ports, selector
        self._numbers = itertools.cycle(range(1, 1 << 16))
        self._opened: dict[socket.socket, int | None] = {}  # by client, the dongle's number
        self._listener = socket.create_server((LOOPBACK, 0))
        self.port: int = self._listener.getsockname()[1]
        selector.register(self._listener, selectors.EVENT_READ, self._accept)
        for port in ports:
            self.plug(port, True)

    def plug(self, port: Port, plugged: bool) -> None:
        if plugged == (port.number is None):
            port.number, port.claimed_by = next(self._numbers) if plugged else None, None
            port.dongle.power_up()

    def close(self) -> None:
        for each in (self._listener, *self._opened):
            each.close()

    def _accept(self, now: float) -> None:
        client, _ = self._listener.accept()
        client.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        client.setblocking(False)
        self._opened[client] = None
        self._selector.register(client, selectors.EVENT_READ, partial(self._serve, client))

    def _serve(self, client: socket.socket, now: float) -> None:
        """The dongles keep the lab's time. A call is dated when it was made, so that the
        emulator's own delay hides within the transfer's."""
        origin = time.monotonic() - now
        try:
            if len(message := client.recv(MESSAGE_SIZE)) < MESSAGE_SIZE:
                raise ConnectionError
            call = Call.decode(message)
            answer = self._answer(client, call._replace(time=min(now, call.time - origin)))
            client.send(answer._replace(done=answer.done + origin).encode())
        except OSError:
            self._selector.unregister(client)
            del self._opened[client]
            client.close()

    def _answer(self, client: socket.socket, call: Call) -> UsbReply:
        plugged = {port.number: port for port in self._ports if port.number}
        if call.operation == Operation.LIST:
            listed = (LISTED.pack(number, port.dongle.version) for number, port in plugged.items())
            return UsbReply(call.time, data=b"".join(listed))
        if call.operation == Operation.OPEN:
            self._opened[client] = call.value
        port = plugged.get(self._opened[client] or 0)
        if port is None:
            return UsbReply(call.time, errno.ENODEV)
        try:
            return self._transfer(port, client, call)
        except OSError as error:
            return UsbReply(call.time, error.errno or errno.EIO)

    def _transfer(self, port: Port, client: socket.socket, call: Call) -> UsbReply:
        dongle, now, operation = port.dongle, call.time, call.operation
        taken = port.claimed_by is not client and port.claimed_by in self._opened
        if operation in (Operation.CONFIGURE, Operation.CLAIM) and taken:
            return UsbReply(now, errno.EBUSY)
        if operation in (Operation.CONTROL, Operation.WRITE, Operation.READ) and port.fails_next:
            port.fails_next = False
            return UsbReply(now, errno.EIO)
        match operation:
            case Operation.OPEN:
                return UsbReply(now, data=port.serial.encode())
            case Operation.RESET:
                return UsbReply(now + _RESET_TIME)
            case Operation.CLAIM | Operation.RELEASE if not taken:
                port.claimed_by = client if operation == Operation.CLAIM else None
            case Operation.CONTROL:
                return UsbReply(dongle.control(call.request, call.value, call.data, now))
            case Operation.WRITE:
                return UsbReply(dongle.write(call.data, now))
            case Operation.READ:
                done, data = dongle.read(call.timeout_ms / 1000, now)
                return (
                    UsbReply(done, errno.ETIMEDOUT) if data is None else UsbReply(done, data=data)
                )
        return UsbReply(now)


class RadioLinks:
    """As many dongles as the lab's addresses name, or could use. Each reaches every drone."""

    def __init__(
        self, lab: Lab, boards: Mapping[str, Board], selector: selectors.BaseSelector, seed: int
    ) -> None:
        self._radio, self._boards = lab.radio, boards
        uris, sim = lab.mission.radio_uris, lab.mission.sim
        air = {receiver_of(uri): boards[name] for name, uri in uris.items()}
        lab.radio.loss = 0.0  # packets are lost in the air instead, where they can be resent
        named = [each.dongle for each in lab.radio.rounds]
        indices = range(1 + max((int(name) for name in named if len(name) < 10), default=-1))
        names = [*map(str, indices[:_MOST_DONGLES]), *(name for name in named if len(name) >= 10)]
        ports = {
            name: Port(
                EmulatedDongle(sim.dongle, air, sim.command_loss, seed + i),
                name.rjust(10, "E")[:60],
            )
            for i, name in enumerate(names[:_MOST_DONGLES])
        }
        self._ports = {i: ports[name] for i, name in enumerate(named) if name in ports}
        self._server = UsbServer(list(ports.values()), selector)
        self.uris = {name: str(uri) for name, uri in uris.items()}
        self.overrides = [f"radio.emulator_port={self._server.port}"]

    def update(self, now: float) -> None:
        radio = self._radio
        unplugged = radio.dongle[radio.unplugged]
        for index, port in self._ports.items():
            self._server.plug(port, index not in unplugged)
            port.fails_next |= index in radio.usb_errors
        radio.usb_errors.clear()
        for board in self._boards.values():
            board.update(now)

    def close(self) -> None:
        self._server.close()


def receiver_of(uri: RadioUri) -> Receiver:
    return Receiver(uri.channel, DATA_RATES.index(uri.data_rate), bytes.fromhex(uri.address))


def with_radio_uris(mission: Mission) -> Mission:
    """A drone that has no radio address gets a free one."""
    uris = mission.radio_uris
    taken = {uri.address for uri in uris.values()}
    addresses = (f"{0xE7E7E7E701 + n:X}" for n in itertools.count())
    free = (f"radio://*/80/2M/{address}" for address in addresses if address not in taken)
    drones = {
        name: drone if name in uris else drone.model_copy(update={"uri": next(free)})
        for name, drone in mission.drones.items()
    }
    return mission.model_copy(update={"drones": drones})
