import json
import shlex
import sys
from dataclasses import replace
from functools import cache
from pathlib import Path

import numpy as np
import pytest
from scipy.spatial.transform import Rotation
from support.logs import CLOCK_ORIGIN, make_header, make_tick, write_log

from cfswarm.analysis.identify import kernel
from cfswarm.cli.main import main
from cfswarm.core.observation import PoseFrame
from cfswarm.mission.files.load import load_airframe

NANOBENCH = Path(__file__).parents[4] / "shared/data/nanobench"
HEADER = ["t", "x", "y", "z", "qx", "qy", "qz", "qw", "thrust", "cmd_roll", "cmd_pitch"]
TRUE = {
    "thrust_scale_m_s2": pytest.approx(14.0, rel=0.005),
    "delay_s": pytest.approx(0.03, abs=0.004),
    "thrust_lag_s": pytest.approx(0.07, abs=0.006),
    "tilt_lag_s": pytest.approx(0.1, abs=0.01),
    "tilt_gain": pytest.approx(0.85, abs=0.02),
    "drag_horizontal_per_s": pytest.approx(0.4, abs=0.03),
    "drag_vertical_per_s": pytest.approx(0.6, abs=0.05),
}


@cache
def known_flight(lively=True, ripple=0.0):
    """Rows under HEADER at 100 Hz, from the plant in TRUE at a heading of 1 rad."""
    random, heading = np.random.default_rng(0), Rotation.from_euler("z", 1.0).as_matrix()
    position, velocity, thrust, tilt = np.array([0, 0, 0.03]), np.zeros(3), 0.0, np.zeros(2)
    sent, rows = [np.zeros(3)] * 3, []
    for tick in range(1600):
        t = tick / 100
        goal = [0, 0, 1] + lively * np.sin(np.array([1.3, 1.9, 2.3]) * t) * [0.8, 0.6, 0.3]
        wanted = heading.T @ (6 * (goal - position) - 4 * velocity)
        wanted += lively * 1.5 * np.sign(np.sin(np.array([5, 6, 7]) * t))
        command = np.array([(9.81 + np.clip(wanted[2], -3, 3)) / 14, -wanted[1], wanted[0]])
        command[1:] = np.clip(command[1:] / 9.81, -0.4, 0.4)
        sent.append(command * (t > 0.5))
        pose = position + random.normal(0, 3e-4, 3)
        rows.append([t, *pose, *tilt, 65535 * sent[-1][0], *sent[-1][1:]])
        for _ in range(10):
            thrust += (14 * sent[-4][0] - thrust) * 0.001 / 0.07
            tilt = tilt + (0.85 * sent[-4][1:] - tilt) * 0.001 / 0.1
            (cos_roll, cos_pitch), (sin_roll, sin_pitch) = np.cos(tilt), np.sin(tilt)
            axis = heading @ [cos_roll * sin_pitch, -sin_roll, cos_roll * cos_pitch]
            velocity += 0.001 * (thrust * axis - [0, 0, 9.81] - [0.4, 0.4, 0.6] * velocity)
            velocity[:2] += 0.001 * ripple * np.sin(3 * position[1::-1])
            velocity *= position[2] > 0.03 or velocity[2] > 0
            position = position + 0.001 * velocity
    rows = np.array(rows)
    attitude = Rotation.from_euler("xyz", np.c_[rows[:, 4:6], np.ones(len(rows))])
    marker_tilt = Rotation.from_euler("y", 1.5, degrees=True)
    return np.c_[rows[:, :4], (attitude * marker_tilt).as_quat(), rows[:, 6:]]


@pytest.fixture
def csv(tmp_path):
    def write(rows, header=HEADER):
        np.savetxt(tmp_path / "f.csv", rows, "%.9f", ",", header=",".join(header), comments="")
        return tmp_path / "f.csv"

    return write


@pytest.fixture
def identify(monkeypatch, capsys):
    def run(*arguments, status=0):
        monkeypatch.setattr(sys, "argv", ["cfswarm", "identify", *map(str, arguments), "--json"])
        with pytest.raises(SystemExit) as stop:
            main()
        found = json.loads(capsys.readouterr().out)
        assert stop.value.code == status, found
        return found["error"] if status else found

    return run


def assert_true_plant(found):
    assert {key: found[key] for key in TRUE} == TRUE


def test_a_known_plant_is_recovered_and_written(csv, identify, tmp_path):
    found = identify(csv(known_flight()), "-o", tmp_path / "mine.yaml", "--airframe", "cf21")
    assert_true_plant(found)
    assert found["gp_coverage"] == 1 and found["learned_rms_m_s2"] < 0.25
    assert found["residual_rms_m_s2"] > 0.45
    written, base = load_airframe(tmp_path / "mine.yaml"), load_airframe("cf21")
    assert written.full_scale_thrust("2025.02") == pytest.approx(14 * base.mass, rel=0.005)
    assert written.drag == pytest.approx((0.4 * base.mass, 0.6 * base.mass), rel=0.1)
    assert (written.tilt_gain, written.thrust_lag) == (TRUE["tilt_gain"], TRUE["thrust_lag_s"])
    assert written.firmware_params == base.firmware_params
    assert written.learner == base.learner.model_copy(update=found["kernel"])
    assert written.devices == base.devices != ()
    assert "exists already" in identify("f.csv", "-o", tmp_path / "mine.yaml", status=2)


def test_what_a_hover_does_not_show_is_left_as_it_was(csv, identify, tmp_path):
    found = identify(csv(known_flight(lively=False)[300:]), "-o", tmp_path / "mine.yaml")
    assert found["thrust_scale_m_s2"] == TRUE["thrust_scale_m_s2"]
    assert [found[key] for key in TRUE if key != "thrust_scale_m_s2"] == [None] * 6
    written, base = load_airframe(tmp_path / "mine.yaml"), load_airframe("cf21plus")
    assert written.model_copy(update={"thrust": base.thrust}) == base
    assert found["kernel"] is None and "moves too little" in found["notes"][-1]


def test_a_force_that_depends_on_the_place_gets_a_kernel_that_learns_it(csv, identify, tmp_path):
    path, mine = csv(known_flight(ripple=0.5)), tmp_path / "mine.yaml"
    found = identify(path, "-o", mine)
    assert found["kernel"]["signal_variance"] > 0.02 and found["kernel"]["length_scale"] < 1.5
    again = identify(path, "--airframe", mine)
    assert again["learned_rms_m_s2"] < 0.95 * found["learned_rms_m_s2"]
    assert again["split_coverage"] >= found["split_coverage"]


def test_a_short_flight_or_the_papers_learner_keeps_its_kernel(csv, identify):
    found = identify(csv(known_flight()[:800]))
    assert found["kernel"] is None and "over 10 s" in found["notes"][-1]
    found = identify(csv(known_flight()[:400]), "--airframe", "paper")
    assert found["kernel"] is None and "keeps the paper's" in found["notes"][-1]


def test_a_likely_kernel_that_does_worse_is_not_kept(csv, identify, monkeypatch):
    monkeypatch.setattr(kernel, "RANGES", {"signal": (50, 100), "length": (0.3, 0.4)})
    found = identify(csv(known_flight()))
    assert found["kernel"] is None and "the likeliest one" in found["notes"][-1]


def test_other_columns_and_units_can_be_mapped(csv, identify):
    rows = known_flight()
    angles = Rotation.from_quat(rows[:, 4:8]).as_euler("xyz")
    table = np.c_[1e3 * rows[:, :4], angles, rows[:, 8] / 65535, rows[:, 9], -rows[:, 10]]
    path = csv(table, ["ms", "X", "Y", "Z", "Roll", "Pitch", "Yaw", "Thrust [1]", "r", "p"])
    steps = [
        ("no column for t", ["t=ms"]),
        ("to be in seconds", ["t=ms*0.001"]),
        ("to be in metres", [f"{axis}={axis}*1e-3" for axis in "xyz"]),
        ("no column for thrust", ["thrust=Thrust [1]"]),
        ("another unit", ["thrust=Thrust [1]*65535", "cmd_roll=r", "cmd_pitch=p*-1"]),
    ]
    options = []
    for complaint, mend in steps:
        assert complaint in identify(path, *options, status=2)
        options += [f"--column={mapping}" for mapping in mend]
    assert_true_plant(identify(path, *options))


def test_tracking_faults_and_a_crash_do_not_spoil_the_fit(csv, identify):
    rows = known_flight().copy()
    rows[300:330, 1:8] = np.nan
    rows[500:540, 1:8] = rows[499, 1:8]  # frozen
    rows[700:703, 1:4] = 0.0
    rows[900, 1] += 0.5
    rows[1100:1104, 4:8] = rows[1500:, 4:8] = [1, 0, 0, 0]  # flipped, and then for good
    found = identify(csv(np.delete(rows, np.s_[1300:1325], axis=0)))
    assert_true_plant(found)
    assert found["gp_coverage"] >= 0.99 and found["scored_s"] < found["airborne_s"] - 3


def test_the_motors_stand_in_for_a_command_that_was_not_logged(csv, identify):
    rows = known_flight()
    table = np.c_[rows[:, :8], np.zeros((len(rows), 3)), rows[:, [8]] + [-900, 900, 300, -300]]
    found = identify(csv(table, HEADER + [f"motor_motor_m{k}" for k in (1, 2, 3, 4)]))
    assert found["thrust_scale_m_s2"] == TRUE["thrust_scale_m_s2"]
    assert found["tilt_gain"] is None and "motors' mean" in found["notes"][0]


def test_reversed_tilt_commands_are_not_written(csv, identify, tmp_path):
    reverse = ["--column=cmd_roll=cmd_roll*-1", "--column=cmd_pitch=cmd_pitch*-1"]
    found = identify(csv(known_flight()), *reverse, "-o", tmp_path / "mine.yaml")
    assert "signs" in found["notes"][0]
    assert load_airframe(tmp_path / "mine.yaml").tilt_gain == load_airframe("cf21plus").tilt_gain


@pytest.mark.parametrize(
    ("rows", "options", "complaint"),
    [
        (np.s_[:55], [], "never lifts off"),
        (np.s_[:1], [], "never lifts off"),
        (np.s_[:170], [], "at least 1 s"),
        (np.s_[::20], [], "without gaps"),
        (np.r_[:300, :300], [], "f.csv:302: the time goes back"),
        (np.s_[:], ["--column=x=nothing"], "no column is headed 'nothing'"),
        (np.s_[:], ["--column=speed=x"], "is none of"),
        (np.s_[:], ["--column=x=x*0"], "other than 0"),
        (np.s_[:], ["--column=cmd_roll=cmd_roll*57"], "radians"),
        (np.s_[:], ["--drone=cf1"], "--drone is for flight logs"),
    ],
)
def test_bad_input_is_explained(csv, identify, rows, options, complaint):
    assert complaint in identify(csv(known_flight()[rows]), *options, status=2)


def test_our_own_log_whole_and_cut(identify, tmp_path):
    def ticks():
        for index, row in enumerate(known_flight()):
            tick, now = make_tick(index), CLOCK_ORIGIN + row[0]
            # Drone a stays on the floor. Frames arrive after the default latency.
            frame = PoseFrame(now + 0.008, np.array([[1, 1, 0], row[1:4]]), row[[4, 5, 6, 7] * 2])
            frame = replace(frame, quaternion=frame.quaternion.reshape(2, 4))
            tick.inputs.observation.frames = [frame]
            sent = tick.outputs.setpoints
            sent.thrust[1], sent.roll[1], sent.pitch[1] = row[8] / 65535 * 0.6, row[9], row[10]
            yield tick

    path = write_log(tmp_path / "f.mcap", ticks(), make_header())
    found = identify(path, "--drone", "b")
    assert_true_plant(found)
    assert (found["drone"], found["mass_kg"], found["cut"]) == ("b", 0.035, False)
    assert "a: the drone never lifts off" in identify(path, status=2)
    assert "no drone 'c'" in identify(path, "--drone", "c", status=2)
    path.write_bytes(path.read_bytes()[: path.stat().st_size * 2 // 3])
    found = identify(path, "--drone", "b")
    assert found["cut"] and "cut off" in found["notes"][0]


@pytest.mark.skipif(not NANOBENCH.is_dir(), reason="the NanoBench flights are not here")
def test_the_bound_holds_on_real_flights(identify):
    grounded = NANOBENCH / "B7_oval_slow_rep1.csv"
    assert "never lifts off" in identify(grounded, status=2)
    for path in sorted(set(NANOBENCH.glob("*.csv")) - {grounded}):
        found = identify(path)
        assert found["gp_coverage"] >= 0.99 and found["median_bound_m_s2"] <= 1.0
        assert found["split_coverage"] >= 0.99 and found["median_vertical_bound_m_s2"] <= 0.8
        assert found["learned_rms_m_s2"] <= 0.6 * found["residual_rms_m_s2"]
        assert found["scored_s"] > 0.95 * found["airborne_s"]


def with_angles(rows, factors):
    angles = Rotation.from_quat(rows[:, 4:8]).as_euler("xyz")
    return np.c_[rows[:, :4], angles * factors, rows[:, 8:]]


@pytest.mark.parametrize(
    ("signs", "named"),
    [((1, -1, 1), "pitch looks"), ((-1, 1, 1), "roll looks"), ((1, -1, -1), "pitch and yaw look")],
)
def test_a_reversed_angle_is_refused_with_its_mapping(csv, identify, tmp_path, signs, named):
    path = csv(with_angles(known_flight(), signs), [*"txyz", "roll", "pitch", "yaw", *HEADER[8:]])
    error = identify(path, "-o", tmp_path / "mine.yaml", status=2)
    assert f"the {named} reversed" in error and not (tmp_path / "mine.yaml").exists()
    assert_true_plant(identify(path, *shlex.split(error.split("Give ")[1])))


def test_one_reversed_command_keeps_the_tilt_from_being_fitted(csv, identify):
    path = csv(known_flight() * ([1] * 10 + [-1]))
    found = identify(path)
    assert found["tilt_gain"] is None and "--column 'cmd_pitch=cmd_pitch*-1'" in found["notes"][0]


def test_units_in_headings_and_the_firmwares_names_need_no_mapping(csv, identify):
    table = with_angles(known_flight(), np.degrees([1, -1, 1]))
    table *= [1e3, 1e3, 100, 1, 1, 1, 1, 1, np.degrees(1), 1]
    angles = [f"stabilizer.{name}" for name in ("roll", "pitch", "yaw", "thrust")]
    header = ["Time [msec]", "x_mm", "y (cm)", "stateEstimate.z", *angles]
    assert_true_plant(identify(csv(table, [*header, "cmd_roll_deg", "cmd_pitch"])))


def test_a_slow_log_is_told_the_rate_that_it_needs(csv, identify):
    error = identify(csv(known_flight()[::10]), status=2)
    assert "10 rows a second" in error and "At least 25" in error
    assert identify(csv(known_flight()[::4]))["thrust_scale_m_s2"] == pytest.approx(14, rel=0.02)
