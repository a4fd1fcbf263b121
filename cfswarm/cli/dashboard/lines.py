"""The dashboard's text. Plain format strings: a redraw shares the GIL with the control loop."""

import math

from rich.cells import cell_len, set_cell_size

from cfswarm.autopilot.records import Mode, Tick
from cfswarm.core.events import Event
from cfswarm.core.text import printable
from cfswarm.mission.schema.mission import Mission

Line = tuple[int, str]  # how alarming it is, and the text
CALM, NOTABLE, ALARMING = 0, 1, 2

_LEVELS = {"info": CALM, "warning": NOTABLE, "fault": ALARMING}
_STATES = {int(mode): mode.name.lower().replace("_", " ") for mode in Mode}
_LATE_POSE, _LOST_POSE = 0.1, 0.3  # s
_LATE_REPORT = 0.25  # s
_FIRST_FAULT = int(Mode.BLIND_DESCENT)  # this mode and all later ones
_BAR = 20  # cells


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
    return _LEVELS.get(event.level, CALM), one_line(text)


class Lines:
    def __init__(self, mission: Mission) -> None:
        self._title = one_line(mission.name)
        names = [one_line(name) for name in mission.names]
        width = min(max(7, *map(cell_len, names)), 12)
        self._names = [_shortened(name, width) for name in names]
        self._airframes = [drone.airframe for drone in mission.drones.values()]
        self._heading = (
            f"{'drone':{width}} {'state':13} height battery link   pose age  "
            f"{'nearest':{width}} margin"
        )

    def progress(self, tick: Tick) -> str:
        """For output that is no terminal."""
        outputs = tick.outputs
        text = f"{outputs.time:6.1f} s  {outputs.progress:4.0%}  {one_line(outputs.phase)}"
        return text + _closest(tick)

    def table(self, tick: Tick, height: int) -> list[Line]:
        """At most `height` lines, or four. If not all the drones fit, the worst come first."""
        outputs = tick.outputs
        done = round(_BAR * min(max(outputs.progress, 0), 1))
        status = (
            f"{fit(self._title, 16)} {outputs.time:5.1f} s [{'#' * done:-<{_BAR}}] "
            f"{outputs.progress:.0%} {one_line(outputs.phase)}"
        )
        count = len(self._names)
        mode, age = outputs.mode.tolist(), outputs.pose_age.tolist()
        margin, nearest = outputs.separation.tolist(), outputs.nearest.tolist()
        heights = outputs.position[:, 2].tolist()
        volts, links = _reports(tick, count)
        levels = [
            self._level(i, mode[i], age[i], margin[i], volts[i], links[i]) for i in range(count)
        ]
        shown = list(range(count))
        if count > max(height - 2, 2):
            shown.sort(key=lambda i: (-levels[i], margin[i]))
            del shown[max(height - 3, 1) :]
        lines = [(CALM, status), (CALM, self._heading)]
        for i in shown:
            battery = "      -" if math.isnan(volts[i]) else f"{volts[i]:5.2f} V"
            pose = f"{1000 * age[i]:5.0f} ms" if age[i] < 10 else "    none"
            neighbour = f"{self._names[nearest[i]]} {margin[i]:5.2f}x" if nearest[i] >= 0 else "-"
            state = _STATES.get(mode[i], "?")
            text = f"{self._names[i]} {state:13} {heights[i]:z4.2f} m {battery} {links[i]:6} {pose}"
            lines.append((levels[i], f"{text}  {neighbour}"))
        if len(shown) < count:
            lines.append((CALM, f"and {count - len(shown)} more, none of them worse"))
        return lines

    def _level(
        self, drone: int, mode: int, age: float, margin: float, volts: float, link: str
    ) -> int:
        airframe = self._airframes[drone]
        if mode >= _FIRST_FAULT or link == "lost" or age > _LOST_POSE or margin < 1:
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


def _closest(tick: Tick) -> str:
    distances = [d for d in tick.outputs.distance.tolist() if math.isfinite(d)]
    return f", closest pair {min(distances):.2f} m" if distances else ""
