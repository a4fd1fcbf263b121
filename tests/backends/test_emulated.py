"""The real backend against `cfswarm emulate`: NatNet, the firmware model and a rigid body."""

import json
from contextlib import closing

import numpy as np
import pytest
from support.emulator import emulator
from support.real_backend import hovering, lab_data, run_until

from cfswarm.backends.crazyflie import CrazyflieBackend
from cfswarm.core.observation import Supervisor
from cfswarm.core.setpoints import Setpoints
from cfswarm.mission.files.load import load_mission

pytestmark = pytest.mark.realtime


def test_a_mixed_fleet_hops_the_way_it_is_told_twice_and_stays_unlocked(tmp_path):
    pytest.importorskip("motioncapture")
    lab = lab_data([None, None], {"type": "optitrack", "up": "y"})
    lab["drones"]["cf2"] |= {"airframe": "cf21brushless", "start": [2, 0, 0]}
    path = tmp_path / "lab.yaml"
    path.write_text(json.dumps(lab))
    with emulator(path) as emulated:
        mission = load_mission(path, emulated.overrides)
        for _ in range(2):
            with closing(CrazyflieBackend(mission)) as backend:
                assert backend.connect().findings == ()
                moved = hop(backend, np.array([d.airframe.mass for d in mission.drones.values()]))
            assert moved[0, 0] > abs(moved[0, 1])
            assert moved[1, 1] > abs(moved[1, 0])
    assert emulated.truth["locked"] == []
    assert all(d["on_floor"] and d["thrust_n"] < 1e-3 for d in emulated.truth["drones"].values())


def hop(backend, masses):
    """Arm, lift off tilted forward and to the left, and leave the landing to `close`."""
    arming = Setpoints.idle(2)
    arming.arm[:] = True
    ready = Supervisor.CAN_FLY
    seen = run_until(backend, arming, lambda s: s.frames and (s.telemetry.supervisor & ready).all())
    start = seen.frames[-1].position
    climb = hovering(2, thrust=1.35 * 9.81 * masses, pitch=[0.2, 0], roll=[0, -0.2])
    climb.last_known[:, 0] = 0.85 * 9.81 * masses

    def is_up(seen):
        return seen.frames and (seen.frames[-1].position[:, 2] - start[:, 2]).min() > 0.1

    return run_until(backend, climb, is_up).frames[-1].position - start
