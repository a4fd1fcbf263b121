"""The vehicles and the air, against physics and published figures."""

import numpy as np
import pytest
from scipy.spatial.transform import Rotation
from support.simlab import CHECKOUT, Bench

from cfswarm_sim.plant.air import downwash_force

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


@pytest.mark.parametrize(("firmware", "newtons"), [("2026.08", 0.4395), (2025.09, 0.412)])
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
    force = downwash_force
    assert (force(0.28, 0), force(0.39, 0)) == pytest.approx((0.094, 0.077), abs=0.001)
    assert force(0.28, 0.05**2) == pytest.approx(0.094 * np.exp(-0.5))
    assert force(0.6, 0) > force(1, 0) > force(2, 0) > 0 == force(-0.3, 0)


def test_downwash_pushes_only_the_lower_drone():
    bench = aloft("cf21plus", "cf21plus")
    bench.drones["y"], bench.drones["z"] = 0, (50, 50.28)
    lower, upper = bench.hold(0.01, lift=1)[-1].truth.acceleration[:, 2]
    assert (lower, upper) == pytest.approx((-0.094 / 0.0318, 0), abs=0.06)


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
        bench.drones["torque_learning"] *= learning
        bench.drones["torque_weights"] *= learning
        bench.hold(1.5, lift=1, roll=np.radians(5), pitch=np.radians(5))
        return np.linalg.norm(angles_deg(bench) - (5, 5, 0))

    assert tilt_error(learning=True) < 0.1 * tilt_error(learning=False)


def test_the_paper_wind_is_a_steady_field():
    bench = Bench(*["paper"] * 8, wind_force=1)
    before = bench.drones["air_force"].copy()
    bench.hold(1)
    assert (bench.drones["air_force"] == before).all()
    assert 0.3 < np.ptp(before, axis=0).max() < 2
