"""`cfswarm emulate`: serve the simulated lab to the real drivers."""

import json
import math
import os
import shlex
import signal
import sys
from contextlib import ExitStack, closing, suppress
from pathlib import Path
from typing import Annotated, Any, TextIO

import typer

from cfswarm.cli.common import AsJson, MissionPath, Overrides, Seed, print_json
from cfswarm.core.errors import InputError
from cfswarm.core.text import printable


def emulate(
    path: MissionPath,
    seed: Seed = 0,
    overrides: Overrides = None,
    duration: Annotated[
        float | None, typer.Option(min=0, help="Stop after this many seconds, not at Ctrl-C.")
    ] = None,
    truth: Annotated[
        Path | None, typer.Option(help="A new JSON file for what really happened.")
    ] = None,
    as_json: AsJson = False,
    radio: Annotated[
        bool, typer.Option("--radio", help="Serve Crazyradio dongles, in place of UDP peers.")
    ] = False,
) -> None:
    """Serve the simulated lab on loopback, and print the command that flies it through cflib."""
    from importlib.metadata import entry_points

    from cfswarm.backends.workers import take_real_time_priority
    from cfswarm.mission.files.load import load_mission

    mission = load_mission(path, overrides or [])
    factory = entry_points(group="cfswarm.emulators")["sim"].load()
    with ExitStack() as stack:
        emulator = stack.enter_context(closing(factory(mission, seed, radio)))
        signals: list[int] = []
        for name in ("SIGINT", "SIGTERM", "SIGHUP"):
            if number := getattr(signal, name, None):
                before = signal.signal(number, lambda number, _: signals.append(number))
                stack.callback(signal.signal, number, before)
        truth_file = stack.enter_context(_create(truth)) if truth else None

        settings = [*(overrides or []), *emulator.overrides]
        words = ["cfswarm", "fly", os.path.abspath(path)]  # noqa: PTH100 (keeps links as typed)
        words += [word for setting in settings for word in ("--set", setting)]
        words += ["--rehearse"] * bool(mission.sim.station_faults)
        _tell("The lab is up; Ctrl-C stops it. Fly it from another terminal:")
        if as_json:
            print_json({"command": shlex.join(words), "overrides": settings})
        else:
            print(printable(shlex.join(words)), flush=True)

        if radio:  # a real dongle does not wait for a core
            take_real_time_priority()
        emulator.run(lambda: bool(signals), math.inf if duration is None else duration)
        report = emulator.report()
        if truth_file:
            json.dump(report, truth_file, indent=1)
        _tell(_describe(report))


def _create(path: Path) -> TextIO:
    try:
        return path.open("x", encoding="utf-8")
    except FileExistsError:
        raise InputError(f"{path} exists; give --truth a new file") from None
    except OSError as error:
        raise InputError(f"{path}: cannot write it: {error.strerror}") from None


def _tell(text: str) -> None:
    with suppress(OSError):  # the terminal may be gone
        print(printable(text), file=sys.stderr, flush=True)


def _describe(report: dict[str, Any]) -> str:
    drones = report["drones"]
    rows = {}
    if report["min_separation"] is not None:
        rows["min separation"] = (
            f"{report['min_separation']:.2f} (closest {report['min_distance_m']:.3f} m)"
        )
    impacts = (f"{name} {drone['impact_speed_m_s']:.2f}" for name, drone in drones.items())
    rows["impact, m/s"] = ", ".join(impacts)
    rows["in the air"] = ", ".join(n for n, drone in drones.items() if not drone["on_floor"])
    rows["locked"] = ", ".join(report["locked"])
    if rates := [d["setpoints_per_s"] for d in drones.values() if d["setpoints_per_s"]]:
        rows["setpoints a second"] = f"{min(rates):.1f} to {max(rates):.1f}"
    for label in ("frame to setpoint", "setpoint gap"):
        if times := report[f"{label.replace(' ', '_')}_ms"]:
            rows[f"{label}, ms"] = "median {p50}, p99 {p99}, max {max}".format(**times)
    lines = (f"  {label:<22} {text or 'none'}" for label, text in rows.items())
    return "\n".join([f"What really happened, in {report['duration_s']:.1f} s:", *lines])
