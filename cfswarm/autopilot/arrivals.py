"""Tells how each drone came down: a landing, or a crash. It knows only the estimate."""

from collections.abc import Sequence

import numpy as np

from cfswarm.core.arrays import Bools, Floats
from cfswarm.core.compiled import Records, kernel
from cfswarm.core.events import Event
from cfswarm.core.observation import Observation
from cfswarm.core.state import STALE_AGE, State
from cfswarm.supervision.failsafes.monitors import LINK_QUIET

CRASH_SPEED = 1.5  # m/s downward, a free fall of 11 cm; a blind descent stays under it
_HARD_SPEED = 0.8  # m/s
_LAST_STRETCH = 0.06  # m above the ground, in which no fall can still be stopped
_BOUNCE = 0.3  # m; a drone that rises higher is flying again
_STOPPED = 0.2  # m/s downward
_MOTORS_STOPPED = 2.7  # s of silence: the firmware's watchdog, and the fall that may follow

_DESCENT = np.dtype(
    [
        ("ground", "f8"),  # z
        ("sink", "f8"),  # m/s downward on the last tick
        ("fall", "f8"),  # m/s, the fastest since its motors stopped
        ("impact", "f8"),  # m/s at which it has met the ground; 0 in the air
        ("witnessed", "?"),  # it was seen just before
        ("crashed", "?"),
    ],
    align=True,
)


@kernel
def _new_crashes(
    descents: Records,
    posterior: Records,
    ground: Floats,
    airborne: Bools,
    unseen: Bools,
    stale: Bools,
    powered: Bools,
    settling: Bools,
) -> Bools:
    new = np.zeros(len(descents), dtype=np.bool_)
    for i, descent in enumerate(descents):
        if airborne[i] or powered[i]:
            descent.ground = ground[i]
        if not (airborne[i] or settling[i]):
            descent.sink = descent.fall = descent.impact = 0.0
            descent.witnessed, descent.crashed = True, False
            continue
        if stale[i]:
            descent.sink = descent.fall = 0.0
            descent.witnessed = False
            continue
        estimate, seen = posterior[i], not unseen[i]
        height, sink = estimate.position[2] - descent.ground, -estimate.velocity[2]
        descent.fall = 0.0 if powered[i] else max(descent.fall, sink)
        if height < _LAST_STRETCH:
            # The estimate goes on falling for a moment after the floor has stopped the drone.
            descent.impact = max(descent.impact, sink if height > 0 else descent.sink)
        elif seen and sink < _STOPPED and descent.fall > CRASH_SPEED:  # on a table, or in a net
            descent.impact = descent.fall
        else:
            descent.impact, descent.witnessed = descent.impact * (height < _BOUNCE), seen
        descent.sink = sink * (height > 0)
        new[i] = descent.impact > CRASH_SPEED + estimate.velocity_error / 2 and not descent.crashed
        descent.crashed |= new[i]
    return new


class Arrivals:
    def __init__(self, names: Sequence[str]) -> None:
        self._names, self._time = names, 0.0
        self._descents = np.zeros(len(names), _DESCENT)
        self._settling = np.zeros(len(names), dtype=bool)  # it touched down; that is yet to be told

    def update(
        self, state: State, seen: Observation, powered: Bools, touched_down: Bools
    ) -> list[Event]:
        """`powered` is as it was before this tick."""
        descents, events = self._descents, []
        self._settling |= touched_down & powered
        # A station that has stalled saw nothing meanwhile.
        stale = np.maximum(state.pose_age, state.time - self._time) > STALE_AGE
        self._time = state.time
        estimate = state.at_capture, state.ground, state.airborne, state.unseen, stale
        for i in _new_crashes(descents, *estimate, powered, self._settling).nonzero()[0].tolist():
            message = f"it crashed at about {descents[i]['impact']:.1f} m/s"
            events.append(Event(state.time, "crashed", message, self._names[i], "fault"))
        for i in self._settling.nonzero()[0].tolist():
            silence = seen.time - seen.telemetry.last_heard[i] if seen.telemetry else 0.0
            if LINK_QUIET < silence < _MOTORS_STOPPED:
                continue  # it holds its last thrust, and may rise again
            self._settling[i] = False
            if not descents[i]["crashed"]:
                events.append(self._landing(i, state))
        return events

    def _landing(self, index: int, state: State) -> Event:
        descent, name = self._descents[index], self._names[index]
        if state.unseen[index] or not descent["witnessed"]:
            message = "it should be down by now, but it was not seen to land"
            return Event(state.time, "down_unseen", message, name, "warning")
        if descent["impact"] > _HARD_SPEED:
            message = f"it landed hard, at about {descent['impact']:.1f} m/s"
            return Event(state.time, "landed", message, name, "warning")
        return Event(state.time, "landed", "touched down", name)
