import csv
import io
import json
import os
import subprocess
import sys
import threading

import numpy as np
import pytest
from scipy import stats
from support.campaigns import write_hop

import cfswarm
from cfswarm.analysis.campaign.measures import metrics_of
from cfswarm.analysis.campaign.parcel import CodeParcel
from cfswarm.analysis.campaign.progress import FlightsBar
from cfswarm.analysis.comparison.table import ComparisonTable

# With no guard, as users write them.
SCRIPT = """
import json, os, cfswarm, beside

beside.PULL = 0.02

class Sinking:
    calls = 0
    def __call__(self, state):
        Sinking.calls += 1
        return beside.pulled(state, Sinking.calls)

def metrics(log):
    import lazily
    if log.summary["outcome"] == "aborted":
        raise ValueError("no good")
    return {"calls": Sinking.calls, "visits": lazily.visit()}

mine = {"controller": Sinking(), "barriers": [lambda p: 1 - p[:, 0]]}
variants = {
    "mine": mine,
    "raises": {"controller": lambda state: {}["oops"]},
    "twin": mine,
    "dies": {"controller": lambda state: os._exit(7)},
    "light": {"set": ["sim.mass_scale=0.9"]},
}
options = dict(runs=1, seed=5, metrics=metrics, workers=1, logs="kept")
table = cfswarm.compare("short hop.yaml", variants, **options)
again = cfswarm.fly("short hop.yaml", seed=table.rows[0]["seed"], log=False, **mine)
print(json.dumps([table.rows, str(table), again.as_dict(), callable(cfswarm.compare)]))
"""


def test_a_scripts_code_flies_afresh_and_each_failure_has_its_row(tmp_path):
    write_hop(tmp_path, steps=[{"takeoff": 0.3}, {"hold": 0.2}, "land"])
    (tmp_path / "script.py").write_text(SCRIPT)
    (tmp_path / "beside.py").write_text("PULL = 0\ndef pulled(s, n): return s.default - PULL * n")
    (tmp_path / "lazily.py").write_text("v = []\ndef visit(): v.append(1); return len(v)")
    command = [sys.executable, "script.py"]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, check=False)
    assert done.returncode == 0, done.stderr
    rows, text, again, still_a_function = json.loads(done.stdout)
    mine, raises, twin, dies, light = rows
    assert still_a_function and "5/5 flights" in done.stderr and "oops" in done.stderr

    assert len({tuple(row) for row in rows}) == 1
    assert list(mine)[:4] == ["variant", "run", "seed", "outcome"]
    assert twin | {"variant": "mine", "log": mine["log"]} == mine
    assert (mine["calls"] > 10, mine["visits"], light["calls"]) == (True, 1, 0)
    shared = mine.keys() & again.keys() - {"log"}
    assert len(shared) > 15 and all(mine[name] == again[name] for name in shared)
    assert mine["barriers.<lambda>"] == again["barriers"]["<lambda>"]
    assert cfswarm.read_log(light["log"]).mission.sim.mass_scale == 0.9

    assert (raises["outcome"], raises["calls"]) == ("aborted", None)
    assert "script.py:21" in raises["cause"] and "no good" in raises["cause"]
    assert dies["outcome"] == "error" and "status 7" in dies["cause"]
    assert "* raises: 1 of 1 aborted, left out" in text and "* dies: 1 of 1 ended in an" in text


@pytest.mark.parametrize(
    ("variant", "arguments", "cause"),
    [
        ({"barrier": []}, {}, "'b': there is no key 'barrier'; did you mean 'barriers'"),
        (print, {}, "expected a dictionary"),
        ({"set": {"control.max_speed": 2}}, {}, "`set` is a list"),
        ({"set": ["control.max_sped=2"]}, {}, "'b'.*max_speed"),
        ({"set": "steps.0.takeoff.height=5"}, {}, "preflight refuses it"),
        ({"barriers": [lambda p: -p[:, 0]]}, {}, "is -0.4 at the start of b's twin"),
        ({"controller": dict}, {}, "must be a function"),
        ({"controller": threading.Lock().acquire}, {}, "`controller` cannot be sent"),
        ({}, {"metrics": {"effort": len}}, "`metrics` must be a function"),
        ({}, {"runs": 0}, "`runs` must be a whole number"),
        ({}, {"workers": 2, "scheduler": "unused"}, "counts local processes"),
        ({}, {"logs": os.devnull}, "`logs`.*not a folder"),
    ],
)
def test_a_mistake_is_told_before_anything_flies(tmp_path, monkeypatch, variant, arguments, cause):
    monkeypatch.delattr("cfswarm.analysis.campaign.local.Worker")
    with pytest.raises(cfswarm.InputError, match=cause):
        cfswarm.compare(write_hop(tmp_path), {"a": {}, "b": variant}, **arguments)


def test_a_copy_shares_no_class_with_the_original_or_another_copy():
    class Counting:
        pass

    parcel = CodeParcel.of_values(controller=Counting())
    with parcel.opened() as first, parcel.opened() as second:
        assert len({Counting, type(first["controller"]), type(second["controller"])}) == 3


def test_metrics_that_are_no_numbers_are_named_and_the_others_kept():
    given = {"a": np.float32(0.5), "b": np.True_, "c": np.nan, "d": np.ones(3)}
    values, problem = metrics_of(lambda log: given, None)
    assert values == {"a": 0.5, "b": 1, "c": None} and "'d' is an array of shape (3,)" in problem
    assert "name of a column" in metrics_of(lambda log: {"seed": 1}, None)[1]
    assert "not a dictionary" in metrics_of(lambda log: 1.0, None)[1]


def table_of(values, figure="effort", **outcomes):
    rows = [
        {"variant": name, "run": run, "seed": run, "outcome": outcome, "cause": None, figure: x}
        for name, own in values.items()
        for run, x in enumerate(own)
        for outcome in [outcomes.get(f"{name}{run}", "completed")]
    ]
    return ComparisonTable(rows, [figure])


def test_intervals_are_students_and_an_aborted_flight_is_left_out_in_plain_sight():
    a, b = [1.0, 2.0, 4.0, 3.0], [0.0, 2.5, 4.4, 3.7]
    table = table_of({"a": a, "b": b}, b0="aborted", b1="violated")
    _, share, first, second = csv.DictReader(io.StringIO(table.to_csv()))

    def interval(line, prefix=""):
        return pytest.approx([float(line[f"{prefix}low"]), float(line[f"{prefix}high"])])

    assert list(stats.binomtest(2, 4).proportion_ci()) == interval(share)
    assert list(stats.ttest_1samp(a, 0).confidence_interval()) == interval(first)
    assert list(stats.ttest_1samp(b[1:], 0).confidence_interval()) == interval(second)
    paired = stats.ttest_rel(b[1:], a[1:]).confidence_interval()
    assert list(paired) == interval(second, "difference_")
    assert (second["flights"], second["pairs"]) == ("3", "3")
    assert "b * 3 3.5 ± 2.4 +0.53 ± 0.38" in " ".join(str(table).split())
    assert r"$3.5 \pm 2.4$ ($n=3$)" in table.to_latex()
    for text in (str(table), table.to_csv(), table.to_latex(), table._repr_html_()):
        assert "1 of 4 aborted, left out of the means" in text


@pytest.mark.parametrize(
    ("values", "shown"),
    [
        ([0, 0], "0 ± 0"),
        ([2.5], "2.50"),
        ([1e-9, 1.1e-9], "(1.05 ± 0.64)e-9"),
        ([1, 1 + 1e-12], "1.0000 ± 0.0000"),
        ([None], "completed"),
    ],
)
def test_numbers_of_any_size_stay_short(values, shown):
    assert shown in str(table_of({"a": values}))


def test_names_stay_text(tmp_path):
    table = table_of({"=1+1\x1b[2J": [1, 2], r"[<b>\input{x}_50%": [1, 3]}, figure="@a&b")
    assert "\x1b" not in str(table) + table.to_csv() + table.to_latex()
    assert "\n'@a&b,'=1+1" in table.to_csv()
    assert r"{[}\textless{}b\textgreater{}\textbackslash{}input\{x\}\_50\%" in table.to_latex()
    assert "<b>" not in table._repr_html_()
    assert table.to_latex(tmp_path / "t.tex") == (tmp_path / "t.tex").read_text()
    with pytest.raises(cfswarm.InputError, match="cannot write"):
        table.to_csv(tmp_path)


@pytest.mark.parametrize(("notebook", "lines"), [(False, 10), (True, 1)])
def test_the_bar_is_redrawn_in_a_notebook_and_sparing_in_a_pipe(
    capsys, monkeypatch, notebook, lines
):
    if notebook:
        monkeypatch.setitem(sys.modules, "ipykernel", sys)
    with FlightsBar(500, "flights") as bar:
        for _ in range(500):
            bar.advance("")
    out, err = capsys.readouterr()
    assert not out and "500/500 flights" in err
    assert (err.count("\n"), "\r" in err) == (lines, notebook)
