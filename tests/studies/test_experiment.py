import numpy as np
import pytest

import optoloop
from optoloop import InvalidInput
from optoloop.studies._toml import read_assignments, read_list
from optoloop.studies.experiment import load_experiment
from study_support import write
from support import ROOT

CLEAN = """\
title = "Période, 5 µs"

[plant]
model = "fhn"
params = { I = 0.001 }
seed = 3
stop_after = 2e3
stimuli.probe = { kind = "cosine", frequency = 0.01 }
limits.probe.amplitude = { max = 0.5 }
faults.drift.probe.phase = 0.001

[[controllers]]
type = "spike_period"
params = { period = 550 }

[[updates]]
at = 150
set = { probe.amplitude = 0.01 }

[[perturbations]]
at = 700
set = { u = 0.25 }
"""


def samples(experiment):
    with experiment.open() as loop:
        blocks = []
        while not loop.rig.done:
            blocks.append(loop.step().block.data)
    return np.concatenate(blocks, axis=1)


def test_a_file_runs_as_the_same_call_would(tmp_path):
    expected = optoloop.run(
        "fhn",
        {"type": "spike_period", "params": {"period": 550}},
        params={"I": 0.001},
        seed=3,
        stop_after=2000,
        stimuli={"probe": {"kind": "cosine", "frequency": 0.01}},
        faults={"drift": {"probe.phase": 0.001}},
        updates=[optoloop.Update({"probe.amplitude": 0.01}, 150)],
        perturbations=[optoloop.Update({"u": 0.25}, 700)],
    )
    experiment = load_experiment(write(tmp_path / "a.toml", CLEAN))
    assert experiment.plant.limits["probe.amplitude"].max == 0.5
    np.testing.assert_array_equal(samples(experiment), expected.data)


@pytest.mark.parametrize("ending", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be", "cp1252"])
def test_any_encoding_and_line_ending(tmp_path, encoding, ending):
    path = tmp_path / "saved.toml"
    path.write_bytes(CLEAN.replace("\n", ending).encode(encoding))
    experiment = load_experiment(path)
    assert experiment.title == "Période, 5 µs"
    assert experiment.document == load_experiment(write(tmp_path / "clean.toml", CLEAN)).document
    assert bool(experiment.warnings) == (encoding == "cp1252")


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("[plant]\n", "", "belongs under [plant]"),
        ("I = 0.001", "I = 0,001", "line 5: .*decimal point"),
        ("I = 0.001", "I = .001", "line 5: .*both sides"),
        ("I = 0.001", "I = −0.001", "line 5: .*minus"),
        ('"fhn"', "“fhn”", "line 4: .*curly"),
        ('"fhn"', "fhn", "line 4: .*in quotes"),
        ("seed = 3", "record = True", "line 6: .*lower case"),
        ("seed = 3", "seed\u00a0= 3", "line 6: .*special"),
        ("seed = 3", 'name = "C:\\data\\x"', "line 6: .*forward slashes"),
        ("seed = 3", "seed = 3\nseed = 4", "line 7: .*once"),
        ("[plant]", "[Plant]", "Did you mean 'plant'.*case-sensitive"),
        ("model =", "Model =", "plant: .*Did you mean 'model'"),
        ("[[controllers]]", "[controllers]", "two brackets"),
        ("params = { period = 550 }", "period = 550", "controllers.0: period .*under params"),
        ("period = 550", "periode = 550", "controllers.0 .*Did you mean 'period'"),
        ('"spike_period"', '"mine.py"', "controllers.0 .*no file"),
        ("I = 0.001", "i = 0.001", "plant: params: .*Did you mean 'I'"),
        ("I = 0.001", "I = nan", "plant: params.I"),
        ("stop_after = 2e3", "", "never end"),
        ("at = 150", "at = -1", "updates.0.at"),
        ("probe.amplitude = 0.01", "I = 0.01", "updates.0: I is being written"),
        ("u = 0.25", "w = 0.25", "perturbations.0: Unknown state variable"),
    ],
)
def test_a_slip_is_named_with_its_file_place_and_remedy(tmp_path, old, new, words):
    path = write(tmp_path / "slip.toml", CLEAN.replace(old, new))
    with pytest.raises(InvalidInput, match=r"slip\.toml.*" + words.replace("[", r"\[")):
        samples(load_experiment(path))


@pytest.mark.parametrize("content", [None, b"", b"\x89PNG\r\n\x1a\n\x00\x00\x00\rIHDR"])
def test_what_is_no_experiment_is_refused(tmp_path, content):
    path = tmp_path / "odd.toml"
    if content is not None:
        path.write_bytes(content)
    with pytest.raises(InvalidInput, match=r"odd\.toml"):
        load_experiment(path)


def test_values_are_replaced_by_path(tmp_path):
    experiment = load_experiment(write(tmp_path / "a.toml", CLEAN))
    changed = experiment.with_values(
        {
            "params.eps": 0.003,
            "plant.faults.latency": 5,
            "plant.limits.probe.amplitude.max": 0.25,
            "controllers.spike_period.params.gain": 1e-4,
            "updates.0.set.probe.amplitude": 0.02,
        }
    )
    assert changed.plant.params == {"I": 0.001, "eps": 0.003}
    assert changed.plant.faults.latency == 5
    assert changed.plant.limits["probe.amplitude"].max == 0.25
    assert changed.controllers[0].params == {"period": 550, "gain": 1e-4}
    assert changed.updates[0].set == {"probe.amplitude": 0.02}
    assert experiment.plant.params == {"I": 0.001}
    for path, words in (
        ("k", "plant.params.k"),
        ("controllers.1.type", "Choose from: 0"),
        ("seed.x", "one value"),
    ):
        with pytest.raises(InvalidInput, match=words):
            experiment.with_values({path: 1})


def test_values_typed_in_options():
    typed = ["a=1e-3", "b=.5", "c=fhn", "d=True", "e=[1, 2]", "f={ x = 1 }", 'g="7"']
    values = {"a": 1e-3, "b": 0.5, "c": "fhn", "d": True, "e": [1, 2], "f": {"x": 1}, "g": "7"}
    assert read_assignments("--set", typed) == values
    assert read_list("1,.5,chr2") == [1, 0.5, "chr2"]
    for bad, words in (("k=0,03", "decimal point"), ("k", "name=value")):
        with pytest.raises(InvalidInput, match=words):
            read_assignments("--set", [bad])


def test_paths_start_from_the_file(tmp_path):
    trace = np.arange(50.0)
    write(
        tmp_path / "lab" / "code" / "two.py",
        """
        from optoloop import Controller
        class First(Controller): pass
        class Second(Controller):
            def step(self, block): pass
        """,
    )
    np.save(tmp_path / "lab" / "cell.npy", trace)
    path = write(
        tmp_path / "lab" / "files" / "a.toml",
        r"""
        plant = { model = "replay", params = { source = '..\cell.npy', rate_hz = 1000 } }
        controllers = [{ type = "../code/two.py:Second" }]
        """,
    )
    experiment = load_experiment(path)
    assert experiment.source.samefile(tmp_path / "lab" / "cell.npy")
    assert [type(each).__name__ for each in experiment.build_controllers()] == ["Second"]
    np.testing.assert_array_equal(samples(experiment)[0], trace)


@pytest.mark.parametrize("name", ["ac_gradient", "spike_period", "phase_forcing", "sweep"])
def test_the_examples_open(name):
    with load_experiment(ROOT / "examples" / f"{name}.toml").open() as loop:
        assert len(loop.step().block) > 0
