"""Crazyswarm's polynomial pieces, from the rows of a file."""

from collections.abc import Iterator
from math import comb

import numpy as np

from cfswarm.core.arrays import Floats
from cfswarm.core.errors import InputError
from cfswarm.mission.files.table import Table
from cfswarm.mission.schema.steps import MAX_SECONDS, Trajectory

MAX_COEFFICIENT = 1e15
_GAP = 0.02  # m between pieces: more than rounding
_ABRUPT, _AT_REST = 0.5, 0.02  # m/s


def polynomial_trajectory(table: Table, columns: list[int]) -> Trajectory:
    """`columns` are the duration's and then each coefficient's, in rising powers."""
    rows = table.numbers(columns)
    durations = rows[:, 0]
    table.refuse_rows(np.abs(rows).max(axis=1) > MAX_COEFFICIENT, "a number is far too large")
    table.refuse_rows(durations < 0, "a piece's duration cannot be negative")
    table.refuse_rows(durations.cumsum() > MAX_SECONDS, f"longer than {MAX_SECONDS} s")
    if not durations.any():
        raise InputError(f"{table.path}:{table.lines[0]}: no piece has a duration above 0")
    _refuse_other_conventions(table.only(durations > 0), rows[durations > 0])
    return Trajectory(pieces=rows[durations > 0].tolist())


def shifted(coefficients: Floats, by: Floats) -> Floats:
    """The coefficients (pieces, axes, powers) of p(t + by), with `by` (pieces,)."""
    powers = np.arange(coefficients.shape[2])
    binomials = np.array([[comb(high, low) for low in powers] for high in powers])
    weights = binomials * by[:, None, None] ** np.maximum(powers[:, None] - powers, 0)
    return coefficients @ weights


def _ends(coefficients: Floats, durations: Floats) -> tuple[Floats, float]:
    """The gap at each joint, m, and the highest speed at either end of a piece, m/s."""
    last = shifted(coefficients, durations)
    gaps = np.linalg.norm(coefficients[1:, :, 0] - last[:-1, :, 0], axis=1)
    return gaps, float(np.linalg.norm([coefficients[..., 1], last[..., 1]], axis=2).max())


def _other_conventions(rows: Floats) -> Iterator[tuple[Floats, str]]:
    position = rows[:, 1:].reshape(len(rows), 4, -1)[:, :3]
    falling = "in falling powers, as numpy.polyfit gives them; the powers must rise, from t^0"
    yield position[..., ::-1], falling
    whole = "in the whole path's time; each piece's own time must start at 0"
    yield shifted(position, rows[:, 0].cumsum() - rows[:, 0]), whole
    mixed = "ordered by power; all eight of x must come first, then those of y, z and yaw"
    yield rows[:, 1:].reshape(len(rows), -1, 4).transpose(0, 2, 1)[:, :3], mixed


def _refuse_other_conventions(table: Table, rows: Floats) -> None:
    """A path may jump. It is refused where reading it in another way makes it whole and calm."""
    durations = rows[:, 0]
    gaps, speed = _ends(rows[:, 1:].reshape(len(rows), 4, -1)[:, :3], durations)
    if not (gaps.max() > _GAP if len(gaps) else speed > _ABRUPT):
        return
    for coefficients, convention in _other_conventions(rows):
        other_gaps, other_speed = _ends(coefficients, durations)
        if not coefficients[..., 1:].any():
            continue
        if len(gaps) and other_gaps.max() < gaps.max() / 20 and other_speed <= speed + _ABRUPT:
            line = table.lines[gaps.argmax() + 1]
            cause = (
                f"the pieces do not join: this one starts {gaps.max():.2f} m from the last's end"
            )
        elif not len(gaps) and other_speed < _AT_REST:
            line, cause = table.lines[0], f"the piece starts or ends at {speed:.3g} m/s"
        else:
            continue
        raise InputError(f"{table.path}:{line}: {cause}. The coefficients seem to be {convention}")
