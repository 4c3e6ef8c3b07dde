import csv
import signal
import subprocess
import sys

import pytest

import optoloop
from optoloop import Conflict, InvalidInput
from optoloop.studies.experiment import load_experiment
from optoloop.studies.runner import Runner
from optoloop.studies.sweep import Sweep
from optoloop.studies.sweep._settings import axes_of, read_axis
from study_support import OPTOLOOP, cli, write
from support import wait_until

PLAIN = """
[plant]
model = "fhn"
stop_after = 8000
block = 1000
"""
STEERED = PLAIN + '[[controllers]]\ntype = "mine.py"\n'
# It is as unruly as a user's may be: global randomness, and state in its own module and in another.
MINE = """
import os, pathlib, random, time
import numpy as np
from lab import helper
from optoloop import Controller, Parameters

calls = []

class Mine(Controller):
    class Params(Parameters):
        label: str = ""
        wait_for: str = ""

    def step(self, block):
        calls.append(helper.calls.append(0))
        if self.params.wait_for:
            pathlib.Path("waiting").touch()
            while not os.path.exists(self.params.wait_for):
                time.sleep(0.01)
        self.readings = {"calls": len(calls) + len(helper.calls), "label": self.params.label}
        return {"I": helper.SCALE * (random.random() + np.random.rand())}
"""


@pytest.fixture(scope="module")
def runner():
    with Runner(1) as shared:
        yield shared


@pytest.fixture
def steered(tmp_path):
    write(tmp_path / "mine.py", MINE)
    write(tmp_path / "lab" / "helper.py", "SCALE = 0.01\ncalls = []\n")
    return write(tmp_path / "steered.toml", STEERED)


def read_rows(path):
    with path.open(encoding="utf-8-sig", newline="") as file:
        return list(csv.DictReader(file))


def test_rows_measure_the_run_and_mark_one_that_diverges(tmp_path, runner):
    axes = "[sweep.axes]\nplant.params.I = [0.02, 0.0]\n'params.dt' = [0.5, 50]\n"
    table = Sweep(load_experiment(write(tmp_path / "a.toml", PLAIN + axes))).run(runner)
    assert [row["state"] for row in table.rows] == ["finished", "diverged"] * 2
    assert "diverged at sample" in table.rows[1]["reason"]
    assert table.rows[1]["u.mean"] is None
    assert [row["spikes.period"] for row in table.rows[::2]] == pytest.approx([464.969, 511.614], abs=0.02)
    second_half = optoloop.run("fhn", params={"I": 0.02}, stop_after=8000)["v"][4000:]
    assert table.rows[0]["v.std"] == pytest.approx(second_half.std(), rel=1e-12)
    assert table.rows[0]["final.I"] == 0.02
    table.plot(tmp_path / "map.svg")
    assert "did not finish" in (tmp_path / "map.svg").read_text(encoding="utf-8")


def test_results_do_not_depend_on_the_workers(steered, runner):
    sweep = Sweep(load_experiment(steered), axes={"params.noise": [0.0, 0.01]}, seeds=3)
    alone = sweep.run(runner).rows
    with Runner(2) as pair:
        assert sweep.run(pair).rows == alone
    assert {row["reading.calls"] for row in alone} == {16}
    assert len({row["u.mean"] for row in alone}) == 6


def test_a_sweep_resumes_grows_and_refuses_a_change(steered, runner, tmp_path):
    def sweep(seeds, values=None, restart=False, **options):
        made = Sweep(load_experiment(steered, values), seeds=seeds, **options)
        return made.run(runner, tmp_path / "a.resume", restart).rows, made.resumed

    first, _ = sweep(2)
    more, resumed = sweep(3, {"title": "Renamed"}, measure="u.max")
    assert (more[:2], resumed) == (first, 2)
    with pytest.raises(Conflict, match="the experiment changed"):
        sweep(3, {"params.a": 0.03})
    with pytest.raises(Conflict, match="measures changed"):
        sweep(3, last=0.1)
    write(tmp_path / "lab" / "helper.py", "SCALE = 0.02\ncalls = []\n")
    with pytest.raises(Conflict, match=r"helper\.py changed.*--restart"):
        sweep(3)
    fresh, resumed = sweep(2, restart=True)
    assert (fresh[0]["final.I"], resumed) == (2 * first[0]["final.I"], 0)


def test_an_edit_during_a_sweep_changes_no_result(steered, runner, tmp_path):
    sweep = Sweep(load_experiment(steered), seeds=2)
    before = sweep.run(runner).rows
    write(tmp_path / "lab" / "helper.py", "raise SystemError")
    assert sweep.run(runner).rows == before


def test_text_stays_text_in_a_spreadsheet(steered, runner, tmp_path):
    labels = ["=1+1", "-2", 'µ, "quoted"\nline']
    axes = {"controllers.0.params.label": labels, "params.a": [-0.01]}
    table = Sweep(load_experiment(steered), axes=axes).run(runner)
    table.write_csv(tmp_path / "t.csv")
    rows = read_rows(tmp_path / "t.csv")
    assert [row["reading.label"] for row in rows] == ["'=1+1", "'-2", labels[2]]
    assert rows[0]["params.a"] == "-0.01"
    assert float(rows[0]["u.mean"]) == table.rows[0]["u.mean"]


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"axes": {"params.eps": [0.002, 0.001, 0]}}, r"params\.eps.*At params\.eps = 0\."),
        ({"axes": {"params.epsilon": [1]}}, "Did you mean 'eps'"),
        ({"axes": {"params.a": []}}, "list of values"),
        ({"axes": {"params.a": [1, 1]}}, "twice"),
        ({"axes": {"seed": [1, 2]}}, "--seeds"),
        ({"axes": {"params.a": read_axis("0:1:5:log")}}, "log range"),
        ({"axes": {"params.a": read_axis("0:1:2000"), "params.b": read_axis("0:1:2000")}}, "at most"),
        ({"seeds": 2, "measure": "u.mena"}, "Did you mean 'u.mean'"),
        ({"seeds": 2, "channels": ["w"]}, "Unknown channel"),
        ({"seeds": 0}, "seeds"),
        ({}, "nothing to sweep"),
    ],
)
def test_every_point_is_checked_first(tmp_path, options, words):
    with pytest.raises(InvalidInput, match=words):
        Sweep(load_experiment(write(tmp_path / "a.toml", PLAIN)), **options)


@pytest.mark.parametrize(
    ("typed", "values"),
    [
        ("-0.1:0.3:5", [-0.1, 0.0, 0.1, 0.2, 0.3]),
        ("1e-4:1e-1:4:log", [1e-4, 1e-3, 1e-2, 1e-1]),
        ("0:20:3", [0, 10, 20]),
        ("a.py:One,b.py:Two", ["a.py:One", "b.py:Two"]),
    ],
)
def test_axes_as_typed(typed, values):
    assert axes_of({"params.a": read_axis(typed)})[0].values == values


def test_a_file_that_no_sweep_wrote_is_not_replaced(tmp_path, capsys):
    data = write(tmp_path / "cell.csv", "1,2\n")
    ran = cli(capsys, "sweep", str(write(tmp_path / "a.toml", PLAIN)), "--seeds", "2", "--out", str(data))
    assert (ran.code, data.read_text()) == (2, "1,2\n")
    assert "--restart" in ran.err


@pytest.mark.skipif(sys.platform == "win32", reason="sends POSIX signals")
@pytest.mark.parametrize("name", ["SIGKILL", pytest.param("SIGINT", marks=pytest.mark.slow)])
def test_a_stopped_command_resumes(steered, tmp_path, monkeypatch, capsys, name):
    monkeypatch.chdir(tmp_path)
    arguments = ["sweep", "steered.toml", "--axis", "controllers.0.params.wait_for=,go", "--seeds", "2"]
    arguments += ["--workers", "1", "--json"]
    with subprocess.Popen([*OPTOLOOP, *arguments], stderr=subprocess.PIPE, text=True) as process:
        try:
            assert any("50%" in line for line in process.stderr)
            wait_until((tmp_path / "waiting").exists)
            assert "Another sweep" in cli(capsys, *arguments).err
            process.send_signal(getattr(signal, name))
            process.wait(120)
        finally:
            process.kill()
    table = tmp_path / "steered-results.csv"
    if name == "SIGINT":
        assert process.returncode == 130
        assert [row["state"] for row in read_rows(table)] == ["finished"] * 2 + ["pending"] * 2
    (tmp_path / "go").touch()
    ran = cli(capsys, *arguments)
    assert (ran.code, ran.json["resumed"], ran.json["states"]) == (0, 2, {"finished": 4})
    assert len(read_rows(table)) == 4
    assert table.with_suffix(".png").read_bytes().startswith(b"\x89PNG")
