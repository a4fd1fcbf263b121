"""Finds that a drone has come down, and tells how: a landing, or a crash. By the estimate alone."""

from collections.abc import Sequence

import numpy as np

from cfswarm.autopilot.tuning import ContactTuning, TouchdownTuning
from cfswarm.core.arrays import Bools, Floats, which
from cfswarm.core.compiled import Records, kernel
from cfswarm.core.events import Event
from cfswarm.core.life import Life
from cfswarm.core.observation import Observation
from cfswarm.core.state import STALE_AGE, State
from cfswarm.core.tuning import Packed, packed
from cfswarm.supervision.failsafes.tuning import FAILSAFES

CRASH_SPEED = 1.5  # m/s downward, a free fall of 11 cm; a blind descent stays under it

_DESCENT = np.dtype(
    [
        ("ground", "f8"),  # z
        ("sink", "f8"),  # m/s downward on the last tick
        ("fall", "f8"),  # m/s, the fastest since its motors stopped
        ("impact", "f8"),  # m/s at which it has met the ground; 0 in the air
        ("witnessed", "?"),  # it was seen just before
        ("crashed", "?"),
        ("untold", "?"),  # it has landed, and the event is not yet sent
    ],
    align=True,
)


@kernel
def _touched_down(
    contact: Floats,
    state: Records,
    soon: Floats,
    ground: Floats,
    unseen: Bools,
    sinking: Bools,
    dt: float,
    numbers: Packed[ContactTuning],
) -> Bools:
    down, tuning = np.zeros(len(contact), dtype=np.bool_), numbers[0]
    for i in range(len(contact)):
        z, lift = state[i].position[2], state[i].specific_thrust
        low = z < max(ground[i] + tuning.possible_height, state[i].rest_height + tuning.sure_height)
        slow = max(tuning.still, state[i].velocity_error / 2)
        # Thrust that is still on its way may yet lift a drone that stands.
        still = sinking[i] and not unseen[i] and max(abs(state[i].velocity[2]), soon[i, 2]) < slow
        carried = lift < tuning.carried * state[i].hover_accel
        contact[i] = contact[i] + dt if still and low and carried else 0.0
        # With more thrust than weight, a drone that stands still is about to lift off.
        settled = still and z - ground[i] < tuning.sure_height and lift < state[i].hover_accel
        # A track that has stuck looks like a pedestal, so a drone gets the time to sink from there.
        way = max(z - ground[i], 0.0) + state[i].lifted
        waited = contact[i] > tuning.time + way / tuning.unseen_sink
        down[i] = (settled and not state[i].lifted) or waited
    return down


class ContactDetector:
    def __init__(self, count: int, tuning: ContactTuning) -> None:
        self._contact = np.zeros(count)  # s for which the floor has carried each drone
        self._tuning = packed(tuning)

    def update(self, state: State, sinking: Bools) -> Bools:
        """Which of the `sinking` drones stand on something."""
        estimate = state.at_capture, state.at_actuation.velocity, state.ground, state.unseen
        return _touched_down(self._contact, *estimate, sinking, state.dt, self._tuning)


@kernel
def _new_crashes(
    descents: Records,
    posterior: Records,
    ground: Floats,
    airborne: Bools,
    unseen: Bools,
    pose_age: Floats,
    elapsed: float,
    powered: Bools,
    touched_down: Bools,
    numbers: Packed[TouchdownTuning],
) -> Bools:
    new, tuning = np.zeros(len(descents), dtype=np.bool_), numbers[0]
    for i, descent in enumerate(descents):
        stale = max(pose_age[i], elapsed) > STALE_AGE  # a station that has stalled saw nothing
        descent.untold |= touched_down[i] and powered[i]
        if airborne[i] or powered[i]:
            descent.ground = ground[i]
        if not (airborne[i] or descent.untold):
            descent.sink = descent.fall = descent.impact = 0.0
            descent.witnessed = not powered[i] or (descent.witnessed and not stale)
            descent.crashed = False
            continue
        if stale:
            descent.sink = descent.fall = 0.0
            descent.witnessed = False
            continue
        estimate, seen = posterior[i], not unseen[i]
        height, sink = estimate.position[2] - descent.ground, -estimate.velocity[2]
        descent.fall = 0.0 if powered[i] else max(descent.fall, sink)
        if height < tuning.last_stretch:
            # The estimate goes on falling for a moment after the floor has stopped the drone.
            descent.impact = max(descent.impact, sink if height > 0 else descent.sink)
        elif seen and sink < tuning.stopped and descent.fall > CRASH_SPEED:
            descent.impact = descent.fall  # on a table, or in a net
        else:
            descent.impact, descent.witnessed = descent.impact * (height < tuning.bounce), seen
        descent.sink = sink * (height > 0)
        new[i] = descent.impact > CRASH_SPEED + estimate.velocity_error / 2 and not descent.crashed
        descent.crashed |= new[i]
    return new


class TouchdownMonitor:
    def __init__(self, names: Sequence[str], tuning: TouchdownTuning) -> None:
        self._names, self._time = names, 0.0
        self._tuning, self._numbers = tuning, packed(tuning)
        self._descents = np.zeros(len(names), _DESCENT)

    def reset(self, drones: Bools) -> None:
        self._descents[drones] = 0

    def update(
        self, state: State, observation: Observation, before: Life, life: Life
    ) -> list[Event]:
        descents, events, telemetry = self._descents, [], observation.telemetry
        elapsed, self._time = state.time - self._time, state.time
        estimate = state.at_capture, state.ground, state.airborne, state.unseen, state.pose_age
        lives = before.powered, life.touched_down
        for i in which(_new_crashes(descents, *estimate, elapsed, *lives, self._numbers)):
            message = f"it crashed at about {descents[i]['impact']:.1f} m/s"
            events.append(Event(state.time, "crashed", message, self._names[i], "fault"))
        for i in which(descents["untold"]):
            silence = observation.time - telemetry.last_heard[i] if telemetry else 0.0
            if FAILSAFES.link.quiet < silence < self._tuning.silence:
                continue  # it holds its last thrust, and may rise again
            descents[i]["untold"] = False
            if not descents[i]["crashed"]:
                events.append(self._landing(i, state))
        return events

    def _landing(self, index: int, state: State) -> Event:
        descent, name = self._descents[index], self._names[index]
        estimate = state.at_capture[index]
        # A blind descent ends by the clock, wherever the track then shows the drone.
        highest = max(descent["ground"], estimate["rest_height"]) + self._tuning.bounce
        if state.unseen[index] or not descent["witnessed"] or estimate["position"][2] > highest:
            message = "it should be down by now, but it was not seen to land"
            return Event(state.time, "down_unseen", message, name, "warning")
        if descent["impact"] > self._tuning.hard_speed:
            message = f"it landed hard, at about {descent['impact']:.1f} m/s"
            return Event(state.time, "landed", message, name, "warning")
        return Event(state.time, "landed", "touched down", name)
