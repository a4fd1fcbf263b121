"""Options and output that the commands share. Imports nothing heavy."""

import json
import sys
from pathlib import Path
from typing import Annotated, Any

import typer
from rich.console import Console

from cfswarm.core.text import printable

MissionPath = Annotated[Path, typer.Argument(metavar="MISSION", help="A mission file.")]
LogPath = Annotated[Path, typer.Argument(metavar="LOG", help="A flight log.")]
Overrides = Annotated[
    list[str] | None,
    typer.Option("--set", metavar="KEY=VALUE", help="Override a mission setting. Repeatable."),
]
AsJson = Annotated[
    bool, typer.Option("--json", help="One JSON object on standard output, all else on stderr.")
]
Seed = Annotated[int, typer.Option("--seed", min=0, help="Picks the simulated plant and noise.")]


def console(as_json: bool = False) -> Console:
    """Where text for people goes. Markup is off, so that users' names stay text."""
    return Console(stderr=as_json, markup=False, emoji=False, highlight=False)


def print_json(value: dict[str, Any]) -> None:
    print(json.dumps(value, allow_nan=False), flush=True)


def print_error(error: Exception, as_json: bool) -> None:
    print(f"error: {printable(str(error))}", file=sys.stderr)
    if as_json:
        print_json({"error": str(error)})
