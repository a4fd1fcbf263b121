"""What the link process makes of the drones' own estimates, for the simulator's `Backend`."""

import math
from dataclasses import dataclass, field

import numpy as np

from cfswarm.backends.onboard.findings import onboard_findings
from cfswarm.backends.onboard.fixes import CONVERGENCE_LIMIT, Convergence, Fix, pose_frame
from cfswarm.backends.onboard.systems import POSITION_DECKS, accuracy_of, report_period, system_of
from cfswarm.core.arrays import Bools, Floats
from cfswarm.core.findings import Finding
from cfswarm.core.observation import PoseFrame
from cfswarm_sim.lab import Lab

_WAIT_STEP = 0.05  # s
_QUATERNION_STEP = math.sqrt(0.5) / 511
_LEAST_HALF = 2.0**-15  # the firmware sends anything smaller as a zero


def as_reported(fix: Fix) -> Fix:
    """In whole millimetres, with a compressed quaternion, and the variance as half a float."""
    x, y, z = (math.trunc(1000 * value) / 1000 for value in fix.position)
    turn = np.array([fix.qx, fix.qy, fix.qz, fix.qw])
    largest = np.abs(turn).argmax()
    turn = np.round(turn * np.sign(turn[largest]) / _QUATERNION_STEP) * _QUATERNION_STEP
    turn[largest] = 0.0
    turn[largest] = math.sqrt(1 - turn @ turn)
    qx, qy, qz, qw = turn.tolist()
    # Just above the least, it writes the bits of a normal half where they mean a subnormal one.
    variance = min(fix.deviation**2, max(2 * (fix.deviation**2 - _LEAST_HALF), 0.0))
    return fix._replace(x=x, y=y, z=z, qx=qx, qy=qy, qz=qz, qw=qw, deviation=math.sqrt(variance))


@dataclass
class _Feed:
    system: str
    accuracy: float
    period: float
    due: float = 0.0
    newest: Fix | None = None
    released: list[Fix] = field(default_factory=list)  # to ride on the next acknowledgement
    settling: Convergence | None = None  # after the last `reset`
    reset_at: float = 0.0


class Reports:
    def __init__(self, lab: Lab) -> None:
        self._lab, self._bodies = lab, len(lab.mission.bodies)
        self._feeds: dict[int, _Feed] = {}

    def connect(self, drones: list[int]) -> list[Finding]:
        """Resets these drones' estimates, and lets the time pass that they need to converge."""
        lab, findings, decks = self._lab, [], {}
        rates = {name: each.rate for each in lab.radio.rounds for name in each.uris}
        self._feeds = {}
        for i in drones:
            name = lab.mission.names[i]
            decks[i] = self._decks(i)
            on_udp = lab.positioning[i].system == "crazysim"
            if system := system_of(decks[i], "udp://" if on_udp else ""):
                accuracy = accuracy_of(system, lab.mission.drones[name].accuracy)
                self._feeds[i] = _Feed(system, accuracy, report_period(rates.get(name)))
                lab.parameters[i].set("kalman.resetEstimation", 1)
            else:
                findings += onboard_findings(name, system, decks[i], None, False)
        waits = {i: Convergence(feed.accuracy) for i, feed in self._feeds.items()}
        give_up = lab.time + CONVERGENCE_LIMIT
        while lab.time < give_up and not all(wait.reached for wait in waits.values()):
            lab.advance(lab.time + _WAIT_STEP)
            for i, wait in waits.items():
                wait.add(self._sample(i))
        for k, (i, wait) in enumerate(waits.items()):
            name, feed = lab.mission.names[i], self._feeds[i]
            findings += onboard_findings(name, feed.system, decks[i], wait.newest, wait.reached)
            feed.due = lab.time + feed.period * k / len(waits)
        return findings

    def reset(self, drone: int) -> None:
        """Of one drone's estimate in flight. Follow it with `settling_findings`."""
        if feed := self._feeds.get(drone):
            self._lab.parameters[drone].set("kalman.resetEstimation", 1)
            feed.settling, feed.reset_at = Convergence(feed.accuracy), self._lab.time
            feed.newest, feed.released = None, []

    def settling_findings(self, drone: int) -> list[Finding] | None:
        """None while its estimate may still converge."""
        lab, feed = self._lab, self._feeds.get(drone)
        if feed is None or (wait := feed.settling) is None:
            return []
        wait.add(self._sample(drone))
        if not wait.reached and lab.time < feed.reset_at + CONVERGENCE_LIMIT:
            return None
        name, decks = lab.mission.names[drone], self._decks(drone)
        return onboard_findings(name, feed.system, decks, wait.newest, wait.reached)

    def move(self, shift: Floats) -> None:
        """Displace the fixes that are under way by (n, 3) m."""
        for i, feed in self._feeds.items():
            x, y, z = shift[i].tolist()
            feed.released = [f._replace(x=f.x + x, y=f.y + y, z=f.z + z) for f in feed.released]

    def accuracy(self, drone: int) -> float:
        return self._feeds[drone].accuracy if drone in self._feeds else 0.0

    def receive(self, away: Bools) -> list[PoseFrame]:
        """Called on each tick, which is when a packet goes to each drone."""
        lab, frames = self._lab, []
        for i, feed in self._feeds.items():
            if away[i]:
                continue
            sampled = []
            if lab.time >= feed.due:
                ago = math.fmod(lab.time - feed.due, feed.period)
                feed.due = lab.time - ago + feed.period
                sampled = [self._sample(i, ago)]
            if feed.system != "crazysim":  # on a radio
                sampled, feed.released = feed.released, sampled
            for fix in sampled if lab.radio.alive[i] else ():
                fix = fix._replace(arrival=lab.time)
                frames.append(pose_frame(fix, i, self._bodies, feed.system, feed.accuracy))
        return frames

    def _decks(self, drone: int) -> list[str]:
        return [deck for deck in POSITION_DECKS if self._lab.parameters[drone].get(deck)]

    def _sample(self, drone: int, ago: float = 0.0) -> Fix:
        feed, fix = self._feeds[drone], self._lab.positioning[drone].fix(self._lab.time, ago)
        feed.newest = as_reported(fix).following(feed.newest)
        return feed.newest
