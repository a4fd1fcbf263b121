"""Drones that are switched off and on while another flies, through real cflib."""

import json
import os
import signal
from contextlib import closing

import numpy as np
import pytest
from support.crtp_peer import PARAMS
from support.emulator import emulator
from support.real_backend import HOVER, hovering, lab_data, mission_of, pids, run_until

from cfswarm.backends.crazyflie import CrazyflieBackend
from cfswarm.core.observation import Supervisor
from cfswarm.core.setpoints import ParamWrite, Setpoints
from cfswarm.mission.files.load import load_mission

pytestmark = pytest.mark.realtime
LIMIT = 60  # s for any one wait


def without_the_first(count=2):
    """The others get too little thrust to leave the floor."""
    setpoints = hovering(count, thrust=0.6 * HOVER, height=0)
    setpoints.thrust[0], setpoints.arm[0] = 0, False
    return setpoints


def until(backend, setpoints, condition):
    """All observations up to the first that meets `condition`."""
    history = []
    run_until(backend, setpoints, lambda seen: history.append(seen) or condition(seen), LIMIT)
    return history


def is_up(seen):
    return seen.telemetry.link_up[0]


def read(backend, setpoints, *names, params=()):
    setpoints.reads, setpoints.params = names, params
    backend.send(setpoints)
    setpoints.reads = setpoints.params = ()
    readings = []
    until(backend, setpoints, lambda s: readings.extend(s.readings) or len(readings) >= len(names))
    assert tuple(reading.name for reading in readings) == names
    return [reading.values.tolist() for reading in readings]


@pytest.mark.parametrize(
    ("radio", "first"),
    [
        ({"driver": "cfswarm", "on_link_loss": "land"}, {"airframe": "cf21brushless"}),
        ({"driver": "cflib"}, {"tracking": "onboard"}),
    ],
    ids=["ours", "cflib"],
)
def test_a_swapped_drone_is_set_up_again_and_takes_thrust(tmp_path, radio, first):
    lab = lab_data([None, None], {"type": "zmq"}, firmware_params={"ring": {"headlightEnable": 1}})
    lab["drones"]["cf1"] |= first
    swap = {"kind": "battery_swap", "drone": "cf1", "duration": 1.5, "place": [0, 0.5, 0]}
    lab |= {"radio": radio, "firmware_log": {"variables": ["pm.vbat"]}}
    lab |= {"sim": {"faults": [swap], "positioning": "lighthouse"}}
    (path := tmp_path / "lab.yaml").write_text(json.dumps(lab))
    both, second = hovering(2, thrust=0.6 * HOVER, height=0), without_the_first()
    both.light = second.light = np.array([[0, 255, 0]] * 2)

    def flies(seen):
        return seen.telemetry.supervisor[0] & Supervisor.FLYING

    with emulator(path, radio=True) as emulated:
        with closing(CrazyflieBackend(load_mission(path, emulated.overrides))) as backend:
            assert all(finding.warning for finding in backend.connect().findings)
            until(backend, Setpoints.idle(2), lambda seen: seen.telemetry.supervisor.all())
            until(backend, both, flies)
            history = until(backend, second, lambda seen: not is_up(seen))
            (colours,) = read(backend, second, "ring.fadeColor")
            assert np.isnan(colours[0]) and colours[1] == 0x00FF00
            history += until(backend, second, is_up)
            back = history[-1].telemetry
            assert back.time[0] > history[-2].telemetry.time[0] + 1 and back.supervisor[0] > 0
            assert all(seen.telemetry.link_up[1] and not seen.notices for seen in history)
            until(backend, second, lambda seen: seen.telemetry.variables[0, 0] > 4)
            if "tracking" in first:
                fix = until(backend, second, lambda s: any(f.reporter == 0 for f in s.frames))[-1]
                assert fix.frames[-1].position[0, :2] == pytest.approx((0, 0.5), abs=0.06)
            until(backend, both, flies)
            names = "ring.headlightEnable", "posCtlPid.xKp"
            assert [np.ptp(values) for values in read(backend, both, *names)] == [0, 0]
        truth = emulated.stop()
    swapped, other = truth["drones"].values()
    assert swapped["battery_swaps"] == 1 and swapped["overflows"] == 0
    assert swapped["lights"] == other["lights"] and swapped["handed_back"]
    assert truth["locked"] == []


def restart(peer):
    """So quickly that only its clock shows it."""
    peer.params, peer.period, peer.locked = dict(PARAMS), None, False
    peer.log_age += 1000


def test_restarts_with_a_refusal_a_stop_and_the_standby(udp_peer, feed, backend_for, caplog):
    peer, other, gone = udp_peer(), udp_peer(), udp_peer()
    backend = backend_for(mission_of([peer.uri, other.uri, gone.uri], feed.section))
    backend.connect()
    greetings = len(other.sent_to(15, 1))
    setpoints = without_the_first(3)
    setpoints.thrust[2], setpoints.stop[0] = 0, True
    write = (ParamWrite(1, "pid_rate.roll_kp", 200),)
    gone.deaf = True
    values = read(backend, setpoints, "pid_rate.roll_kp", "no.such", params=write)
    np.testing.assert_equal(values, [[250, 200, np.nan], [np.nan] * 3])
    assert peer.locked

    peer.versions[2], peer.deaf = "Crazyflie 2.0", True
    restart(peer)
    until(backend, setpoints, lambda seen: seen.time > peer.received[-1][0] + 0.4)
    # In a hand, its supervisor shows no bit. The one with thrust falls silent, and is left alone.
    asked, other.deaf = len(peer.sent_to(9, 0)), True
    peer.deaf = peer.auto_arms = peer.armed = False
    history = until(backend, setpoints, lambda seen: len(peer.sent_to(9, 0)) > asked + 4)
    assert not is_up(history[-1]) and peer.params == PARAMS
    peer.auto_arms, other.deaf = True, False
    (notice,) = until(backend, setpoints, lambda seen: seen.notices)[-1].notices
    assert notice.kind == "reconnect_refused"
    assert "cf1" in notice.message and "Crazyflie 2.0" in notice.message
    seen = until(backend, setpoints, lambda seen: peer.params == PARAMS)[-1]
    assert not is_up(seen)

    peer.versions[2] = "Crazyflie 2.1"
    until(backend, setpoints, is_up)
    assert peer.params["stabilizer.controller"] == 1 and len(other.sent_to(15, 1)) == greetings
    os.kill(pids(backend)["link"], signal.SIGKILL)
    died = until(backend, setpoints, lambda seen: seen.link_replaced)[-1].time
    seen = until(backend, setpoints, lambda seen: seen.telemetry.time[0] > died + 0.2)[-1]
    assert seen.telemetry.link_up.tolist() == [True, True, False] and not peer.locked
    backend.close()
    assert peer.params == PARAMS and "cf3 does not answer" in caplog.text
