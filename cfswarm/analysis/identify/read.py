"""A recorded flight from one of our logs, or from a CSV file."""

from array import array
from collections.abc import Sequence
from pathlib import Path

import numpy as np
from scipy.spatial.transform import Rotation

from cfswarm.analysis.identify.csv_flight import read_csv
from cfswarm.analysis.identify.recording import Recording, clean_recording
from cfswarm.autopilot.records import Mode
from cfswarm.core.arrays import Floats
from cfswarm.core.errors import InputError
from cfswarm.core.observation import REPORT_LATENCY
from cfswarm.flightlog.stream import LogReader
from cfswarm.mission.files.document import suggest
from cfswarm.mission.schema.mission import Mocap

# In other modes the drone does not act on the setpoints that the log holds.
_OBEYING = frozenset({Mode.TAKING_OFF, Mode.FLYING, Mode.HOLDING, Mode.LANDING})


def read_recording(path: Path, drone: str | None = None, mapping: Sequence[str] = ()) -> Recording:
    if not _is_log(path):
        if drone is not None:
            raise InputError(f"{path}: --drone is for flight logs; a CSV holds one drone")
        return read_csv(path, mapping)
    if mapping:
        raise InputError(f"{path}: --column is for CSV files, and this is a flight log")
    return _read_log(LogReader(path), drone)


def _is_log(path: Path) -> bool:
    if path.suffix.lower() == ".mcap":
        return True
    try:
        if not path.is_file():
            return False
        with path.open("rb") as file:
            return file.read(5) == b"\x89MCAP"
    except OSError:
        return False  # the CSV reader says why


def _read_log(log: LogReader, drone: str | None) -> Recording:
    mission = log.header.mission
    name = mission.names[0] if drone is None else drone
    if name not in mission.names:
        raise InputError(f"{log.path}: it has no drone {name!r}; {suggest(name, mission.names)}")
    i = mission.names.index(name)
    airframe, firmware = mission.drones[name].airframe, log.header.connection.drones[i].firmware
    latency = mission.mocap.latency if mission.mocap else Mocap.model_fields["latency"].default

    pose_rows, command_rows, report_rows = array("d"), array("d"), array("d")
    reported = -np.inf
    for tick in log.ticks():
        seen, sent = tick.inputs.observation, tick.outputs.setpoints
        if seen.telemetry is not None and seen.telemetry.time[i] > reported:
            reported = seen.telemetry.time[i]
            report_rows.extend((reported, *seen.telemetry.tilt[i], tick.outputs.yaw[i]))
        for frame in tick.frames:
            age = latency if frame.reporter is None else REPORT_LATENCY
            pose_rows.extend((frame.dated - age, *frame.position[i], *frame.quaternion[i]))
        thrust = sent.thrust[i] if tick.outputs.mode[i] in _OBEYING else 0.0
        command_rows.extend((seen.time, thrust, sent.roll[i], sent.pitch[i]))
    poses, commands = np.reshape(pose_rows, (-1, 8)), np.reshape(command_rows, (-1, 4))

    notes = log.notices
    poses = poses[np.isfinite(poses[:, 1])]
    if report_rows and np.isnan(poses[:, 7]).sum() > len(poses) / 2:
        poses[:, 4:] = _reported_attitude(np.reshape(report_rows, (-1, 4)), poses[:, 0])
        notes.append(
            f"{name} had no measured orientation. Its own reports stand in, and they come late "
            "and seldom, so the tilt's lag and gain are rough."
        )
    if drone is None and len(mission.names) > 1:
        notes.append(f"This is {name}, the first of {len(mission.names)} drones; see --drone.")
    return clean_recording(
        f"{log.path}, {name}" + (" (the log is cut off)" if log.cut else ""),
        (poses[:, 0], poses[:, 1:4], poses[:, 4:]),
        (commands[:, 0], commands[:, 1] / airframe.full_scale_thrust(firmware), commands[:, 2:]),
        expected_delay=mission.control.delay,
        drone=name,
        airframe=airframe,
        firmware=firmware,
        cut=log.cut,
        notes=tuple(notes),
    )


def _reported_attitude(reports: Floats, at: Floats) -> Floats:
    """Quaternions at the times `at`, from rows of time, roll, pitch and estimated yaw."""
    time, angles = reports[:, 0], np.unwrap(np.nan_to_num(reports[:, 1:]), axis=0)
    between = np.column_stack([np.interp(at, time, angle) for angle in angles.T])
    return np.asarray(Rotation.from_euler("xyz", between).as_quat())
