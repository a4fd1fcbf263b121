import pytest
from support.cameras import BODY, DOT, FOUR, ONBOARD, lab_of

from cfswarm.core.errors import InputError
from cfswarm.mission.files.load import mission_from_dict


def test_every_drone_keeps_its_row_and_only_bodies_are_looked_up():
    steps = [{"takeoff": 1}, {"orbit": {"body": "wand", "radius": 0.6}}]
    mission = mission_from_dict(lab_of(DOT, BODY | {"body": "b"}, ONBOARD, FOUR) | {"steps": steps})
    assert mission.bodies == ["cf1", "b", "cf3", "cf4", "wand"]
    assert mission.streamed_bodies == [None, "b", None, None, "wand"]
    assert mission.tracks_markers and not mission_from_dict(lab_of(BODY, ONBOARD)).tracks_markers


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ({"tracking": "marker"}, "markers"),
        ({"tracking": "markers"}, "needs `markers`"),
        ({"markers": [[0, 0, 0]]}, "only with `tracking: markers`"),
        (DOT | {"markers": [0, 0, 0.02]}, "a list of points"),
        (DOT | {"markers": [[0, 0, 22]]}, "in metres"),
        (DOT | {"markers": [[0, 0, 0], [0.1, 0, 0]]}, "two markers give no pose"),
        (DOT | {"markers": [[0, 0, 0], [0.1, 0, 0], [0.05, 0.001, 0]]}, "on one line"),
        (DOT | {"markers": [[0, 0, 0], [0.1, 0, 0], [0, 0.1, 0], [0, 0, 0]]}, "markers 1 and 4"),
        (DOT | {"markers": [[0.01 * k, 0, 0] for k in range(17)]}, "the limit is 16"),
    ],
)
def test_a_layout_that_cannot_be_tracked_is_refused(keys, cause):
    with pytest.raises(InputError, match=f"drones.cf1.*{cause}"):
        mission_from_dict(lab_of(keys))
