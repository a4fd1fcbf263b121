"""What the link process does beside flying, for `SimBackend`: lights, parameters, variables."""

import math
import struct

import numpy as np

from cfswarm.backends.firmware.extras import Complaints, Extras, extras_findings, write_mistake
from cfswarm.core.arrays import Bools, Floats
from cfswarm.core.findings import Finding
from cfswarm.core.observation import Notice, Reading
from cfswarm.core.setpoints import Setpoints
from cfswarm.mission.schema.lights import DECKS, light_params
from cfswarm_sim.emulator.log_blocks import LogBlocks, pack_value
from cfswarm_sim.lab import Lab


class SimExtras:
    def __init__(self, lab: Lab) -> None:
        self._lab, self._names, self._log = lab, lab.mission.names, lab.mission.firmware_log
        self._complaints = [Complaints() for _ in self._names]
        self._decks = [deck for deck in DECKS if deck == lab.mission.sim.light_deck]
        self._light = np.full((len(self._names), 3), -1)
        self._blocks = [LogBlocks(d, lab.positioning.get(i)) for i, d in enumerate(lab.drones)]
        self._variables = np.full((len(self._names), len(self._log.variables)), np.nan)
        self._next_report = 0.0

    def findings(self, index: int) -> list[Finding]:
        name, table = self._names[index], self._lab.parameters[index].table
        extras = Extras.of(self._lab.mission, name)
        return extras_findings(name, extras, table, self._blocks[index].toc.names)

    def send(self, setpoints: Setpoints, away: Bools) -> tuple[Notice, ...]:
        self._light[away] = -1  # so that it is shown when the drone is back
        if setpoints.light is None and not setpoints.params:
            return ()
        parameters, complaints = self._lab.parameters, self._complaints
        for write in (write for write in setpoints.params if not away[write.drone]):
            if cause := write_mistake(write.name, write.value, parameters[write.drone].table):
                complaints[write.drone].not_set(write.name, cause)
            else:
                parameters[write.drone].set(write.name, write.value)
            self._light[write.drone] = -1  # so that a colour is shown anew
        light = self._light if setpoints.light is None else setpoints.light
        for i in np.flatnonzero((light != self._light).any(axis=1) & ~away).tolist():
            self._light[i] = light[i]
            for name, value in light_params(light[i].tolist(), self._decks).items():
                parameters[i].set(name, value)
            if light[i, 0] >= 0 and not self._decks:
                complaints[i].no_light()
        drones = zip(self._names, complaints, strict=True)
        return tuple(notice for name, each in drones for notice in each.take(name))

    def read(self, name: str, heard: Bools) -> Reading:
        values = np.full(len(self._names), math.nan)
        for i in np.flatnonzero(heard).tolist():
            parameters = self._lab.parameters[i]
            if entry := parameters.table.get(name):
                sent = pack_value(entry.code, parameters.get(name))
                (values[i],) = struct.unpack(entry.layout, sent)
        return Reading(name, values)

    def variables(self, heard: Bools) -> Floats | None:
        """The newest of the mission's `firmware_log`."""
        if not self._log.variables:
            return None
        if (now := self._lab.time) >= self._next_report - 1e-9:
            self._next_report = max(self._next_report + self._log.period, now)
            sampled = [blocks.sample(self._log.variables, now) for blocks in self._blocks]
            self._variables = np.where(heard[:, None], sampled, self._variables)
        return self._variables
