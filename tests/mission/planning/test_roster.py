import pytest
from support.mission_files import MISSION, mission_with, write

from cfswarm.core.errors import InputError
from cfswarm.mission.files.load import apply_overrides, load_mission

FIRST = {"takeoff": 1, "drones": ["cf1"]}
GOTO = {"goto": {"cf1": [0, 0, 1]}}


@pytest.mark.parametrize(
    ("steps", "words"),
    [
        ([FIRST, FIRST], r"steps.1: `takeoff` while already in the air \(cf1\)"),
        ([FIRST, {"goto": {"cf2": [0, 0, 1]}}], r"`goto` while on the floor \(cf2\)"),
        ([FIRST, {"land": None, "drones": "cf2"}], r"`land` while on the floor \(cf2\)"),
        ([FIRST, "land", "swap"], "`swap` while on the floor"),
        ([{"takeoff": {"height": {"cf1": 1}}}], "no height is given for cf2"),
        ([{"takeoff": 1, "drones": ["cf3"]}], "steps.0.drones.0: there is no drone 'cf3'"),
        ([FIRST, GOTO | {"drones": ["cf1"]}], "named within it"),
        ([FIRST, {"together": [GOTO, "land"]}], "two steps of this `together` are for cf1"),
        ([{"together": [FIRST, {"goto": {"cf2": [0, 0, 1]}}]}], "`goto` while on the floor"),
        ([{"together": [{"together": [FIRST]}]}], "cannot hold another"),
        ([{"together": []}], "expected a list"),
        ([{"together": ["takof"]}], "steps.0.together.0: unknown step 'takof'"),
        ([{"together": [{"takeoff": {"hight": 1}}]}], "together.0.takeoff.hight: unknown key"),
        ([{"together": [{"hold": 3}], "time_limit": 2}], "longer than the step itself"),
    ],
)
def test_a_step_for_the_wrong_drones_is_refused(steps, words):
    with pytest.raises(InputError, match=words):
        mission_with(steps)


def test_a_mistake_within_a_together_names_its_line(tmp_path):
    text = MISSION.replace("- hold: 1", "- together:\n    - hold: 1\n    - hold: soon")
    with pytest.raises(InputError, match=r"m.yaml:24: steps.2.together.1.hold: expected a number"):
        load_mission(write(tmp_path / "m.yaml", text))


def test_a_disabled_drone_leaves_the_steps_that_name_it():
    steps = [{"together": [FIRST, {"hold": 1}]}, GOTO, "land"]
    mission = apply_overrides(mission_with(steps), ["drones.cf1.enabled=false"])
    assert mission.steps[0].together[0].drones == () and mission.steps[1].goto == {}
