"""A scripted Crazyflie with no physics, which records what it is sent. Needs no cfswarm code."""

import socket
import struct
import threading
import time
import zlib

ARMED, AUTO_ARM, CAN_FLY, FLYING, LOCKED = 2, 4, 8, 16, 64
PARAMS = {
    "stabilizer.controller": 2,
    "stabilizer.estimator": 1,
    "flightmode.stabModeRoll": 1,
    "flightmode.stabModePitch": 1,
    "flightmode.stabModeYaw": 0,
    "flightmode.yawMode": 1,
    "flightmode.althold": 0,
    "flightmode.poshold": 0,
    "flightmode.posSet": 0,
    "pid_rate.roll_kp": 250.0,
}
LOGS = {"pm.vbat": 4.0, "supervisor.info": 0, "stabilizer.roll": 5.0, "stabilizer.pitch": 10.0}


class Peer:
    """`None` for release, device or protocol leaves that query unanswered."""

    def __init__(
        self,
        release="2026.08",
        device="Crazyflie 2.1",
        protocol=12,
        params=PARAMS,
        logs=LOGS,
        stuck=(),
        padding=0,
        checksum=None,
    ):
        self.versions = [protocol and bytes([protocol]), release, device]
        self.params = {**{f"pad.p{i}": 0 for i in range(padding * 2 // 5)}, **params}
        self.logs = {**{f"pad.v{i}": 0.0 for i in range(padding * 3 // 5)}, **logs}
        self.stuck, self.checksum = stuck, checksum
        self.auto_arms = self.armed = "Brushless" not in (device or "")
        self.locked = self.deaf = False
        self.received = []  # (time, port, channel, data)
        self.switched = []  # (time, on)
        self.console = []  # packets that it has yet to print
        self.log_age = 0.0  # s that its log packets seem to have waited
        self.thrust_time = self.setpoint_time = -1e9
        self.block, self.period, self.next_log = [], None, 0.0

    def sent_to(self, port, channel):
        return [data for _, p, c, data in self.received[:] if (p, c) == (port, channel)]

    def setpoints(self):
        """(time, roll, pitch, yaw rate, thrust), as on the wire."""
        return [(t, *struct.unpack("<fffH", d)) for t, p, _, d in self.received[:] if p == 3]

    def state(self):
        """As the firmware: flying outlasts thrust by 2 s, and silence in flight locks."""
        now = time.monotonic()
        flying = now - self.thrust_time < 2
        if flying and now - self.setpoint_time > 1:
            self.locked = True
        if self.locked:
            return LOCKED
        return self.armed * (ARMED | CAN_FLY) | self.auto_arms * AUTO_ARM | flying * FLYING

    @property
    def reachable(self):
        return not self.deaf

    def drop_logs(self):
        self.period = None

    def switch(self, on):
        self.switched.append((time.monotonic(), on))
        self.locked = False

    def handle(self, packet, now=None):
        """The packets that answer `packet`."""
        port, channel, data = packet[0] >> 4, packet[0] & 3, bytes(packet[1:])
        if self.deaf:
            return []
        self.received.append((time.monotonic(), port, channel, data))
        reply = self._reply(port, channel, data)
        return [] if reply is None else [bytes([port << 4 | channel]) + reply]

    def poll(self):
        state, now = self.state(), time.monotonic()
        if self.console and self.received:
            return [self.console.pop(0)]
        if self.deaf or self.period is None or now < self.next_log:
            return []
        self.next_log = max(self.next_log + self.period, now)
        values = [state if name == "supervisor.info" else self.logs[name] for name in self.block]
        packed = [struct.pack("<f" if isinstance(v, float) else "<H", v) for v in values]
        stamp = (round(1000 * (now - self.log_age)) % 2**24).to_bytes(3, "little")
        return [b"\x52" + bytes([self.block_id]) + stamp + b"".join(packed)]

    def _reply(self, port, channel, data):
        match port, channel, *data[:1]:
            case 15, 1, _:
                return b"Bitcraze Crazyflie"
            case 15, 0, _:
                return data
            case 13, 1, query if (answer := self.versions[query]) is not None:
                return data + (answer if query == 0 else answer.encode() + b"\0")
            case ((2 | 5), 0, _):
                return self._table(self.params if port == 2 else self.logs, port, data)
            case 2, (1 | 2), _:
                return self._param(channel, data)
            case 5, 1, command:
                return self._log_command(command, data)
            case 3, 0, _:
                self.setpoint_time = time.monotonic()
                if self.armed and data[-2:] != b"\0\0":
                    self.thrust_time = self.setpoint_time
            case 7, 0, 11:
                self.setpoint_time = self.thrust_time = time.monotonic()
            case 9, 0, 0x0C if self.versions[0] in (None, b"\x0c"):
                return struct.pack("<BH", 0x8C, self.state())
            case (9, 1, 1) | (13, 0, 1):
                self.armed = bool(data[1])
            case (9, 1, 3) | (6, 1, 3):
                self.locked = True
        return None

    def _table(self, table, port, data):
        if data[0] == 3:
            checksum = self.checksum or zlib.crc32(" ".join(table).encode())
            return struct.pack("<BHI", 3, len(table), checksum)
        name = list(table)[struct.unpack_from("<H", data, 1)[0]]
        kind = ((8, 6) if port == 2 else (2, 7))[isinstance(table[name], float)]
        return data + bytes([kind]) + name.replace(".", "\0").encode() + b"\0"

    def _param(self, channel, data):
        name = list(self.params)[struct.unpack_from("<H", data)[0]]
        layout = "<f" if isinstance(self.params[name], float) else "<B"
        if channel == 1:
            return data + b"\0" + struct.pack(layout, self.params[name])
        if name not in self.stuck:
            self.params[name] = struct.unpack(layout, data[2:])[0]
        return data

    def _log_command(self, command, data):
        if command == 5:
            self.period = None
            return b"\x05\0\0"
        if command == 2:
            self.period = None
        elif command == 6:
            self.block_id = data[1]
            self.block = [list(self.logs)[i] for _, i in struct.iter_unpack("<BH", data[2:])]
        elif command == 3:
            self.period = data[2] / 100
        return data[:2] + b"\0"


class UdpPeer(Peer):
    """Serves on a free loopback port until closed. Loses every `lose_every`th datagram."""

    def __init__(self, lose_every=0, **traits):
        super().__init__(**traits)
        self._lose_every = lose_every
        self._socket = socket.socket(type=socket.SOCK_DGRAM)
        self._socket.bind(("127.0.0.1", 0))
        self._socket.settimeout(0.01)
        self.uri = f"udp://127.0.0.1:{self._socket.getsockname()[1]}"
        self._closing = False
        self._thread = threading.Thread(target=self._serve, daemon=True)
        self._thread.start()

    def close(self):
        self._closing = True
        self._thread.join()
        self._socket.close()

    def _serve(self):
        client, count = None, 0
        while not self._closing:
            try:
                packet, client = self._socket.recvfrom(64)
                count += 1
                lost = self._lose_every and count % self._lose_every == 0
                replies = [] if lost else self.handle(packet)
            except TimeoutError:
                replies = []
            for reply in replies + (self.poll() if client else []):
                self._socket.sendto(reply, client)
