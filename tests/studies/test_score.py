import math
from xml.etree import ElementTree

import pytest

from optoloop import InvalidInput
from optoloop.studies.experiment import load_experiment
from optoloop.studies.runner import Runner
from optoloop.studies.score import score
from study_support import cli, write

EXPERIMENT = """
[plant]
model = "fhn"
stop_after = 20000
block = 1000
decimate = 2

[[controllers]]
type = "mine.py"
"""
# It sets one value at once, so that every figure can be worked out on paper, and says that all is well.
MINE = """
from optoloop import Controller, Parameters

class Mine(Controller):
    class Params(Parameters):
        value: float = 0.02
        period: float = 464.969
        crash_in: str = ""
        crash_on_seed: int = -1

    def start(self, plant):
        assert self.params.crash_in != "start"
        self.crash = self.params.crash_in == "step" or plant.seed == self.params.crash_on_seed
        self.readings = {"period": self.params.period, "period_target": self.params.period}

    def step(self, block):
        assert not self.crash, "\\x00 <oops>"
        return {"I": self.params.value}
"""
ONLY_BASELINE = {"seeds": 1, "latency": [], "noise": [], "loss": []}
THE_PARAMETER = {"measure": "parameter:I", "target": 0.02, "tolerance": 0.001}


@pytest.fixture(scope="module")
def runner():
    with Runner(1) as shared:
        yield shared


@pytest.fixture
def file(tmp_path):
    write(tmp_path / "mine.py", MINE)
    return write(tmp_path / "a.toml", EXPERIMENT)


@pytest.fixture
def scored(file, runner):
    return lambda values=None, **options: score(
        load_experiment(file, values), runner, **ONLY_BASELINE | options
    )


def test_settling_error_and_the_level_that_fails(scored):
    card = scored(**THE_PARAMETER, latency=[11_500, 500], loss=[1.0], require={"latency": 9000})
    assert (card.baseline.median("settling"), card.baseline.median("error")) == (1000, 0)
    assert [each.median("settling") for each in card.ladders["latency"]] == [1500, 10_000, 12_500]
    # It is 0.02 off for a quarter of the judged half.
    assert card.ladders["latency"][-1].median("error") == pytest.approx(0.02 * math.sqrt(0.25))
    assert (card.limits("latency"), card.limits("loss")) == ((9000, 11_500), (None, 1.0))
    assert card.ladders["loss"][0].median("settling") is None
    assert card.passed


@pytest.mark.parametrize(
    ("require", "passed"),
    [({"latency": 12_000}, False), ({"settling": 999}, False), ({"settling": 1000, "error": 0}, True)],
)
def test_requirements_decide(scored, require, passed):
    assert scored(**THE_PARAMETER, require=require).passed is passed


def test_the_truth_is_judged_and_not_the_controllers_word(scored):
    honest = scored()
    assert (honest.goal.kind, honest.passed) == ("period", True)
    assert honest.baseline.median("error") < 0.02
    boastful = scored(params={"period": 600})
    assert boastful.baseline.median("error") == pytest.approx(600 - 464.969, abs=0.02)
    assert not boastful.passed
    assert scored(params={"period": 600}, measure="reading:period").passed


def test_a_neuron_that_stops_has_no_period_to_hold(scored):
    values = {"updates": [{"at": 15_000, "set": {"a": -0.2}}]}
    assert scored(values, last=0.1).baseline.median("error") > 1000


def test_rate_and_smoothed_channel(scored):
    assert scored(measure="rate", target=1 / 464.969, tolerance=2e-4).passed
    assert not scored(measure="rate", target=1 / 600, tolerance=2e-4).passed
    drive = {"stimuli.slow": {"kind": "cosine", "amplitude": 0.01, "frequency": 0.002}, "params.a": -2.0}
    goal = {"measure": "channel:u", "target": 0.0, "tolerance": 1.0, "params": {"value": 0.0}}
    raw, smoothed = (scored(drive, **goal, smooth=each).baseline.median("error") for each in (0, 500))
    assert smoothed / raw == pytest.approx(1 / math.hypot(1, math.tau * 0.002 * 500), rel=0.01)


@pytest.mark.parametrize(
    ("values", "params", "words"),
    [
        ({}, {"crash_in": "start"}, "AssertionError"),
        ({"score": {}}, {"crash_in": "step"}, "mine.py, line"),
        ({}, {"value": 1e6}, "diverged"),
        ({"score.measure": "reading:perod"}, {}, "Did you mean 'period'"),
    ],
)
def test_a_run_that_breaks_is_a_failed_trial(scored, tmp_path, values, params, words):
    card = scored({"score": THE_PARAMETER} | values, params=params, latency=[5], require={"loss": 0.1})
    assert words in card.baseline.trials[0].reason
    card.write_junit(tmp_path / "junit.xml")
    assert len(ElementTree.parse(tmp_path / "junit.xml").findall(".//failure")) == 2


def test_light_dose_and_the_truth_behind_a_noisy_sensor(scored):
    plant = {"model": "opsin_patch", "params": {"dt": 0.1}, "stop_after": 5001, "block": 10}
    plant |= {"stimuli": {"led": {"kind": "constant", "level": 2.0}}, "sensor": {"noise": 100.0}}
    watcher = {"parameter": "V", "target": 2.0, "kp": 0, "smoothing": 5.0}
    values = {"plant": plant, "controllers": [{"type": "pid", "params": watcher}]}
    card = scored(values, tolerance=1.0, require={"dose": 0.9})
    assert (card.goal.kind, card.goal.name, card.goal.smooth) == ("channel", "current", 5.0)
    assert card.baseline.median("dose") == pytest.approx(2.0 * 0.5)
    assert [check.passed for check in card.checks] == [True, False]


def test_the_share_of_seeds_that_must_hold(scored):
    options = THE_PARAMETER | {"seeds": 4, "params": {"crash_on_seed": 2}}
    assert not scored(**options).passed
    assert scored(**options, pass_rate=0.75).passed


def test_another_controller_takes_over_the_task(scored):
    values = {"controllers.0.params.period": 530, "stop_after": 40_000, "block": 100}
    card = scored(values, controller="period_seeker", tolerance=0.53)
    assert (card.controllers[0]["params"], card.goal.target, card.passed) == ({"period": 530}, 530, True)


@pytest.mark.parametrize(
    ("values", "options", "words"),
    [
        ({"controllers": []}, {}, "no controller"),
        ({"controllers.0.type": "ac_gradient"}, {}, "nothing to score"),
        ({}, {"params": {"crash_in": "start"}}, "the run failed before .* AssertionError"),
        ({}, {"measure": "peroid"}, "Did you mean 'period'"),
        ({}, {"measure": "channel:w", "target": 1}, "Unknown channel"),
        ({}, {"measure": "channel:u", "target": 0}, "no default tolerance"),
        ({}, {"params": {"valu": 1}}, "Did you mean 'value'"),
        ({}, {"loss": [5]}, r"score\.loss"),
        ({}, {"require": {"dose": 1}}, "no light"),
        ({}, {"require": {"latncy": 1}}, "Did you mean 'latency'"),
    ],
)
def test_bad_input_is_no_verdict(scored, values, options, words):
    with pytest.raises(InvalidInput, match=words):
        scored(values, **options)


def test_the_command_with_its_default_ladders(file, capsys, tmp_path):
    outputs = "--junit", tmp_path / "junit.xml", "--plot", tmp_path / "score.png", "--json"
    ran = cli(capsys, "score", file, "--seeds", 1, "--require", "loss=1", "--workers", 1, *outputs)
    assert (ran.code, ran.json["passed"]) == (1, False)
    levels = {fault: [each["level"] for each in of["levels"]] for fault, of in ran.json["faults"].items()}
    assert levels["latency"] == [1000, 2000]
    assert (levels["noise"][0], levels["noise"][-1]) == (0.001, 1)
    assert ran.json["faults"]["noise"]["fails_at"] is None
    [failed] = ElementTree.parse(tmp_path / "junit.xml").findall(".//testcase[failure]")
    assert failed.get("name") == "survives loss 1"
    assert (tmp_path / "score.png").stat().st_size
