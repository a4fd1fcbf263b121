"""Options and output that the commands share. Imports nothing heavy."""

import io
import json
import sys
import warnings
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext, redirect_stdout
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer
from rich.console import Console

from cfswarm.core.errors import InputWarning
from cfswarm.core.text import printable

if TYPE_CHECKING:
    from cfswarm.mission.schema.mission import Mission

MissionPath = Annotated[Path, typer.Argument(metavar="MISSION", help="A mission file.")]
LogPath = Annotated[Path, typer.Argument(metavar="LOG", help="A flight log.")]
Overrides = Annotated[
    list[str] | None,
    typer.Option("--set", metavar="KEY=VALUE", help="Override a mission setting. Repeatable."),
]
Drones = Annotated[
    list[str] | None,
    typer.Option("--drones", metavar="NAME,NAME", help="Only these of the mission's drones."),
]
AsJson = Annotated[
    bool, typer.Option("--json", help="One JSON object on standard output, all else on stderr.")
]
Controller = Annotated[
    str,
    typer.Option(
        "--controller", metavar="FILE:NAME", help="Your own controller.", show_default=False
    ),
]
Barriers = Annotated[
    list[str] | None,
    typer.Option("--barrier", metavar="FILE:NAME", help="Your own barrier. Repeatable."),
]
Learner = Annotated[
    str,
    typer.Option(
        "--learner",
        metavar="FILE:NAME",
        help="Your own regressor, or observer, or none.",
        show_default=False,
    ),
]
Seed = Annotated[int, typer.Option("--seed", min=0, help="Picks the simulated plant and noise.")]


class Output(Console):
    """Text for people, on stderr under `--json`. Markup is off, so that users' names stay text."""

    def __init__(self, as_json: bool) -> None:
        super().__init__(stderr=as_json, markup=False, emoji=False, highlight=False)
        self.as_json, self._stdout = as_json, sys.stdout

    def say(self, text: str, style: str | None = None) -> None:
        """Whole lines, which can be searched and pasted, with control characters spelled out."""
        self.print(printable(text), style=style, soft_wrap=True)

    def result(self, value: dict[str, Any]) -> None:
        """The command's one object, which is printed only under `--json`."""
        if self.as_json:
            with redirect_stdout(self._stdout):
                print_json(value)

    def guarded(self) -> AbstractContextManager[Any]:
        """Under `--json`, what a user's code prints goes to stderr with all other text."""
        return redirect_stdout(sys.stderr) if self.as_json else nullcontext()


def counted(count: int, noun: str) -> str:
    return f"{count} {noun}{'s' * (count != 1)}"


def load_some(
    path: Path, overrides: list[str] | None, drones: list[str] | None, console: Output
) -> "Mission":
    """The mission under `--set` and `--drones`."""
    from cfswarm.mission.files.load import load_mission, with_only

    whole = load_mission(path, overrides or ())
    if not drones:
        return whole
    lists = ([text] if text in whole.drones else text.split(",") for text in drones)
    mission = with_only(whole, [name.strip() for names in lists for name in names])
    if others := ", ".join(name for name in whole.drones if name not in mission.drones):
        text = f"Left out: {others}. Nothing will keep clear of them, so take them off the floor."
        console.say(text)
    return mission


@contextmanager
def prepare_output() -> Iterator[None]:
    """Any name can be printed in any locale, and a warning about a file is one plain line."""
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
    usual = warnings.showwarning

    def show(message: Warning | str, category: type[Warning], *place: Any) -> None:
        if category is InputWarning:
            print(f"warning: {printable(str(message))}", file=sys.stderr)
        else:
            usual(message, category, *place)

    with warnings.catch_warnings():
        warnings.showwarning = show  # type: ignore[assignment]
        yield


def print_json(value: dict[str, Any]) -> None:
    print(json.dumps(value, allow_nan=False), flush=True)


def print_error(error: Exception, as_json: bool) -> None:
    print(f"error: {printable(str(error))}", file=sys.stderr)
    if as_json:
        print_json({"error": str(error)})
