"""`watch`, `hold`, `resume`, `land`, `stop` and `key`: a running flight, from another terminal."""

import signal
import sys
from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager, suppress
from typing import TYPE_CHECKING, Annotated

import typer

from cfswarm.cli import common
from cfswarm.core.errors import Exit, InputError
from cfswarm.core.text import printable

if TYPE_CHECKING:
    from cfswarm.flight.remote.client import Client

FlightId = Annotated[
    str | None,
    typer.Option(
        "--flight", metavar="ID", help="Which flight, if several run. Remote: KEY@HOST:PORT."
    ),
]


def hold(flight: FlightId = None, as_json: common.AsJson = False) -> None:
    """Make a running flight hover where it is."""
    _command("hold", flight, as_json)


def resume(flight: FlightId = None, as_json: common.AsJson = False) -> None:
    """Let a held flight carry on."""
    _command("resume", flight, as_json)


def land(flight: FlightId = None, as_json: common.AsJson = False) -> None:
    """Land a running flight, under the safety filter."""
    _command("land", flight, as_json)


def stop(flight: FlightId = None, as_json: common.AsJson = False) -> None:
    """Emergency stop: cut every motor. The drones fall, and stay locked until restarted."""
    _command("stop", flight, as_json)


def _command(kind: str, flight: str | None, as_json: bool) -> None:
    with _reaching(flight, as_json, prefer_real=kind != "resume") as client:
        client.ask(kind)
    console = common.Output(as_json)
    console.say(f"Flight {client.label} received `{kind}`.")
    console.result({"flight": client.address, "command": kind})


@contextmanager
def _reaching(flight: str | None, as_json: bool, prefer_real: bool) -> Iterator["Client"]:
    from cfswarm.flight.remote.client import Client, NoAnswer

    try:
        with closing(Client(flight, prefer_real)) as client:
            yield client
    except NoAnswer as error:
        common.print_error(error, as_json)
        raise typer.Exit(Exit.FAILED) from None


def watch(
    flight: FlightId = None,
    web: Annotated[bool, typer.Option("--web", help="Also show it in 3D, in a browser.")] = False,
    as_json: common.AsJson = False,
    stream: Annotated[
        bool, typer.Option("--stream", help="Print its state as a line of JSON, 10 times a second.")
    ] = False,
) -> None:
    """Show the dashboard of a running flight. Ctrl-C leaves; the flight goes on."""
    if stream:
        if web or as_json:
            raise InputError("--stream prints only its own lines; give it without --web and --json")
        _stream(flight)
        return
    console = common.Output(as_json)
    with _reaching(flight, as_json, prefer_real=False) as client, ExitStack() as stack:
        from cfswarm.cli.dashboard.screen import Dashboard
        from cfswarm.flight.operator.signals import handling
        from cfswarm.flight.remote.client import NoAnswer
        from cfswarm.flight.remote.watch import Watch

        console.say(f"Watching flight {client.label}")
        watched = Watch(client)
        mission, view = watched.header.mission, None
        if web:
            from cfswarm.cli.view.player import LiveView

            view = stack.enter_context(closing(LiveView(mission)))
            console.print(f"3D view: {view.url}")
        # So that a watcher that is told to end still restores its terminal.
        as_ctrl_c = dict.fromkeys((signal.SIGTERM, signal.SIGQUIT), signal.default_int_handler)
        try:
            with (
                handling(as_ctrl_c),
                Dashboard(mission, console, watched.submit, ctrl_c="stop watching") as dashboard,
            ):
                for tick in watched.ticks(dashboard.notice):
                    dashboard.show(tick)
                    if view:
                        view.show(tick)
        except KeyboardInterrupt:
            console.print("No longer watching. The flight goes on.")
            console.result({"outcome": None})
            return
        if watched.summary is None:
            raise NoAnswer(f"lost flight {client.label}: it ended without a summary")
    console.print(printable(f"The flight ended: {watched.summary.get('outcome')}."))
    console.result(watched.summary)


def _stream(flight: str | None) -> None:
    from cfswarm.flight.operator.terminal import discard_dead_output

    with (
        suppress(KeyboardInterrupt, BrokenPipeError),
        _reaching(flight, as_json=False, prefer_real=False) as client,
    ):
        from cfswarm.cli.flying.stream import PERIOD, JsonLines
        from cfswarm.flight.remote.client import NoAnswer
        from cfswarm.flight.remote.watch import Watch

        watched = Watch(client, PERIOD, every_event=True)
        lines = JsonLines(watched.header.mission.names)
        for tick in watched.ticks(lambda text: print(printable(text), file=sys.stderr)):
            lines.show(tick)
        if watched.summary is None:
            raise NoAnswer(f"lost flight {client.label}: it ended without a summary")
        lines.finish(watched.summary)
    discard_dead_output()  # or Python would complain of the closed pipe as it ends


def key(
    allow: Annotated[
        str | None, typer.Option(metavar="KEY", help="Let this key command flights that listen.")
    ] = None,
    revoke: Annotated[str | None, typer.Option(metavar="KEY", help="Take that back.")] = None,
) -> None:
    """Print this user's public key for remote control, making it on first use."""
    from cfswarm.flight.remote import keys

    if allow is None and revoke is None:
        print(keys.own_keys().public.hex())
        return
    allowed = keys.allowed_keys()
    if allow is not None:
        allowed.append(keys.parse_key(allow))
    if revoke is not None:
        revoked = keys.parse_key(revoke)
        if revoked not in allowed:
            raise InputError(f"{keys.keys_file()}: that key is not among the allowed")
        allowed = [other for other in allowed if other != revoked]
    keys.set_allowed_keys(allowed)
    print("Allowed from the next flight on:")
    print("\n".join(other.hex() for other in keys.allowed_keys()) or "nobody")
