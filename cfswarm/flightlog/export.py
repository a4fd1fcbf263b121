"""A log as CSV: one row per tick and drone, with units in the header."""

import csv
from itertools import chain
from typing import TextIO

import numpy as np

from cfswarm.autopilot.records import Mode, Tick
from cfswarm.core.text import printable
from cfswarm.flightlog.columns import COLUMNS, Columns, blocks
from cfswarm.flightlog.duties import DUTIES, name_of
from cfswarm.flightlog.signals import (
    SignalShapes,
    barriers_of,
    by_drone,
    part_names,
    signal_shapes,
    signals_of,
)
from cfswarm.flightlog.stream import LogReader

_NUMBERS = {name: column.headings.split() for name, column in COLUMNS.items() if column.headings}
HEADINGS = ["time_s", "tick", "drone", "mode", "phase", *chain(*_NUMBERS.values())]


def export_csv(log: LogReader, file: TextIO) -> int:
    """Returns the number of rows. A value that was not known is an empty cell."""
    writer = csv.writer(file, lineterminator="\n")
    variables = [as_cell(name) for name in log.header.mission.firmware_log.variables]
    names = [as_cell(name) for name in log.header.mission.names]
    headings = [*HEADINGS, *variables, "duty", "flies_for"]
    shapes, barriers = signal_shapes(log), log.header.code.barriers
    parts = (part for name, shape in shapes.items() for part in part_names(name, shape, len(names)))
    own = [f"signal_{part}" if part in headings else part for part in parts]
    writer.writerow([*headings, *map(as_cell, own), *(f"barrier_{name}" for name in barriers)])
    modes = {mode.value: mode.name.lower() for mode in Mode}
    rows = 0
    for ticks, columns in blocks(log):
        states = np.stack([columns[name] for name in ("mode", "duty", "post")], axis=2).tolist()
        users = _users(ticks, shapes, len(barriers), len(names)).tolist()
        tables = zip(ticks, states, _numbers(columns, len(names)).tolist(), users, strict=True)
        for tick, *by_row in tables:
            time, phase = f"{tick.outputs.time:.6f}", as_cell(tick.outputs.phase)
            for name, (mode, duty, post), values, more in zip(names, *by_row, strict=True):
                cells = [*_cells(values), DUTIES.get(duty, ""), name_of(post, names) or ""]
                cells += _cells(more)
                writer.writerow([time, tick.index, name, modes.get(mode, mode), phase, *cells])
        rows += len(ticks) * len(names)
    return rows


def as_cell(text: str) -> str:
    """Text that a spreadsheet will not run as a formula, on one line."""
    text = printable(text).replace("\n", "\\n")
    return f"'{text}" if text.lstrip().startswith(("=", "+", "-", "@")) else text


def _cells(values: list[float]) -> list[str]:
    return [f"{value:.9g}" if value == value else "" for value in values]


def _users(ticks: list[Tick], shapes: SignalShapes, barriers: int, drones: int) -> np.ndarray:
    """As `_numbers`, for a user's signals and barriers."""
    parts = [by_drone(values, drones) for values in signals_of(ticks, shapes).values()]
    parts.append(barriers_of(ticks, barriers)[:, None])
    return np.concatenate([each.repeat(drones // each.shape[1], axis=1) for each in parts], axis=2)


def _numbers(columns: Columns, drones: int) -> np.ndarray:
    """(tick, drone, heading). What belongs to the swarm is repeated for each drone."""
    ticks = len(columns["time"])
    parts = [
        np.broadcast_to(columns[name].reshape(ticks, -1, len(heads)), (ticks, drones, len(heads)))
        for name, heads in _NUMBERS.items()
    ]
    return np.concatenate([*parts, columns["firmware_log"]], axis=2, dtype=float)
