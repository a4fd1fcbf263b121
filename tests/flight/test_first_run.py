from support.flights import exchange, flown

import cfswarm
from cfswarm.core.compiled import kernel
from cfswarm.flight import first_run


@kernel
def never_called():
    return 0


def test_only_a_stage_that_is_not_in_the_cache_counts_as_uncompiled(monkeypatch):
    flown(exchange("drones=[cf1]", "steps=[takeoff, land]"))
    assert first_run.uncompiled_stages() == []
    monkeypatch.setitem(first_run.STAGES, "new", (never_called, never_called))
    assert first_run.uncompiled_stages() == ["new"]


def test_each_stage_is_compiled_for_the_types_that_a_flight_uses():
    flown(exchange("drones=[cf1]", "steps=[takeoff, land]"))
    for largest, compile_stage in first_run.STAGES.values():
        before = list(largest.signatures)
        compile_stage()
        assert before and largest.signatures == before


def test_a_script_hears_of_compiling_only_when_it_happens(monkeypatch, caplog):
    mission = exchange("drones=[cf1]", "steps=[takeoff, land]")
    flown(mission)
    cfswarm.fly(mission, log=False)
    assert caplog.messages == []
    monkeypatch.setattr("cfswarm._api.missions.uncompiled_stages", lambda: ["new"])
    cfswarm.fly(mission, log=False)
    with cfswarm.Swarm(mission, log=False):
        assert caplog.messages == [first_run.NOTICE] * 2
