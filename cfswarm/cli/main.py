"""The `cfswarm` command. Each command imports what it needs when it runs, so help is quick."""

import sys

import typer

from cfswarm import __version__
from cfswarm.cli.campaign import campaign
from cfswarm.cli.common import prepare_output, print_error
from cfswarm.cli.flying import remote
from cfswarm.cli.flying.check import check
from cfswarm.cli.flying.fly import fly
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
    help="Fly Crazyflie swarms from motion capture, or rehearse them in the simulator.",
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


app.command()(init)
app.command("import")(import_fleet)
app.command()(fly)
app.command()(teleop)
app.command()(check)
for _command in (remote.watch, remote.hold, remote.resume, remote.land, remote.stop, remote.key):
    app.command()(_command)
app.command()(replay)
app.command()(report)
app.command()(export)
app.command()(emulate)
app.command()(identify)
app.command()(campaign)
app.command()(paper)
app.add_typer(fleet_app, name="fleet")
app.command()(mocap)


def main() -> None:
    try:
        with prepare_output():
            app()
    except InputError as error:
        print_error(error, "--json" in sys.argv)
        sys.exit(Exit.BAD_INPUT)
