"""The emulator's loop: one thread serves every socket and keeps the lab up with the wall clock."""

import json
import math
import selectors
import time
from collections.abc import Callable
from functools import partial
from typing import Any

from cfswarm.mission.schema.mission import Mission
from cfswarm_sim.emulator.board import Board
from cfswarm_sim.emulator.crtp import CrtpDrone
from cfswarm_sim.emulator.mocap import mocap_server
from cfswarm_sim.emulator.score import FlightScore, WireTiming
from cfswarm_sim.emulator.udp import UdpLinks
from cfswarm_sim.emulator.usb import RadioLinks, with_radio_uris
from cfswarm_sim.lab import Lab

_LONGEST_STEP = 0.01  # s
# After a longer stall the rest is skipped: the drones' watchdog must not fire for our own delay.
_LONGEST_CATCH_UP = 0.4  # s


class Emulator:
    """Listens from construction on, on free loopback ports; time passes only in `run`."""

    def __init__(self, mission: Mission, seed: int = 0, radio: bool = False) -> None:
        """With `radio` the drones are behind emulated dongles, and otherwise UDP peers."""
        lab = self.lab = Lab(with_radio_uris(mission) if radio else mission, seed)
        self._score = FlightScore(lab)
        self._timing = WireTiming(len(lab.drones), 1 / mission.control.rate)
        # The others round their time-outs up to a millisecond.
        self._selector = selectors.SelectSelector()
        self._mocap = mocap_server(lab.cameras, mission.sim, self._selector)
        self._boards = {}
        for i, name in enumerate(mission.drones):
            drone = CrtpDrone(lab, i)
            drone.on_setpoint = partial(self._timing.setpoint_received, i)
            self._boards[name] = Board(drone)
        self._links: RadioLinks | UdpLinks
        if radio:
            self._links = RadioLinks(lab, self._boards, self._selector, seed)
        else:
            self._links = UdpLinks(self._boards, self._selector)
        self._origin = 0.0
        self._longest_stall = 0.0

    @property
    def overrides(self) -> list[str]:
        """The `--set` values that point a mission at this lab."""
        drones, uris = self.lab.mission.drones, self._links.uris
        others = [f"mocap.{key}={value}" for key, value in self._mocap.mocap_section.items()]
        others = others * self.lab.mission.needs_mocap + self._links.overrides
        if not any(set(name) & set(".=[]*") for name in drones):
            return [f"drones.{name}.uri={uri}" for name, uri in uris.items()] + others
        # A dotted key cannot spell such a name, so the whole section is replaced.
        section = {
            name: drone.model_dump(exclude_defaults=True) | {"uri": uris[name]}
            for name, drone in drones.items()
        }
        return [f"drones={json.dumps(section, ensure_ascii=False)}", *others]

    def run(self, stopped: Callable[[], bool], duration: float = math.inf) -> None:
        lab = self.lab
        self._origin = time.monotonic() - lab.time
        end = time.monotonic() + duration
        while not stopped() and time.monotonic() < end:
            due = min(lab.cameras.next_arrival, lab.time + _LONGEST_STEP)
            ready = self._selector.select(max(due - self._now(), 0.0))
            behind = self._now() - due
            self._longest_stall = max(self._longest_stall, behind)
            self._origin += max(behind - _LONGEST_CATCH_UP, 0.0)
            for key, _ in ready:
                key.data(self._now())
            if behind >= 0:
                self._catch_up(self._now())

    def report(self) -> dict[str, Any]:
        stall: dict[str, Any] = {"longest_stall_ms": 1000 * self._longest_stall}
        report = self._score.report() | self._timing.report() | stall
        for i, (name, board) in enumerate(self._boards.items()):
            report["drones"][name] |= {
                "setpoints_per_s": self._timing.rate(i),
                "powered": board.powered,
                "overflows": board.overflows,
            }
        return report

    def close(self) -> None:
        self._links.close()
        self._mocap.close()
        self._selector.close()

    def _now(self) -> float:
        return time.monotonic() - self._origin

    def _catch_up(self, now: float) -> None:
        lab = self.lab
        swaps = lab.swaps.tolist()
        while lab.time < now:
            lab.advance(min(now, lab.time + 2 * _LONGEST_STEP))
            self._score.update()
        for board, before, after in zip(self._boards.values(), swaps, lab.swaps, strict=True):
            if after != before:
                board.power_up(now)
        for frame in lab.cameras.deliver(now):
            self._timing.frame_sent(self._now())
            self._mocap.publish(frame, now)
        self._links.update(now)
