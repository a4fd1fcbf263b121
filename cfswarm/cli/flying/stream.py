"""`watch --stream`: a running flight as lines of JSON, for other programs."""

from typing import Any

from cfswarm.autopilot.records import Mode, Tick
from cfswarm.cli.common import print_json
from cfswarm.flightlog.duties import DUTIES, duty_of, name_of, post_of
from cfswarm.flightlog.jsonform import plain

VERSION = 1  # keys may be added without a new one
PERIOD = 0.1  # s between lines
_MODES = {int(mode): mode.name.lower() for mode in Mode}


class JsonLines:
    """Every line has the same keys, and the events since the line before."""

    def __init__(self, names: list[str]) -> None:
        self._names = names
        self._state: dict[str, Any] = {"time": None, "step": None, "progress": None, "drones": []}
        self._told: set[tuple[Any, ...]] = set()

    def show(self, tick: Tick) -> None:
        outputs = tick.outputs
        self._state = {
            "time": outputs.time,
            "step": outputs.phase,
            "progress": outputs.progress,
            "drones": self._drones(tick),
        }
        events = [vars(event) for event in outputs.events]
        self._told.update(map(_key, events))
        self._print(events, None)

    def finish(self, summary: dict[str, Any]) -> None:
        """The summary also has the events of the loop around the step, which no tick carried."""
        untold = [event for event in summary.get("events", ()) if _key(event) not in self._told]
        self._print(untold, summary)

    def _print(self, events: list[dict[str, Any]], summary: dict[str, Any] | None) -> None:
        ending = {"outcome": summary.get("outcome") if summary else None, "summary": summary}
        print_json(plain({"version": VERSION, **self._state, "events": events, **ending}))

    def _drones(self, tick: Tick) -> list[dict[str, Any]]:
        outputs, telemetry = tick.outputs, tick.inputs.observation.telemetry
        duty, post = duty_of(outputs).tolist(), post_of(outputs).tolist()
        return [
            {
                "name": name,
                "mode": _MODES.get(outputs.mode[i]),
                "duty": DUTIES.get(duty[i]),
                "flies_for": name_of(post[i], self._names),
                "position": outputs.position[i],
                "velocity": outputs.velocity[i],
                "yaw": outputs.yaw[i],
                "goal": outputs.goal[i],
                "battery": None if telemetry is None else round(telemetry.battery[i], 3),
            }
            for i, name in enumerate(self._names)
        ]


def _key(event: dict[str, Any]) -> tuple[Any, ...]:
    return event["time"], event["kind"], event["drone"], event["message"]
