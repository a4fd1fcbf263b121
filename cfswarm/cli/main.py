"""The `cfswarm` command. Each command imports what it needs when it runs, so help is quick."""

import sys

import typer

from cfswarm import __version__, _refuse_windows
from cfswarm.cli.campaign import campaign
from cfswarm.cli.common import prepare_output, print_error
from cfswarm.cli.flying import remote
from cfswarm.cli.flying.check import check
from cfswarm.cli.flying.fly import fly
from cfswarm.cli.help import FIRST_STEPS, PlainCommand, Top, examples, placing
from cfswarm.cli.lab.doctor import doctor
from cfswarm.cli.lab.emulate import emulate
from cfswarm.cli.lab.fleet import fleet_app
from cfswarm.cli.lab.import_fleet import import_fleet
from cfswarm.cli.lab.init import init
from cfswarm.cli.lab.mocap import mocap
from cfswarm.cli.logs.export import export
from cfswarm.cli.logs.identify import identify
from cfswarm.cli.logs.replay import replay
from cfswarm.cli.logs.report import report
from cfswarm.cli.paper import paper
from cfswarm.cli.teleop.command import teleop
from cfswarm.core.errors import Exit, InputError

app = typer.Typer(
    help="Fly Crazyflie swarms, or rehearse them in the simulator.",
    cls=Top,
    epilog=examples(FIRST_STEPS),
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
)


def _show_version(wanted: bool) -> None:
    if wanted:
        print(f"cfswarm {__version__}")
        raise typer.Exit


@app.callback()
def _options(
    version: bool = typer.Option(
        False, "--version", callback=_show_version, is_eager=True, help="Print the version."
    ),
) -> None:
    """Options that come before a command."""


app.add_typer(fleet_app, **placing("fleet"))
app.command(cls=PlainCommand, **placing("import"))(import_fleet)
for _command in (
    *(init, doctor, mocap, check, fly, teleop, emulate),
    *(remote.watch, remote.hold, remote.resume, remote.land, remote.stop, remote.key),
    *(replay, report, export, identify, campaign, paper),
):
    app.command(cls=PlainCommand, **placing(_command.__name__))(_command)


def main() -> None:
    try:
        _refuse_windows()
        with prepare_output():
            app()
    except InputError as error:
        print_error(error, "--json" in sys.argv)
        sys.exit(Exit.BAD_INPUT)
