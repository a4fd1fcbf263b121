"""A dongle that is away, a replaced link process, and dry runs of crowded dongles."""

from dataclasses import replace

import pytest
from support.flights import assert_arrived, exchange, faults_of, flown

from benchmarks.faults import fly_with
from cfswarm_sim.backend import SimBackend


def kinds(summary):
    return [event["kind"] for event in summary.events if event["level"] == "warning"]


def unplugged(at, duration=None):
    return {"kind": "dongle_unplugged", "at": at, "duration": duration}


def test_an_outage_is_told_once_and_is_no_fault_of_the_links():
    summary = fly_with([unplugged(3.0, 1.0), {"kind": "usb_error", "at": 7}]).summary
    assert_arrived(summary)
    assert kinds(summary) == ["usb_error", "dongle_away", "usb_error"]


@pytest.mark.parametrize(
    ("faults", "cause", "seconds"),
    [
        ([unplugged(3.0, 1.8)], "link_lost", 1.5),
        ([unplugged(2.6 + i * 0.7, 0.35) for i in range(5)], "link_flapping", 2.3),
        ([unplugged(3.0, 0.5), {"kind": "link_dead", "drone": "cf1", "at": 3.0}], "link_lost", 1.0),
    ],
    ids=["too long", "too often", "a drone stays silent"],
)
def test_what_an_outage_does_not_excuse(faults, cause, seconds):
    result = fly_with(faults)
    assert result.detection[cause] == pytest.approx(seconds, abs=0.15)
    assert result.summary.outcome == "aborted" and set(result.locked) <= {"cf1"}


def test_the_drones_of_another_dongle_fly_on():
    mission = exchange(
        "drones.cf1.uri=radio://1/90/2M/E7E7E7E701",
        "sim.faults=[{kind: dongle_unplugged, drone: cf1, at: 5.2, duration: 1}]",
    )
    summary, _ = flown(mission)
    assert_arrived(summary)
    assert [e["drone"] for e in summary.events if e["kind"] == "dongle_away"] == ["cf1"]


def test_all_land_under_the_filter_once_the_link_process_has_been_replaced():
    class Replaced(SimBackend):
        def observe(self):
            return replace(super().observe(), link_replaced=self.lab.time > 7.5)

    mission = exchange()
    summary, _ = flown(mission, backend=Replaced(mission))
    assert faults_of(summary) == [("link_replaced", None)]
    assert summary.min_separation >= 1 and summary.touch_down_m_s < 0.7


def test_reports_that_queue_are_no_quiet_link():
    class Queued(SimBackend):
        def observe(self):
            seen = super().observe()
            arrival = seen.telemetry.time
            return replace(seen, telemetry=replace(seen.telemetry, time=arrival - 2, heard=arrival))

    mission = exchange("steps=[takeoff]")
    summary, _ = flown(mission, backend=Queued(mission))
    assert summary.outcome == "completed" and kinds(summary) == []
    assert all("s late" in finding["cause"] for finding in summary.findings) and summary.findings


@pytest.mark.parametrize(
    ("setting", "rate", "turn"),
    [
        ("sim.dongle=5.4", 100, 0.001),
        ("sim.dongle=PA", 45, 1 / 300),
        ("radio.driver=cflib", 45, 1 / 300),
    ],
)
def test_a_dry_run_has_the_rate_and_the_delays_of_its_dongle(setting, rate, turn):
    mission = exchange(setting)
    backend = SimBackend(mission)
    delays = [drone.delay for drone in backend.connect().drones]
    assert delays == pytest.approx([turn * place for place in range(6)])
    arrival, _ = backend.lab.radio.carry(0.0, slice(None))
    assert arrival - arrival[0] == pytest.approx(delays)
    summary, ticks = flown(mission)
    assert_arrived(summary)
    assert summary.rate_hz == rate == pytest.approx(1 / ticks[1].outputs.time)
