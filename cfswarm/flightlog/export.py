"""A log as CSV: one row per tick and drone, with units in the header."""

import csv
from typing import TextIO

import numpy as np

from cfswarm.autopilot.records import Mode
from cfswarm.core.text import printable
from cfswarm.flightlog.columns import Columns, blocks
from cfswarm.flightlog.stream import LogReader


def _xyz(pattern: str, axes: str = "xyz") -> list[str]:
    return [pattern.format(axis) for axis in axes]


# Headings by column. Scripts depend on them: add at the end, and never rename.
_NUMBERS = {
    "position": _xyz("{}_m"),
    "velocity": _xyz("v{}_m_s"),
    "yaw": ["yaw_rad"],
    "goal": _xyz("goal_{}_m"),
    "roll_setpoint": ["roll_setpoint_rad"],
    "pitch_setpoint": ["pitch_setpoint_rad"],
    "yaw_rate_setpoint": ["yaw_rate_setpoint_rad_s"],
    "thrust_setpoint": ["thrust_setpoint_N"],
    "nominal": _xyz("nominal_a{}_m_s2"),
    "correction": ["correction_N"],
    "feasible": ["qp_feasible"],
    "deficit": ["certificate_deficit"],
    "distance": ["distance_m"],
    "separation": ["separation"],
    "disturbance": _xyz("disturbance_{}_m_s2"),
    "bound": ["gp_bound_m_s2"],
    "learner_error": ["gp_error_m_s2"],
    "learner_error_bound": ["gp_error_bound_m_s2"],
    "implementation_error": ["implementation_error_N"],
    "implementation_bound": ["implementation_bound_N"],
    "mocap_position": _xyz("mocap_{}_m"),
    "mocap_quaternion": _xyz("mocap_q{}", "xyzw"),
    "pose_age": ["pose_age_s"],
    "battery": ["battery_V"],
    "link_up": ["link_up"],
    "telemetry_age": ["telemetry_age_s"],
    "supervisor": ["supervisor_bits"],
    "step_ms": ["step_ms"],
    "missed_ticks": ["missed_ticks"],
    "true_position": _xyz("true_{}_m"),
    "true_learner_error": ["true_gp_error_m_s2"],
    "light": ["light_red", "light_green", "light_blue"],
}
HEADINGS = ["time_s", "tick", "drone", "mode", "phase"]
HEADINGS += [heading for headings in _NUMBERS.values() for heading in headings]


def export_csv(log: LogReader, file: TextIO) -> int:
    """Returns the number of rows. A value that was not known is an empty cell."""
    writer = csv.writer(file, lineterminator="\n")
    variables = [as_cell(name) for name in log.header.mission.firmware_log.variables]
    writer.writerow(HEADINGS + variables)
    names = [as_cell(name) for name in log.header.mission.names]
    modes = {mode.value: mode.name.lower() for mode in Mode}
    rows = 0
    for ticks, columns in blocks(log):
        for tick, table in zip(ticks, _numbers(columns, len(names)), strict=True):
            time, phase = f"{tick.outputs.time:.6f}", as_cell(tick.outputs.phase)
            drones = zip(names, tick.outputs.mode.tolist(), table.tolist(), strict=True)
            for name, mode, values in drones:
                cells = [f"{value:.9g}" if value == value else "" for value in values]
                writer.writerow([time, tick.index, name, modes.get(mode, mode), phase, *cells])
        rows += len(ticks) * len(names)
    return rows


def as_cell(text: str) -> str:
    """Text that a spreadsheet will not run as a formula, on one line."""
    text = printable(text).replace("\n", "\\n")
    return f"'{text}" if text.lstrip().startswith(("=", "+", "-", "@")) else text


def _numbers(columns: Columns, drones: int) -> np.ndarray:
    """(tick, drone, heading). What belongs to the swarm is repeated for each drone."""
    ticks = len(columns["time"])
    parts = [
        np.broadcast_to(columns[name].reshape(ticks, -1, len(heads)), (ticks, drones, len(heads)))
        for name, heads in _NUMBERS.items()
    ]
    return np.concatenate([*parts, columns["firmware_log"]], axis=2, dtype=float)
