import numpy as np
import pytest
from support.marker_lab import MarkerLab
from support.markers import CROSS, DECK, SINGLE
from support.resting_lab import RING

MIXED = CROSS, SINGLE, None, DECK, SINGLE, CROSS


@pytest.mark.parametrize("seed", range(3))
def test_a_mixed_fleet_among_reflections_passes(seed):
    lab = MarkerLab(*MIXED, seed=seed)
    lab.strays = np.array([[0, 0, 0], [2, 2, 0.01], [0.6, 1.1, 1.0]])
    assert lab.warnings() == ""  # nor is a single marker's lack of orientation any news


@pytest.mark.parametrize("layouts", [[CROSS] * 3, [SINGLE] * 3, MIXED, [DECK]])
@pytest.mark.parametrize(
    ("y_up", "units", "mends"),
    [
        (True, 1, ["mocap.up: y"]),
        (False, 1000, ["mocap.scale: 0.001"]),
        (True, 1000, ["mocap.up: y", "mocap.scale: 0.001"]),
    ],
)
def test_wrong_axes_and_units_are_named_from_the_cloud(layouts, y_up, units, mends):
    lab = MarkerLab(*layouts, starts=RING[1:] + RING[:1])
    lab.y_up, lab.units = y_up, units
    assert [f.mend for f in lab.refusals()] == [f"Set `{mend}` in the lab file." for mend in mends]


def test_a_stream_without_markers_is_refused():
    lab = MarkerLab(None, CROSS, SINGLE)
    lab.corrupt = lambda frame: setattr(frame, "markers", np.empty((0, 3)))
    assert "carries no markers, which cf2 and cf3 must be tracked by" in lab.refusal()


@pytest.mark.parametrize(
    ("drone", "carried", "words"),
    [
        (1, np.empty((0, 3)), "cf2: No marker of its own is within 0.5 m of its start"),
        (1, [[0, 0, 0.5]], "The nearest that belongs to no drone is at [0."),
        (1, [[0.1, 0, 0], [-0.1, 0, 0]], "cf2: It cannot be told which markers are its own"),
        (0, CROSS[:2], "cf1: Only 2 of its 4 markers are seen"),
        (
            0,
            1.5 * np.array(CROSS),
            "are 95, 95, 95, 126, 126 and 178 mm apart, and its `markers` 63",
        ),
    ],
)
def test_a_drone_that_is_not_found_is_refused_by_name_and_cause(drone, carried, words):
    lab = MarkerLab(CROSS, SINGLE, CROSS, offset=0)
    lab.carried[drone], lab.noise = np.array(carried), 1e-5
    assert words in lab.refusal()


def test_a_drone_found_far_from_its_start_is_refused_as_a_body_is():
    lab = MarkerLab(CROSS, CROSS, offset=0)
    lab.position[1, 0] += 0.45
    assert lab.refusal().startswith("cf2: It is at [1.10, 1.13")


def test_a_hidden_marker_and_a_reflection_near_a_single_one_are_warned_of():
    lab = MarkerLab(CROSS, SINGLE, offset=0)
    lab.carried[0], lab.strays = lab.carried[0][1:], np.add(lab.position[1:], (0.25, 0, 0))
    warnings = lab.warnings()
    assert "cf1: Only 3 of its 4 markers are seen" in warnings
    assert "cf2: Another marker, at [0.90, 1.13" in warnings
