"""A lab file: the room and the fleet, shared by missions."""

from typing import Any, Literal

from pydantic import Field

from cfswarm.core.settings import Section
from cfswarm.mission.files.document import Document, KeyPath
from cfswarm.mission.files.validation import refuse_unknown_keys
from cfswarm.mission.schema.control import ControlSettings
from cfswarm.mission.schema.firmware_log import FirmwareLog
from cfswarm.mission.schema.mission import Arena, Drone, FailsafeSettings, Mocap
from cfswarm.mission.schema.obstacles import Obstacle
from cfswarm.mission.schema.radio import RadioSettings


class LabFile(Section):
    """What a lab file may hold. Its values are validated as part of a mission."""

    version: Literal[1] = 1
    arena: Arena | None = None
    mocap: Mocap | None = None
    radio: RadioSettings | None = None
    drones: dict[str, Drone] = Field(default_factory=dict)
    obstacles: tuple[Obstacle, ...] = ()
    control: ControlSettings | None = None
    failsafes: FailsafeSettings | None = None
    firmware_log: FirmwareLog | list[str] | None = None


def merge_lab(mission: Document, lab: Document) -> None:
    """Fill in what the mission does not give.

    A mission that lists drones flies only those, each completed by the lab's of that name.
    """
    refuse_unknown_keys(LabFile, lab)
    for section, shared in lab.data.items():
        own = mission.data.get(section)
        if section == "drones" and isinstance(own, list) and all(_is_name(n) for n in own):
            own = mission.data["drones"] = dict.fromkeys(map(str, own))
        if section == "drones" and isinstance(own, dict) and isinstance(shared, dict):
            for name in own:
                if name in shared:
                    _fill(mission, lab, (section, name))
                elif own[name] is None:
                    raise mission.error(
                        (section, name), f"{lab.place(()).source} has no such drone"
                    )
        elif not (section == "mocap" and _other_system(own, shared)):
            _fill(mission, lab, (section,))


def _is_name(value: Any) -> bool:
    return isinstance(value, str | int)


def _other_system(own: Any, shared: Any) -> bool:
    """One vendor's host and options are of no use to another's driver."""
    both = isinstance(own, dict) and isinstance(shared, dict)
    return both and own.get("type", shared.get("type")) != shared.get("type")


def _fill(mission: Document, lab: Document, path: KeyPath) -> None:
    own, shared = mission.get(path[:-1]).get(path[-1]), lab.get(path)
    if own is None:
        mission.graft(path, lab, path)
    elif isinstance(own, dict) and isinstance(shared, dict):
        for key in shared:
            if key not in own:
                mission.graft((*path, key), lab, (*path, key))
