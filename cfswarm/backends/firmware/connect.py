"""Makes drones ready to fly: who they are, their self-test, parameters, telemetry and timing."""

import math
import time
from collections.abc import Callable, Mapping
from types import MappingProxyType
from typing import NamedTuple

from cflib.crazyflie.platformservice import LINKSERVICE_SOURCE, VERSION_COMMAND
from cflib.crtp.crtpstack import CRTPPacket, CRTPPort

from cfswarm.backends.firmware.crtp import (
    CrtpLink,
    CrtpRequest,
    InUseError,
    LinkError,
    NoDongleError,
)
from cfswarm.backends.firmware.drone import DroneLink
from cfswarm.backends.firmware.extras import Extras, extras_findings
from cfswarm.backends.firmware.findings import measured_rounds
from cfswarm.backends.firmware.high_level import OWN_YAW, prepare_landing, put_back_gains
from cfswarm.backends.firmware.links import Links, StalledError
from cfswarm.backends.firmware.log_block import find_variables
from cfswarm.backends.firmware.params import apply_params, read_decks, read_param
from cfswarm.backends.firmware.positioning import reset_estimator
from cfswarm.backends.firmware.report import LinkReport
from cfswarm.backends.firmware.state import LAND_IT, says_it_is_down
from cfswarm.backends.firmware.telemetry import quantities
from cfswarm.backends.firmware.vehicle import BIG_QUAD_DECK, FLASH_IT
from cfswarm.backends.onboard.systems import accuracy_of, report_period, system_of
from cfswarm.backends.radio.inventory import dongle_model, what_dongle_lacks
from cfswarm.backends.radio.rounds import ONE_PACKET, Load
from cfswarm.core.observation import Supervisor
from cfswarm.mission.schema.radio import LANDING_GAINS

_FIRST_ANSWER = 3.0  # s
_OLDEST_PROTOCOL = 4  # tables with 16-bit ids
_SELF_TEST_TIME = 1.5  # s; a drone that was just switched on answers before it has finished
_JUST_LANDED = 2.3  # s; a drone counts as flying for 2 s after its last thrust
_CONSOLE_KEPT = 2000  # characters, from the end
_ZERO_SETPOINT = b"\x3c" + bytes(14)


class Wishes(NamedTuple):
    """How one drone is to be set up."""

    params: dict[str, float]
    onboard: bool  # it flies on its own estimate
    accuracy: float | None  # m, of that, if the mission states it
    extras: Extras | None
    lands_itself: bool


def connect_all(
    links: Links,
    params: Mapping[str, Mapping[str, float]],
    reports: dict[str, LinkReport],
    onboard: Mapping[str, float | None] = MappingProxyType({}),
    extras: Mapping[str, Extras] = MappingProxyType({}),
    load: Load = ONE_PACKET,
    lands_itself: bool = False,
) -> dict[str, DroneLink]:
    """Fills in `reports`, and returns the drones that are ready. Sends only zero setpoints.

    `onboard` has the drones that fly on their own estimates, each with any stated accuracy.
    If any drone is in use, nothing is written to any, and only the failures are reported.
    """

    wishes = {
        name: Wishes(
            dict(params[name]), name in onboard, onboard.get(name), extras.get(name), lands_itself
        )
        for name in links
    }

    def open_link(name: str) -> None:
        try:
            _open_if_down(links[name], reports[name], name in onboard)
        except InUseError:
            if links[name].in_use:
                raise
            time.sleep(_JUST_LANDED)
            _open_if_down(links[name], reports[name], name in onboard)

    def leave_out(errors: dict[str, Exception]) -> None:
        for name, error in errors.items():
            note_failure(links[name], error, reports[name])
        links.for_each(lambda name: links[name].close(), errors)

    reports |= {name: LinkReport(link.uri) for name, link in links.items()}
    greeted = links.for_each(open_link, links)
    leave_out(greeted.errors)
    if any(report.in_use_mend for report in reports.values()):
        # Those on the floor may be of the same flight, and waiting for their turns.
        links.close()
        for name in greeted.results:
            del reports[name]
        return {}
    # Telemetry waits until all are prepared, so that the tables have the dongle to themselves.
    prepared = links.for_each(lambda n: prepare(links[n], reports[n], wishes[n]), greeted.results)
    leave_out(prepared.errors)
    started = links.for_each(lambda n: start(n, links[n], reports[n], wishes[n]), prepared.results)
    leave_out(started.errors)
    for name, seconds in links.time_rounds(_ZERO_SETPOINT, math.ceil(load.per_tick)).items():
        reports[name].round_time, reports[name].link_quality = seconds, links[name].quality
        if scheduler := links[name].scheduler:
            reports[name].inline = scheduler.inline
            reports[name].dongle_model = dongle_model(scheduler.index)
    rates = {name: each.rate for each in measured_rounds(reports, load) for name in each.uris}
    settled = links.for_each(
        lambda name: settle(started.results[name], wishes[name], report_period(rates.get(name))),
        [name for name in started.results if reports[name].positioning],
    )
    leave_out(settled.errors)
    return {name: drone for name, drone in started.results.items() if name not in settled.errors}


def _open_if_down(link: CrtpLink, report: LinkReport, onboard: bool) -> None:
    link.open()
    try:
        greet(link, report, onboard)
    except InUseError:
        link.close()  # at once, since even a poll takes packets from the other program
        link.listeners.clear()
        raise


def greet(link: CrtpLink, report: LinkReport, onboard: bool) -> None:
    """Writes nothing. Raises InUseError unless the drone is down."""
    identify(link, report)
    is_down = says_it_is_down(link, report, onboard)
    check_self_test(link, report)  # a drone that has not started sends no logs
    if not (is_down or says_it_is_down(link, report, onboard)):
        # The answers may be going to a program that flies it.
        cause = "it does not say whether it is flying, so it was left alone"
        raise InUseError(cause, f"{LAND_IT}; if there is none, restart the drone")


def prepare(link: CrtpLink, report: LinkReport, wishes: Wishes) -> None:
    """Its parameters and its estimator, and which variables it has."""
    report.big_quad = bool(read_param(link, BIG_QUAD_DECK))
    put_back_gains(link, report)
    wanted, extras = wishes.params, wishes.extras
    if wishes.lands_itself:
        prepare_landing(link, report)
        wanted = {key: value for key, value in wanted.items() if key not in LANDING_GAINS}
    apply_params(link, wanted, report)
    if wanted.get("stabilizer.estimator", 1) != 1:
        report.decks = read_decks(link)
    if wishes.onboard:
        report.positioning = system_of(report.decks, link.uri)
    turns = OWN_YAW if wishes.lands_itself and not report.positioning else {}
    report.logged = find_variables(link, {**quantities(report), **turns})
    if extras and extras.variables:
        report.extra = find_variables(link, {each: {each: 1} for each in extras.variables})
        report.extra_period = extras.period
    if report.positioning:
        reset_estimator(link)


def start(name: str, link: CrtpLink, report: LinkReport, wishes: Wishes) -> DroneLink:
    """Its lights and its telemetry."""
    drone = DroneLink(link, report)
    if wishes.extras:
        drone.params.prepare([*wishes.params])
        table, loggable = drone.params.table, [each.quantity for each in report.extra]
        report.extras_findings = extras_findings(name, wishes.extras, table, loggable)
    drone.telemetry.start()
    if wishes.lands_itself and math.isnan(drone.telemetry.value("yaw")):
        report.cannot_land = report.cannot_land or "it does not report its yaw"
    if (bits := drone.telemetry.supervisor) is not None:
        report.auto_arms = bool(bits & Supervisor.AUTO_ARM)
    return drone


def settle(
    drone: DroneLink, wishes: Wishes, period: float, cancelled: Callable[[], bool] = lambda: False
) -> None:
    """For one that flies on its own estimate, which it is to report every `period` s."""
    accuracy = accuracy_of(drone.report.positioning, wishes.accuracy)
    drone.telemetry.settle(period, accuracy, cancelled)


def note_failure(link: CrtpLink, error: Exception, report: LinkReport) -> None:
    report.failure = str(error) if isinstance(error, LinkError) else f"unexpected {error!r}"
    report.in_use_mend = error.mend if isinstance(error, InUseError) else ""
    report.no_dongle = isinstance(error, NoDongleError)
    report.stalled = isinstance(error, StalledError)
    if link.radio and not report.no_dongle:
        report.dongle_lacks = what_dongle_lacks(link.radio)


def identify(link: CrtpLink, report: LinkReport) -> None:
    """From here on the report also keeps what the drone prints."""

    def on_packet(packet: CRTPPacket) -> None:
        if packet.port == CRTPPort.CONSOLE:
            text = report.console + packet.data.decode("ascii", errors="replace")
            report.console = text[-_CONSOLE_KEPT:]

    link.listeners.append(on_packet)
    if link.ask(CrtpRequest(CRTPPort.LINKCTRL, LINKSERVICE_SOURCE, b"\0"), _FIRST_ANSWER) is None:
        raise LinkError(f"no answer in {_FIRST_ANSWER:g} s")
    queries = [CrtpRequest(CRTPPort.PLATFORM, VERSION_COMMAND, bytes([n]), 1) for n in range(3)]
    protocol, release, device = link.ask_all(queries, 0.7)
    report.protocol = protocol[0] if protocol else None
    report.release, report.device = _text(release), _text(device)
    if report.protocol is not None and report.protocol < _OLDEST_PROTOCOL:
        raise LinkError(f"its firmware is too old, with protocol {report.protocol}: {FLASH_IT}")


def check_self_test(link: CrtpLink, report: LinkReport) -> None:
    """After a failed self-test a drone answers, but never starts."""
    give_up = None
    while read_param(link, "system.selftestPassed") not in (1, None):
        give_up = give_up or time.monotonic() + _SELF_TEST_TIME
        if time.monotonic() > give_up:
            report.self_test_failed = True
            raise LinkError("it failed its self-test")
        time.sleep(0.25)


def _text(reply: bytes | None) -> str:
    text = (reply or b"").partition(b"\0")[0].decode("ascii", errors="replace")
    return "".join(filter(str.isprintable, text)).strip()
