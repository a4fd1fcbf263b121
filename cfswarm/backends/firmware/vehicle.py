"""Whether a drone's firmware can be flown, and whether it is the vehicle of its airframe file.

Flights, `fleet status` and the simulator all judge by this, so nothing here needs cflib.
"""

import re
from collections.abc import Iterator

from cfswarm.backends.firmware.report import LinkReport
from cfswarm.core.findings import Finding
from cfswarm.mission.schema.airframe import (
    BIG_QUAD,
    BRUSHED,
    BRUSHLESS,
    SUPERVISOR_SINCE,
    Airframe,
    protocol_of,
    release_number,
)

BIG_QUAD_DECK = "deck.bcBigQuad"
FLASH_IT = "flash 2023.06 or later"
_BRUSHLESS_THRUST_SINCE = "2025.12"
_SIMULATOR = re.compile("SITL|Simulat|in-the-loop", re.IGNORECASE)  # builds for a computer


def vehicle_findings(name: str, airframe: Airframe, report: LinkReport) -> list[Finding]:
    # CrazySim gives no device name. No propeller turns there, whatever the airframe.
    unnamed_simulator = not report.device and report.uri.startswith("udp://")
    is_real = not (unnamed_simulator or _SIMULATOR.search(report.device))
    findings = [*_misfit(name, airframe, report)] if is_real else []
    return [*findings, *_too_old(name, report)]


def _misfit(name: str, airframe: Airframe, report: LinkReport) -> Iterator[Finding]:
    device = BIG_QUAD if report.big_quad else report.device
    if not device:  # every release does, so the answer was lost
        cause = "it did not say what kind of vehicle it is"
        yield Finding(name, cause, "try again, and move the dongle nearer if its link is weak")
    elif device.lower() not in map(str.lower, airframe.fits):
        cause = f"it is a {device}, which its airframe {airframe.name} is not"
        mend = (
            "correct its airframe or its uri: the thrust would be far off. If the file's figures "
            f'are truly this vehicle\'s, give it `devices: ["{device}"]`'
        )
        # Brushed firmware can be built to need arming, and then such a file may be right.
        plausible = not airframe.devices and device in BRUSHED and report.auto_arms is False
        yield Finding(name, cause, mend, warning=plausible)
    elif report.auto_arms is False and not airframe.needs_arming:
        cause = f"it needs arming, as larger vehicles do, but its airframe {airframe.name} does not"
        mend = (
            "correct its airframe or its uri. If only its firmware was built that way, "
            "give the airframe file `needs_arming: true`"
        )
        yield Finding(name, cause, mend)


def _too_old(name: str, report: LinkReport) -> Iterator[Finding]:
    """The protocol tells more surely than the release, which in a fork may be any old tag."""
    release, protocol = release_number(report.release), report.protocol
    protocol = protocol_of(report.release) if protocol is None else protocol
    build = report.release if release else f"with protocol {protocol}"
    needed = release_number(_BRUSHLESS_THRUST_SINCE) or ()
    if report.device == BRUSHLESS and (
        protocol < protocol_of(_BRUSHLESS_THRUST_SINCE) or (release and release < needed)
    ):
        cause = f"Brushless firmware {build} takes raw PWM, which has no thrust scale"
        yield Finding(name, cause, f"flash release {_BRUSHLESS_THRUST_SINCE} or later")
    elif protocol < SUPERVISOR_SINCE:
        cause = f"its firmware {build} stops the motors after a gap of 0.5 s in the setpoints"
        yield Finding(name, cause, FLASH_IT)
    elif release is None:
        cause = "its firmware names no release, so the newest thrust scale is assumed"
        mend = "flash a release, or check the scale with `cfswarm identify`"
        yield Finding(name, cause, mend, warning=True)
