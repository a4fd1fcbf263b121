"""Motion capture: when frames are exposed and delivered, and what faults do to them."""

import math
from collections import deque
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import cycle

import numpy as np
from numpy.random import Generator

from cfswarm.core.arrays import Bools, Floats
from cfswarm.core.frames import points_to_stream, to_stream
from cfswarm.mission.schema.mission import Mission, Mocap
from cfswarm.mission.schema.sim import SimBody
from cfswarm.mission.schema.sim_faults import Fault
from cfswarm_sim.bodies import MovingBody
from cfswarm_sim.cloud import Cloud, MarkerCloud
from cfswarm_sim.plant.body import multiply

_EXTRA_BODIES = {"wand": (0.3, -0.4, 0.9), "calibration_square": (0.0, 0.0, 0.02)}
_CLOCK_ORIGIN, _CLOCK_RATE = 86_400.0, 1 + 50e-6  # the cameras' clock against the lab's
_HALF_ANGLES = np.array([1, 1, 1, 0.5, 0.5, 0.5, 0.5])  # from m and rad to a pose's numbers
_MARKER_REACH = 0.2  # m from a body to its furthest marker
_ONE_FRAME = ("body_jump", "body_flip")


@dataclass(slots=True)
class StreamFrame:
    """A frame in the stream's own axes, units and quaternion order. Rows follow `Cameras.names`."""

    number: int | None  # None, like `stamp`, if the stream does not give it
    stamp: float | None  # of the exposure, s on the cameras' own clock
    arrival: float
    position: Floats  # (bodies, 3)
    quaternion: Floats  # (bodies, 4)
    tracked: Bools | None = None  # None: all
    order: list[int] | None = None  # the rows in the order in which they are sent
    cloud: Cloud | None = None  # None unless a drone is tracked by markers
    recorded: bool = False  # the software would say that it plays a recording back

    def tracked_rows(self) -> list[int]:
        rows = self.order or range(len(self.position))
        return [row for row in rows if self.tracked is None or self.tracked[row]]


def _turned(quaternion: Floats, axis: int, angle_deg: float) -> Floats:
    """(k, 4) attitudes of bodies whose frames are turned about their own `axis`."""
    half = math.radians(angle_deg) / 2
    about = np.eye(3)[axis] * math.sin(half)
    vector, scalar = quaternion[:, :3], quaternion[:, 3:]
    return np.hstack(
        [
            math.cos(half) * vector + scalar * about + np.cross(vector, about),
            math.cos(half) * scalar - vector[:, axis : axis + 1] * about[axis],
        ]
    )


class Cameras:
    def __init__(self, mission: Mission, rng: Generator) -> None:
        sim = self._sim = mission.sim
        self._rng = rng
        self._drones, self._needed = mission.names, mission.needs_mocap
        self.declared = mission.mocap or Mocap.model_validate({"type": "optitrack"})
        drawn = self.declared.latency * rng.uniform(0.7, 1.3)
        self.delay = drawn if sim.mocap_delay is None else sim.mocap_delay
        self._first_exposure = rng.uniform(0, 1) / sim.mocap_rate * (not sim.ideal)
        self._noise = np.array([sim.mocap_noise] * 3 + [math.radians(sim.mocap_noise_deg)] * 4)

        self.names = list(mission.bodies)
        low, high = mission.arena.min, mission.arena.max
        middle = ((low[0] + high[0]) / 2, (low[1] + high[1]) / 2, low[2] + 0.3)
        wandering = SimBody(center=middle, radius=0.3)
        self._other_bodies = [
            MovingBody(sim.bodies.get(name, wandering)) for name in self.names[len(self._drones) :]
        ]
        self._wanted, self.has_other_bodies = len(self.names), bool(self._other_bodies)
        for fault in sim.faults:
            if fault.kind == "misspelt_body":
                for row in self._rows(fault):
                    self.names[row] = f"{mission.bodies[row]}_"
        if any(fault.kind == "extra_bodies" for fault in sim.faults):
            for name, place in _EXTRA_BODIES.items():
                self.names.append(name if name not in self.names else f"{name}_2")
                self._other_bodies.append(MovingBody(SimBody(center=place)))

        self._absent = [row for row, body in enumerate(mission.streamed_bodies) if body is None]
        # The rows that the mocap software knows as rigid bodies.
        self.bodies = [row for row in range(len(self.names)) if row not in self._absent]
        cloud_rng, network_rng = rng.spawn(2)
        self._cloud = MarkerCloud(mission, cloud_rng) if mission.tracks_markers else None
        self._burst_phase = network_rng.random()

        self.first_thrust = math.inf  # s, once the lab has seen it
        self.covered: list[int] = []  # rows that a hand hides
        self._number = 0
        self._queue: deque[StreamFrame] = deque()
        self._last_arrival = 0.0
        self._last_poses: Floats | None = None
        longest = max((fault.rewind or 0.0 for fault in sim.faults), default=0.0)
        self._past: deque[Floats] = deque(maxlen=1 + round(longest * sim.mocap_rate))
        self._recordings: dict[int, Iterator[Floats]] = {}  # by the id of their fault
        self.severings: set[int] = set()  # the ids of the faults that have killed connections
        self.set_faults([])

    def set_faults(self, faults: list[Fault]) -> None:
        """The faults in force. A stream is as the lab declares it, unless one of them differs."""
        self._faults = list(faults)
        self.silent = not self._needed or any(fault.kind == "stream_dead" for fault in faults)
        self.severings |= {id(f) for f in faults if f.kind == "stream_dead" and f.stuck}
        changes: dict[str, object] = {}
        for fault in faults:
            if fault.kind == "y_up":
                changes["up"] = "y"
            elif fault.kind == "quaternion_order":
                changes["quaternion_order"] = "wxyz"
            elif fault.kind == "mocap_scale" and fault.factor:
                changes["scale"] = 1 / fault.factor
        stream = self._stream = self.declared.model_copy(update=changes)
        self._as_world = (stream.up, stream.scale, stream.quaternion_order) == ("z", 1.0, "xyzw")

    @property
    def next_exposure(self) -> float:
        return self._first_exposure + self._number / self._sim.mocap_rate

    @property
    def next_arrival(self) -> float:
        """No frame arrives sooner."""
        return self._queue[0].arrival if self._queue else self.next_exposure + self.delay

    def exposures(self, until: float) -> tuple[Floats, Floats]:
        """The exposures up to `until`, and the noise on each: (frames,), (frames, bodies, 7)."""
        times = []
        while (time := self.next_exposure) <= until + 1e-9:
            times.append(time)
            self._number += 1
        noise = self._rng.standard_normal((len(times), len(self.names), 7))
        noise *= self._noise
        if self._absent:
            noise[:, self._absent] = 0  # their markers get noise of their own
        return np.array(times), noise

    def queue_frames(self, times: Floats, poses: Floats) -> list[Fault]:
        """Put the exposed frames under way. Returns the one-frame faults that are now spent."""
        spent: list[Fault] = []
        for k, time in enumerate(times.tolist()):
            late = self._sim.mocap_jitter * self._rng.standard_exponential()
            if self._rng.random() < self._sim.mocap_loss or self.silent:
                continue
            pose = poses[k]
            self._place_other_bodies(time, pose)
            self._past.append(pose.copy())
            arrival = self._released(time + self.delay + late)
            self._last_arrival = max(arrival, self._last_arrival + 1e-6)
            number, stamps = self._number - len(times) + k, self._sim.mocap_stamps
            frame = StreamFrame(
                None if stamps == "none" else number,
                _CLOCK_ORIGIN + _CLOCK_RATE * time if stamps == "time" else None,
                self._last_arrival,
                pose[:, :3],
                pose[:, 3:],
            )
            if len(self.names) > self._wanted:
                frame.tracked = np.arange(len(self.names)) < self._wanted
            # Frozen last, since it repeats what was streamed, other faults and all.
            for fault in sorted(self._faults, key=lambda fault: fault.kind == "body_frozen"):
                self._corrupt(frame, number, pose, fault)
                if fault.kind in _ONE_FRAME and fault.duration is None:
                    self._faults.remove(fault)
                    spent.append(fault)
            for row, body in enumerate(self._other_bodies, len(self._drones)):
                if body.is_hidden(time - self.first_thrust):
                    self._untrack(frame, [row])
            if self.covered:
                self._untrack(frame, self.covered)
            self._last_poses = pose.copy()
            if self._cloud:
                frame.cloud = self._cloud.see(pose, frame.tracked, self._faults)
            if self._absent:
                self._untrack(frame, self._absent)
            if not self._as_world:
                frame.position, frame.quaternion = to_stream(pose[:, :3], pose[:, 3:], self._stream)
                if frame.cloud:
                    frame.cloud.points = points_to_stream(frame.cloud.points, self._stream)
            self._queue.append(frame)
        return spent

    def deliver(self, time: float) -> list[StreamFrame]:
        """The frames that have arrived by now, oldest first."""
        frames = []
        while self._queue and self._queue[0].arrival <= time + 1e-9:
            frames.append(self._queue.popleft())
        return frames

    def move(self, shift: Floats) -> None:
        """Displace the drones in the frames that are under way by (n, 3) m, with their markers."""
        rows = np.pad(shift, ((0, len(self.names) - len(shift)), (0, 0)))
        rows = points_to_stream(rows, self._stream)
        for frame in self._queue:
            if frame.cloud:
                away = np.linalg.norm(frame.cloud.points[:, None] - frame.position, axis=2)
                carried = away.min(axis=1) * self._stream.scale < _MARKER_REACH
                frame.cloud.points[carried] += rows[away.argmin(axis=1)[carried]]
            frame.position += rows

    def true_bodies(self, time: float) -> tuple[Floats, Floats]:
        """(b, 3) m and (b,) rad: those of the mission's bodies that are no drones."""
        bodies = self._other_bodies[: self._wanted - len(self._drones)]
        flown = time - self.first_thrust
        places = [body.position(time, flown) for body in bodies]
        return np.array(places), np.array([body.yaw(flown) for body in bodies])

    def _released(self, arrival: float) -> float:
        """When the network lets a frame through: at once, or at the end of a hold."""
        for fault in self._faults:
            if fault.kind == "frame_bursts" and fault.hold and fault.rate:
                into = (arrival * fault.rate + self._burst_phase) % 1 / fault.rate
                arrival += max(fault.hold - into, 0.0)
        return arrival

    def _untrack(self, frame: StreamFrame, rows: list[int]) -> None:
        if frame.tracked is None:
            frame.tracked = np.ones(len(self.names), dtype=bool)
        frame.tracked[rows] = False

    def _place_other_bodies(self, time: float, pose: Floats) -> None:
        for row, body in enumerate(self._other_bodies, len(self._drones)):
            pose[row, :3] += body.position(time, time - self.first_thrust)
            pose[row, 3:6] /= 2
            pose[row, 6] = 1
            pose[row, 3:] /= np.linalg.norm(pose[row, 3:])
            if yaw := body.yaw(time - self.first_thrust):
                pose[[row], 3:] = _turned(pose[[row], 3:], 2, math.degrees(yaw))

    def _rows(self, fault: Fault) -> list[int]:
        if fault.drone is None:
            return list(range(len(self._drones)))
        return [self._drones.index(name) for name in (fault.drone, fault.other) if name]

    def _recorded(self, fault: Fault) -> Floats:
        """The next poses of a recording that ends as the fault begins. A stuck body's has one."""
        if id(fault) not in self._recordings:
            frames = 1 + round((fault.rewind or 0.0) * self._sim.mocap_rate)
            self._recordings[id(fault)] = cycle(list(self._past)[-frames:])
        poses = next(self._recordings[id(fault)])
        if fault.rewind:
            return poses
        poses = poses + self._rng.standard_normal(poses.shape) * self._noise * _HALF_ANGLES
        poses[:, 3:] /= np.linalg.norm(poses[:, 3:], axis=1, keepdims=True)
        return poses

    def _corrupt(self, frame: StreamFrame, number: int, pose: Floats, fault: Fault) -> None:
        rows = self._rows(fault)
        match fault.kind:
            case "swapped_bodies":
                pose[rows] = pose[rows[::-1]]
            case "tilted_body":
                pose[rows, 3:] = _turned(pose[rows, 3:], 0, fault.angle_deg or 0)
            case "heading_offset":
                pose[rows, 3:] = _turned(pose[rows, 3:], 2, fault.angle_deg or 0)
            case "body_flip":
                pose[rows, 3:] = _turned(pose[rows, 3:], 2, 180)
            case "no_orientation":
                pose[[row for row in rows if row not in self._absent], 3:] = 0
            case "inverse_quaternion":
                pose[rows, 3:6] *= -1
            case "mirrored_heading":
                for row, (x, y, z, w) in zip(rows, pose[rows, 3:].tolist(), strict=True):
                    yaw = math.atan2(2 * (w * z + x * y), 1 - 2 * (y * y + z * z))
                    back = (0.0, 0.0, -math.sin(yaw), math.cos(yaw))
                    pose[row, 3:] = multiply(back, (x, y, z, w))
            case "mirrored_tilt":
                pose[rows, 3:5] *= -1
            case "quaternion_sign" if number % 2:
                pose[rows, 3:] *= -1
            case "body_jump":
                pose[rows, :3] += np.array(fault.offset)
            case "body_nan":
                pose[rows] = np.nan
            case "body_frozen" if self._last_poses is not None:
                pose[rows] = self._last_poses[rows]
            case "body_stuck" | "playback":
                pose[rows] = self._recorded(fault)[rows]
                whole = fault.kind == "playback" and fault.drone is None
                frame.recorded |= whole and self.declared.type in ("optitrack", "qualisys")
            case "body_missing":
                self._untrack(frame, rows)
            case "extra_bodies" if frame.tracked is not None:
                frame.tracked[self._wanted :] = True
            case "reordered_bodies":
                frame.order = np.roll(np.arange(len(pose))[::-1], number).tolist()
