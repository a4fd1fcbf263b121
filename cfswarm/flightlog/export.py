"""A log as CSV: one row per tick and drone, with units in the header."""

import csv
from itertools import chain
from typing import TextIO

import numpy as np

from cfswarm.autopilot.records import Mode
from cfswarm.core.text import printable
from cfswarm.flightlog.columns import COLUMNS, Columns, blocks
from cfswarm.flightlog.duties import DUTIES, name_of
from cfswarm.flightlog.stream import LogReader

_NUMBERS = {name: column.headings.split() for name, column in COLUMNS.items() if column.headings}
HEADINGS = ["time_s", "tick", "drone", "mode", "phase", *chain(*_NUMBERS.values())]


def export_csv(log: LogReader, file: TextIO) -> int:
    """Returns the number of rows. A value that was not known is an empty cell."""
    writer = csv.writer(file, lineterminator="\n")
    variables = [as_cell(name) for name in log.header.mission.firmware_log.variables]
    writer.writerow([*HEADINGS, *variables, "duty", "flies_for"])
    names = [as_cell(name) for name in log.header.mission.names]
    modes = {mode.value: mode.name.lower() for mode in Mode}
    rows = 0
    for ticks, columns in blocks(log):
        states = np.stack([columns[name] for name in ("mode", "duty", "post")], axis=2).tolist()
        for tick, state, table in zip(ticks, states, _numbers(columns, len(names)), strict=True):
            time, phase = f"{tick.outputs.time:.6f}", as_cell(tick.outputs.phase)
            for name, (mode, duty, post), values in zip(names, state, table.tolist(), strict=True):
                cells = [f"{value:.9g}" if value == value else "" for value in values]
                cells += [DUTIES.get(duty, ""), name_of(post, names) or ""]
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
