"""One connected Crazyflie. cflib's own classes build its setpoints and supervisor commands."""

import math
import warnings
from collections.abc import Callable
from types import SimpleNamespace

from cflib.crazyflie.commander import Commander
from cflib.crazyflie.platformservice import LINKSERVICE_SOURCE, VERSION_COMMAND
from cflib.crazyflie.supervisor import Supervisor as SupervisorCommands
from cflib.crtp.crtpstack import CRTPPort

from cfswarm.backends.firmware.crtp import CrtpLink, LinkError, NoDongleError, Request
from cfswarm.backends.firmware.params import apply_params
from cfswarm.backends.firmware.telemetry import TelemetryFeed
from cfswarm.backends.radio.wire import LinkReport
from cfswarm.core.observation import Supervisor

_FIRST_ANSWER = 3.0  # s
_OLDEST_PROTOCOL = 4  # tables with 16-bit ids
_SUPERVISOR_PROTOCOL = 12  # the supervisor has a port of its own
_GIVEN_UP_AFTER = 0.5  # s of silence, if the driver complains too
_SILENT_LIMIT = 2.0  # s; neither UDP nor an unplugged dongle need make the driver complain

# cflib warns at each arming request to older firmware, and then does the right thing.
warnings.filterwarnings("ignore", message="The supervisor subsystem requires")


class Drone:
    def __init__(self, link: CrtpLink, protocol: int):
        self.link = link
        self.telemetry = TelemetryFeed(link)
        # The little of cflib's `Crazyflie` that these two need.
        crazyflie = SimpleNamespace(
            send_packet=link.send_packet,
            add_port_callback=lambda port, callback: None,
            platform=SimpleNamespace(get_protocol_version=lambda: protocol),
        )
        self._commander = Commander(crazyflie)
        self._supervisor = SupervisorCommands(crazyflie)
        self._last_report = math.nan

    def send_setpoint(self, roll: float, pitch: float, yaw_rate: float, thrust: float) -> None:
        """Right-handed radians, and thrust in the firmware's units. cflib turns the pitch
        over for the wire; the firmware takes this packet's yaw rate as clockwise."""
        self._commander.send_setpoint(
            math.degrees(roll), math.degrees(pitch), -math.degrees(yaw_rate), round(thrust)
        )

    def arm(self) -> None:
        self._supervisor.send_arming_request(True)

    def disarm(self) -> None:
        self._supervisor.send_arming_request(False)

    def stop(self) -> None:
        self._supervisor.send_emergency_stop()

    def update(self, now: float) -> None:
        self.telemetry.update(now)
        if self.telemetry.time > self._last_report:
            self.link.error = ""  # the driver keeps trying, and has got through again
        self._last_report = self.telemetry.time

    def supervisor(self, now: float) -> int | None:
        """Its supervisor's bits, unless they are unknown or stale."""
        return self.telemetry.supervisor if now - self.telemetry.time < _GIVEN_UP_AFTER else None

    def is_up(self, now: float) -> bool:
        silence = now - self.telemetry.time
        if math.isnan(silence):
            return not self.link.error
        return silence < (_GIVEN_UP_AFTER if self.link.error else _SILENT_LIMIT)


def connect_drone(
    uri: str,
    params: dict[str, float] | None,
    report: LinkReport,
    opened: Callable[[CrtpLink], None] = lambda link: None,
) -> Drone | None:
    """Connect and fill in `report`. Sends no setpoint; with `params` None, changes nothing."""
    link = None
    try:
        link = CrtpLink(uri)
        opened(link)
        _identify(link, report)
        protocol = report.protocol or _SUPERVISOR_PROTOCOL
        drone = Drone(link, protocol)
        if params is not None:
            apply_params(link, params, report)
        drone.telemetry.start(protocol >= _SUPERVISOR_PROTOCOL)
    except LinkError as error:
        report.failure = str(error) or "no reason given"
        report.no_dongle = isinstance(error, NoDongleError)
        if link:
            link.close()  # its retries would take the slots of the other drones
        return None
    report.unreported = [name for name, v in drone.telemetry.values.items() if math.isnan(v)]
    if drone.telemetry.supervisor is not None:
        report.auto_arms = bool(drone.telemetry.supervisor & Supervisor.AUTO_ARM)
    return drone


def _identify(link: CrtpLink, report: LinkReport) -> None:
    if link.ask(Request(CRTPPort.LINKCTRL, LINKSERVICE_SOURCE, b"\0", 0), _FIRST_ANSWER) is None:
        raise LinkError(f"no answer in {_FIRST_ANSWER:g} s")
    queries = [Request(CRTPPort.PLATFORM, VERSION_COMMAND, bytes([n]), 1) for n in range(3)]
    protocol, release, device = link.ask_all(queries, 0.7)
    report.protocol = protocol[0] if protocol else None
    report.release, report.device = _text(release), _text(device)
    if report.protocol is not None and report.protocol < _OLDEST_PROTOCOL:
        raise LinkError(f"its firmware speaks protocol {report.protocol}, which is too old")


def _text(reply: bytes | None) -> str:
    text = (reply or b"").partition(b"\0")[0].decode("ascii", errors="replace")
    return "".join(filter(str.isprintable, text)).strip()
