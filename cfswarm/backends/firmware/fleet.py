"""Looking after drones outside a flight: find them, read their state, restart, switch off.

Nothing here sends a setpoint or changes a parameter.
"""

import logging
import math
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import closing, suppress
from typing import Any

import cflib.crtp
from cflib.crtp.radiodriver import RadioDriver, RadioManager
from cflib.utils.power_switch import PowerSwitch

from cfswarm.backends.firmware.crtp import CrtpLink, LinkError, NoDongleError
from cfswarm.backends.firmware.drone import connect_drone
from cfswarm.backends.firmware.findings import dongle_mend
from cfswarm.backends.firmware.telemetry import ASK_STATE, PING
from cfswarm.backends.radio.uri import parse_radio_uri
from cfswarm.backends.radio.wire import CONNECT_LIMIT, LinkReport
from cfswarm.core.observation import Supervisor

Result = dict[str, Any]  # its "error" is None if all went well

_BOOT_LIMIT = 6.0  # s

logging.getLogger("cflib").setLevel(logging.CRITICAL)
cflib.crtp.init_drivers()  # PowerSwitch finds its driver among these


def scan_radio(addresses: list[str]) -> Iterator[str]:
    """The uris that answer to these addresses, on every channel and data rate of dongle 0."""
    try:
        dongle = RadioManager.open(0)
    except Exception as error:  # cflib raises plain Exception
        raise NoDongleError(_no_dongle(str(error))) from error
    with closing(dongle):
        for address in addresses:
            for uri, _ in RadioDriver().scan_interface(int(address, 16)):
                yield str(parse_radio_uri(uri))


def probe(uri: str) -> Result:
    return {"error": None if _answers(uri, 1.0) else "no answer"}


def status(uri: str) -> Result:
    _refuse_if_flying(uri)  # connecting would end the telemetry of whoever flies it
    report = LinkReport()
    drone = connect_drone(uri, None, report)
    if drone is None:
        raise LinkError(report.failure)
    drone.link.close()
    battery, bits = drone.telemetry.values["battery"], drone.telemetry.supervisor
    return {
        "error": None,
        "device": report.device,
        "firmware": report.release,
        "protocol": report.protocol,
        "battery_v": round(battery, 2) if math.isfinite(battery) else None,
        "state": None
        if bits is None
        else [f.name.lower() for f in Supervisor if f.name and bits & f],
    }


def reboot(uri: str) -> Result:
    """Power-cycle the flight controller and its decks, which clears a lock."""
    _switch(uri, PowerSwitch.stm_power_cycle)
    if not _answers(uri, _BOOT_LIMIT):
        raise LinkError("it has not come back from the restart")
    if _supervisor(uri) & Supervisor.LOCKED:
        raise LinkError("it is still locked, so it did not restart")
    return {"error": None}


def switch_off(uri: str) -> Result:
    """As the power button does: only that button turns the drone on again."""
    _switch(uri, PowerSwitch.platform_power_down)
    time.sleep(0.2)
    return {"error": "it still answers" if _answers(uri, 0.5) else None}


def for_each(uris: dict[str, str | None], action: Callable[[str], Result]) -> dict[str, Result]:
    """Act on all drones at once, in bounded time. Results are in the order given."""
    results: dict[str, Result] = {
        name: {"uri": uri, "error": f"no result in {CONNECT_LIMIT:g} s" if uri else "it has no uri"}
        for name, uri in uris.items()
    }

    def act(name: str, uri: str) -> None:
        try:
            result = action(uri)
        except NoDongleError as error:
            result = {"error": _no_dongle(str(error))}
        except Exception as error:  # cflib raises plain Exception
            result = {"error": str(error)}
        results[name] = {"uri": uri, **result}

    threads = [
        threading.Thread(target=act, args=(name, uri), daemon=True)
        for name, uri in uris.items()
        if uri
    ]
    for thread in threads:
        thread.start()
    give_up = time.monotonic() + CONNECT_LIMIT
    for thread in threads:
        thread.join(max(give_up - time.monotonic(), 0))
    return results.copy()


def _switch(uri: str, command: Callable[[PowerSwitch], None]) -> None:
    _refuse_if_flying(uri)
    radio = parse_radio_uri(uri)
    with closing(PowerSwitch(str(radio._replace(rate_limit=None) if radio else uri))) as switch:
        command(switch)


def _answers(uri: str, patience: float) -> bool:
    with closing(CrtpLink(uri)) as link, suppress(LinkError):
        return link.ask(PING, patience) is not None
    return False


def _supervisor(uri: str) -> int:
    """Its bits, or 0 if it does not say: older firmware cannot, nor can a hung one."""
    with closing(CrtpLink(uri)) as link:
        reply = link.ask(ASK_STATE, 0.7)
    return int.from_bytes(reply[1:3], "little") if reply else 0


def _refuse_if_flying(uri: str) -> None:
    bits = _supervisor(uri)
    if bits & Supervisor.FLYING and not bits & (Supervisor.LOCKED | Supervisor.CRASHED):
        raise LinkError("it is flying, so it was left alone")


def _no_dongle(failure: str) -> str:
    return f"{failure}; {dongle_mend(failure)}"
