"""Looking after drones outside a flight: find them, read their state, restart, switch off.

Nothing here sends a setpoint or changes a parameter.
"""

import logging
import time
from collections.abc import Callable, Collection, Iterator, Mapping
from contextlib import closing, suppress
from typing import Any

from cflib.crtp.crtpstack import CRTPPacket
from cflib.crtp.radiodriver import RadioDriver, RadioManager
from cflib.utils.power_switch import PowerSwitch

from cfswarm.backends.firmware.claims import Claims
from cfswarm.backends.firmware.connect import check_self_test, identify, note_failure
from cfswarm.backends.firmware.crtp import PING, CrtpLink, InUseError, LinkError, NoDongleError
from cfswarm.backends.firmware.findings import dongle_mend, self_test_finding
from cfswarm.backends.firmware.high_level import put_back_gains
from cfswarm.backends.firmware.links import Links
from cfswarm.backends.firmware.log_block import Wanted
from cfswarm.backends.firmware.params import read_decks, read_param
from cfswarm.backends.firmware.report import LinkReport
from cfswarm.backends.firmware.state import (
    STATE,
    ask_state,
    logged_state,
    read_logs,
    refuse_if_flying,
)
from cfswarm.backends.firmware.telemetry import QUANTITIES
from cfswarm.backends.firmware.vehicle import BIG_QUAD_DECK
from cfswarm.backends.radio.outbox import NULL_PACKET
from cfswarm.backends.radio.remote_usb import use_emulated_dongles
from cfswarm.backends.radio.scheduler import describe
from cfswarm.core.observation import Supervisor
from cfswarm.mission.schema.radio import RadioSettings
from cfswarm.mission.schema.uri import parse_radio_uri
from cfswarm.supervision.checks.health import READY

Result = dict[str, Any]  # its "error" is None if all went well

_POWER_OFF_TIME = 1.0  # s
_BOOT_SILENCE = 3.0  # s; packets that arrive while a drone starts can overflow its input queue
_BOOT_LIMIT = 6.0  # s after that
_REARMING_TIME = 0.1  # s
_PINGS = 20
_WANTED: Wanted = {"battery": QUANTITIES["battery"], **STATE, "strength": {"radio.rssi": 1}}

logging.getLogger("cflib").setLevel(logging.CRITICAL)


def scan_radio(addresses: list[str], radio: RadioSettings) -> Iterator[str]:
    """The uris that answer to these addresses, on every channel and data rate of dongle 0.

    Raises LinkError if the dongle cannot be had, or at the end if an address was in use.
    """
    if radio.emulator_port:
        use_emulated_dongles(radio.emulator_port)
    skipped = []
    with closing(Claims(radio.emulator_port)) as claims, closing(_scanner(claims)):
        for address in addresses:
            try:
                claims.take_address(address)
            except InUseError as error:
                skipped.append(_in_use(error))
                continue
            for uri, _ in RadioDriver().scan_interface(int(address, 16)):
                yield str(parse_radio_uri(uri))
    if skipped:
        raise LinkError("\n".join(skipped))


def _scanner(claims: Claims) -> Any:
    try:
        claims.take_dongle("0")
        return RadioManager.open(0)
    except InUseError as error:
        raise LinkError(_in_use(error)) from error
    except Exception as error:  # cflib raises plain Exception
        raise NoDongleError(_no_dongle(describe(error))) from error


class Fleet:
    """Acts on all drones at once, in bounded time. Results are in the order given."""

    def __init__(
        self, uris: Mapping[str, str | None], radio: RadioSettings, onboard: Collection[str] = ()
    ):
        self._uris, self._onboard = uris, onboard
        given = {name: uri for name, uri in uris.items() if uri}
        self._links = Links(given, radio.driver, radio.emulator_port)

    def in_use(self) -> dict[str, str]:
        """Those that another command has, each with the cause and the mend."""
        return {name: _in_use(link.in_use) for name, link in self._links.items() if link.in_use}

    def probe(self) -> dict[str, Result]:
        return self._for_each(lambda link, _: {} if _answers(link, 1.0) else {"error": "no answer"})

    def status(self) -> dict[str, Result]:
        return self._for_each(_status, then=self._add_link_figures)

    def reboot(self, force: bool) -> dict[str, Result]:
        return self._for_each(lambda link, onboard: _reboot(link, onboard, force))

    def switch_off(self, force: bool) -> dict[str, Result]:
        return self._for_each(lambda link, onboard: _switch_off(link, onboard, force))

    def _for_each(
        self,
        action: Callable[[CrtpLink, bool], Result],
        then: Callable[[dict[str, Result]], None] = lambda results: None,
    ) -> dict[str, Result]:
        """`then` sees the results of those that succeeded, whose links are still open."""
        links = self._links

        def act(name: str) -> Result:
            links[name].open()
            try:
                return action(links[name], name in self._onboard)
            except InUseError:
                links[name].close()  # at once, and not when the others are done
                raise

        with closing(links):
            results, errors = links.for_each(act, links)
            links.for_each(lambda name: links[name].close(), errors)
            then(results)
        results |= {name: {"error": _explain(links[name], e)} for name, e in errors.items()}
        return {
            name: {"uri": uri, "error": None} | results.get(name, {"error": "it has no uri"})
            for name, uri in self._uris.items()
        }

    def _add_link_figures(self, results: dict[str, Result]) -> None:
        """A radio link's rate is what it gets when all that share its dongle take turns."""
        times = self._links.time_rounds(NULL_PACKET)
        dongles = {name: radio.dongle for name in times if (radio := self._links[name].radio)}
        for name, dongle in dongles.items():
            link, result = self._links[name], results[name]
            round_time = max(times[other] for other in times if dongles[other] == dongle)
            result |= {"dongle": int(dongle), "packets_per_s": round(1 / round_time)}
            result["link_quality"] = round(link.quality or 0, 2)
            if strength := link.statistics.get("downlink_rssi"):
                result["rssi_dbm"] = -round(strength)


def _status(link: CrtpLink, onboard: bool) -> Result:
    report = LinkReport()
    identify(link, report)
    refuse_if_flying(bits := ask_state(link, report, onboard))
    values = read_logs(link, _WANTED) or {}
    if bits is None:
        refuse_if_flying(bits := logged_state(values))
        bits = bits if "supervisor" in values else None  # up to 2023.02 it says no more than that
    if bits is not None and not bits & READY:
        # From 2025.02 a standing drone disarms for 40 ms in every 30 s, and then arms itself again.
        time.sleep(_REARMING_TIME)
        refuse_if_flying(bits := _state(link, onboard) or bits)
    try:
        check_self_test(link, report)
    except LinkError:
        if report.self_test_failed:
            raise LinkError(self_test_finding("", report.console).cause) from None
        raise
    put_back_gains(link, report)
    battery, strength = values.get("battery"), values.get("strength")
    flags = [flag.name.lower() for flag in Supervisor if flag.name and (bits or 0) & flag]
    return {
        "device": report.device,
        "firmware": report.release,
        "protocol": report.protocol,
        "battery_v": None if battery is None else round(battery, 3),
        "state": None if bits is None else flags,
        "supervisor": bits,
        "decks": read_decks(link),
        "big_quad": bool(read_param(link, BIG_QUAD_DECK)),
        "gains_left": report.gains_left,
        "dongle": None,
        "rssi_dbm": -round(strength) if strength else None,  # as the drone hears the dongle
    } | ({} if link.radio else _ping_figures(link))


def _ping_figures(link: CrtpLink) -> Result:
    """UDP has no acknowledgements to count."""
    start = time.monotonic()
    pings = (PING._replace(data=bytes([number]), echoed=1) for number in range(_PINGS))
    answered = sum(link.ask(ping, 0.1) is not None for ping in pings)
    rate = answered / (time.monotonic() - start)
    return {"link_quality": answered / _PINGS, "packets_per_s": round(rate)}


def _reboot(link: CrtpLink, onboard: bool, force: bool) -> Result:
    """Power-cycle the flight controller and its decks, which clears a lock."""
    _make_sure_it_is_down(link, onboard, force)
    if not _switch(link, PowerSwitch.BOOTLOADER_CMD_SYSOFF):
        raise LinkError("no answer")
    time.sleep(_POWER_OFF_TIME)
    _switch(link, PowerSwitch.BOOTLOADER_CMD_SYSON)
    link.close()
    time.sleep(_BOOT_SILENCE)
    link.open()
    if link.ask(PING, _BOOT_LIMIT, eagerly=False) is None:
        raise LinkError("it has not come back from the restart")
    if (_state(link, onboard) or 0) & Supervisor.LOCKED:
        raise LinkError("it is still locked, so it did not restart")
    return {}


def _switch_off(link: CrtpLink, onboard: bool, force: bool) -> Result:
    """As the power button does: only that button turns the drone on again."""
    _make_sure_it_is_down(link, onboard, force)
    if not _switch(link, PowerSwitch.BOOTLOADER_CMD_ALLOFF) and force:
        raise LinkError("no answer")
    time.sleep(0.2)
    link.receive()  # what it sent before
    return {"error": "it still answers"} if _answers(link, 0.5) else {}


def _switch(link: CrtpLink, command: int) -> bool:
    """The radio chip obeys these itself, and does not check for flight."""
    link.send_packet(CRTPPacket(0xFF, bytes([0xFE, command])))
    return link.flush(1.0)


def _answers(link: CrtpLink, patience: float) -> bool:
    with suppress(LinkError):
        return link.ask(PING, patience) is not None
    return False


def _make_sure_it_is_down(link: CrtpLink, onboard: bool, force: bool) -> None:
    answers = _answers(link, 1.0)
    bits = _state(link, onboard) if answers else None
    if bits is None and not force:
        cause = "it does not say whether it is flying" if answers else "no answer"
        raise LinkError(f"{cause}, so it was left alone; if it is on the floor, give --force")
    refuse_if_flying(bits)


def _state(link: CrtpLink, onboard: bool) -> int | None:
    try:
        bits = ask_state(link, LinkReport(), onboard)
        return logged_state(read_logs(link, STATE) or {}) if bits is None else bits
    except InUseError:
        raise
    except LinkError:
        return None


def _explain(link: CrtpLink, error: Exception) -> str:
    if isinstance(error, InUseError):
        return _in_use(error)
    report = LinkReport()
    note_failure(link, error, report)
    return _no_dongle(report.failure) if report.no_dongle else report.dongle_lacks or report.failure


def _in_use(error: InUseError) -> str:
    return f"{error}; {error.mend}"


def _no_dongle(failure: str) -> str:
    return f"no Crazyradio dongle: {failure}; {dongle_mend(failure)}"
