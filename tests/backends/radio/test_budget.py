from pathlib import Path

import pytest
from support.real_backend import lab_data

from cfswarm.backends.radio.budget import (
    check_radio_budget,
    check_rounds,
    planned_rounds,
    update_advice,
)
from cfswarm.backends.radio.rounds import Round, carried_rate
from cfswarm.mission.files.load import apply_overrides, load_mission, mission_from_dict
from cfswarm.mission.schema.mission import Mission


def on_dongle(count, dongle=0, channel=80, data_rate="2M"):
    return [
        f"radio://{dongle}/{channel}/{data_rate}/E7E7E7E{channel % 10}{i:02X}" for i in range(count)
    ]


def mission_of(uris, rate=None, driver="cfswarm"):
    data = lab_data(uris) | {"radio": {"driver": driver}}
    data["arena"]["max"][0] = 40
    return mission_from_dict(data | ({"control": {"rate": rate}} if rate else {}))


def budget(*arguments, **options):
    return check_radio_budget(mission_of(*arguments, **options))


@pytest.mark.parametrize(
    ("driver", "rate", "most"),
    [
        *[("cflib", *each) for each in [(400, 1), (100, 2), (90, 3), (50, 5), (33, 8), (None, 10)]],
        *[("cfswarm", *each) for each in [(100, 9), (50, 18), (None, 36)]],
    ],
)
def test_drones_per_dongle(driver, rate, most):
    assert budget(on_dongle(most), rate, driver) == []
    (finding,) = budget(on_dongle(most + 1), rate, driver)
    assert not finding.warning


def test_landing_by_itself_costs_two_packets_a_tick_and_35_a_second():
    def landing(count, *more):
        return apply_overrides(mission_of(on_dongle(count)), ["radio.on_link_loss=land", *more])

    assert carried_rate(planned_rounds(landing(6))) == pytest.approx((900 / 6 - 35) / 2)
    onboard = landing(6, "drones.cf1.tracking=onboard")
    assert carried_rate(planned_rounds(onboard)) == pytest.approx((900 / 6 - 15) / 2.9)
    assert check_radio_budget(landing(10)) == []
    (finding,) = check_radio_budget(landing(11))
    assert "needs 935 packets/s at 25 Hz, and its budget is 900" in finding.cause
    assert "at most 10 on each" in finding.mend and "on_link_loss" in finding.mend
    (finding,) = check_radio_budget(landing(30))  # too many for any rate
    assert "3 dongles" in finding.mend


def test_an_overfull_dongle_gets_the_budget_and_its_mends():
    (finding,) = budget(on_dongle(6, dongle="*"), 100, "cflib")
    assert "needs 600 packets/s at 100 Hz, and its budget is 270" in finding.cause
    assert "control.rate to 45" in finding.mend and "3 dongles" in finding.mend
    assert "radio.driver" in finding.mend
    assert budget(on_dongle(6), 45, "cflib") == []


def test_changing_channel_costs_only_in_plain_mode():
    uris = on_dongle(1) + on_dongle(1, channel=91)
    (finding,) = budget(uris, 100, "cflib")
    assert "one channel" in finding.mend
    assert budget(uris, 400) == []


@pytest.mark.parametrize(("data_rate", "count"), [("250K", 2), ("1M", 3)])
def test_a_slow_data_rate_that_overfills_a_dongle_is_named(data_rate, count):
    (finding,) = budget(on_dongle(count, data_rate=data_rate), 100)
    assert f"to 2M in place of {data_rate}" in finding.mend and not finding.warning
    assert budget(on_dongle(count), 100) == []


def test_rate_limit_is_refused_when_it_slows_the_setpoints():
    (finding,) = budget([on_dongle(1)[0] + "?rate_limit=100"], 100)
    assert finding.drone == "cf1" and "rate_limit" in finding.mend
    assert budget([on_dongle(1)[0] + "?rate_limit=1000"], 100) == []


def test_dongles_on_neighbouring_channels_get_a_warning():
    (finding,) = budget(on_dongle(1) + on_dongle(1, 1, 81))
    assert finding.warning
    assert budget(on_dongle(1) + on_dongle(1, 1, 82)) == []


def test_any_dongle_means_one_for_each_channel():
    mission = mission_of(on_dongle(2, "*", 70) + on_dongle(2, "*", 91), 100, "cflib")
    assert [list(each.uris) for each in planned_rounds(mission)] == [["cf1", "cf2"], ["cf3", "cf4"]]
    assert check_radio_budget(mission) == []


def test_the_shipped_lab_needs_one_dongle_and_udp_costs_nothing():
    lab = load_mission(Path(__file__).parents[3] / "missions/lab.yaml", ["control.rate=100"])
    assert check_radio_budget(lab) == [] and len(planned_rounds(lab)) == 1
    assert budget([f"udp://127.0.0.1:{p}" for p in range(1, 40)], 100) == []


def test_a_measured_round_sets_the_rate_and_the_delays_and_refuses_a_stated_rate():
    free, stated = mission_of(on_dongle(2)), mission_of(on_dongle(2), 100)
    slow = Round("0", free.radio_uris, {"cf1": 0.009, "cf2": 0.02}, inline=False, measured=True)
    assert free.at_radio_rate(carried_rate([slow])).control.rate == 47
    assert (slow.delay("cf1"), slow.delay("cf2")) == (0, pytest.approx(0.011))
    assert check_rounds(free, [slow]) == check_rounds(mission_of(on_dongle(2), 50), [slow]) == []
    (refusal,) = check_rounds(stated, [slow])
    assert (
        "measured budget is 100" in refusal.cause and "47 or less or leave it out" in refusal.mend
    )
    (advice,) = update_advice(slow, "Crazyradio 2.0")
    assert advice.warning and "about 450" in advice.cause and "5.1" in advice.mend


def test_no_rate_given_survives_overrides_and_json_and_a_given_one_stands():
    free = mission_of(on_dongle(2))
    flown = Mission.model_validate_json(free.at_radio_rate(61.7).model_dump_json())
    assert (free.control.rate, flown.control.rate) == (100, 61)
    for mission in (free, flown):
        assert (
            apply_overrides(mission, ["control.max_speed=0.5"]).at_radio_rate(40).control.rate == 40
        )
        assert mission.at_radio_rate(400).control.rate == 100
        for given in (61, 100):
            stated = apply_overrides(mission, [f"control.rate={given}"])
            assert stated.at_radio_rate(40).control.rate == given


@pytest.mark.parametrize(("count", "rate", "refused"), [(6, 20, False), (7, 20, True)])
def test_further_variables_must_leave_the_telemetry_its_packets(count, rate, refused):
    logged = {"variables": [f"motor.m{i}" for i in range(count)], "rate": rate}
    lab = lab_data(["radio://0/80/2M/E7E7E7E701"]) | {"control": {"rate": 50}}
    causes = [
        f.cause for f in check_radio_budget(mission_from_dict(lab | {"firmware_log": logged}))
    ]
    wanted = (
        "`firmware_log` needs 40 packets/s from each drone, and at 50 Hz the telemetry leaves 25"
    )
    assert causes == [wanted] * refused
