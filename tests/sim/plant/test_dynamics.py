"""The vehicles and the air, against physics and published figures."""

import numpy as np
import pytest
from scipy.spatial.transform import Rotation
from sklearn.gaussian_process import GaussianProcessRegressor
from sklearn.gaussian_process.kernels import RBF, WhiteKernel
from support.simlab import CHECKOUT, Bench

from cfswarm_sim.plant.downwash import gaussian_force

STEP_DATA = CHECKOUT.parent / "shared" / "data" / "attitude-step.csv"


def angles_deg(bench):
    """The first drone's true roll, pitch and yaw."""
    quaternion = [bench.drones[part][0] for part in ("qx", "qy", "qz", "qw")]
    return Rotation.from_quat(quaternion).as_euler("xyz", degrees=True)


def aloft(*airframes, **settings):
    bench = Bench(*airframes, **{"ideal": True, **settings})
    bench.hold(0.7)  # a brushless arms
    bench.lift(50)
    bench.hold(0.5, lift=1)
    return bench


def step_response(bench, axis):
    angles = []
    for _ in range(150):
        angles.append(angles_deg(bench)[("roll", "pitch").index(axis)])
        bench.hold(0.01, lift=1, **{axis: np.radians(10)})
    return np.array(angles)


@pytest.mark.skipif(not STEP_DATA.exists(), reason="the firmware's step response is not here")
@pytest.mark.parametrize("axis", ["roll", "pitch"])
@pytest.mark.parametrize("motor_ms", [30, 60, 125])
def test_the_attitude_loop_matches_the_firmware(axis, motor_ms):
    firmware = np.genfromtxt(STEP_DATA, delimiter=",", names=True)[f"{axis}_deg_motor{motor_ms}ms"]
    ours = step_response(aloft(motor_lag_scale=motor_ms / 58), axis)
    assert np.abs(ours - firmware).max() < 0.15


def test_rise_time_and_overshoot_are_the_firmwares():
    response = step_response(aloft(), "pitch")
    assert np.argmax(response > 9) - np.argmax(response > 1) == pytest.approx(25, abs=1)
    assert response.max() == pytest.approx(10.57, abs=0.05)


@pytest.mark.parametrize(
    ("airframe", "gain", "lag"), [("cf21plus", 0.83, 0.065), ("cf21brushless", 0.73, 0.067)]
)
def test_the_identified_response_is_quicker_and_settles_low(airframe, gain, lag):
    response = step_response(aloft(airframe, attitude="identified"), "roll")
    assert response[-1] == pytest.approx(10 * gain, abs=0.05)
    assert np.trapezoid(1 - response / response[-1], dx=0.01) == pytest.approx(lag, abs=0.006)


def test_a_drifting_onboard_level_overtilts_while_accelerating():
    exact, drifting = (step_response(aloft(tilt_drift=rate), "pitch") for rate in (0, 0.4))
    assert 2 < drifting[-1] - exact[-1] < 6


def test_the_kalman_estimator_keeps_its_level():
    bench = aloft(tilt_drift=0.4)
    bench.backend.lab.parameters[0].set("stabilizer.estimator", 2)
    bench.hold(3, lift=1, pitch=np.radians(10))
    assert angles_deg(bench)[1] == pytest.approx(10, abs=0.5)


def test_a_held_tilt_grows_as_under_the_firmwares_own_filter():
    bench, tilts = aloft(tilt_drift=0.4), []
    for seconds in (1, 2):
        bench.hold(seconds, lift=1, pitch=np.radians(10))
        tilts.append(angles_deg(bench)[1])
    assert tilts == pytest.approx([13, 16], abs=0.5)


@pytest.mark.parametrize("airframe", ["cf21", "cf21plus", "cf21upgrade", "cf21brushless", "paper"])
@pytest.mark.parametrize(("heading", "direction"), [(0, (1, -0.5)), (90, (0.5, 1))])
def test_tilt_is_right_handed_and_relative_to_the_heading(airframe, heading, direction):
    bench = aloft(airframe, heading_deg=heading)
    velocity = bench.hold(0.6, lift=1, pitch=0.1, roll=0.05)[-1].truth.velocity[0]
    assert velocity[:2] == pytest.approx(0.45 * np.array(direction), rel=0.2)
    bench.hold(1, lift=1, yaw_rate=1)
    assert angles_deg(bench)[2] - heading == pytest.approx(52, abs=7)


def test_acceleration_follows_from_the_scales():
    bench = aloft(mass_scale=1.15, thrust_scale=0.9, drag_scale=0)
    truth = bench.hold(1, lift=1.2)[-1].truth
    assert truth.thrust[0] == pytest.approx([0, 0, 0.9 * 1.2 * 0.0318 * 9.81], abs=1e-4)
    assert truth.acceleration[0, 2] == pytest.approx(9.81 * (1.2 * 0.9 / 1.15 - 1), abs=0.005)


@pytest.mark.parametrize(
    ("firmware", "newtons"), [("2026.08", 0.48), (2025.09, 0.45), (2025.02, 0.4303)]
)
def test_thrust_is_capped_by_the_release(firmware, newtons):
    truth = aloft(firmware=firmware).hold(1, lift=3)[-1].truth
    assert truth.thrust[0, 2] == pytest.approx(newtons, abs=1e-3)


def test_thrust_lags_by_the_motor_time_constant():
    bench = aloft()
    thrust = bench.hold(0.06, lift=1.2)[-1].truth.thrust[0, 2] / bench.weight[0]
    assert thrust == pytest.approx(1.2 - 0.2 * np.exp(-60 / 58), abs=0.002)


def test_a_level_drone_is_carried_off_by_the_wind():
    truth = aloft(wind=(1, 0, 0)).hold(0.1, lift=1)[-1].truth
    assert 0.1 < truth.acceleration[0, 0] < 0.7  # 0.42 m/s^2 at the mean wind


def test_the_wind_varies_over_the_room_and_gusts_as_set():
    bench = Bench(*["cf21plus"] * 30, wind=(1, 0, 0), gust=0)
    assert bench.drones["wind"][:, 0].mean() == pytest.approx(1, abs=0.25)
    assert 0.1 < bench.drones["wind"][:, 0].std() < 0.5
    bench, winds = Bench(wind=0, gust=0.5), []
    for _ in range(400):
        bench.lab.advance(bench.lab.time + 0.23)
        winds.append(bench.drones["wind"][0, :2].copy())
    assert np.std(winds, axis=0) == pytest.approx(0.5, rel=0.1)


def test_downwash_meets_the_measurements_and_fades():
    force = gaussian_force
    assert (force(0.28, 0), force(0.39, 0)) == pytest.approx((0.094, 0.077), abs=0.001)
    assert force(0.28, 0.05**2) == pytest.approx(0.094 * np.exp(-0.5))
    assert force(0.6, 0) > force(1, 0) > force(2, 0) > 0 == force(-0.3, 0)


def test_downwash_pushes_only_the_lower_drone():
    bench = aloft("cf21plus", "cf21plus")
    bench.drones["y"], bench.drones["z"] = 0, (50, 50.28)
    lower, upper = bench.hold(0.01, lift=1)[-1].truth.acceleration[:, 2]
    assert (lower, upper) == pytest.approx((-0.094 / 0.0318, 0), abs=0.06)


def under_a_jet(seconds=0.6, sources=1, beside=0.0, speed=0.0, seed=0, **sim):
    """The mean force of the air on a drone 0.8 m under others. All are held on their way."""
    bench = aloft(*["cf21plus"] * (1 + sources), downwash_model="jet", seed=seed, **sim)
    drones, forces = bench.drones, []
    for tick in range(round(100 * (seconds + 0.7))):
        drones["z"], drones["y"] = 50 + 0.8 * np.arange(1 + sources), 0
        drones["x"] = speed * tick / 100
        drones["x"][0] += beside
        drones["vx"] = drones["vy"] = drones["vz"] = 0
        bench.hold(0.01, lift=1)
        forces.append(drones["air_force"][0].copy())
    return np.mean(forces[-70:], axis=0)


def test_the_jet_is_not_the_measured_model_and_its_seed_varies_it():
    forces = [-under_a_jet(seed=seed)[2] for seed in range(4)]
    assert 0.034 < min(forces) < 0.85 * max(forces) and max(forces) < 0.067  # 3 m/s of air
    assert -under_a_jet(beside=0.3)[2] > 10 * gaussian_force(0.8, 0.3**2)


def test_the_jet_trails_a_moving_drone_and_drifts_with_the_wind():
    still = under_a_jet()[2]
    assert under_a_jet(speed=1, beside=-0.19)[2] == pytest.approx(still, rel=0.1)
    assert under_a_jet(speed=1)[2] > 0.4 * still
    downwind, upwind = (under_a_jet(wind=(1, 0, 0), beside=side)[2] for side in (0.19, -0.19))
    assert downwind < 5 * upwind < 0


def test_jets_merge():
    one, two = (under_a_jet(sources=count)[2] for count in (1, 2))
    assert two / one == pytest.approx(np.hypot(1, 1.335 / 2.135), rel=0.03)


@pytest.mark.parametrize("attitude", ["pid", "identified"])
@pytest.mark.parametrize(
    ("miss", "hit"), [((0.1, 0), True), ((0.15, 0), False), ((0, 0.05), False)]
)
def test_drones_that_touch_are_knocked_and_fall(miss, hit, attitude):
    bench = aloft(*["cf21plus"] * 3, attitude=attitude, downwash=0, drag_scale=0)
    drones = bench.drones
    drones["x"][:2], drones["vx"][:2], drones["vz"] = (-0.3, 0.3), (2, -2), 0
    drones["y"][:2], drones["z"][:2] = (0, miss[0]), (50, 50 + miss[1])
    truth = bench.hold(0.13, lift=1)[-1].truth
    assert truth.collided.tolist() == [hit, hit, False]
    assert (truth.velocity[0, 0] < 1.5) == hit and abs(truth.velocity[:, 0].sum()) < 0.02
    fallen = 50 - bench.hold(1.5, lift=1)[-1].truth.position[:, 2]
    assert (fallen > 2).tolist() == [hit, hit, False]


def test_ground_effect_lifts_what_could_not_hover():
    assert 0.02 < Bench(ideal=True).hold(4, lift=0.96)[-1].truth.position[0, 2] < 0.2
    assert Bench(ideal=True, ground_effect=0).hold(1, lift=0.96)[-1].truth.position[0, 2] == 0


def test_a_drop_is_scored_and_friction_stops_the_slide():
    bench = Bench(ideal=True, drag_scale=0)
    bench.drones["z"], bench.drones["vx"] = 0.5, 3
    truth = bench.hold(2)[-1].truth
    assert truth.impact_speed[0] == pytest.approx(np.sqrt(9.81), abs=0.03)
    assert not truth.velocity.any()
    assert truth.position[0, 0] == pytest.approx(0.958 + (3 - 0.6 * 3.13) ** 2 / 11.8, abs=0.02)


def test_a_pack_sags_under_load_and_runs_down_only_if_asked():
    lasting, short = Bench(), Bench(endurance=10)
    assert lasting.seen.telemetry.battery[0] > 4.1
    assert 3.4 < lasting.fly(11)[-1].telemetry.battery[0] < 3.7
    assert short.fly(11)[-1].telemetry.battery[0] < 3.0


def test_the_seed_varies_the_plant_but_leaves_thrust_to_fly():
    drones = Bench(*["cf21plus"] * 100).drones
    assert 0.02 < np.std(drones["mass"] / 0.0318) < 0.05
    assert 1 < np.degrees(np.hypot(drones["trim_roll"], drones["trim_pitch"])).max() <= 1.5
    assert (0.4395 * drones["thrust_scale"] / drones["mass"] / 9.81).min() > 1.2
    exact = Bench(*["cf21plus"] * 100, mass_scale=1.15).drones
    assert exact["mass"] == pytest.approx(1.15 * 0.0318)
    assert (exact["thrust_scale"] == drones["thrust_scale"]).all()


@pytest.mark.parametrize("rate", [50, 100, 333])
def test_a_mixed_fleet_hovers_at_any_control_rate(rate):
    bench = Bench("cf21", "cf21brushless", "paper", "cf21upgrade", rate=rate, heading_deg="random")
    truth = bench.fly(5)[-1].truth
    assert np.abs(truth.position - bench.goal).max() < 0.35
    assert np.abs(truth.velocity).max() < 0.15


def test_the_paper_vehicle_has_all_of_its_thrust_range_and_steers_without_any():
    bench = aloft("paper")
    for asked, given in ((0.1, 0.1), (40, 28), (0, 0)):
        truth = bench.hold(0.02, lift=asked / bench.weight[0])[-1].truth
        assert np.linalg.norm(truth.thrust) == pytest.approx(given, abs=1e-3)
    bench.drones["torque_size"] = bench.drones["learned_torque"] = 0  # a fall outruns any GP
    bench.lab.torque_learners.clear()
    bench.hold(1.2, roll=0.2)
    assert angles_deg(bench)[0] == pytest.approx(np.degrees(0.2), abs=0.3)


def test_the_paper_vehicle_keeps_its_torque_limit():
    bench = aloft("paper")
    bench.drones["wx"] = 30
    bench.lab.advance(bench.lab.time + 0.002)
    assert bench.drones["torque"][0, 0] == -9


def test_learning_cancels_most_of_the_unknown_torque():
    def tilt_error(learning):
        bench = aloft("paper")
        if not learning:
            bench.lab.torque_learners.clear()
            bench.drones["learned_torque"] = 0
        bench.hold(1.5, lift=1, roll=np.radians(5), pitch=np.radians(5))
        return np.linalg.norm(angles_deg(bench) - (5, 5, 0))

    assert tilt_error(learning=True) < 0.1 * tilt_error(learning=False)


def test_the_torque_learner_is_the_papers_gp():
    bench = aloft("paper")
    bench.hold(3, lift=1, roll=0.02, yaw_rate=0.3)
    (learner,) = bench.lab.torque_learners
    assert np.shape(learner.states) == (300, 18)
    learner.fit()
    gp = GaussianProcessRegressor(RBF(2.0) + WhiteKernel(2.5e-4), alpha=0, optimizer=None)
    states = np.array(learner.states)[::30] + 0.1
    expected = gp.fit(np.array(learner.states), np.array(learner.torques)).predict(states)
    np.testing.assert_allclose(learner.mean(states), expected, atol=1e-8)


def test_the_paper_wind_is_a_steady_field():
    bench = Bench(*["paper"] * 8, wind_force=1)
    before = bench.drones["air_force"].copy()
    bench.hold(1)
    assert (bench.drones["air_force"] == before).all()
    assert 0.3 < np.ptp(before, axis=0).max() < 2
