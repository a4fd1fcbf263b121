"""The public API as lines of text, which `surface.txt` records and `test_surface.py` compares.

After a deliberate addition, renew the record, and check that its diff has no line taken out:

    PYTHONPATH=tests python tests/api/surface.py > tests/api/surface.txt

Types are left out, as are the names of internal classes: a user's program sees neither.
"""

import dataclasses
import inspect
import json
import subprocess
import typing
from contextlib import chdir
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import pytest
from pydantic import BaseModel
from support.dongle import Dongle, plug_in
from support.emulator import emulator
from support.operating import CFSWARM, Terminal, looping, private_home
from typer.main import get_command
from typer.testing import CliRunner

import cfswarm
from cfswarm.analysis.comparison.table import ComparisonTable
from cfswarm.autopilot.records import Mode
from cfswarm.cli.main import app
from cfswarm.core.descent import LastKnown
from cfswarm.core.errors import Exit
from cfswarm_sim.backend import SimBackend

# Five drones, six bodies and one obstacle, so that the length of an axis tells which it is.
AXES = {5: "drones", 6: "bodies", 1: "obstacles"}
STARTS = {f"cf{i}": {"airframe": "cf21plus", "start": [i - 3, 0, 0]} for i in range(1, 6)}
MISSION = {
    "arena": {"min": [-3, -3, 0], "max": [3, 3, 2]},
    "mocap": {"type": "optitrack"},
    "drones": STARTS | {"cf5": STARTS["cf5"] | {"tracking": "markers", "markers": [[0, 0, 0.02]]}},
    "obstacles": [{"body": "wand", "radius": 0.1}],
    "control": {"rate": 50},
    "firmware_log": ["motor.m1", "motor.m2"],
    "sim": {"bodies": {"wand": {"center": [0, 2.5, 1]}}},
    "steps": [{"takeoff": 0.4}, {"hold": 1}],
}
FLEET = {"robots": {"cf1": {"uri": "radio://0/80/2M/E7E7E7E701", "initial_position": [0, 0, 0]}}}
NAMES = {*STARTS, "wand"}  # keys that are data


def _signature(function):
    signature = inspect.signature(function)
    bare = (p.replace(annotation=p.empty) for p in signature.parameters.values())
    return str(inspect.Signature([p for p in bare if p.name != "self"]))


def _members(name, kind, ignored=object):
    for member in sorted({*dir(kind)} - {*dir(ignored)}):
        if member.startswith("_") and member not in ("__enter__", "__exit__"):
            continue
        if isinstance(value := getattr(kind, member), property):
            yield f"{name}.{member}: property"
        elif inspect.isroutine(value):
            yield f"{name}.{member}{_signature(value)}"


def _unpacked(annotation):
    """It, and every type that it is made of."""
    yield annotation
    if typing.get_origin(annotation) is not typing.Literal:
        for inner in typing.get_args(annotation):
            yield from _unpacked(inner)


def _model(name, model):
    yield from _members(name, model, BaseModel)
    for key, field in model.model_fields.items():
        kinds = list(_unpacked(field.annotation))
        models = [kind for kind in kinds if inspect.isclass(kind) and hasattr(kind, "model_fields")]
        if field.is_required() or isinstance(field.default, BaseModel):
            yield f"{name}.{key}" + " (required)" * field.is_required()
        else:
            yield f"{name}.{key} = {field.get_default(call_default_factory=True)!r}"
        for kind in kinds:
            if typing.get_origin(kind) is typing.Literal:
                yield from (f"{name}.{key} may be {choice!r}" for choice in typing.get_args(kind))
        for inner in models:
            if key == "together":
                yield f"{name}.together may hold {inner.verb}"
            else:
                yield from _model(
                    f"{name}.{key}" + f"[{getattr(inner, 'verb', '')}]" * (key == "steps"), inner
                )


def _record(name, kind):
    """A dataclass's fields in their order, with those of the internal records that it holds."""
    for place, field in enumerate(dataclasses.fields(kind)):
        if field.name.startswith("_"):
            continue
        default = field.default_factory() if callable(field.default_factory) else field.default
        shown = "" if default is dataclasses.MISSING else f" = {' '.join(repr(default).split())}"
        yield f"{name}.{field.name}{shown} (field {place})"
        for inner in _unpacked(field.type):
            if dataclasses.is_dataclass(inner) and inner.__name__ not in cfswarm.__all__:
                yield from _record(f"{name}.{field.name}[]", inner)


def python():
    for name in cfswarm.__all__:
        if not inspect.isclass(item := getattr(cfswarm, name)):
            yield f"{name}{_signature(item)}"
        elif issubclass(item, BaseModel):
            yield from _model(name, item)
        elif issubclass(item, Exception):
            built_in = next(base for base in item.mro() if base.__module__ == "builtins")
            yield f"{name} is a {built_in.__name__}"
        else:
            yield from _record(name, item) if dataclasses.is_dataclass(item) else ()
            foreign = next(base for base in item.mro() if not base.__module__.startswith("cfswarm"))
            yield from _members(name, item, object if foreign.__module__ == "typing" else foreign)
    yield f"Swarm{_signature(cfswarm.Swarm)}"
    yield f"Env{_signature(cfswarm.Env.__init__)}"
    yield from (f"Env.{name}{_signature(getattr(cfswarm.Env, name))}" for name in ("reset", "step"))
    yield from _members("compare()", ComparisonTable)
    yield from (f"Backend.{name}" for name in cfswarm.Backend.__annotations__)
    yield from (f"Setpoints.last_known[:, {k}]: {name}" for k, name in enumerate(LastKnown._fields))
    yield from (f"mode {mode.value}: {mode.name.lower()}" for mode in Mode)
    yield from (f"exit status {status.value}: {status.name.lower()}" for status in Exit)
    for outcome in ("completed", "aborted", "violated", "refused"):
        yield f"outcome {outcome} exits {cfswarm.Summary(outcome).exit_status}"


def commands(command=None, name="cfswarm"):
    command = command or get_command(app)
    yield name
    arguments = [each for each in command.params if each.param_type_name == "argument"]
    for each in command.params:
        if each in arguments:
            called = f"argument {arguments.index(each) + 1}" + " ..." * (each.nargs == -1)
        else:
            called = " ".join(each.opts + each.secondary_opts)
            called += " VALUE" * (not each.is_flag) + " ..." * each.multiple
        yield f"{name} {called}" + (" (required)" if each.required else f" = {each.default}")
    for word, inner in sorted(getattr(command, "commands", {}).items()):
        yield from commands(inner, f"{name} {word}")


def _values(name, value):
    """The shape and the dtype of each array within `value`, and the type of each other value."""
    if isinstance(value, np.ndarray):
        axes = [AXES.get(length, str(length)) for length in value.shape]
        if name.startswith("FlightLog") or name.endswith(".markers"):
            axes[0] = "any"
        yield f"{name}: {value.dtype} ({', '.join(axes)})"
    elif dataclasses.is_dataclass(value):
        for field in dataclasses.fields(value):
            if not field.name.startswith("_"):
                yield from _values(f"{name}.{field.name}", getattr(value, field.name))
    elif isinstance(value, dict | list | tuple):
        yield f"{name}: {type(value).__name__}"
        for inner in value.values() if isinstance(value, dict) else value:
            if isinstance(inner, np.ndarray) or dataclasses.is_dataclass(inner):
                yield from _values(f"{name}[]", inner)
    elif value is not None:
        yield f"{name}: {'float' if isinstance(value, float) else type(value).__name__}"


def arrays():
    Path("m.yaml").write_text(json.dumps(MISSION))
    mission, last = cfswarm.load_mission("m.yaml"), {}

    class Watched(SimBackend):
        def observe(self):
            seen = super().observe()
            if seen.frames:
                last["Observation"] = dataclasses.replace(seen)
            return seen

        def send(self, setpoints):
            last["Setpoints"] = setpoints
            super().send(setpoints)

    def controller(state):
        last["SwarmState"] = state
        return state.default

    with cfswarm.Swarm(mission, backend=Watched(mission, 0), controller=controller) as swarm:
        swarm.light((0, 0, 255))
        swarm.takeoff(0.4)
        swarm.hold(0.2)
        for name in (
            "names",
            "time",
            "positions",
            "velocities",
            "yaws_deg",
            "bodies",
            "firmware_log",
        ):
            last[f"Swarm.{name}"] = getattr(swarm, name)
        shown = dict(last)
    shown["Setpoints.idle()"] = cfswarm.Setpoints.idle(5)
    shown["FlightLog"] = cfswarm.read_log(swarm.summary.log)
    yield from sorted({line for name, value in shown.items() for line in _values(name, value)})
    _run("export", swarm.summary.log, "-o", "log.csv")
    headings = Path("log.csv").read_text().partition("\n")[0].split(",")
    yield from (f"CSV column {k}: {heading}" for k, heading in enumerate(headings, 1))


def _run(*words):
    result = CliRunner().invoke(app, [*map(str, words), "--json"], catch_exceptions=False)
    return json.loads(result.stdout)


def _keys(value, path=""):
    for inner in value if isinstance(value, list) else ():
        yield from _keys(inner, f"{path}[]")
    if path != ".software_changes":  # these depend on what is installed
        for key, inner in value.items() if isinstance(value, dict) else ():
            yield (here := f"{path}.{'NAME' if key in NAMES else key}")
            yield from _keys(inner, here)


def _json(outputs):
    return [
        f"{name} --json: {key[1:]}" for name, v in outputs.items() for key in sorted({*_keys(v)})
    ]


def json_of_files():
    Path("m.yaml").write_text(json.dumps(MISSION))
    Path("fleet.yaml").write_text(json.dumps(FLEET))
    one = "m.yaml", "--set", f"drones={json.dumps({'cf1': STARTS['cf1']})}"
    too_high = *one, "--set", "steps.0.takeoff=9"
    little_thrust = "--set", "drones.cf1.airframe.mass=0.043"
    mistake = subprocess.run([*CFSWARM, "check", "none.yaml", "--json"], capture_output=True)
    return _json(
        {
            "any command with bad input": json.loads(mistake.stdout),
            "init": _run("init", "new"),
            "import": _run("import", "fleet.yaml"),
            "check": _run("check", *too_high, "--offline"),
            "fly": _run("fly", *one, *little_thrust, "--sim", "--log", "a.mcap"),
            "replay --verify": _run("replay", "a.mcap", "--verify"),
            "replay --set": _run("replay", "a.mcap", "--set", "drones.cf1.airframe.battery_low=9"),
            "export": _run("export", "a.mcap"),
            "report": _run("report", "a.mcap"),
            "identify": _run("identify", "a.mcap"),
            "campaign, refused": _run("campaign", *too_high),
        }
    )


def json_of_campaign():
    Path("m.yaml").write_text(json.dumps(MISSION))
    return _json({"campaign": _run("campaign", "m.yaml", "--runs", 1, "--workers", 1)})


def json_of_paper(printed=None):
    """The paper's own test has flown it already, and hands in what that `printed`."""
    return _json({"paper": printed or _run("paper")})


def json_of_labs():
    Path("m.yaml").write_text(json.dumps(MISSION))
    outputs = {"emulate": _run("emulate", "m.yaml", "--duration", 0)}
    with emulator("m.yaml", "sim.faults=[{kind: locked, drone: cf1}]") as lab:
        outputs["mocap"] = _run("mocap", lab.lab_file)
        outputs["fleet scan"] = _run("fleet", "scan", lab.lab_file)
        for word in ("status", "reboot", "off"):
            outputs[f"fleet {word}"] = _run("fleet", word, lab.lab_file, "cf1")
    with pytest.MonkeyPatch.context() as patch:
        plug_in([Dongle({})], patch.setattr)
        outputs["doctor"] = _run("doctor", "--seconds", 1)
    return _json(outputs)


def json_of_running_flights():
    with looping():
        outputs = {word: _run(word) for word in ("hold", "resume", "land", "stop")}
    Path("m.yaml").write_text(json.dumps(MISSION))
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    words = "m.yaml", "--sim", "--no-view", "--height=0.4", "--log=a.mcap", "--json"
    with Terminal(*CFSWARM, "teleop", *words) as desk:
        desk.expect("pose age")
        watcher = subprocess.Popen([*CFSWARM, "watch", "--json"], **pipes)
        next(line for line in watcher.stderr if "closest pair" in line)
        _run("land")
        desk.wait()
        outputs["teleop"] = json.loads(desk.text[desk.text.rindex('{"outcome"') :].splitlines()[0])
        outputs["watch"] = json.loads(watcher.communicate(timeout=60)[0])
    with subprocess.Popen([*CFSWARM, "replay", "a.mcap", "--json"], **pipes) as player:
        outputs["replay"] = json.loads(player.stdout.readline())
        player.kill()
    # What lies deeper in a summary is as for `fly`, and depends on how far the flight came.
    return _json({name: dict.fromkeys(output) for name, output in outputs.items()})


def recorded(part):
    blocks = Path(__file__).with_suffix(".txt").read_text().strip().split("\n\n")
    return {title[2:]: lines for title, *lines in map(str.splitlines, blocks)}[part.__name__]


QUICK = (python, commands, arrays, json_of_files, json_of_campaign)
IN_REAL_TIME = (json_of_labs, json_of_running_flights)

if __name__ == "__main__":
    for part in (*QUICK, json_of_paper, *IN_REAL_TIME):
        with TemporaryDirectory() as folder, chdir(folder), pytest.MonkeyPatch.context() as patch:
            patch.setenv("XDG_STATE_HOME", folder)
            with private_home(patch):
                print(f"# {part.__name__}", *part(), "", sep="\n", flush=True)
