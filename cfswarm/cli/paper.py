"""`cfswarm paper`."""

import shlex
from pathlib import Path
from typing import Annotated, Any

import typer
from rich.console import Console

from cfswarm.cli import common
from cfswarm.core.errors import Exit

_TITLES = {"none": "No filter", "nonrobust": "No margin", "robust": "Robust"}
_ROWS = (
    ("Closest pair, m", "min_distance_m", ".3f"),
    ("QP feasible", "qp_feasible", ".1%"),
    ("Certificate deficit, m²/s²", "certificate_deficit", ".3g"),
    ("GP error inside its bound", "gp_true_coverage", ".1%"),
    ("Thrust correction, mean, N", "mean_correction_n", ".2f"),
    ("Thrust correction, max, N", "max_correction_n", ".2f"),
    ("Implementation error, max, N", "implementation_error_n", ".2f"),
    ("Its bound, max, N", "implementation_bound_n", ".2f"),
)
_OF_THE_QP = ("qp_feasible", "mean_correction_n", "max_correction_n")


def paper(
    logs: Annotated[
        Path | None, typer.Option(metavar="DIR", help="Keep the three flights' logs here.")
    ] = None,
    as_json: common.AsJson = False,
) -> None:
    """Fly the paper's three simulations, and print our results beside its own."""
    from cfswarm.analysis.paper import PUBLISHED, RUNS, claims, fly_all

    def announce(name: str) -> None:
        settings = "".join(f" --set {override}" for override in RUNS[name])
        common.Output(as_json=True).print(f"Flying missions/paper.yaml --sim{settings}")

    flown = fly_all(logs=logs, announce=announce)
    ours, findings = {name: run.figures() for name, run in flown.items()}, claims(flown)

    console = common.Output(as_json)
    _print_table(console, ours, PUBLISHED)
    console.print("Positions, gains and wind are ours, so the findings compare, not the digits.\n")
    for claim, holds in findings.items():
        console.print(f"  {'yes' if holds else 'NO':<5}{claim}", style=None if holds else "red")
    if logs is not None:
        files = [run["log"] for run in ours.values() if run["log"]]
        command = shlex.join(["cfswarm", "report", *files, "-o", str(logs / "paper.html")])
        console.say(f"\nFor the figures: {command}")
    reproduced = all(findings.values())
    console.result({"reproduced": reproduced, "claims": findings, "ours": ours, "paper": PUBLISHED})
    raise typer.Exit(Exit.DONE if reproduced else Exit.FAILED)


def _print_table(
    console: Console, ours: dict[str, dict[str, Any]], published: dict[str, dict[str, float]]
) -> None:
    from rich import box
    from rich.table import Table

    table = Table("Ours (the paper's)", box=box.SIMPLE_HEAD, pad_edge=False, padding=(0, 0, 0, 1))
    for name in ours:
        table.add_column(_TITLES[name], overflow="fold")
    for title, key, form in _ROWS:
        cells = []
        for name, figures in ours.items():
            absent = figures[key] is None or (name == "none" and key in _OF_THE_QP)
            cell = "-" if absent else format(figures[key], form)
            theirs = published[name].get(key)
            cells.append(cell if theirs is None else f"{cell} ({theirs:{form}})")
        table.add_row(title, *cells)
    console.print(table)
