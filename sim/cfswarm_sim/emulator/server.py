"""The emulator's loop: one thread serves every socket and keeps the lab up with the wall clock."""

import json
import math
import selectors
import time
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from typing import Any

from cfswarm.mission.schema.mission import Mission
from cfswarm_sim.emulator.crtp import CrtpDrone
from cfswarm_sim.emulator.loopback import LOOPBACK, loopback_socket
from cfswarm_sim.emulator.mocap import mocap_server
from cfswarm_sim.emulator.score import FlightScore, WireTiming
from cfswarm_sim.lab import Lab

_LONGEST_STEP = 0.01  # s
# After a longer stall the rest is skipped: the drones' watchdog must not fire for our own delay.
_LONGEST_CATCH_UP = 0.4  # s
_NULL_PACKET = 0xF3
_MOST_PACKETS_AT_ONCE = 64


class _UdpDrone:
    """One packet to a datagram, as cflib's UDP driver sends them. It answers whoever spoke last."""

    def __init__(self, drone: CrtpDrone) -> None:
        self.drone, self.socket = drone, loopback_socket()
        self._peer: tuple[str, int] | None = None

    def answer(self, now: float) -> None:
        for _ in range(_MOST_PACKETS_AT_ONCE):
            try:
                packet, peer = self.socket.recvfrom(64)
            except OSError:
                return
            if packet and packet[0] & _NULL_PACKET == _NULL_PACKET:
                # A scan. It must not draw the log stream away from a flight.
                self._send([b"\xff"] * self.drone.reachable, peer)
            else:
                self._peer = peer
                self._send(self.drone.handle(packet, now), peer)

    def stream_logs(self) -> None:
        if self._peer:
            self._send(self.drone.poll(), self._peer)

    def _send(self, packets: list[bytes], peer: tuple[str, int]) -> None:
        for packet in packets:
            with suppress(OSError):
                self.socket.sendto(packet, peer)


class Emulator:
    """Listens from construction on, on free loopback ports; time passes only in `run`."""

    def __init__(self, mission: Mission, seed: int = 0) -> None:
        lab = self.lab = Lab(mission, seed)
        self._score = FlightScore(lab)
        self._timing = WireTiming(len(lab.drones), 1 / mission.control.rate)
        self._drones = [_UdpDrone(CrtpDrone(lab, i)) for i in range(len(lab.drones))]
        # The others round their time-outs up to a millisecond.
        self._selector = selectors.SelectSelector()
        self._mocap = mocap_server(lab.cameras, mission.sim, self._selector)
        for i, peer in enumerate(self._drones):
            self._selector.register(peer.socket, selectors.EVENT_READ, peer.answer)
            peer.drone.on_setpoint = partial(self._timing.setpoint_received, i)
        self._origin = 0.0
        self._longest_stall = 0.0

    @property
    def overrides(self) -> list[str]:
        """The `--set` values that point a mission at this lab."""
        drones = self.lab.mission.drones
        uris = {
            name: f"udp://{LOOPBACK}:{peer.socket.getsockname()[1]}"
            for name, peer in zip(drones, self._drones, strict=True)
        }
        mocap = [f"mocap.{key}={value}" for key, value in self._mocap.mocap_section.items()]
        if not any(set(name) & set(".=[]*") for name in drones):
            return [f"drones.{name}.uri={uri}" for name, uri in uris.items()] + mocap
        # A dotted key cannot spell such a name, so the whole section is replaced.
        section = {
            name: drone.model_dump(exclude_defaults=True) | {"uri": uris[name]}
            for name, drone in drones.items()
        }
        return [f"drones={json.dumps(section, ensure_ascii=False)}", *mocap]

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
        stall = {"longest_stall_ms": 1000 * self._longest_stall}
        return self._score.report() | self._timing.report() | stall

    def close(self) -> None:
        self._mocap.close()
        self._selector.close()
        for peer in self._drones:
            peer.socket.close()

    def _now(self) -> float:
        return time.monotonic() - self._origin

    def _catch_up(self, now: float) -> None:
        lab = self.lab
        while lab.time < now:
            lab.advance(min(now, lab.time + 2 * _LONGEST_STEP))
            self._score.update()
        for frame in lab.cameras.deliver(now):
            self._timing.frame_sent(self._now())
            self._mocap.publish(frame, now)
        for peer in self._drones:
            peer.stream_logs()
