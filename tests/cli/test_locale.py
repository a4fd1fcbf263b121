import os
import subprocess
import sys

import pytest
from support.mission_files import MISSION, write

from cfswarm.cli.main import main


def test_names_beyond_ascii_fly_in_an_ascii_locale(tmp_path):
    write(tmp_path / "Höhe.csv", "t,x,y,z\n0,0,0,0.4\n")
    write(
        tmp_path / "m.yaml",
        "name: Übung 飞\narena: {min: [-2, -2, 0], max: [2, 2, 2]}\n"
        "drones: {Jürgen: {airframe: cf21plus, start: [0, 0, 0]}}\n"
        "steps: [takeoff: 0.4, follow: {Jürgen: Höhe.csv}]\n",
    )
    ascii_only = os.environ | {"LC_ALL": "C", "PYTHONUTF8": "0", "PYTHONCOERCECLOCALE": "0"}
    command = [sys.executable, "-m", "cfswarm", "fly", "m.yaml", "--sim"]
    done = subprocess.run(command, cwd=tmp_path, env=ascii_only, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    assert len(list(tmp_path.glob("*/*bung*.mcap"))) == 1


@pytest.mark.parametrize(
    ("first_line", "encoding", "warned"),
    [
        ("name: Zkušební řada", "cp1250", True),
        ("name: Пробный полёт", "cp1251", True),
        ("name: 编队试飞", "gbk", True),
        ("name: t  # Пробный полёт", "cp1251", False),
        ("name: Zkušební řada", "utf-16", False),
    ],
    ids=range(5),
)
def test_a_guessed_code_page_is_named(tmp_path, monkeypatch, capsys, first_line, encoding, warned):
    file = write(tmp_path / "m.yaml", MISSION.replace("name: t", first_line).encode(encoding))
    monkeypatch.setattr(sys, "argv", ["cfswarm", "check", str(file), "--offline"])
    with pytest.raises(SystemExit) as stop:
        main()
    said = capsys.readouterr().err
    assert stop.value.code == 0
    assert (f"warning: {file}:1: " in said and "cp1252" in said and "as UTF-8" in said) == warned
