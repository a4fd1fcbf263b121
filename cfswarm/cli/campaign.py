"""`cfswarm campaign`."""

from contextlib import closing
from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from cfswarm.cli import common
from cfswarm.core.errors import Exit, InputError

if TYPE_CHECKING:
    from cfswarm.analysis.campaign.job import Run
    from cfswarm.analysis.campaign.runner import Campaign
    from cfswarm.analysis.campaign.state import StateFile


def campaign(
    path: common.MissionPath,
    runs: Annotated[int, typer.Option(min=1, max=100_000, help="How many flights.")] = 100,
    seed: Annotated[int, typer.Option(min=0, help="Picks the variations.")] = 0,
    overrides: common.Overrides = None,
    as_json: common.AsJson = False,
    workers: Annotated[
        int | None, typer.Option(min=1, max=256, help="Local processes. Default: one a core.")
    ] = None,
    scheduler: Annotated[
        str | None, typer.Option(metavar="ADDRESS", help="Fly on this Dask cluster.")
    ] = None,
    state: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="Keeps finished runs. Default: a file in ./logs."),
    ] = None,
    controller: common.Controller = "",
    barriers: common.Barriers = None,
    learner: common.Learner = "",
) -> None:
    """Fly random variations of a mission in the simulator, and report how often it fails."""
    from cfswarm.analysis.campaign.cluster import require_dask
    from cfswarm.analysis.campaign.runner import Campaign, exit_status
    from cfswarm.analysis.campaign.state import StateFile
    from cfswarm.cli.flying.briefing import print_findings
    from cfswarm.flight.user.files import CodeFiles

    if workers is not None and scheduler is not None:
        raise InputError("--workers counts local processes; with --scheduler the cluster decides")
    if scheduler is not None:
        require_dask()
    console = common.Output(as_json)
    plan = Campaign(
        path, overrides or (), seed, CodeFiles(controller, tuple(barriers or ()), learner)
    )
    if refusals := plan.refusals(plan.mission):
        print_findings(console, refusals)
        console.result({"outcome": "refused", "findings": [asdict(f) for f in refusals]})
        raise typer.Exit(Exit.REFUSED)

    state = state or Path("logs") / f"campaign-{plan.key[:16]}.jsonl"
    with closing(StateFile(state, plan.key)) as kept:
        _fly(plan, runs, kept, workers, scheduler)
    done = [kept.runs[index] for index in range(runs) if index in kept.runs]
    if done:
        _print_results(console, plan, done)
    console.result(plan.report(done) | {"complete": len(done) == runs, "state": str(state)})
    raise typer.Exit(exit_status(done, runs))


def _fly(
    plan: "Campaign", count: int, state: "StateFile", workers: int | None, scheduler: str | None
) -> None:
    from cfswarm.analysis.campaign.progress import FlightsBar
    from cfswarm.analysis.campaign.runner import fly_missing

    console = common.Output(as_json=True)
    earlier = [run for index, run in state.runs.items() if index < count]
    done, violated = len(earlier), sum(run.outcome == "violated" for run in earlier)
    kept = f"Resuming: {done} of {count} runs are in" if done else "Finished runs are kept in"
    console.say(f"{kept} {state.path}")
    bar = FlightsBar(count, "runs", done)
    try:
        with bar, closing(fly_missing(plan.job, count, state, workers, scheduler)) as flights:
            for run in flights:
                violated += run.outcome == "violated"
                bar.advance(f"{violated} violated")
    except KeyboardInterrupt:
        console.print(f"Interrupted after {bar.done} of {count} runs. The same command resumes.")


def _print_results(console: common.Output, plan: "Campaign", runs: "list[Run]") -> None:
    from cfswarm.analysis.campaign.rates import CONFIDENCE, worst_run

    tally, worst = plan.tally(runs), worst_run(runs)
    console.say(
        f"\n{plan.mission.name}: {tally.runs} simulated runs with filter "
        f"{plan.mission.safety.filter}. Intervals are exact, at {100 * CONFIDENCE:.0f} %.",
        style="bold",
    )
    rows = [
        ("Outcomes", "{}", ", ".join(f"{n} {name}" for name, n in tally.outcomes.items() if n)),
        ("Violation", "{}", tally.violation),
        ("Arrival", "{}", tally.arrival),
        ("Always feasible", "{}", tally.feasibility),
        ("Feasible ticks", "{:.2%}", tally.feasible_ticks),
        ("Closest pair", "{:.3f} times the separation", tally.min_separation),
        ("Goal error", "{:.3f} m at most", tally.goal_error_m),
        *(("Barrier", "{}", f"{name} was {x:.3g} at least") for name, x in tally.barriers.items()),
        ("Worst run", "{}", f"number {worst.index}, {worst.outcome}"),
        ("Its cause", "{}", worst.cause),
    ]
    for name, form, value in rows:
        if value is not None:
            console.say(f"  {name:<17}{form.format(value)}")
    console.print("\nTo repeat the worst run:")
    console.say(plan.command(worst.index))
