import numpy as np
import pytest
from scipy.interpolate import CubicSpline
from support.mission_files import ROOT, waypoint_file, write

from cfswarm.core.errors import InputError
from cfswarm.mission.files.table import read_table
from cfswarm.mission.planning.references import NO_BODIES, following
from cfswarm.mission.schema.steps import Path
from cfswarm.mission.trajectories.polynomials import shifted
from cfswarm.mission.trajectories.read import read_trajectories

CLEAN = "t,x,y,z\n0,0.5,0.25,1.125\n1.5,1.25,-0.5,1.5\n3.25,-0.75,0.5,1.25\n"
EUROPEAN = CLEAN.replace(",", ";").replace(".", ",")
LOOP = (ROOT / "missions" / "trajectories" / "loop.csv").read_text()


def read_trajectory(file):
    (only,) = read_trajectories(file).values()
    return only


def sampled(file, times):
    path = Path(file="", trajectory=read_trajectory(file))
    reference = following([path], np.zeros((1, 3)), np.zeros(1))
    return [np.array([reference(t, NO_BODIES)[part][0] for t in times]) for part in range(4)]


@pytest.mark.parametrize(
    "saved",
    [
        EUROPEAN,
        "sep=;\r\n" + EUROPEAN.replace("\n", ";;\r\n"),
        EUROPEAN.replace(";", "\t").encode("utf-16"),
        "\n".join('"' + row.replace(";", '","') + '"' for row in EUROPEAN.split()),
        CLEAN.replace(",", "  "),
        CLEAN.replace("\n", ",\n\n,,,\n"),
        "Flight 3, room 2\n\n" + CLEAN,
        "# " + CLEAN + "# the end\n",
        CLEAN.replace("t,x,y,z\n", ""),
        CLEAN.replace("t,x,y,z", "Time [s], X (m), pos_y, pz\ns,m,m,m"),
        "z_mm,note,t_ms,x,y\n1125,go,0,.5,.25\n1500,,1500,1.25,-.5\n1250,x,3250,-.75,.5",
        CLEAN.replace("z\n", "z,yaw\n"),
        CLEAN + "3.25,-0.75,0.5,1.25\n",
        "t,x,y,z\n1700000000,.5,.25,1.125\n1700000001.5,1.25,-.5,1.5\n1700000003.25,-.75,.5,1.25",
    ],
    ids=range(14),
)
def test_waypoints_read_the_same_however_they_were_saved(tmp_path, saved):
    clean = read_trajectory(write(tmp_path / "a.csv", CLEAN))
    assert read_trajectory(write(tmp_path / "b.csv", saved)) == clean


@pytest.mark.parametrize(
    "saved",
    [
        LOOP.replace("\n", ",\n"),
        LOOP.replace("duration", "Duration").replace("^", "_"),
        LOOP.replace("duration", "Dauer").replace("yaw", "Gier"),
        LOOP.split("\n", 1)[1],
        "a loop\n" + LOOP.replace(",", ";").replace(".", ","),
    ],
    ids=range(5),
)
def test_polynomials_read_the_same_however_they_were_saved(tmp_path, saved):
    pieces = read_trajectory(write(tmp_path / "b.csv", saved)).pieces
    assert np.array_equal(pieces, np.loadtxt(LOOP.splitlines(), delimiter=",", skiprows=1))


def test_one_row_is_a_trajectory(tmp_path):
    piece = write(tmp_path / "a.csv", "\n".join(LOOP.splitlines()[:2]))
    assert len(read_trajectory(piece).pieces) == 1
    position, velocity, *_ = sampled(write(tmp_path / "b.csv", "t,x,y,z\n2,1,2,3"), [0, 1, 5])
    assert np.array_equal(position, [[1, 2, 3]] * 3)
    assert not velocity.any()


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("", "no rows of numbers"),
        ("t,x,y,z\n", "no rows of numbers"),
        (CLEAN.replace("-0.5", "nan"), ":3: column 'y' is empty, NaN or infinite"),
        (CLEAN.replace("-0.5", "oops"), ":3: column 'y' holds 'oops'"),
        (CLEAN.replace("\n0,", "\n#VALUE!,"), ":2: column 't' holds '#VALUE!'"),
        (CLEAN.replace("0.5,0.25,1.125", ",,"), ":2: column 'x' is empty"),
        (CLEAN.replace("3.25", "1.5"), ":4: the time must rise"),
        (CLEAN.replace("-0.5", "-0,5"), ":3: more numbers than the header has names"),
        ("t,x,y\n0,1,2\n", "this has the columns t, x, y"),
        ("x,y,z,yaw\n0,1,2,0\n1,1,2,0\n", "this has the columns x, y, z, yaw"),
        ("t,x,y,z,yaw\n0,0,0,1,0\n2,0,0,1,90\n", ":3: yaw is in radians"),
        (LOOP.replace("\n1,", "\n-1,", 1), ":2: a piece's duration cannot be negative"),
        (LOOP + "1,2,3\n", ":10: column 'x^2' is empty"),
    ],
    ids=range(13),
)
def test_a_bad_trajectory_gets_line_and_cause(tmp_path, text, cause):
    with pytest.raises(InputError) as raised:
        read_trajectory(write(tmp_path / "a.csv", text))
    assert cause in str(raised.value)


def test_typed_waypoints_are_met_on_time_without_overshoot(tmp_path):
    rows = np.array([(0, 0, 0, 1), (2, 0, 0, 1), (3, 1, 0, 2), (6, 1.1, 1, 0.5)])
    file = waypoint_file(tmp_path / "a.csv", rows)
    assert sampled(file, rows[:, 0])[0] == pytest.approx(rows[:, 1:])
    position, velocity, *_ = sampled(file, np.linspace(0, 6 - 1e-6, 600))
    assert position.min(axis=0) == pytest.approx([0, 0, 0.5], abs=1e-6)
    assert position.max(axis=0) == pytest.approx([1.1, 1, 2], abs=1e-3)
    assert velocity[[0, -1]] == pytest.approx(0, abs=1e-4)


def test_samples_of_a_curve_give_its_natural_spline(tmp_path):
    times = np.cumsum(np.random.default_rng(0).integers(2, 6, 30)) / 10
    rows = np.column_stack([times - times[0], np.sin(times), np.cos(times), times]).round(4)
    spline = CubicSpline(rows[:, 0], rows[:, 1:], bc_type="natural")
    between = np.linspace(0, rows[-1, 0] - 0.01, 77)
    ours = sampled(waypoint_file(tmp_path / "a.csv", rows), between)
    for order in range(3):
        assert ours[order] == pytest.approx(spline(between, order), abs=1e-8)


def test_rounding_in_dense_waypoints_does_not_swamp_the_acceleration(tmp_path):
    times = np.arange(0, 8, 0.01)
    rows = np.column_stack([times, np.cos(times), np.sin(times), 1 + 0 * times]).round(3)
    position, _, acceleration, _ = sampled(waypoint_file(tmp_path / "a.csv", rows), times[50:-50])
    assert position == pytest.approx(rows[50:-50, 1:], abs=2e-3)
    assert acceleration[:, :2] == pytest.approx(-position[:, :2], abs=0.6)


def test_yaw_takes_the_short_way_across_the_seam(tmp_path):
    rows = [(0, 0, 0, 1, 170), (2, 0, 0, 1, -170)]
    yaw = sampled(waypoint_file(tmp_path / "a.csv", rows, "t,x,y,z,yaw_deg"), [0, 1, 2])[3]
    assert np.degrees(np.abs(yaw)) == pytest.approx([170, 180, 170])


def test_a_table_keeps_unrelated_columns_out_of_the_way(tmp_path):
    text = 'log\nt,mode,spare,v\n0.5,"up, fast",,3\n\n1.5,down,,4\nt,mode,spare,v\n2,,,5\n'
    table = read_table(write(tmp_path / "a.csv", text))
    assert table.header == ("t", "mode", "spare", "v")
    assert table.lines.tolist() == [3, 5, 7]
    assert table.numbers([0, 3]).tolist() == [[0.5, 3], [1.5, 4], [2, 5]]
    assert np.isnan(table.rows[:, 1:3]).all()
    with pytest.raises(InputError, match="limit"):
        read_table(table.path, max_bytes=10)


def rows_of(header, *scales, order=(0, 1, 2, 3)):
    rows = np.loadtxt(CLEAN.splitlines(), delimiter=",", skiprows=1) * (scales or 1)
    return header + "\n" + "\n".join(",".join(f"{v:.12g}" for v in row) for row in rows[:, order])


@pytest.mark.parametrize(
    "saved",
    [
        rows_of("Time [msec],x [m],y [m],z [m]", 1e3, 1, 1, 1),
        "t [ms];x;y;z\n0;0,5;0,25;1,125\n1\u00a0500;1,25;-0,5;1,5\n3\u00a0250;-0,75;0,5;1,25",
        rows_of("Time_msec,x_m,y_m,z_m", 1e3, 1, 1, 1),
        rows_of("timeMs,posX,posY,posZ", 1e3, 1, 1, 1),
        rows_of("millis,x,y,z", 1e3, 1, 1, 1),
        rows_of("time in milliseconds,x (in cm),y/mm,z [ft]", 1e3, 100, 1e3, 1 / 0.3048),
        rows_of("t (\u00b5s),x,y,z", 1e6, 1, 1, 1),
        rows_of("stamp_ns,pose.position.x,pose.position.y,pose.position.z", 1e9, 1, 1, 1),
        rows_of("t,x,y,z\nms,mm,cm,m", 1e3, 1e3, 100, 1),
        rows_of("Id\u0151 [ms],x,y,z", 1e3, 1, 1, 1),
        rows_of("Id\u0151,x,y,z"),
        rows_of("t,x,y,H\u00f6he"),
        rows_of("t,x (forward),y (left),z (up)"),
        rows_of("elapsed,altitude,east,north", order=(0, 3, 1, 2)),
        rows_of("cf1.z,cf1.y,cf1.x,Zeit", order=(3, 2, 1, 0)),
        rows_of("x [m/s],t,x [m],y,z", order=(3, 0, 1, 2, 3)),
        rows_of("id,t,x,y,z", order=(0, 0, 1, 2, 3)),  # it only labels the rows
    ],
    ids=lambda text: ascii(text.split("\n")[0]),
)
def test_headings_and_their_units_are_understood(tmp_path, saved):
    clean = read_trajectory(write(tmp_path / "a.csv", CLEAN))
    read = read_trajectory(write(tmp_path / "b.csv", saved))
    assert np.array(read.pieces) == pytest.approx(np.array(clean.pieces))


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (rows_of("a,b,c,d"), "not understood: 'a', 'b', 'c', 'd'"),
        (rows_of("Zeit,H\u00f6he,Ost,Nord"), "not understood: 'H\u00f6he', 'Ost', 'Nord'"),
        (rows_of("t,north,east,down"), "not understood: 'down'"),
        (rows_of("t,vx,vy,vz"), "not understood: 'vx', 'vy', 'vz'"),
        (rows_of("t,x,y,theta"), "not understood: 'theta'"),
        (rows_of("t [frames],x,y,z"), "the unit of 't [frames]' is not understood"),
        (rows_of("t,x [px],y,z"), "the unit of 'x [px]' is not understood"),
        (rows_of("frame,x,y,z"), "no times; give a `speed`"),
        (rows_of("t,x,y,z,x,y,z", order=(0, 1, 2, 3, 3, 2, 1)), "more than one column"),
        (rows_of("t,x,y,z", 1e3, 1, 1, 1), "head their column `t_ms`"),
        (rows_of("", 1e3, 1, 1, 1), "head their column `t_ms`"),
        (rows_of("", order=(0, 1, 2, 3, 1, 2, 3)), "7 columns and no header; add a header"),
        ("1,0,0,1,0\n1,1,0,1,2\n2,0,1,1,0\n", "several drones need a column headed `id`"),
        ("id,t,x,y,z\n1,0,0,0,1\n1,2,1,0,1\n,3,1,0,1\n", ":4: this row has no id"),
        ('t_ms,x,y,z\n750,0,0,1\n"1,250",0,0,2\n', "no mark between the thousands"),
        ("t,x,y,z,r,g,b\n0,0,0,1,0,0,256\n", ":2: a colour is from 0 to 255"),
        (LOOP.replace("duration", "duration [ms]"), "pieces are in s, m and rad"),
    ],
    ids=range(17),
)
def test_what_cannot_be_told_is_not_guessed(tmp_path, text, cause):
    with pytest.raises(InputError) as raised:
        read_trajectory(write(tmp_path / "a.csv", text))
    assert cause in str(raised.value)


def saved_pieces(path, durations, coefficients):
    np.savetxt(path, np.c_[durations, coefficients.reshape(len(durations), 32)], delimiter=",")
    return path


def test_coefficients_in_another_convention_are_named(tmp_path):
    rows = np.loadtxt(LOOP.splitlines(), delimiter=",", skiprows=1)
    durations, rising, file = rows[:, 0], rows[:, 1:].reshape(-1, 4, 8), tmp_path / "a.csv"
    for coefficients, cause in (
        (rising[..., ::-1], "do not join.*the powers must rise"),
        (shifted(rising, durations - durations.cumsum()), "do not join.*own time"),
        (rising.transpose(0, 2, 1), "do not join.*ordered by power"),
    ):
        with pytest.raises(InputError, match=cause):
            read_trajectory(saved_pieces(file, durations, coefficients))
    one_piece = np.zeros((1, 4, 8))
    one_piece[0, 0, :4] = -20, 70, -84, 35
    with pytest.raises(InputError, match="the powers must rise"):
        read_trajectory(saved_pieces(file, [1], one_piece))


def test_a_path_of_deliberate_steps_is_still_read(tmp_path):
    steps = np.zeros((2, 4, 8))
    steps[1, 0, 0] = 0.5
    assert len(read_trajectory(saved_pieces(tmp_path / "a.csv", [2, 2], steps)).pieces) == 2


def test_a_header_may_give_the_powers_falling(tmp_path):
    cells = np.array([line.split(",") for line in LOOP.replace("duration", "Dauer").split()])
    order = np.r_[0, np.arange(1, 33).reshape(4, 8)[:, ::-1].ravel()]
    falling = write(tmp_path / "a.csv", "\n".join(map(",".join, cells[:, order])))
    assert read_trajectory(falling) == read_trajectory(write(tmp_path / "b.csv", LOOP))
