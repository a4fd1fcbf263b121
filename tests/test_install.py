"""The wheel holds all that a lab needs, with no checkout beside it."""

import json
import os
import subprocess
import sys
import zipfile

from support.flights import ROOT


def test_a_built_wheel_starts_a_lab_and_checks_its_missions(tmp_path):
    build = [sys.executable, "-m", "hatchling", "build", "-t", "wheel", "-d", tmp_path]
    subprocess.run(build, cwd=ROOT, check=True, capture_output=True)
    with zipfile.ZipFile(next(tmp_path.glob("*.whl"))) as wheel:
        wheel.extractall(tmp_path / "site")

    def python(*arguments):
        environment = os.environ | {"PYTHONPATH": str(tmp_path / "site")}
        return subprocess.check_output([sys.executable, *arguments], cwd=tmp_path, env=environment)

    homes = python(
        "-c", "import cfswarm, cfswarm_sim; print(cfswarm.__file__, cfswarm_sim.__file__)"
    )
    assert homes.decode().count(str(tmp_path / "site")) == 2
    python("-m", "cfswarm", "init", "lab")
    for name in ("exchange", "follow"):
        checked = python(
            "-m", "cfswarm", "check", f"lab/missions/{name}.yaml", "--offline", "--json"
        )
        assert json.loads(checked) == {"outcome": "passed", "findings": []}
