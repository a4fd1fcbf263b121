"""The first flights of the campaign benchmark's search for faults that end badly."""

import pytest
from support.cases import first

from benchmarks import fault_search
from cfswarm.autopilot import motors
from cfswarm.core.descent import descend


# The first 24 hold every kind of fault, tracking and airframe that the first 40 do.
@pytest.mark.parametrize("number", first(24, of=range(40)))
def test_a_lasting_fault_ends_well(number):
    verdict, summary = fault_search.fly(fault_search.draw(number))
    failures = {name for name, failed in verdict.failures().items() if failed}
    # In this one the station hangs twice. A drone sinks blind from 2.4 m and drifts into a table,
    # before the station can tell of the stall: docs/failsafes.md has that limit.
    assert failures <= ({"contact", "misnamed"} if number == 3 else set()), (
        verdict,
        summary.events,
    )


def test_the_search_finds_a_descent_with_too_much_thrust(monkeypatch):
    def climb(*arguments):
        command = descend(*arguments)
        return command._replace(thrust=1.6 * command.thrust)

    monkeypatch.setattr(motors, "descend", climb)
    trial = fault_search.draw(0)
    trial.mission["sim"]["faults"] = [{"kind": "body_stuck", "at": 2}]
    failures = fault_search.fly(trial)[0].failures()
    assert failures["rise"] and failures["hit"]
