"""The dashboard's text. Plain format strings: a redraw shares the GIL with the control loop."""

import math
from collections.abc import Callable, Sequence
from itertools import accumulate
from typing import NamedTuple

from rich.cells import cell_len, set_cell_size

from cfswarm.autopilot.records import Duty, Mode, StepOutput, Tick
from cfswarm.cli.trouble import STATES, Troubles
from cfswarm.core.events import Event
from cfswarm.core.text import printable
from cfswarm.flightlog.duties import DropOuts, duty_of, name_of, post_of, role
from cfswarm.flightlog.story import CRASH
from cfswarm.mission.schema.mission import Mission

Line = tuple[int, str]  # how alarming it is, and the text
Row = list[Line]  # side by side
CALM, NOTABLE, ALARMING = 0, 1, 2
GUTTER = " | "

_LEVELS = {"info": CALM, "warning": NOTABLE, "fault": ALARMING}
_LATE_POSE, _LOST_POSE = 0.1, 0.3  # s
_LATE_REPORT = 0.25  # s
_LONG_LOST = 3.0  # s, longer than any drone flies unseen
_SHOWN_DROP_OUTS = 3


class _Extra(NamedTuple):
    """A column for a wide terminal."""

    heading: str
    pattern: str  # as wide as the heading
    values: Callable[[StepOutput, int], Sequence[float]] | None = None  # None: its trouble

    def cell(self, outputs: StepOutput, drone: int, trouble: str) -> str:
        if self.values is None:
            return self.pattern.format(one_line(trouble))
        values = self.values(outputs, drone)
        known = math.isfinite(sum(values))
        return self.pattern.format(*values) if known else "-".rjust(len(self.heading))


_EXTRAS = (  # from the most wanted
    _Extra(
        "        x        y", "{:z7.2f} m{:z7.2f} m", lambda out, i: out.position[i, :2].tolist()
    ),
    _Extra("     speed", "{:6.2f} m/s", lambda out, i: [math.hypot(*out.velocity[i])]),
    _Extra("  to goal", "{:7.2f} m", lambda out, i: [math.dist(out.position[i], out.goal[i])]),
    _Extra("   thrust", "{:7.2f} N", lambda out, i: [out.setpoints.thrust[i]]),
    _Extra(
        "  heading", "{:z5.0f} deg", lambda out, i: [math.remainder(math.degrees(out.yaw[i]), 360)]
    ),
    _Extra(f"  {'trouble':16}", "  {:16}"),
)


def one_line(text: str) -> str:
    return text if text.isprintable() else printable(text).replace("\n", "\\n")


def fit(text: str, width: int) -> str:
    if text.isascii() or cell_len(text) <= width:
        return text[:width]
    return set_cell_size(text, width)


def event_line(event: Event) -> Line:
    level = "" if event.level == "info" else f"{event.level}: "
    named = event.drone is None or event.message.startswith((f"{event.drone} ", f"{event.drone}:"))
    drone = "" if named else f"{event.drone}: "
    text = f"{event.time:6.1f} s  {level}{drone}{event.message}"
    text += f" [{event.kind}]" if level else ""  # the code under which the manual lists it
    return _LEVELS.get(event.level, CALM), one_line(text)


class Lines:
    def __init__(self, mission: Mission) -> None:
        self.troubles, self._drop_outs = Troubles(mission.names), DropOuts()
        self._doubted: tuple[int, ...] = ()
        self._has_spares = any(drone.spare for drone in mission.drones.values())
        self._title, self._has_steps = one_line(mission.name), bool(mission.steps)
        names = [one_line(name) for name in mission.names]
        width = min(max(7, *map(cell_len, names)), 12)
        self._full_names = mission.names
        self._names = [_shortened(name, width) for name in names]
        self._airframes = [drone.airframe for drone in mission.drones.values()]
        self._heading = (
            f"{'drone':{width}} {'state':13} height battery link   pose age  "
            f"{'nearest':{width}} margin"
        )
        self._flies_for = len(self._heading) + 2  # the column at which that begins
        self._heading += f"  {'flies for':{width}}" * self._has_spares

    def take(self, events: Sequence[Event]) -> None:
        self.troubles.take(events)
        self._drop_outs.take(events)

    def progress(self, tick: Tick) -> str:
        """For output that is no terminal."""
        outputs = tick.outputs
        text = f"{outputs.time:6.1f} s  {outputs.progress:4.0%}  {one_line(outputs.phase)}"
        distances = [d for d in outputs.distance.tolist() if math.isfinite(d)]
        return f"{text}, closest pair {min(distances):.2f} m" if distances else text

    def table(self, tick: Tick, height: int, width: int = 79) -> list[Row]:
        """At most `height` rows, or four.

        Spare width goes to more drones side by side, and then to more columns. If not all the
        drones fit even so, the worst come first.
        """
        notes = [*self._doubts(tick.outputs), *self._crew(tick.outputs)][: max(height - 6, 0) // 2]
        count, rows, least = len(self._names), max(height - 2 - len(notes), 2), len(self._heading)
        panes = max(min(-(-count // rows), (width + len(GUTTER)) // (least + len(GUTTER))), 1)
        room = (width - len(GUTTER) * (panes - 1)) // panes
        ends = accumulate(len(extra.heading) for extra in _EXTRAS)
        extras = _EXTRAS[: sum(least + end <= room for end in ends)]
        heading = self._heading + "".join(extra.heading for extra in extras)

        words = self.troubles.words(tick.outputs.mode.tolist())
        lines, margin = self._drones(tick, words), tick.outputs.separation.tolist()
        shown = list(range(count))
        if count > rows * panes:
            shown.sort(key=lambda i: (-lines[i][0], i not in words, margin[i]))
            del shown[max(rows - 1, 1) * panes :]
        cells = []
        for i in shown:
            level, text = lines[i]
            text += " " * (least - cell_len(text))
            text += "".join(extra.cell(tick.outputs, i, words.get(i, "")) for extra in extras)
            cells.append((level, set_cell_size(text, len(heading))))
        deep = -(-len(cells) // panes)
        table = [[self._status(tick, width)], [(CALM, heading)] * panes]
        table += [cells[row::deep] for row in range(deep)]
        if len(shown) < count:
            table.append([(CALM, f"and {count - len(shown)} more, none of them worse")])
        return table + [[note] for note in notes]

    def _doubts(self, outputs: StepOutput) -> list[Line]:
        """Drones that were put down together, and that the tracker cannot tell apart."""
        if outputs.matches:  # a tick may have no frame
            self._doubted = outputs.matches[-1].doubted
        lost = [i for i in self._doubted if outputs.pose_age[i] > _LONG_LOST]
        who = ", ".join(self._names[i].rstrip() for i in lost)
        return [(NOTABLE, f"Lift and put down, one at a time, to be recognised: {who}")] * bool(
            lost
        )

    def _crew(self, outputs: StepOutput) -> list[Line]:
        """The spares that are ready, and the newest drones that are still out."""
        duty, names = duty_of(outputs), self._full_names
        ready = [name for name, each in zip(names, duty, strict=True) if each == Duty.SPARE]
        spares = (
            (CALM, f"Spares ready: {', '.join(ready)}") if ready else (NOTABLE, "No spare is ready")
        )
        out = self._drop_outs.current(duty, names)
        lines = [(NOTABLE, f"{left.drone} is out, and {left.sequel}: {left.why}") for left in out]
        if len(lines) > _SHOWN_DROP_OUTS:
            rest = ", ".join(left.drone for left in out[_SHOWN_DROP_OUTS - 1 :])
            lines[_SHOWN_DROP_OUTS - 1 :] = [(NOTABLE, f"Also out: {rest}")]
        return [(level, one_line(text)) for level, text in [spares] * self._has_spares + lines]

    def _status(self, tick: Tick, width: int) -> Line:
        outputs = tick.outputs
        text = f"{fit(self._title, max(width // 5, 16))} {outputs.time:5.1f} s"
        if (outputs.mode == Mode.HOLDING).any():
            return NOTABLE, f"{text} PAUSED until r or `cfswarm resume`"
        if self._has_steps:  # a script's are not known in advance
            cells = width // 4
            done = round(cells * min(max(outputs.progress, 0), 1))
            text += f" [{'#' * done:-<{cells}}] {outputs.progress:.0%}"
        return CALM, f"{text} {one_line(outputs.phase)}"

    def _drones(self, tick: Tick, words: dict[int, str]) -> list[Line]:
        outputs, lines = tick.outputs, []
        mode, age = outputs.mode.tolist(), outputs.pose_age.tolist()
        margin, nearest = outputs.separation.tolist(), outputs.nearest.tolist()
        heights = outputs.position[:, 2].tolist()
        volts, links = _reports(tick, len(self._names))
        duty, post = duty_of(outputs).tolist(), post_of(outputs).tolist()
        for i, name in enumerate(self._names):
            battery = "      -" if math.isnan(volts[i]) else f"{volts[i]:5.2f} V"
            pose = f"{1000 * age[i]:5.0f} ms" if age[i] < 10 else "    none"
            neighbour = "-"
            if nearest[i] >= 0:
                neighbour = f"{self._names[nearest[i]]} {min(margin[i], 99.99):5.2f}x"
            state, off = (
                STATES.get(mode[i], "?"),
                mode[i] == Mode.GROUNDED and duty[i] != Duty.ON_DUTY,
            )
            if off:
                state = "unfit" if words.get(i) == "unfit" else role(i, duty[i], -1, ())
            state = CRASH if words.get(i) == CRASH else state
            text = f"{name} {state:13} {heights[i]:z4.2f} m {battery} {links[i]:6} {pose}"
            level = self._level(i, age[i], margin[i], volts[i], links[i])
            if duty[i] >= Duty.OUT:  # on the floor, it may well be switched off and carried away
                level = NOTABLE if off else max(level, NOTABLE)
            text += f"  {neighbour}"
            if post[i] != i and (other := name_of(post[i], self._names)):
                text = set_cell_size(text, self._flies_for) + other
            lines.append((ALARMING if i in words else level, text))
        return lines

    def _level(self, drone: int, age: float, margin: float, volts: float, link: str) -> int:
        airframe = self._airframes[drone]
        if link == "lost" or age > _LOST_POSE or margin < 1:
            return ALARMING
        if volts < airframe.battery_low or link == "late" or age > _LATE_POSE:
            return ALARMING if volts < airframe.battery_critical else NOTABLE
        return CALM


def _shortened(name: str, width: int) -> str:
    """Names in a fleet tend to differ at the end, so that is kept."""
    if cell_len(name) > width:
        name = f"{fit(name, width - 2 - cell_len(name[-4:]))}..{name[-4:]}"
    return set_cell_size(name, width)


def _reports(tick: Tick, count: int) -> tuple[list[float], list[str]]:
    observation = tick.inputs.observation
    telemetry = observation.telemetry
    if telemetry is None:
        return [math.nan] * count, ["-"] * count
    oldest = observation.time - _LATE_REPORT
    links = [
        "lost" if not up else "ok" if arrival >= oldest else "late"
        for up, arrival in zip(
            telemetry.link_up.tolist(), telemetry.last_heard.tolist(), strict=True
        )
    ]
    return telemetry.battery.tolist(), links
