from pathlib import Path

import pytest
from support.real_backend import mission_of

from cfswarm.backends.radio.budget import check_radio_budget, drones_per_dongle
from cfswarm.mission.files.load import load_mission


def on_dongle(count, dongle=0, channel=80):
    return [f"radio://{dongle}/{channel}/2M/E7E7E7E{channel % 10}{i:02X}" for i in range(count)]


@pytest.mark.parametrize(("rate", "most"), [(400, 1), (100, 2), (90, 3), (50, 5), (33, 8)])
def test_drones_per_dongle(rate, most):
    assert drones_per_dongle(rate) == most
    assert check_radio_budget(mission_of(on_dongle(most), rate=rate)) == []
    (finding,) = check_radio_budget(mission_of(on_dongle(most + 1), rate=rate))
    assert not finding.warning


def test_an_overfull_dongle_gets_the_budget_and_two_mends():
    (finding,) = check_radio_budget(mission_of(on_dongle(6, dongle="*")))
    assert "needs 600 packets/s at 100 Hz, and its budget is 270" in finding.cause
    assert "control.rate to 45" in finding.mend and "3 dongles" in finding.mend
    assert check_radio_budget(mission_of(on_dongle(6), rate=45)) == []


def test_changing_channel_costs_too():
    (finding,) = check_radio_budget(mission_of(on_dongle(1) + on_dongle(1, channel=91)))
    assert "one channel" in finding.mend


def test_rate_limit_is_refused_when_it_slows_the_setpoints():
    (finding,) = check_radio_budget(mission_of([on_dongle(1)[0] + "?rate_limit=100"]))
    assert finding.drone == "cf1" and "rate_limit" in finding.mend
    assert check_radio_budget(mission_of([on_dongle(1)[0] + "?rate_limit=1000"])) == []


def test_dongles_on_neighbouring_channels_get_a_warning():
    (finding,) = check_radio_budget(mission_of(on_dongle(1) + on_dongle(1, 1, 81)))
    assert finding.warning
    assert check_radio_budget(mission_of(on_dongle(1) + on_dongle(1, 1, 82))) == []


def test_the_shipped_lab_fits_and_udp_costs_nothing():
    assert check_radio_budget(load_mission(Path(__file__).parents[2] / "missions/lab.yaml")) == []
    assert check_radio_budget(mission_of([f"udp://127.0.0.1:{p}" for p in range(1, 9)])) == []
