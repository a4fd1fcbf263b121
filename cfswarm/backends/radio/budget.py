"""Whether the dongles can carry the mission's setpoints.

A drone costs one packet per setpoint; its telemetry rides back on the acknowledgements.
benchmarks/radio.py checks these figures against cflib's radio driver.
"""

import math
from itertools import combinations

from cfswarm.backends.radio.uri import RadioUri, parse_radio_uri
from cfswarm.core.findings import Finding
from cfswarm.mission.schema.mission import Mission

SINGLE_LINK_PACKETS = 500  # a second, reported for a dongle with one drone
SHARED_PACKETS = 300  # a second, reported for a dongle that changes address between packets
SWITCH_TIME = 0.0025  # s, reported for each change of address
_USABLE = 0.9  # the rest is kept for resends, arming and stops
_LOWEST_RATE = 25  # Hz, the least that `control.rate` allows
# Seconds that a setpoint and its acknowledgement, about 400 bits, spend on air beyond 2M's.
_EXTRA_AIR_TIME = {"1M": 0.0002, "250K": 0.0014}


def packet_budget(drones: int, data_rate: str = "2M") -> int:
    """Setpoints a second that one dongle can be planned to carry, over all its drones."""
    packets = SINGLE_LINK_PACKETS if drones == 1 else SHARED_PACKETS
    return round(_USABLE / (1 / packets + _EXTRA_AIR_TIME.get(data_rate, 0.0)))


def drones_per_dongle(rate: float, data_rate: str = "2M") -> int:
    shared = int(packet_budget(2, data_rate) / rate)
    return shared if shared > 1 else int(rate <= packet_budget(1, data_rate))


def check_radio_budget(mission: Mission) -> list[Finding]:
    rate = mission.control.rate
    dongles: dict[str, dict[str, RadioUri]] = {}
    for name, drone in mission.drones.items():
        if uri := parse_radio_uri(drone.uri):
            dongles.setdefault(uri.dongle, {})[name] = uri
    findings = []
    for dongle, links in dongles.items():
        findings += _overfull(dongle, links, rate)
        findings += _rate_limits(links, rate)
    return findings + _shared_channels(dongles)


def _overfull(dongle: str, links: dict[str, RadioUri], rate: float) -> list[Finding]:
    count = len(links)
    data_rate = min((u.data_rate for u in links.values()), key=lambda r: packet_budget(count, r))
    budget = packet_budget(count, data_rate)
    # Changing channel is a USB request like changing address, so it is taken to cost as much.
    several_channels = len({uri.channel for uri in links.values()}) > 1
    if several_channels:
        budget = round(_USABLE / (_USABLE / budget + SWITCH_TIME))
    if count * rate <= budget:
        return []
    mends = []
    if several_channels:
        mends.append("put the drones of one dongle on one channel")
    if budget // count >= _LOWEST_RATE:
        mends.append(f"set control.rate to {budget // count} or less")
    if each := drones_per_dongle(rate, data_rate):
        dongles = math.ceil(count / each)
        if dongles > 1:
            mends.append(f"spread them over {dongles} dongles, at most {each} on each")
    cause = (
        f"radio dongle {dongle} ({', '.join(links)}) needs {count * rate:g} packets/s "
        f"at {rate:g} Hz, and its budget is {budget}"
    )
    return [Finding(None, cause, ", or ".join(mends))]


def _rate_limits(links: dict[str, RadioUri], rate: float) -> list[Finding]:
    """cflib sleeps 1/rate_limit after each packet, on top of the time that the packet takes."""
    packet_time = len(links) / packet_budget(len(links))
    findings = []
    for name, uri in links.items():
        if uri.rate_limit and (reached := 1 / (1 / abs(uri.rate_limit) + packet_time)) < rate:
            cause = (
                f"rate_limit={uri.rate_limit} lets about {reached:.0f} of {rate:g} "
                "setpoints a second through"
            )
            findings.append(Finding(name, cause, "remove ?rate_limit from its uri"))
    return findings


def _shared_channels(dongles: dict[str, dict[str, RadioUri]]) -> list[Finding]:
    findings = []
    for (first, ours), (second, theirs) in combinations(dongles.items(), 2):
        # Channels are 1 MHz apart, and a 2M signal is 2 MHz wide.
        clashes = {
            (a.channel, b.channel)
            for a in ours.values()
            for b in theirs.values()
            if abs(a.channel - b.channel) < (2 if "2M" in (a.data_rate, b.data_rate) else 1)
        }
        if clashes:
            one, other = min(clashes)
            where = f"share channel {one}" if one == other else f"overlap on {one} and {other}"
            cause = f"radio dongles {first} and {second} {where}, so their packets collide"
            mend = "give each dongle's drones a channel of their own, at least 2 from the others"
            findings.append(Finding(None, cause, mend, warning=True))
    return findings
