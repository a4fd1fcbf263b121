"""The firmware's log subsystem: variables, and the blocks that stream them."""

import errno
import math
import struct
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from operator import attrgetter

from cflib.utils.encoding import compress_quaternion

from cfswarm.backends.onboard.fixes import Fix
from cfswarm.core.compiled import Record
from cfswarm.core.observation import Supervisor
from cfswarm_sim.emulator.toc import Toc
from cfswarm_sim.high_level import own_yaw
from cfswarm_sim.positioning import Positioning

Reader = Callable[[Record], float]

_CODES = {1: "B", 2: "H", 3: "I", 4: "b", 5: "h", 6: "i", 7: "f", 8: "e"}
_U8, _U16, _U32, _I8, _I16, _FLOAT = 1, 2, 3, 4, 5, 7
_DELETE, _START, _STOP, _RESET, _CREATE, _APPEND = range(2, 8)
_MAX_BLOCKS, _MAX_BYTES = 16, 26
_OF_THE_LOOP = ("stabilizer.", "stateEstimate", "acc.", "baro.", "gyro.")  # zero until it runs


def _flag(bit: Supervisor) -> tuple[int, Reader]:
    return _U8, lambda d: bool(int(d["info"]) & bit)


def _motor(index: int) -> tuple[int, Reader]:
    return _U16, lambda d: d["motor_command"][index]


_ATTITUDE: dict[str, Reader] = {
    "roll": lambda d: math.degrees(d["roll"]),
    "pitch": lambda d: -math.degrees(d["pitch"]),  # the firmware's is nose-up positive
    "yaw": lambda d: math.degrees(own_yaw(d)),
}
VARIABLES: dict[str, tuple[int, Reader]] = {
    **{f"stabilizer.{name}": (_FLOAT, read) for name, read in _ATTITUDE.items()},
    **{f"stateEstimate.{name}": (_FLOAT, read) for name, read in _ATTITUDE.items()},
    "stabilizer.thrust": (_FLOAT, lambda d: d["set_thrust"]),
    "acc.x": (_FLOAT, lambda d: d["felt_x"]),
    "acc.y": (_FLOAT, lambda d: d["felt_y"]),
    "acc.z": (_FLOAT, lambda d: d["acc_z"] + d["acc_error"]),
    "baro.asl": (_FLOAT, lambda d: d["z"] + d["baro_error"]),
    "gyro.x": (_FLOAT, lambda d: d["gyro"][0]),
    "gyro.y": (_FLOAT, lambda d: d["gyro"][1]),
    "gyro.z": (_FLOAT, lambda d: d["gyro"][2]),
    **{f"motor.m{k + 1}": _motor(k) for k in range(4)},
    "pm.vbat": (_FLOAT, lambda d: d["voltage"]),
    "pm.vbatMV": (_U16, lambda d: 1000 * d["voltage"]),
    "pm.batteryLevel": (_U8, lambda d: 10 * math.floor(9.99 * d["charge"])),
    "pm.state": (_I8, lambda d: 3 if d["voltage"] < 3.2 * d["cells"] else 0),
    "radio.rssi": (_U8, lambda d: 45),
    "supervisor.info": (_U16, lambda d: d["info"]),
    "sys.canfly": _flag(Supervisor.CAN_FLY),
    "sys.isFlying": _flag(Supervisor.FLYING),
    "sys.isTumbled": _flag(Supervisor.TUMBLED),
}
# The estimate. A drone with no source for one reports `_NOWHERE`.
_NOWHERE = Fix(0, 0, 0, 0, 0, 0, 0, 0, 1, deviation=10, lighthouse=0)
_ESTIMATE: dict[str, tuple[int, Callable[[Fix], float]]] = {
    **{f"stateEstimate.{axis}": (_FLOAT, attrgetter(axis)) for axis in "xyz"},
    "stateEstimateZ.x": (_I16, lambda fix: 1000 * fix.x),
    "stateEstimateZ.y": (_I16, lambda fix: 1000 * fix.y),
    "stateEstimateZ.z": (_I16, lambda fix: 1000 * fix.z),
    "stateEstimateZ.quat": (_U32, lambda f: compress_quaternion([f.qx, f.qy, f.qz, f.qw])),
    **{f"kalman.var{axis}": (_FLOAT, lambda fix: min(fix.deviation**2, 100)) for axis in "XYZ"},
    "lighthouse.status": (_U8, attrgetter("lighthouse")),
    "lighthouse.bsActive": (_U16, lambda fix: 2**fix.stations - 1),
}


def pack_value(code: str, value: float) -> bytes:
    """As a C cast would: integers wrap."""
    if code == "e" and abs(value) < 2**-14:  # the firmware writes no true subnormal halves
        value = math.copysign(max(2 * (abs(value) - 2**-15), 0.0), value)
    if code in "fe":
        largest = 65504.0 if code == "e" else 3.4e38
        return struct.pack(f"<{code}", min(max(value, -largest), largest))
    size = struct.calcsize(f"<{code}")
    whole = int(value) if math.isfinite(value) else 0
    return (whole % (1 << 8 * size)).to_bytes(size, "little")


@dataclass
class _Block:
    variables: list[tuple[str, str]] = field(default_factory=list)  # each one's code and name
    period: float = 0.0
    due: float = math.inf


class LogBlocks:
    def __init__(self, record: Record, positioning: Positioning | None = None) -> None:
        lacking: tuple[str, ...] = ("acc.", "baro.") if record["no_sensors"] else ()
        lacking += ("supervisor.",) if record["old_firmware"] else ()
        table = {name: kind for name, (kind, _) in (*VARIABLES.items(), *_ESTIMATE.items())}
        self.toc = Toc({name: table[name] for name in table if not name.startswith(lacking)})
        self._record, self._positioning = record, positioning
        self._blocks: dict[int, _Block] = {}
        self._boot_time = 0.0

    def restart(self, time: float) -> None:
        self.wipe()
        self._boot_time = time

    def wipe(self) -> None:
        self._blocks.clear()

    def command(self, request: bytes, time: float) -> bytes:
        if request[0] == _RESET:
            self.wipe()
            return bytes([_RESET, 0, 0])
        return request[:2] + bytes([self._obey(request[0], request[1], request[2:], time)])

    def due(self, time: float) -> list[bytes]:
        """The payloads of the blocks whose time has come."""
        payloads = []
        for number, block in self._blocks.items():
            if time >= block.due:
                block.due = max(block.due + block.period, time)
                fix = self._positioning.fix(time) if self._positioning else _NOWHERE
                values = (pack_value(code, self._read(name, fix)) for code, name in block.variables)
                stamp = pack_value("I", (time - self._boot_time) * 1000)[:3]
                payloads.append(bytes([number]) + stamp + b"".join(values))
        return payloads

    def sample(self, names: Sequence[str], time: float) -> list[float]:
        """As a block would report them; NaN for one that it lacks."""
        wanted = _ESTIMATE.keys() & names  # a fix draws on the drone's noise
        fix = self._positioning.fix(time) if self._positioning and wanted else _NOWHERE
        return [self._read(name, fix) if name in self.toc.names else math.nan for name in names]

    def _read(self, name: str, fix: Fix) -> float:
        if self._record["calibrating"] and name.startswith(_OF_THE_LOOP):
            return 0.0
        return _ESTIMATE[name][1](fix) if name in _ESTIMATE else VARIABLES[name][1](self._record)

    def _obey(self, command: int, number: int, rest: bytes, time: float) -> int:
        if command == _CREATE:
            if number in self._blocks:
                return errno.EEXIST
            if len(self._blocks) == _MAX_BLOCKS:
                return errno.ENOMEM
            self._blocks[number] = _Block()
        block = self._blocks.get(number)
        if block is None:
            return errno.ENOENT
        if command in (_CREATE, _APPEND):
            return self._append(block, rest)
        if command == _START:
            block.period, block.due = max(rest[0], 1) / 100, time
        elif command == _STOP:
            block.due = math.inf
        elif command == _DELETE:
            del self._blocks[number]
        else:
            return errno.ENOEXEC
        return 0

    def _append(self, block: _Block, entries: bytes) -> int:
        for kind, index in struct.iter_unpack("<BH", entries[: len(entries) // 3 * 3]):
            if index >= len(self.toc.names) or kind & 15 not in _CODES:
                return errno.ENOENT
            code = _CODES[kind & 15]
            if struct.calcsize("<" + code + "".join(c for c, _ in block.variables)) > _MAX_BYTES:
                return errno.E2BIG
            block.variables.append((code, self.toc.names[index]))
        return 0
