"""Made-up flights for the log's tests: drones circle at 1 m, with values known in advance."""

import json

import numpy as np
import pytest

from cfswarm.autopilot.records import Mode, StepInput, StepOutput, Tick
from cfswarm.cli.main import main
from cfswarm.core.events import Event
from cfswarm.core.observation import Connection, DroneInfo, Observation, PoseFrame, Telemetry
from cfswarm.core.setpoints import Setpoints
from cfswarm.flightlog.header import Header
from cfswarm.flightlog.write import LogWriter
from cfswarm.mission.schema.mission import Mission

CLOCK_ORIGIN = 5000.0
HOSTILE_NAMES = (
    "</script><img src=x onerror=window.hacked=1>",
    '=1+1,"a"\x1b[2J[bold]',
    "<a href='x'>é/{x}%{y}</a>",
)
AIRFRAME = {
    "name": "test",
    "mass": 0.035,
    "thrust": [{"since": "2020.01", "full_scale": 0.6}],
    "thrust_lag": 0.05,
    "tilt_lag": 0.08,
    "inertia": [2e-5, 2e-5, 3e-5],
    "arm_length": 0.046,
}
SUMMARY = {"outcome": "completed", "duration_s": 1.0, "min_separation": 2.5, "events": []}


def make_header(names=("a", "b"), name="circle", simulated=True, obstacles=()):
    drones = {n: {"airframe": AIRFRAME, "start": [i * 0.5, 0, 0]} for i, n in enumerate(names)}
    arena = {"min": [-2, -2, 0], "max": [2, 2, 2]}
    stored = {"name": name, "arena": arena, "drones": drones, "obstacles": obstacles}
    connection = Connection(tuple(DroneInfo(firmware="2026.08") for _ in names))
    mission = Mission.model_validate_json(json.dumps(stored))
    return Header(mission, connection, 7, "test", simulated, False)


def make_tick(index, count=2):
    time = index / 100
    random = np.random.default_rng(index)
    angle = time + np.arange(count) * 2 * np.pi / count
    position = np.column_stack([np.cos(angle), np.sin(angle), np.ones(count)])
    quaternion = np.tile([0.0, 0.0, 0.0, 1.0], (count, 1)) + random.normal(0, 1e-3, (count, 4))
    now = CLOCK_ORIGIN + time
    frame = PoseFrame(now - 0.002, position + random.normal(0, 1e-3, (count, 3)), quaternion)

    def each(value):
        return np.full(count, value)

    def noise(*shape):
        return random.uniform(0, 0.1, (count, *shape))

    telemetry = Telemetry(each(now - 0.02), each(4 - time / 1000), each(30), noise(2), each(True))
    setpoints = Setpoints(noise(), noise(), noise(), each(0.35), each(True), each(False), noise(7))
    distance = 2 * np.sin(np.pi / count) if count > 1 else np.nan
    outputs = StepOutput(
        time=time,
        setpoints=setpoints,
        phase="circle",
        progress=0.5,
        mode=each(int(Mode.FLYING)),
        position=position,
        velocity=noise(3),
        yaw=angle,
        goal=position * [-1, -1, 1],
        pose_age=each(0.002),
        nearest=(np.arange(count) + 1) % count if count > 1 else each(-1),
        separation=each(distance / 0.24),
        distance=each(distance),
        nominal=noise(3),
        correction=noise(),
        feasible=True,
        deficit=0.0,
        active_pairs=np.array([[0, 1]] if index % 2 and count > 1 else [], int).reshape(-1, 2),
        disturbance=noise(3),
        bound=each(0.5),
        learner_error=noise() if index % 5 == 0 else each(np.nan),
        learner_error_bound=each(0.5 if index % 5 == 0 else np.nan),
        implementation_error=noise() / 10,
        implementation_bound=each(0.02),
        goal_error=None,
        events=(Event(time, "step", "circling"),) if index == 3 else (),
        refit_requests=(),
        outcome=None,
    )
    return Tick(index, StepInput(Observation(now, [frame], telemetry)), outputs, 0.25, position)


def write_log(path, ticks=100, header=None, summary=SUMMARY):
    """`ticks` is a count or the ticks themselves."""
    header = header or make_header()
    if isinstance(ticks, int):
        ticks = (make_tick(index, len(header.mission.drones)) for index in range(ticks))
    writer = LogWriter(path, header)
    for tick in ticks:
        writer.write(tick)
    writer.close(summary)
    assert writer.problem is None
    return writer.path


def cut_copy(path, share=0.6):
    """The file as a power cut would leave it."""
    data = path.read_bytes()
    cut = path.with_name(f"cut-{path.name}")
    cut.write_bytes(data[: int(len(data) * share)])
    return cut


def run_command(monkeypatch, capsys, *arguments):
    """`cfswarm ARGUMENTS` in this process: exit status, stdout, stderr."""
    monkeypatch.setattr("sys.argv", ["cfswarm", *map(str, arguments)])
    with pytest.raises(SystemExit) as ended:
        main()
    return ended.value.code, *capsys.readouterr()
