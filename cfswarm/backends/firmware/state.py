"""Asks a drone for its state, and changes nothing that another program which flies it relies on."""

import time

from cflib.crazyflie.log import CHAN_LOGDATA
from cflib.crtp.crtpstack import CRTPPacket, CRTPPort

from cfswarm.backends.firmware.crtp import PING, CrtpLink, InUseError, LinkError
from cfswarm.backends.firmware.log_block import LogBlock, Wanted, find_variables
from cfswarm.backends.firmware.params import read_decks
from cfswarm.backends.firmware.report import LinkReport
from cfswarm.backends.firmware.telemetry import (
    ASK_STATE,
    QUANTITIES,
    may_use_supervisor_port,
    state_in,
)
from cfswarm.backends.onboard.systems import system_of
from cfswarm.core.observation import Supervisor

STATE: Wanted = {"supervisor": QUANTITIES["supervisor"], "is_flying": {"sys.isFlying": 1}}
_BLOCK = 255  # the one number that cflib never gives to a block
_PERIOD = 0.01  # s; the sooner it is read, the sooner it is gone
_LONGEST_INTRUSION = 0.3  # s; enough to confirm a cached table, and not to download one
LAND_IT = "land it with the program that flies it, and close that program"


def ask_state(link: CrtpLink, report: LinkReport, onboard: bool) -> int | None:
    """Its supervisor's bits. None from CrazySim and before 2026.04, where only logs have them."""
    if onboard and not link.radio:  # CrazySim would take the question for a sensor's reading
        report.positioning = system_of(read_decks(link), link.uri)
    return state_in(link.ask(ASK_STATE, 0.7)) if may_use_supervisor_port(report) else None


def read_logs(link: CrtpLink, wanted: Wanted) -> dict[str, float] | None:
    """One sample of those that it has, from a block of our own. None if the sample never came."""
    give_up = time.monotonic() + _LONGEST_INTRUSION

    def give_way(packet: CRTPPacket) -> None:
        # Over radio, logs end with their reader. This one is lost to it, and more would land it.
        is_log = (packet.port, packet.channel) == (CRTPPort.LOGGING, CHAN_LOGDATA)
        if is_log and link.radio and time.monotonic() > give_up:
            raise InUseError("another program is reading its logs, so it was left alone", LAND_IT)

    link.listeners.append(give_way)
    try:
        variables = find_variables(link, wanted)
    finally:
        link.listeners.remove(give_way)
    return (LogBlock(link, _BLOCK, _PERIOD, variables).sample(PING) or None) if variables else {}


def logged_state(values: dict[str, float]) -> int | None:
    if "supervisor" in values:
        return int(values["supervisor"])
    return Supervisor.FLYING * bool(values["is_flying"]) if "is_flying" in values else None


def refuse_if_flying(bits: int | None) -> None:
    if bits and bits & Supervisor.FLYING and not bits & (Supervisor.LOCKED | Supervisor.CRASHED):
        raise InUseError("it is flying, so it was left alone", LAND_IT)


def has_calibrated(link: CrtpLink, report: LinkReport, onboard: bool) -> bool:
    """After a start, its loops wait until the gyro has been still. Until then no bit is set."""
    if (bits := ask_state(link, report, onboard)) is not None:
        return bits != 0
    if (values := read_logs(link, STATE)) is None:
        raise LinkError("it does not report its state")
    return values.get("supervisor") != 0


def says_it_is_down(link: CrtpLink, report: LinkReport, onboard: bool) -> bool:
    """Also true of firmware that has no means of saying. Raises InUseError if it is flying."""
    if (bits := ask_state(link, report, onboard)) is None:
        if (values := read_logs(link, STATE)) is None:
            return False
        bits = logged_state(values)
    refuse_if_flying(bits)
    return True
