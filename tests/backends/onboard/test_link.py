"""Onboard positioning through cflib, against scripted drones that share no code with ours."""

import numpy as np
import pytest
from support.crtp_peer import LOGS, PARAMS
from support.real_backend import hovering, mission_of, run_until

from cfswarm.backends.crazyflie import CrazyflieBackend
from cfswarm.backends.firmware import telemetry
from cfswarm.backends.firmware.connect import connect_all
from cfswarm.backends.firmware.findings import drone_findings, plan_drone
from cfswarm.backends.firmware.links import Links

pytestmark = pytest.mark.realtime

KALMAN = {**PARAMS, "kalman.resetEstimation": 0}
LIGHTHOUSE = {**KALMAN, "deck.bcLighthouse4": 1}
POSE = {
    **LOGS,
    "stateEstimateZ.x": 1200,
    "stateEstimateZ.y": 300,
    "stateEstimateZ.z": 15,
    "kalman.varX": 1e-5,
    "kalman.varY": 1e-5,
    "lighthouse.status": 2,
}


@pytest.mark.parametrize(
    ("params", "logs", "words"),
    [
        (LIGHTHOUSE, POSE | {"lighthouse.status": 0}, "sees no base station"),
        (LIGHTHOUSE, POSE | {"lighthouse.status": 1}, "no Lighthouse geometry"),
        (
            KALMAN | {"deck.bcLoco": 1},
            POSE | {"kalman.varY": 4.0},
            "Loco estimate did not converge",
        ),
        (KALMAN, POSE | {"kalman.varX": 100.0}, "needs a Lighthouse or Loco deck; it has neither"),
        (KALMAN | {"deck.bcFlow2": 1}, POSE | {"kalman.varX": 100.0}, "only a Flow deck"),
        (LIGHTHOUSE, LOGS, "does not report its position"),
    ],
)
def test_a_drone_with_no_sound_estimate_is_refused(
    params, logs, words, udp_peer, closed_later, monkeypatch
):
    monkeypatch.setattr(telemetry, "CONVERGENCE_LIMIT", 0.1)
    drone = mission_of([udp_peer(params=params, logs=logs).uri], tracking="onboard").drones["cf1"]
    plan, reports = plan_drone("cf1", drone), {}
    connect_all(
        closed_later(Links({"cf1": plan.uri})), {"cf1": plan.params}, reports, {"cf1": None}
    )
    findings = drone_findings("cf1", drone, plan.params, reports["cf1"])
    (refusal,) = [finding for finding in findings if not finding.warning]
    assert refusal.drone == "cf1" and words in refusal.cause


def test_poses_come_with_no_mocap_and_crazysim_hears_nothing_on_port_9(udp_peer, closed_later):
    lighthouse, crazysim = (
        udp_peer(params=LIGHTHOUSE, logs=POSE),
        udp_peer(device="", params=KALMAN | {"deck.bcFlow2": 1}, logs=POSE),
    )
    crazysim.armed = crazysim.auto_arms = False
    mission = mission_of([lighthouse.uri, crazysim.uri], tracking="onboard")
    backend = closed_later(CrazyflieBackend(mission))
    connection = backend.connect()
    assert [finding for finding in connection.findings if not finding.warning] == []
    assert [drone.accuracy for drone in connection.drones] == [0.02, 0.005]
    for peer in (lighthouse, crazysim):
        reset = list(peer.params).index("kalman.resetEstimation")
        assert [data[2] for data in peer.sent_to(2, 2) if data[0] == reset] == [1, 0]
        assert peer.params["stabilizer.estimator"] == 2

    def first_frame(condition):
        seen = run_until(backend, hovering(2), lambda seen: any(map(condition, seen.frames)))
        return next(filter(condition, seen.frames))

    frame = first_frame(lambda frame: frame.reporter == 1)
    np.testing.assert_allclose(frame.position, [[np.nan] * 3, [1.2, 0.3, 0.015]])
    lighthouse.log_age = 0.3
    first_frame(lambda frame: frame.reporter == 0 and frame.time - frame.captured > 0.29)
    lighthouse.logs["kalman.varY"] = 4e-4  # under 0.1 m, but six times the settled deviation
    first_frame(lambda frame: frame.reporter == 0 and np.isnan(frame.position).all())
    run_until(backend, hovering(2), lambda seen: crazysim.armed)
    run_until(backend, hovering(2, stop=True), lambda seen: crazysim.locked)
    assert not [packet for packet in crazysim.received if packet[1] == 9]
