"""Reading Skybrush exports, and giving each drone its track."""

import zipfile

import pytest
from support.mission_files import mission_with, write

from cfswarm.core.errors import InputError
from cfswarm.mission.files.load import apply_overrides
from cfswarm.mission.planning.feasibility import check_plan
from cfswarm.mission.trajectories import show
from cfswarm.mission.trajectories.show import read_show

HEADER = "Time [msec],x [m],y [m],z [m],Red,Green,Blue\n"


def track(x, header=HEADER, z=-0.004):
    return f"{header}0,{x},0,{z},255,0,0\n2000,{x},0,1,0,0,255\n4000,{x},1,1,0,0,255\n"


def zipped(path, files, method=zipfile.ZIP_DEFLATED):
    with zipfile.ZipFile(path, "w", method) as archive:
        for name, text in files.items():
            archive.writestr(name, text)
    return path


def tracks_for(file, starts, **options):
    mission = mission_with([{"show": {"file": str(file)} | options}], starts)
    return mission.steps[0].show.tracks


@pytest.mark.parametrize("header", [HEADER, "Time_msec,x_m,y_m,z_m,Red,Green,Blue\n", ""])
def test_a_zip_that_was_packed_again_reads_as_its_folder_does(tmp_path, header):
    files = {f"show/Drone {k}.csv": track(k, header) for k in (10, 2, 1)}
    for name, text in files.items():
        write(tmp_path / name, text)
    litter = {"__MACOSX/show/._Drone 1.csv": "\0\5", "show/notes.txt": "x"}
    tracks = read_show(zipped(tmp_path / "show.zip", files | litter))
    assert tracks == read_show(tmp_path / "show")
    assert list(tracks) == ["Drone 1", "Drone 2", "Drone 10"]
    assert [piece[:2] for piece in tracks["Drone 10"].pieces] == [(2, 10), (2, 10)]
    tints = [(tint.time, tint.rgb) for tint in tracks["Drone 1"].colours]
    assert tints == [(0, (255, 0, 0)), (2, (0, 0, 255))]


def test_tracks_go_by_choice_then_by_name_then_by_the_least_travel(tmp_path):
    starts = [(1, 0, 0), (-1, 0, 0), (0, 0, 0)]
    file = zipped(tmp_path / "a.zip", {"Drone 1.csv": track(-1), "Drone 2.csv": track(1)})
    assert tracks_for(file, starts) == {"cf1": "Drone 2", "cf2": "Drone 1"}
    assert tracks_for(file, starts, offset=[1, 0, 0]) == {"cf1": "Drone 2", "cf3": "Drone 1"}
    assert tracks_for(file, starts, tracks={"cf1": 1}) == {"cf1": "Drone 1", "cf3": "Drone 2"}
    assert tracks_for(file, starts[:1], tracks={"cf1": "Drone 1"}) == {"cf1": "Drone 1"}
    named = zipped(tmp_path / "b.zip", {"CF1.csv": track(-1), "other.csv": track(1)})
    assert tracks_for(named, starts[:2]) == {"cf1": "CF1", "cf2": "other"}


def test_another_file_replaces_the_tracks(tmp_path):
    one, other = (zipped(tmp_path / f"{n}.zip", {f"{n}.csv": track(1)}) for n in "ab")
    mission = apply_overrides(mission_with([{"show": str(one)}]), [f"steps.0.show.file={other}"])
    assert mission.steps[0].show.tracks == {"cf1": "b"}


@pytest.mark.parametrize(
    ("files", "options", "cause"),
    [
        ({"show.json": "{}"}, {}, "export the show as CSV"),
        (dict.fromkeys(("1.csv", "2.csv", "3.csv"), track(0)), {}, "3 tracks for 2 drones"),
        (dict.fromkeys(("a/1.csv", "b/1.csv"), track(0)), {}, "another track named '1'"),
        ({"1.csv": track(0)}, {"tracks": {"cf1": "7"}}, "has no track '7'"),
        ({"1.csv": track(0)}, {"tracks": {"cf1": 1, "cf2": 1}}, "gives it to two drones"),
        ({"1.csv": track(0) + "3000,0,0,1,0,0,0\n"}, {}, r"a\.zip/1\.csv:5: the time must rise"),
        ({"1.csv": track(0).replace("Blue", "Bleu")}, {}, "lack a column headed 'blue'"),
        ({"1.csv": "id,t,x,y,z\n1,0,0,0,1\n1,2,1,0,1\nTotal,2,1,0,2"}, {}, "row of totals"),
        ({"1.csv": " " * (show.MAX_BYTES + 1)}, {}, "larger than the limit"),
    ],
)
def test_a_bad_show_is_named_with_its_cause(tmp_path, files, options, cause):
    with pytest.raises(InputError, match=cause):
        tracks_for(zipped(tmp_path / "a.zip", files), [(1, 0, 0), (-1, 0, 0)], **options)


def test_a_zip_that_was_cut_short_is_named(tmp_path):
    file = zipped(tmp_path / "a.zip", {"1.csv": track(0)})
    with pytest.raises(InputError, match="damaged"):
        read_show(write(file, file.read_bytes()[:-30]))


def test_a_show_under_the_floor_is_refused_and_one_a_little_under_is_not(tmp_path):
    def findings(z):
        file = write(tmp_path / "1.csv", track(1, z=z))
        return [finding.cause for finding in check_plan(mission_with([{"show": str(file)}]))]

    assert findings(-0.004) == []
    assert "0.30 m past the floor" in findings(-0.3)[0]
