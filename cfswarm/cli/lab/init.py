"""`cfswarm init`."""

import shlex
from pathlib import Path
from typing import Annotated

import typer

from cfswarm.cli.common import AsJson, Output


def init(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="Made if it does not exist.")],
    as_json: AsJson = False,
) -> None:
    """Write the example missions, the airframes and the editor schemas into DIR.

    Files that are already there are kept as they are.
    """
    from cfswarm.mission.files.shipped import shipped_files
    from cfswarm.mission.files.textfile import write_new
    from cfswarm.mission.schema.json_schema import schema_files

    files = shipped_files() | {Path("schema", n): t.encode() for n, t in schema_files().items()}
    written: list[str] = []
    kept: list[str] = []
    for name, content in files.items():
        (written if write_new(folder / name, content) else kept).append(name.as_posix())
    lines = [f"Wrote {len(written)} files to {folder}."]
    lines += [f"Kept those that were already there: {', '.join(kept)}"] if kept else []
    lines += [
        f"Try:  cfswarm fly {shlex.quote(str(folder / 'missions' / 'exchange.yaml'))} --sim",
        f"Then describe your room and drones in {folder / 'missions' / 'lab.yaml'}.",
    ]
    console = Output(as_json)
    console.say("\n".join(lines))
    console.result({"folder": str(folder), "written": written, "kept": kept})
