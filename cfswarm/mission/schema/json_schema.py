"""JSON Schemas of the files as users type them: the resolved models, plus the short forms.

`python -m cfswarm.mission.schema.json_schema schema` brings the published copies up to date.
"""

import ast
import inspect
import json
import sys
from itertools import pairwise
from pathlib import Path
from typing import Any

from pydantic import BaseModel
from pydantic.json_schema import GenerateJsonSchema

from cfswarm.mission.files.lab import LabFile
from cfswarm.mission.files.shipped import shipped_folder
from cfswarm.mission.schema.airframe import Airframe
from cfswarm.mission.schema.mission import Mission

Schema = dict[str, Any]
_TEXT, _NOTHING, _NUMBER = {"type": "string"}, {"type": "null"}, {"type": "number"}


class _Plain(GenerateJsonSchema):
    def field_title_should_be_set(self, schema: Any) -> bool:
        return False

    def model_schema(self, schema: Any) -> Schema:
        """Pydantic could read the docstrings itself, but at import, which slows every command."""
        result, model = super().model_schema(schema), schema["cls"]
        fields = result.get("properties", {})
        for owner in reversed(model.__mro__[: model.__mro__.index(BaseModel)]):
            definition = ast.parse(inspect.getsource(owner)).body[0]
            for pair in pairwise(ast.iter_child_nodes(definition)):
                match pair:
                    case ast.AnnAssign(ast.Name(name)), ast.Expr(ast.Constant(str(text))):
                        fields.get(name, {})["description"] = inspect.cleandoc(text)
        return result


def schema_files() -> dict[str, str]:
    """The text of each schema, by file name."""
    schemas = {"mission": _mission(), "lab": _with_drones(LabFile), "airframe": _base(Airframe)}
    schemas["airframe"]["required"].remove("name")
    return {
        f"{name}.schema.json": json.dumps(schema | {"title": f"cfswarm {name}"}, indent=1) + "\n"
        for name, schema in schemas.items()
    }


def _base(model: type[BaseModel]) -> Schema:
    schema: Schema = {"$schema": _Plain.schema_dialect}
    schema |= model.model_json_schema(schema_generator=_Plain)
    schema["patternProperties"] = {"^x-": {"description": "Your own; not read."}}
    _allow(schema["$defs"]["ThrustScale"]["properties"], "since", _NUMBER)
    airframe = schema["$defs"].get("Airframe", schema)["properties"]
    kinds = schema["$defs"]["LearnerSettings"]["properties"]["kind"]["enum"]
    for definition in (schema, *schema["$defs"].values()):
        for field in definition.get("properties", {}).values():
            if isinstance(field.get("default"), dict):
                del field["default"]  # each of its keys states its own
    _allow(airframe, "learner", {"enum": kinds})
    return schema


def _allow(fields: Schema, key: str, *forms: Schema) -> None:
    described = {k: fields[key].pop(k) for k in ("description",) if k in fields[key]}
    fields[key] = described | {"anyOf": [fields[key], *forms]}


def _with_drones(model: type[BaseModel]) -> Schema:
    schema = _base(model)
    definitions = schema["$defs"]
    drone = definitions["Drone"]["properties"]
    names = sorted(file.stem for file in shipped_folder("firmware_params").glob("*.yaml"))
    _allow(drone, "airframe", _TEXT | {"examples": names})
    _allow(drone, "body", _NUMBER)
    drone["enabled"] = {"type": "boolean", "default": True, "description": "False leaves it out."}
    # A mission and its lab complete each other.
    for partial in ("Arena", "Mocap", "Drone"):
        del definitions[partial]["required"]
    return schema


def _mission() -> Schema:
    schema = _with_drones(Mission)
    fields, definitions = schema["properties"], schema["$defs"]
    schema["description"] = "A mission. SI units; world x forward, y left, z up."
    del schema["required"]
    schema["anyOf"] = [{"required": ["lab"]}, {"required": ["arena", "drones"]}]
    fields["lab"] = _TEXT | {"description": "A lab file. Keys given here win over its keys."}
    _allow(fields["drones"], "additionalProperties", _NOTHING)
    _allow(fields, "firmware_log", {"type": "array", "items": _TEXT}, _NOTHING)
    _allow(fields, "drones", {"type": "array", "items": _TEXT})
    for steps in (fields["steps"], definitions["Together"]["properties"]["together"]):
        forms = steps["items"]["oneOf"]
        steps["items"] = {"anyOf": [{"enum": ["takeoff", "swap", "land"]}, *forms]}
    for section in ("radio", "control", "safety", "sim", "steps", "obstacles"):
        _allow(fields, section, _NOTHING)
    shapes = definitions["FormationOptions"]["properties"]["shape"]["anyOf"][0]
    _allow(definitions["Takeoff"]["properties"], "takeoff", _NUMBER, _NOTHING)
    _allow(definitions["Formation"]["properties"], "formation", shapes)
    _allow(definitions["Swap"]["properties"], "swap", _NOTHING)
    _allow(definitions["Land"]["properties"], "land", _NOTHING)
    _allow(definitions["Follow"]["properties"]["follow"], "additionalProperties", _TEXT)
    _allow(definitions["Show"]["properties"], "show", _TEXT)
    _allow(definitions["Path"]["properties"], "id", _NUMBER)
    return schema


if __name__ == "__main__":
    for file_name, text in schema_files().items():
        (Path(sys.argv[1]) / file_name).write_text(text, encoding="utf-8")
