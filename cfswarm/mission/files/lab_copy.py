"""A resolved mission's lab as a file of its own, which refers to no other file of the user's."""

import io
from contextlib import suppress
from pathlib import Path
from typing import Any

from ruamel.yaml import YAML

from cfswarm.core.errors import InputError
from cfswarm.mission.files.lab import LabFile
from cfswarm.mission.files.load import load_airframe
from cfswarm.mission.schema.mission import Mission


def lab_copy(mission: Mission, folder: Path) -> str:
    """The YAML for a file in `folder`."""
    lab: dict[str, Any] = mission.model_dump(
        mode="json", include=set(LabFile.model_fields), exclude_unset=True
    )
    lab.get("control", {}).pop("chosen_rate", None)
    for airframe in {drone.airframe.name for drone in mission.drones.values()}:
        with suppress(InputError):  # an airframe that its name does not find is written out
            named = load_airframe(airframe, folder)
            for name, drone in mission.drones.items():
                if drone.airframe == named:
                    lab["drones"][name]["airframe"] = airframe
    yaml, text = YAML(typ="safe", pure=True), io.StringIO()
    yaml.width, yaml.representer.sort_base_mapping_type_on_output = 100, False
    yaml.dump(lab, text)
    return text.getvalue()
