"""`SimBackend` with the real streamer, driven by setpoints alone."""

import numpy as np
import pytest
from support.flights import exchange

from cfswarm.core.arrays import GRAVITY
from cfswarm.core.descent import STATION_TIMEOUT, LastKnown
from cfswarm.core.observation import Supervisor
from cfswarm.core.setpoints import Setpoints
from cfswarm_sim.backend import SimBackend


def connected(*overrides):
    backend = SimBackend(exchange("drones=[cf1, cf2]", "steps=[takeoff]", *overrides))
    backend.connect()
    return backend


def climbing(backend, share=1.2):
    """Setpoints of this share of each drone's weight."""
    setpoints, truth = Setpoints.idle(2), backend.lab.truth()
    weights = backend.lab.drones["mass"] * GRAVITY
    setpoints.thrust[:], setpoints.arm[:] = share * weights, True
    for i, weight in enumerate(weights):
        setpoints.last_known[i] = LastKnown(
            weight, 0, 0, 0, 0, truth.velocity[i, 2], truth.position[i, 2]
        )
    return setpoints


def run(backend, seconds, make=None):
    """The last observation. With no `make`, the station is silent."""
    end = backend.lab.time + seconds - 1e-9
    while backend.lab.time < end:
        seen = backend.observe()
        if make is not None:
            backend.send(make(backend))
    return seen


@pytest.mark.parametrize("failure", ["silence", "not a number", "closing"])
def test_the_link_lands_the_drones_of_a_failed_station_and_leaves_them_unlocked(failure):
    backend = connected("sim.ideal=true")
    assert not run(backend, 0.8, climbing).taken_over
    assert backend.lab.truth().position[:, 2].min() > 0.3
    if failure != "closing":
        make = (lambda backend: climbing(backend, np.nan)) if failure == "not a number" else None
        assert not run(backend, STATION_TIMEOUT - 0.05, make).taken_over
        assert run(backend, 0.1, make).taken_over
    backend.close()
    truth = backend.lab.truth()
    assert truth.position[:, 2].max() < 0.05
    assert truth.impact_speed.max() < 1.5
    backend.lab.advance(backend.lab.time + 3)
    assert backend.lab.locked() == []


def test_a_pause_on_the_floor_is_no_reason_to_take_over():
    backend = connected()
    run(backend, 0.2, lambda backend: climbing(backend, 0.5))
    run(backend, 0.05, lambda backend: Setpoints.idle(2))
    assert not run(backend, 3).taken_over
    assert backend.lab.locked() == []


def test_a_stop_that_a_dead_link_loses_is_repeated():
    backend = connected("sim.faults=[{kind: link_dead, drone: cf1, at: 0.1, duration: 0.3}]")
    run(backend, 0.25, climbing)
    stop = climbing(backend)
    stop.stop[:] = True
    backend.send(stop)
    run(backend, 0.1, climbing)
    assert backend.lab.locked() == ["cf2"]
    run(backend, 0.3, climbing)
    assert backend.lab.locked() == ["cf1", "cf2"]


def test_a_drone_that_was_armed_in_vain_is_disarmed_on_closing():
    backend = connected("drones.cf1.airframe=cf21brushless")
    seen = run(backend, 1, lambda backend: climbing(backend, 0))
    assert seen.telemetry.supervisor[0] & Supervisor.ARMED
    backend.close()
    assert not backend.lab.drones["armed"][0]


@pytest.mark.parametrize("seed", range(4))
def test_routine_setpoints_do_what_they_would_through_the_streamer(seed, monkeypatch):
    def flown():
        backend, rng, path = connected(), np.random.default_rng(seed), []

        def varied(backend):
            setpoints = climbing(backend, rng.uniform(0.9, 1.4))
            setpoints.roll[:] = rng.normal(0, 0.05, 2)
            target = (setpoints.roll, setpoints.thrust, setpoints.last_known[:, 0])[rng.integers(3)]
            if rng.random() < 0.1:
                target[0] = rng.choice([0, 2, np.nan])
            return setpoints

        for make in (varied, None, varied, None):
            run(backend, 0.55 if make else rng.choice([0.1, 0.5]), make)
            path.append(backend.lab.truth().position)
        backend.close()
        return np.array([*path, backend.lab.truth().position])

    with_shortcut = flown()
    monkeypatch.setattr("cfswarm_sim.link._LONGEST_ROUTINE", 0.0)
    np.testing.assert_array_equal(with_shortcut, flown())
