"""One drone's battery, supervisor, sensors and own attitude or pose, from a single log block."""

import math
import time
from collections import deque
from collections.abc import Callable

from cflib.crazyflie.supervisor import CMD_GET_STATE_BITFIELD, SUPERVISOR_CH_INFO
from cflib.crtp.crtpstack import CRTPPacket, CRTPPort

from cfswarm.backends.firmware.crtp import PING, CrtpLink, CrtpRequest
from cfswarm.backends.firmware.log_block import LogBlock, Wanted, delete_all_blocks, packed
from cfswarm.backends.firmware.positioning import angles_of, narrowed, pose_quantities, read_fix
from cfswarm.backends.firmware.report import PERIOD, LinkReport
from cfswarm.backends.onboard.fixes import CONVERGENCE_LIMIT, Convergence, Fix
from cfswarm.core.arrays import GRAVITY

SUPERVISOR_PORT_SINCE = 12  # protocol version
_BLOCK = 1
_MOST_FIXES = 16
_PATIENCE = 0.5  # s
_RADIANS = math.pi / 180

# The firmware's pitch is positive nose up: the opposite of a right-handed turn about y.
QUANTITIES: Wanted = {
    "battery": {"pm.vbat": 1, "pm.vbatMV": 0.001},
    "supervisor": {"supervisor.info": 1},
    "roll": {"stabilizer.roll": _RADIANS, "stateEstimate.roll": _RADIANS},
    "pitch": {"stabilizer.pitch": -_RADIANS, "stateEstimate.pitch": -_RADIANS},
}
# The second witness of its motion. A drone flies without it.
_SENSORS: Wanted = {"accelerometer": {"acc.z": GRAVITY}, "barometer": {"baro.asl": 1}}
# Half a float resolves these well enough, where a pose leaves little room in the block.
_COARSE = ("battery", "accelerometer", "variance_x", "variance_y")
ASK_STATE = CrtpRequest(CRTPPort.SUPERVISOR, SUPERVISOR_CH_INFO, bytes([CMD_GET_STATE_BITFIELD]))
_POLLS = {"state": ASK_STATE, "ping": PING}


def quantities(report: LinkReport) -> Wanted:
    if not report.positioning:
        return {**QUANTITIES, **_SENSORS}
    health = {name: QUANTITIES[name] for name in ("battery", "supervisor")}
    return {**health, **pose_quantities(report.positioning), **_SENSORS}


def may_use_supervisor_port(report: LinkReport) -> bool:
    """With an unknown protocol it may. CrazySim has its sensors and motors on that port."""
    is_new = (report.protocol or SUPERVISOR_PORT_SINCE) >= SUPERVISOR_PORT_SINCE
    return is_new and report.positioning != "crazysim"


def state_in(reply: bytes | None) -> int | None:
    """The supervisor's bits in an answer to `ASK_STATE`."""
    is_state = reply and len(reply) >= 3 and reply[0] == CMD_GET_STATE_BITFIELD | 0x80
    return int.from_bytes(reply[1:3], "little") if reply and is_state else None


class TelemetryFeed:
    """Reads what `report` says the drone streams, whichever process set that up."""

    def __init__(self, link: CrtpLink, report: LinkReport):
        self._link, self._report = link, report
        self.fixes: deque[Fix] = deque(maxlen=_MOST_FIXES)  # that nobody has taken yet
        self._newest_fix = report.last_fix
        self._block = self._new_block()
        self._polled_state: int | None = None
        self._polled_at = math.nan
        self._next_poll = -math.inf
        link.listeners.append(self._on_packet)
        self._poll_for_reports()

    @property
    def time(self) -> float:
        """When the newest report was sampled."""
        return self._block.sampled_at if self._report.logged else self._polled_at

    @property
    def uptime(self) -> float:
        """s since the drone started, as of its newest report. NaN if it logs nothing."""
        return self._block.uptime

    @property
    def restarted(self) -> bool:
        return self._block.restarted

    @property
    def supervisor(self) -> int | None:
        bits = self._block.values.get("supervisor")
        return self._polled_state if bits is None else int(bits)

    def value(self, quantity: str) -> float:
        """NaN if the drone does not report it."""
        if quantity == "supervisor":
            return math.nan if self.supervisor is None else self.supervisor
        return self._block.values.get(quantity, math.nan)

    def start(self) -> None:
        """Start the reports and wait for the first. Notes in the report what the drone lacks."""
        report = self._report
        delete_all_blocks(self._link)
        if report.logged and not self._block.start():  # it may manage a plainer one
            report.logged = [each for each in report.logged if each.quantity not in _SENSORS]
            self._link.listeners.remove(self._block.on_packet)
            delete_all_blocks(self._link)
            self._block = self._new_block()
            if not (report.logged and self._block.start()):
                report.logged = []
        # Polling costs packets, so it is only for firmware that cannot log these.
        if self.supervisor is None and may_use_supervisor_port(report) and self._answers(ASK_STATE):
            report.polled = "state"
        elif not report.logged and self._answers(PING):
            report.polled = "ping"
        report.unreported = [name for name in QUANTITIES if math.isnan(self.value(name))]

    def settle(self, period: float, accuracy: float, cancelled: Callable[[], bool]) -> None:
        """Report the pose every `period` s, and wait a bounded time for it to converge."""
        self._report.period = self._block.period = period
        self._poll_for_reports()
        self._block.start()
        convergence, give_up = Convergence(accuracy), time.monotonic() + CONVERGENCE_LIMIT
        while self.fixes or (convergence.newest and not convergence.reached):
            if (now := time.monotonic()) > give_up or cancelled():
                break
            self._block.keep_running(now)
            while self.fixes:
                convergence.add(self.fixes.popleft())
            self._link.receive(0.0 if convergence.reached else period)
        self._report.converged, self._report.last_fix = convergence.reached, convergence.newest

    def update(self, now: float) -> None:
        self._link.receive()
        if self._report.polled and now >= self._next_poll:
            self._next_poll = max(self._next_poll + PERIOD, now)
            self._link.send_packet(_POLLS[self._report.polled].packet())
        if self._report.logged:
            self._block.keep_running(now)

    def _new_block(self) -> LogBlock:
        report = self._report
        variables = packed(narrowed(report.logged), _COARSE)
        steady = report.positioning != "crazysim"
        block = LogBlock(self._link, _BLOCK, report.period, variables, steady)
        block.on_values = self._on_values
        return block

    def _poll_for_reports(self) -> None:
        """A pose must not wait in the drone. Other reports may, until a backlog shows."""
        share = 0.9 if self._report.positioning else 1.2
        self._link.poll_at_least_every(share * self._report.period)

    def _on_values(self) -> None:
        if fix := read_fix(self._block.values, self._block.sampled_at):
            self._newest_fix = fix.following(self._newest_fix)
            self.fixes.append(self._newest_fix)
            self._block.values |= angles_of(fix)

    def _answers(self, request: CrtpRequest) -> bool:
        reply = self._link.ask(request, _PATIENCE)
        if reply is not None:
            self._on_packet(request._replace(data=reply).packet())
        return reply is not None

    def _on_packet(self, packet: CRTPPacket) -> None:
        if ASK_STATE.is_answered_by(packet) and (state := state_in(packet.data)) is not None:
            self._polled_state, self._polled_at = state, time.monotonic()
        elif PING.is_answered_by(packet):
            self._polled_at = time.monotonic()
