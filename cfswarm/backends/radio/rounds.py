"""A round gives each drone of one dongle a setpoint. How long it takes sets the control rate.

A round has one packet for each drone; its telemetry rides back on the acknowledgements. Preflight
measures the rounds. The figures here are the reported ones, for where there is no dongle to
measure; benchmarks/radio.py checks them against both drivers.
"""

import itertools
import math
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from typing import NamedTuple

from cfswarm.mission.schema.uri import ANY_DONGLE, RadioUri

INLINE_PACKET_TIME = 0.001  # s
CONTROL_REQUEST_TIME = 0.0025  # s, for each change of address, channel or data rate in plain mode
_LONE_PACKET_TIME = 1 / 500  # s, in plain mode to a single drone
_PACKET_TIME_AFTER_REQUEST = 1 / 300 - CONTROL_REQUEST_TIME
# Seconds that a setpoint and its acknowledgement, about 400 bits, spend on air beyond 2M's.
EXTRA_AIR_TIME = {"250K": 0.0014, "1M": 0.0002, "2M": 0.0}
# Shares of a dongle's time for setpoints. The rest is for requests, and in a plan for resends.
_PLANNED_SHARE, _MEASURED_SHARE = 0.9, 0.95


class Load(NamedTuple):
    """The packets that one drone needs."""

    per_tick: float = 1.0
    per_second: float = 0.0  # beside those


ONE_PACKET = Load()


@dataclass(frozen=True)
class Round:
    dongle: str
    uris: Mapping[str, RadioUri]  # by drone, in the order of their turns
    done: Mapping[str, float]  # s from the start of the round until each has its setpoint
    inline: bool  # whether the driver and the dongle have inline mode
    measured: bool = False
    load: Load = ONE_PACKET

    @property
    def budget(self) -> float:
        """Packets a second for each drone, on which a flight may count."""
        return (_MEASURED_SHARE if self.measured else _PLANNED_SHARE) / max(self.done.values())

    @property
    def highest_budget(self) -> float:
        """Beyond this, setpoints are lost."""
        return self.budget / _MEASURED_SHARE if self.measured else self.budget

    @property
    def rate(self) -> float:
        """The control rate that a flight may choose."""
        return self.ticks(self.budget)

    @property
    def highest_rate(self) -> float:
        return self.ticks(self.highest_budget)

    def ticks(self, packets: float) -> float:
        """The control rate that so many packets a second give a drone."""
        return max((packets - self.load.per_second) / self.load.per_tick, 0.0)

    def packets(self, rate: float) -> float:
        """That each drone needs in a second, at this control rate."""
        return self.load.per_tick * rate + self.load.per_second

    def delay(self, drone: str) -> float:
        """Seconds by which this drone gets its setpoint after the first packet of a tick."""
        return self.load.per_tick * self.done[drone] - min(self.done.values())


def carried_rate(rounds: Iterable[Round]) -> float | None:
    """Setpoints a second that every drone can be given. None with no radio."""
    return min((each.rate for each in rounds), default=None)


def by_dongle(uris: Mapping[str, RadioUri]) -> dict[str, dict[str, RadioUri]]:
    groups: dict[str, dict[str, RadioUri]] = {}
    for name, uri in uris.items():
        groups.setdefault(uri.dongle, {})[name] = uri
    return groups


def plan_rounds(uris: Mapping[str, RadioUri], inline: bool) -> list[Round]:
    """With the reported timings, and a dongle for each channel that `*` is used on."""
    named = {uri.dongle for uri in uris.values()}
    free = (name for name in map(str, itertools.count()) if name not in named)
    dongles = dict.fromkeys(itertools.islice(free, len(_clusters(uris.values()))), inline)
    groups = by_dongle(spread(uris, dongles))
    return [plan_round(dongle, links, inline) for dongle, links in groups.items()]


def plan_round(dongle: str, uris: Mapping[str, RadioUri], inline: bool) -> Round:
    links = list(uris.values())
    previous = [links[-1], *links[:-1]]
    times = (_packet_time(uri, last, inline) for uri, last in zip(links, previous, strict=True))
    return Round(dongle, uris, dict(zip(uris, itertools.accumulate(times), strict=True)), inline)


def _packet_time(uri: RadioUri, last: RadioUri, inline: bool) -> float:
    """To send to `uri` after `last`. Inline mode works only at 2M."""
    if inline and uri.data_rate == "2M":  # after a plain packet, the rate and the mode are set
        return INLINE_PACKET_TIME + 2 * CONTROL_REQUEST_TIME * (last.data_rate != "2M")
    after_inline = inline and last.data_rate == "2M"
    requests = sum(
        after_inline or getattr(uri, setting) != getattr(last, setting)
        for setting in ("channel", "data_rate", "address")
    )
    packet = _PACKET_TIME_AFTER_REQUEST if requests else _LONE_PACKET_TIME
    return requests * CONTROL_REQUEST_TIME + packet + EXTRA_AIR_TIME[uri.data_rate]


def overlap(one: RadioUri, other: RadioUri) -> bool:
    """Whether two dongles that send to these would jam each other: they do not listen first.
    Channels are 1 MHz apart, and a 2M signal is 2 MHz wide."""
    width = 2 if "2M" in (one.data_rate, other.data_rate) else 1
    return abs(one.channel - other.channel) < width


def spread(
    uris: Mapping[str, RadioUri],
    dongles: Mapping[str, bool],
    reaches: Callable[[str, RadioUri], bool] = lambda dongle, uri: True,
) -> dict[str, RadioUri]:
    """Put one of `dongles` (name: has inline mode) for each `*`. Drones whose channels overlap
    stay together. The largest such group chooses first, the dongle whose round stays shortest."""
    placed = {name: uri for name, uri in uris.items() if uri.dongle != ANY_DONGLE}

    def round_time(dongle: str, group: dict[str, RadioUri]) -> float:
        if not all(reaches(dongle, uri) for uri in group.values()):
            return math.inf
        sharing = by_dongle(placed).get(dongle, {}) | group
        return max(plan_round(dongle, sharing, dongles[dongle]).done.values())

    for cluster in sorted(_clusters(uris.values()), key=len, reverse=True):
        group = {n: uri for n, uri in uris.items() if uri in cluster and n not in placed}
        if group:
            dongle = next((uri.dongle for uri in cluster if uri.dongle != ANY_DONGLE), None)
            dongle = dongle or min(dongles, key=lambda each: round_time(each, group))
            placed |= {name: uri._replace(dongle=dongle) for name, uri in group.items()}
    return {name: placed[name] for name in uris}


def _clusters(uris: Iterable[RadioUri]) -> list[list[RadioUri]]:
    clusters: list[list[RadioUri]] = []
    for uri in sorted(uris, key=lambda uri: uri.channel):
        if clusters and any(overlap(uri, other) for other in clusters[-1]):
            clusters[-1].append(uri)
        else:
            clusters.append([uri])
    return clusters
