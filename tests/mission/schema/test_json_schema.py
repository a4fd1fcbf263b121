import json
import re

import pytest
from jsonschema import Draft202012Validator
from support.mission_files import MISSION, ROOT, write

from cfswarm.mission.files.yamlfile import read_yaml
from cfswarm.mission.schema.json_schema import schema_files

SHIPPED = sorted([*ROOT.glob("missions/*.yaml"), *ROOT.glob("firmware_params/*.yaml")])


@pytest.fixture(scope="module")
def schemas():
    return {n: Draft202012Validator(json.loads(text)) for n, text in schema_files().items()}


def test_the_published_schemas_are_current(schemas):
    for name, validator in schemas.items():
        validator.check_schema(validator.schema)
        published = json.loads((ROOT / "schema" / name).read_text())
        assert published == validator.schema, "docs/architecture.md says how to renew it"


@pytest.mark.parametrize("path", SHIPPED, ids=lambda path: path.stem)
def test_shipped_files_name_a_schema_that_accepts_them(schemas, path):
    named = re.match(r"# yaml-language-server: \$schema=\.\./schema/(\S+)", path.read_text())
    assert named, "the first line should name the file's schema"
    schemas[named[1]].validate(read_yaml(path).data)


@pytest.mark.parametrize(
    ("old", "new", "valid"),
    [
        ("E702,", "E702, enabled: false,", True),
        ("takeoff:\n      height: 1", "takeoff: 1.5", True),
        ("hold: 1", "follow: {cf1: a.csv}", True),
        ("hold: 1", "formation: ring", True),
        ("safety:", "saftey:", False),
        ("hold: 1", "hodl: 1", False),
        ("[1, 0, 0]", "[1, 0]", False),
        ("arena: {min: [-2, -2, 0], max: [2, 2, 2]}", "", False),
    ],
)
def test_the_schema_knows_short_forms_and_mistakes(schemas, tmp_path, old, new, valid):
    data = read_yaml(write(tmp_path / "m.yaml", MISSION.replace(old, new))).data
    assert schemas["mission.schema.json"].is_valid(data) == valid
