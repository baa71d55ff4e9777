import json
import shutil

import numpy as np
import pytest
from scipy import stats
from sklearn import metrics as reference

import harjax
from tests.harjax import toys
from tests.public.commands import main
from tests.public.test_folds import as_an_earlier_release_left_it, columns, noise

WINDOWS = noise(people=12, each=30)


def train(folder, data=WINDOWS, **settings):
    harjax.train(
        harjax.Config(**{"model": "knn", "features": "raw", "test_size": 8} | settings), folder, data=data
    )
    return folder


@pytest.fixture(scope="module")
def pair(tmp_path_factory):
    return [train(tmp_path_factory.mktemp("run"), neighbours=count) for count in (1, 7)]


def test_the_gain_and_its_interval_are_those_of_a_paired_t_test(pair):
    found = harjax.compare(*pair)
    first, second = (toys.result(folder)["test"] for folder in pair)
    gain = found["runs"][1]["gain"]
    assert (found["settings"], found["windows"], found["warnings"]) == ({"neighbours": [1, 7]}, 240, [])
    for name in ("accuracy", "macro_f1", "balanced_accuracy"):
        assert gain[name]["difference"] == pytest.approx(second[name] - first[name])
    before, after = ([own["accuracy"] for own in score["per_subject"].values()] for score in (first, second))
    low, high = stats.ttest_rel(after, before).confidence_interval()
    assert gain["accuracy"]["interval"] == pytest.approx([low, high], abs=0.03 * (high - low))
    assert list(gain["subjects"].values()) == pytest.approx(sorted(filter(None, np.subtract(after, before))))
    assert gain["classes"]["sit"] == pytest.approx(
        second["per_class"]["sit"]["f1"] - first["per_class"]["sit"]["f1"]
    )


def test_a_run_folds_and_an_evaluation_meet_on_the_windows_that_they_share(pair, tmp_path):
    harjax.sweep(harjax.Config(model="knn", features="raw", folds=3), {}, tmp_path / "folds", data=WINDOWS)
    some = harjax.select(WINDOWS, np.random.default_rng(0).permutation(len(WINDOWS))[:200])
    harjax.evaluate(pair[0], harjax.EvaluateConfig(), tmp_path / "check", data=some)
    found = harjax.compare([pair[0], tmp_path / "folds", tmp_path / "check"])
    kept = np.isin(some.subject, toys.result(pair[0])["subjects"]["test"])
    assert (found["windows"], len(found["warnings"])) == (kept.sum(), 3)
    assert found["runs"][2]["gain"]["subjects"] == {}
    assert (found["settings"]["folds"], found["settings"]["neighbours"]) == ([None, "3", None], [1, 5, None])
    label, predicted, *places = columns(
        tmp_path / "folds/predictions.csv", "label", "predicted", "recording", "start_s"
    )
    wanted = set(zip(some.recording[kept], some.start[kept], strict=True))
    shared = [(name, round(20 * float(start_s))) in wanted for name, start_s in zip(*places, strict=True)]
    expected = reference.f1_score(label[shared], predicted[shared], average="macro")
    assert found["runs"][1]["macro_f1"] == pytest.approx(expected)


def test_runs_without_a_shared_window_are_refused_with_the_reason(pair, tmp_path):
    untested = sorted(set(WINDOWS.subject) - set(toys.result(pair[0])["subjects"]["test"]))
    train(tmp_path / "people", test_size=None, test_subjects=untested)
    train(tmp_path / "data", noise(1, people=12, each=30))
    (shutil.copytree(pair[1], tmp_path / "stopped") / "result.json").unlink()
    (shutil.copytree(pair[1], tmp_path / "damaged") / "predictions.csv").write_text("subject,label\n1")
    reasons = {
        "people": "score other people",
        "data": "read other data",
        "stopped": "has not finished",
        "damaged": "not as harjax wrote it",
        "absent": "not a workdir",
    }
    for name, reason in reasons.items():
        with pytest.raises(harjax.InputError, match=reason):
            harjax.compare(pair[0], tmp_path / name)


def test_windows_of_another_stride_are_shared_and_those_of_another_length_are_not(pair, tmp_path):
    toys.write_study(tmp_path / "study.csv", subjects="abcd")
    for name, (window, stride) in {"a": (20, 20), "b": (20, 10), "c": (30, 20)}.items():
        reading = {
            "dataset": "recordings",
            "source": tmp_path / "study.csv",
            "window": window,
            "stride": stride,
        }
        train(tmp_path / name, None, test_size=2, **reading)
    assert harjax.compare(tmp_path / "a", tmp_path / "b")["windows"] == 48
    with pytest.raises(harjax.InputError, match="read other data"):
        harjax.compare(pair[0], tmp_path / "a")
    with pytest.raises(harjax.InputError, match=r"of 1 s and 1\.5 s"):
        harjax.compare(tmp_path / "a", tmp_path / "c")


def test_an_earlier_releases_run_is_matched_by_its_order_where_that_is_sure(pair, tmp_path):
    as_an_earlier_release_left_it(old := shutil.copytree(pair[1], tmp_path / "old"))
    assert harjax.compare(pair[0], old)["runs"][1]["gain"] == harjax.compare(*pair)["runs"][1]["gain"]
    with pytest.raises(harjax.InputError, match="say where their windows are from"):
        harjax.compare(train(tmp_path / "mixed", split="window"), old)


@pytest.mark.usefixtures("restore_logging")
def test_the_command(pair, capsys):
    assert main(["compare", *map(str, pair)]) == 0
    assert "cannot be told apart" in capsys.readouterr().out
    assert main(["compare", str(pair[0]), "--json", "--part=validation", str(pair[1])]) == 0
    assert json.loads(capsys.readouterr().out) == harjax.compare(*pair, part="validation")
    assert main(["compare", str(pair[0])]) == 2
