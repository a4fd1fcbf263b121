"""Follows a page of the manual as its reader would, in the current folder.

Every command is parsed by the real command line, and every YAML example is loaded. A block whose
first line is a comment with a file's name is saved under that name. On a page that is run, the
simulator stands in for the drones, and the commands that wait for a person are only parsed. A
command must succeed, unless a comment such as `# exits 3` follows it.
"""

import os
import re
import shlex
import tomllib
from pathlib import Path

import typer
from ruamel.yaml import YAML
from typer.testing import CliRunner

from cfswarm.cli.main import app
from cfswarm.mission.files.load import load_mission, mission_from_dict

ROOT = Path(__file__).parents[2]
BLOCK = re.compile(r"^```(\w*)\n(.*?)^```", re.DOTALL | re.MULTILINE)
SAVE_AS = re.compile(r"# ([\w/]+\.\w+)\n")
COMMANDS = typer.main.get_command(app)
EXTRAS = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["optional-dependencies"]

RUN_AS_WRITTEN = {"init", "import", "report", "export", "identify"}
STAND_INS = {"fly": ["--sim"], "check": ["--offline"], "emulate": ["--duration", "0"]}
NEEDS_A_PERSON = {"--view", "--realtime"}


def find_command(words):
    """The command that the words after `cfswarm` name, and its arguments."""
    command = COMMANDS
    while hasattr(command, "commands") and words and not words[0].startswith("-"):
        assert words[0] in command.commands, f"there is no command {words[0]}"
        command, words = command.commands[words[0]], words[1:]
    return command, words


class Reader:
    def __init__(self, runs):
        self.runs = runs
        self._done = set()

    def follow(self, text):
        for language, block in BLOCK.findall(text):
            if name := SAVE_AS.match(block):
                Path(name[1]).write_text(block)
            if language == "sh":
                for line in block.replace("\\\n", " ").splitlines():
                    status = int(line.partition("# exits ")[2] or 0)
                    for part in line.split(" && "):
                        self._shell(shlex.split(part, comments=True), status)
            elif language == "yaml":
                self._yaml(block, name and name[1])
            elif language == "python":
                code = compile(block.replace('"crazyflie"', '"sim"'), "the manual", "exec")
                if "import cfswarm" in block:
                    exec(code, {})

    def _shell(self, words, status):
        words = [word.replace("~/", f"{os.environ['HOME']}/") for word in words]
        match words:
            case ["cfswarm", *rest]:
                self._cfswarm(rest, status)
            case ["cd", folder] if self.runs:
                os.chdir(folder)
            case ["mv", old, new]:
                Path(old).rename(new)
            case ["make", target]:
                assert f"\n{target}:" in (ROOT / "Makefile").read_text()
            case ["pip", "install", *_, wanted] if "[" in wanted:
                assert set(wanted.strip(".[]").split(",")) <= set(EXTRAS)
            case ["python", "-m", module, *_]:
                assert (ROOT / f"{module.replace('.', '/')}.py").is_file()
            case ["python", script, *_]:
                assert Path(script).is_file() or (ROOT / script).is_file()

    def _cfswarm(self, words, status):
        command, arguments = find_command(words)
        if "--help" in arguments:
            return
        command.make_context(command.name, list(arguments))
        if not self.runs:
            return
        if words[0] in STAND_INS:
            words = [word for word in words if word not in {*NEEDS_A_PERSON, "--sim"}]
            words += STAND_INS[words[0]]
        elif words[0] not in RUN_AS_WRITTEN and "--verify" not in words:
            return
        if tuple(words) not in self._done:
            self._done.add(tuple(words))
            result = CliRunner().invoke(app, words, catch_exceptions=False)
            assert result.exit_code == status, f"cfswarm {shlex.join(words)}\n{result.output}"

    def _yaml(self, block, name):
        data = YAML(typ="safe").load(block) or {}
        if name:
            if name.startswith("missions/"):  # the others are Crazyswarm's, for `import` to read
                load_mission(name)
            return
        if isinstance(data, list):
            data = {"steps": data if "takeoff" in data[0] else ["takeoff", *data]}
        mission_from_dict({"lab": "lab.yaml"} | data, base=Path("missions"))
