"""Drones that need all the thrust that the firmware allows, and other airframes than ours."""

import pytest
from support.flights import assert_arrived, exchange, faults_of, flown

from benchmarks import scenarios


def hop(tmp_path, *overrides, **airframe):
    airframe = {"name": "mine", "thrust_lag": 0.05, "tilt_lag": 0.12} | airframe
    (tmp_path / "mine.yaml").write_text(str(airframe))
    return scenarios.build(
        [[0, 0]], height=0.6, hold=2, airframe=str(tmp_path / "mine.yaml"), overrides=overrides
    )


def heavy(tmp_path, *overrides):
    """It lifts 1.08 times its weight at 65535, and 0.98 times at 60000."""
    thrust = [{"since": "2000.01", "full_scale": 0.48}]
    body = {"mass": 0.0455, "inertia": [17e-6, 17e-6, 30e-6], "arm_length": 0.046}
    return hop(tmp_path, "sim.ideal=true", *overrides, thrust=thrust, **body)


def test_a_heavy_drone_flies_with_a_warning(tmp_path):
    summary, _ = flown(heavy(tmp_path))
    assert_arrived(summary)
    assert "little thrust to spare" in summary.findings[0]["cause"]


def test_it_is_refused_on_firmware_that_caps_the_thrust(tmp_path):
    summary, _ = flown(heavy(tmp_path, "sim.firmware=2025.02"))
    assert summary.outcome == "refused"
    assert "cannot hover on firmware 2025.02: it has 0.439 N" in summary.findings[0]["cause"]


def test_it_is_landed_when_its_pack_tires(tmp_path):
    weak = "sim.faults=[{kind: weak_thrust, at: 2.5, factor: 0.92}]"
    summary, _ = flown(heavy(tmp_path, weak))
    assert faults_of(summary) == [("weak_thrust", "cf1")] and summary.touch_down_m_s < 0.7


@pytest.mark.parametrize("seed", [0, 1])
def test_drones_of_39_grams_fly_the_exchange(seed):
    assert_arrived(flown(exchange(f"sim.mass_scale={39 / 31.8}"), seed)[0])


@pytest.mark.parametrize(("low", "critical"), [(6.4, 6.0), (7.5, 7.2), (10.5, 9.9)])
def test_the_simulated_pack_has_as_many_cells_as_the_airframe(tmp_path, low, critical):
    thrust = [{"since": "2000.01", "full_scale": 2.6}]
    body = {"mass": 0.12, "inertia": [1.1e-4, 1.1e-4, 2e-4], "arm_length": 0.065}
    summary, ticks = flown(
        hop(tmp_path, thrust=thrust, battery_low=low, battery_critical=critical, **body)
    )
    assert_arrived(summary)
    assert summary.findings == []
    resting = ticks[0].inputs.observation.telemetry.battery[0]
    assert resting == pytest.approx(4.17 * (2 if low < 8 else 3), abs=0.1)
