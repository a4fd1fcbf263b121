"""`identify --learner`."""

import json
from pathlib import Path

import pytest
from typer.testing import CliRunner

import cfswarm
from benchmarks import scenarios
from cfswarm.cli.main import app
from cfswarm.core.errors import InputError

CODE = """
from sklearn.linear_model import Ridge
ridge = Ridge(alpha=2)
class Broken(Ridge):
    def predict(self, states):
        return 1 / 0
"""


def test_each_learner_is_scored_beside_the_default_gp(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    log = cfswarm.fly(scenarios.build([[0, 0]], [[1, 0, 1]], overrides=["sim.wind=1.5"])).log
    Path("mine.py").write_text(CODE)

    def run(*arguments):
        return CliRunner().invoke(app, ["identify", log, *arguments], catch_exceptions=False).stdout

    usual = json.loads(run("--json"))
    assert usual["default_gp"] is None
    for learner, name in {"mine.py:ridge": "Ridge(alpha=2)", "observer": "observer"}.items():
        found = json.loads(run("--json", "--learner", learner))
        assert found["learner"] == name and found["gp_coverage"] > 0.98
        assert found["default_gp"]["learned_rms_m_s2"] == pytest.approx(usual["learned_rms_m_s2"])
        assert usual["learned_rms_m_s2"] < found["learned_rms_m_s2"] < usual["residual_rms_m_s2"]
    both = "{residual_rms_m_s2:.3f} m/s^2 ({learned_rms_m_s2:.3f} m/s^2)".format(**usual)
    assert f"After learning, RMS  {both}" in run("--learner", "none")
    with pytest.raises(InputError, match=r"raised ZeroDivisionError.*mine.py:6"):
        run("--learner", "mine.py:Broken")
