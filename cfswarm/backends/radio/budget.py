"""What the dongles' rounds mean for a mission: the findings of preflight."""

import math
from dataclasses import replace
from itertools import combinations, product

from cfswarm.backends.firmware.report import PERIOD
from cfswarm.backends.firmware.trajectory import TAIL_PACKETS, TAIL_PERIOD
from cfswarm.backends.onboard.systems import report_period
from cfswarm.backends.radio.rounds import (
    ONE_PACKET,
    Load,
    Round,
    carried_rate,
    overlap,
    plan_round,
    plan_rounds,
)
from cfswarm.core.findings import Finding
from cfswarm.mission.schema.control import HIGHEST_CHOSEN_RATE, LOWEST_RATE
from cfswarm.mission.schema.firmware_log import PER_PACKET
from cfswarm.mission.schema.mission import Mission

_REPORT_SHARE = 0.9  # of setpoints, whose answers may carry a report


def planned_rounds(mission: Mission, inline: bool = True) -> list[Round]:
    """With the reported timings, on dongles that have inline mode or lack it."""
    rounds = plan_rounds(mission.radio_uris, inline and mission.radio.driver != "cflib")
    return [replace(each, load=load_of(mission)) for each in rounds]


def load_of(mission: Mission) -> Load:
    """A trajectory takes two packets. Both are answered, so each report needs one of its own."""
    if mission.radio.on_link_loss == "fall":
        return ONE_PACKET
    tails = TAIL_PACKETS / TAIL_PERIOD
    if mission.onboard:  # they report on most ticks
        return Load(2 + _REPORT_SHARE, tails)
    return Load(2, tails + 1 / PERIOD + mission.firmware_log.packet_rate)


def check_radio_budget(mission: Mission) -> list[Finding]:
    """From the files alone, so it refuses only what no dongle could carry."""
    return check_rounds(mission, planned_rounds(mission))


def check_rounds(mission: Mission, rounds: list[Round]) -> list[Finding]:
    findings = []
    for each in rounds:
        findings += _rate_limits(mission, each) or _overfull(mission, each)
    return findings + _shared_channels(rounds) + _firmware_log(mission, rounds)


def update_advice(measured: Round, model: str) -> list[Finding]:
    """What inline mode would gain, for a dongle that our driver found to lack it."""
    if measured.inline:
        return []
    at_2m = {name: uri._replace(data_rate="2M") for name, uri in measured.uris.items()}
    updated = replace(plan_round(measured.dongle, at_2m, inline=True), load=measured.load)
    cause = (
        f"{_name(measured)} is a {model} without inline mode, the faster USB protocol: it "
        f"carries {measured.rate:.0f} setpoints a second to each drone, and with that mode would "
        f"carry about {updated.rate:.0f}"
    )
    mend = "update its firmware to 5.1 or later"
    if model == "Crazyradio PA":
        mend = "use a Crazyradio 2.0, and update its firmware to 5.1 or later"
    return [Finding(None, cause, mend, warning=True)] if updated.rate > measured.rate else []


def _needed_rate(mission: Mission) -> float:
    return mission.control.rate if mission.control.rate_is_given else LOWEST_RATE


def _name(each: Round) -> str:
    return f"radio dongle {each.dongle} ({', '.join(each.uris)})"


def _overfull(mission: Mission, each: Round) -> list[Finding]:
    rate, count = _needed_rate(mission), len(each.uris)
    if rate <= each.highest_rate + 1e-6:
        return []
    mends = _cheaper_settings(each)
    if each.rate >= LOWEST_RATE:
        most = math.floor(each.rate + 1e-6)
        leave_out = " or leave it out" * (most <= HIGHEST_CHOSEN_RATE)
        mends.append(f"set control.rate to {most} or less{leave_out}")
    fit = max(math.floor(count * each.budget / each.packets(rate) + 1e-6), 1)
    if fit < count:
        mends.append(f"spread them over {math.ceil(count / fit)} dongles, at most {fit} on each")
    if mission.radio.driver == "cflib":
        mends.append("remove `radio.driver: cflib`, which cannot use a dongle's inline mode")
    if mission.radio.on_link_loss == "land":
        mends.append("remove `radio.on_link_loss: land`, which takes over two packets a tick")
    budget = "measured budget" if each.measured else "budget"
    cause = (
        f"{_name(each)} needs {count * each.packets(rate):g} packets/s at {rate:g} Hz, "
        f"and its {budget} is {count * each.highest_budget:.0f}"
    )
    return [Finding(None, cause, ", or ".join(mends) or "move the drone nearer to the dongle")]


def _cheaper_settings(each: Round) -> list[str]:
    """The data rates and channels that lengthen this round."""
    mends = []
    if slow := sorted({uri.data_rate for uri in each.uris.values()} - {"2M"}):
        mends.append(f"set the drones and their uris to 2M in place of {' and '.join(slow)}")
    if not each.inline and len({uri.channel for uri in each.uris.values()}) > 1:
        mends.append("put the drones of one dongle on one channel")
    return mends


def _rate_limits(mission: Mission, each: Round) -> list[Finding]:
    """Either driver pauses for 1/rate_limit after each packet, on top of the round."""
    rate = _needed_rate(mission)
    round_time = max(plan_round(each.dongle, each.uris, each.inline).done.values())
    findings = []
    for name, uri in each.uris.items():
        if uri.rate_limit and (reached := each.ticks(1 / (1 / uri.rate_limit + round_time))) < rate:
            cause = (
                f"rate_limit={uri.rate_limit} lets about {reached:.0f} of {rate:g} "
                "setpoints a second through"
            )
            findings.append(Finding(name, cause, "remove ?rate_limit from its uri"))
    return findings


def _firmware_log(mission: Mission, rounds: list[Round]) -> list[Finding]:
    """A report rides on the answer to a setpoint. More of them would make the telemetry late."""
    asked, carried = mission.firmware_log.packet_rate, carried_rate(rounds)
    if not asked or carried is None:
        return []
    rate = mission.at_radio_rate(carried).control.rate
    period = report_period(carried) if mission.onboard else PERIOD
    if asked <= (free := max(_REPORT_SHARE * rate - 1 / period, 0)):
        return []
    cause = (
        f"`firmware_log` needs {asked:.3g} packets/s from each drone, and at {rate:g} Hz "
        f"the telemetry leaves {free:.3g}"
    )
    mend = f"lower its `rate`, or name fewer variables: a packet holds {PER_PACKET}"
    return [Finding(None, cause, mend)]


def _shared_channels(rounds: list[Round]) -> list[Finding]:
    findings = []
    for first, second in combinations(rounds, 2):
        pairs = product(first.uris.values(), second.uris.values())
        if clashes := {(a.channel, b.channel) for a, b in pairs if overlap(a, b)}:
            one, other = min(clashes)
            where = f"share channel {one}" if one == other else f"overlap on {one} and {other}"
            dongles = f"radio dongles {first.dongle} and {second.dongle}"
            mend = "give each dongle's drones a channel of their own, at least 2 from the others"
            cause = f"{dongles} {where}, so their packets collide"
            findings.append(Finding(None, cause, mend, warning=True))
    return findings
