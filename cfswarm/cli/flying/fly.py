"""`cfswarm fly`."""

import atexit
import gc
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Annotated

import typer

from cfswarm.cli import common
from cfswarm.core.errors import InputError

Sim = Annotated[bool, typer.Option("--sim", help="Fly in the simulator.")]
Yes = Annotated[bool, typer.Option("--yes", "-y", help="Arm without asking.")]
LogFile = Annotated[
    Path | None, typer.Option(metavar="FILE", help="Default: a new file in ./logs.")
]


@contextmanager
def _no_idle_collection() -> Iterator[None]:
    """Collecting among the imports, and again at exit, costs a second. The loop turns it on."""
    gc.disable()
    atexit.register(gc.freeze)
    try:
        yield
    finally:
        gc.enable()


@_no_idle_collection()
def fly(
    path: common.MissionPath,
    sim: Sim = False,
    yes: Yes = False,
    seed: common.Seed = 0,
    log: LogFile = None,
    overrides: common.Overrides = None,
    as_json: common.AsJson = False,
    view: Annotated[bool, typer.Option("--view", help="Show the flight in a browser.")] = False,
    realtime: Annotated[
        bool, typer.Option("--realtime", help="Run a simulation at real time.")
    ] = False,
    backend: Annotated[
        str | None, typer.Option(metavar="NAME", help="Fly an installed third-party backend.")
    ] = None,
    listen: Annotated[
        str | None,
        typer.Option(metavar="HOST:PORT", help="Also take commands from allowed keys here."),
    ] = None,
    inject_faults: Annotated[
        bool,
        typer.Option(
            "--inject-faults", "--rehearse", help="Inject the station's faults against `emulate`."
        ),
    ] = False,
    drones: common.Drones = None,
    controller: common.Controller = "",
    barriers: common.Barriers = None,
    learner: common.Learner = "",
) -> None:
    """Fly a mission on real drones, or with --sim in the simulator."""
    console = common.Output(as_json)
    mission = common.load_some(path, overrides, drones, console)
    if not mission.steps:
        raise InputError(f"{path}: there are no `steps` to fly")
    if sim and backend not in (None, "sim"):
        raise InputError("--sim and --backend name two backends; give one of them")
    if inject_faults and mission.radio_uris and not mission.radio.emulator_port:
        raise InputError(
            "--inject-faults (--rehearse) is for `cfswarm emulate`, "
            "but this mission has radio links"
        )
    if view:
        from cfswarm.cli.view.player import require_viser

        require_viser()

    from cfswarm.cli.flying.session import fly_and_report
    from cfswarm.flight.run import Options
    from cfswarm.flight.user.code import with_learner
    from cfswarm.flight.user.files import CodeFiles

    name = backend or ("sim" if sim else "crazyflie")
    mission, own = with_learner(mission, learner)
    code, paced = CodeFiles(controller, tuple(barriers or ()), own or ""), realtime or view
    options = Options(
        name, seed, log or True, code, listen=listen, paced=paced, inject_faults=inject_faults
    )
    fly_and_report(mission, options, yes, view, console)
