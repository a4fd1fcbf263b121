"""The HTML of the 3D view's side panel: the status, and the time line."""

from collections.abc import Sequence

import numpy as np

from cfswarm.autopilot.records import Duty
from cfswarm.cli.trouble import STATES
from cfswarm.cli.view.snapshot import Snapshot
from cfswarm.core.events import Event
from cfswarm.core.text import as_html
from cfswarm.flightlog.duties import DropOuts, buried_kinds
from cfswarm.flightlog.palette import ALARM
from cfswarm.flightlog.story import CRASH, Story

WARNING, QUIET = "#b45309", "#64748b"
SHOWN_EVENTS = 4
SHOWN_TROUBLES = 6
SHOWN_DROP_OUTS = 3
_OFF_DUTY = {Duty.SPARE: "spares ready", Duty.OUT: "dropped out", Duty.UNCHECKED: "unchecked"}
_MARKS = {CRASH: "✖", "dropped_out": "|"}  # thin, since there may be hundreds
_PIXELS = 280  # across the panel
_LETTER = 5.5  # pixels


def block(content: str) -> str:
    style = "padding:2px 12px 8px;font-size:12.5px;line-height:1.5;overflow-wrap:anywhere"
    return f"<div style='{style}'>{content}</div>"


def told(event: Event) -> str:
    return " ".join(filter(None, (f"{event.time:.1f} s", event.drone, event.message)))


def moments(events: Sequence[Event]) -> list[Event]:
    """Where there are many, a drop-out stands for the take-over and the swap that follow it."""
    buried = set(buried_kinds(events)) - {"dropped_out"}
    return [event for event in events if event.kind not in buried]


def status(
    now: Snapshot, names: list[str], troubles: dict[int, str], events: Sequence[Event]
) -> str:
    lines = [f"<b>{now.time:.2f} s</b> · {as_html(now.phase)}"]
    worst = sorted(troubles, key=lambda drone: troubles[drone] != CRASH)
    alarms = [f"{names[drone]}: {troubles[drone]}" for drone in worst[:SHOWN_TROUBLES]]
    if len(worst) > SHOWN_TROUBLES:
        alarms.append(f"and {len(worst) - SHOWN_TROUBLES} more")
    lines += [f"<b style='color:{ALARM}'>{as_html(alarm)}</b>" for alarm in alarms]
    if np.isfinite(least := np.fmin.reduce(now.separation)):
        tone = ALARM if least < 1 else "inherit"
        lines.append(f"Closest separation <b style='color:{tone}'>{least:.2f}</b> (limit 1)")
    for left in DropOuts(events).current(now.duty, names)[:SHOWN_DROP_OUTS]:
        text = f"{left.drone} is out, and {left.sequel}: {left.why}"
        lines.append(f"<b style='color:{WARNING}'>{as_html(text)}</b>")
    groups = {state: now.mode == mode for mode, state in STATES.items()}
    groups |= {state: now.duty == duty for duty, state in _OFF_DUTY.items()}
    for state, members in groups.items():
        if group := [names[drone] for drone in np.flatnonzero(members)]:
            who = ", ".join(group) if len(group) <= 3 else f"{len(group)} drones"
            lines.append(f"{state.capitalize()}: {as_html(who)}")
    for event in events[-SHOWN_EVENTS:]:
        lines.append(f"<span style='color:{_tone(event)}'>{as_html(told(event))}</span>")
    return block("<br>".join(lines))


def time_line(story: Story) -> str:
    """Steps as bands, and over them a mark for each event. Pointing at one tells what it is."""
    scale, parts = 100 / max(story.end, 0.01), []  # % a second
    for index, (start, end, label) in enumerate(story.steps):
        if (width := scale * (end - start)) >= 100 / _PIXELS:
            text = label if width * _PIXELS / 100 > _LETTER * len(label) else ""
            shade = "#dbe2ea" if index % 2 else "#eef1f5"
            style = f"top:14px;width:{width:.2f}%;height:16px;background:{shade};overflow:hidden"
            parts.append(_placed(scale * start, style, label, text))
    marked = [event for event in moments(story.events) if event.kind != "step"]
    for event in sorted(marked, key=_gravity):  # the gravest on top
        mark = _MARKS.get(event.kind, "▼" if _gravity(event) else "•")
        style = f"top:0;transform:translateX(-50%);color:{_tone(event)};font-size:12px"
        parts.append(_placed(min(scale * event.time, 100), style, told(event), mark))
    style = f"position:relative;height:30px;margin:0 14px;font-size:10px;color:{QUIET}"
    return f"<div class='time-line' style='{style}'>{''.join(parts)}</div>"


def cursor(share: float) -> str:
    """To go right under the time line."""
    mark = _placed(100 * share, "top:-18px;height:20px;border-left:2px solid #1e293b", "", "")
    return f"<div style='position:relative;height:8px;margin:0 14px'>{mark}</div>"


def _placed(left: float, style: str, title: str, text: str) -> str:
    style = f"position:absolute;left:{left:.2f}%;white-space:nowrap;line-height:16px;{style}"
    return f"<div style='{style}' title='{as_html(title)}'>{as_html(text)}</div>"


def _gravity(event: Event) -> int:
    return 3 if event.kind == CRASH else {"fault": 2, "warning": 1}.get(event.level, 0)


def _tone(event: Event) -> str:
    return (QUIET, WARNING, ALARM, ALARM)[_gravity(event)]
