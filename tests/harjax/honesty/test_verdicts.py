"""What a model has met reaches every score, however the windows come to it."""

import pytest

import harjax
from harjax.cli.main import main
from harjax.results.tracking.content import Content
from harjax.storage import migrate, opening
from tests.datasets_builders.conftest import real_data  # noqa: F401 (a fixture)
from tests.harjax import toys
from tests.public.test_finetune import finetune, newcomers


def evaluate(checkpoint, workdir, data, **flags):
    return harjax.evaluate(checkpoint, harjax.EvaluateConfig(**flags), workdir, data=data)


@pytest.mark.thorough
def test_passed_windows_are_known_as_their_dataset_is(real_data, tmp_path):  # noqa: F811
    flags = {"dataset": "hapt", "source": real_data / "hapt.zip"}
    chosen, run = {"subjects": [1, 2, 3]}, tmp_path / "run"
    harjax.train(harjax.Config(model="forest", trees=2, validation_size=0, **flags), run)
    named = evaluate(run, tmp_path / "named", None, **flags, **chosen)
    passed = evaluate(run, tmp_path / "passed", harjax.load_dataset(harjax.Config(**flags)), **chosen)
    assert (
        passed["subjects"]
        == named["subjects"]
        == {"test": ["1", "2", "3"], "seen": ["1", "3"], "validated_on": []}
    )
    assert (passed["dataset"], passed["leaking"]) == ("hapt", True)


def test_a_pools_own_member_is_known_and_a_namesake_in_another_is_not(tmp_path):
    lab, home = toys.windows(subjects=[1, 2]), toys.windows(subjects=[1, 2], seed=1)
    config = harjax.Config(model="forest", trees=2, test_subjects=["home:1", "lab:2"], validation_size=0)
    harjax.train(config, tmp_path / "run", data=harjax.pool_datasets({"lab": lab, "home": home}))
    found = [
        evaluate(tmp_path / "run", tmp_path / name, data)["subjects"]["seen"]
        for name, data in (("a", lab), ("b", home))
    ]
    assert found == [["1"], ["2"]]


def test_a_shot_is_remembered_through_the_whole_line(trained, tmp_path):
    finetune(trained, tmp_path / "one")
    finetune(tmp_path / "one", tmp_path / "two", newcomers(["cy"]))
    harjax.train(
        harjax.Config(init=tmp_path / "two", epochs=1, batch_size=16),
        tmp_path / "three",
        data=toys.windows(subjects=range(11, 17)),
    )
    result = evaluate(tmp_path / "three", tmp_path / "scores", newcomers())
    assert (result["test"]["met"], result["unseen"]) == ({"leaking": ["Bo/b", "ann"]}, None)
    again = finetune(
        tmp_path / "one", tmp_path / "again", split_seed=1
    )  # Other shots, so the first are scored.
    assert list(again["new_subjects"]["after"]["met"]) == ["leaking"]


def test_people_who_were_met_without_labels_are_not_new(tmp_path):
    data = toys.windows()
    harjax.train(
        toys.config(objective="contrastive", test_size=0, validation_size=0, devices=1),
        tmp_path / "a",
        data=data,
    )
    result = harjax.train(
        harjax.Config(init=tmp_path / "a", epochs=1, batch_size=16), tmp_path / "b", data=data
    )
    assert result["test"]["met"] == {"seen_unlabelled": result["subjects"]["test"]}


def test_the_verdict_is_on_the_scores_line_and_in_every_file(trained, tmp_path, capsys, restore_logging):
    toys.write_study(tmp_path / "study.csv", ("ann", "bob", toys.result(trained)["subjects"]["train"][0]))
    seen, run = toys.result(trained)["subjects"]["train"][0], tmp_path / "run"
    data = [
        "--dataset=recordings",
        f"--source={tmp_path / 'study.csv'}",
        "--window=16",
        f"--test_subjects={seen}",
        "--validation_subjects=bob",
    ]
    assert main(["train", f"--init={trained}", *data, "--epochs=1", f"--workdir={run}"]) == 0
    _, validation, of_parent, test, *_ = capsys.readouterr().out.splitlines()
    assert of_parent.startswith("Test, parent") and of_parent.endswith("(not on new people)")
    assert validation.endswith("windows") and test.endswith("windows (not on new people)")
    for path in (
        *map(run.joinpath, ("predictions.csv", "metrics.csv", "report.html")),
        *run.glob("tensorboard/*"),
    ):
        assert b"not on new people" in path.read_bytes(), path.name
    assert (
        Content.of(run, run, done=True).caveat
        == Content.of(run, run, done=False).caveat
        == "not on new people"
    )


def test_a_sweep_keeps_every_trials_verdict(trained, tmp_path):
    config = harjax.Config(init=trained, folds="loso", epochs=1, batch_size=16, devices=1)
    result, parents = (
        harjax.sweep(config, {}, tmp_path, data=toys.windows()),
        toys.result(trained)["subjects"],
    )
    assert result["ranking"][0]["test"]["met"] == {
        "leaking": parents["train"],
        "validated_on": parents["validation"],
    }
    for name in parents["train"]:
        assert any(f"subject {name}," in warning and "test" in warning for warning in result["warnings"])
    assert sum("leaking" in row["caveat"] for row in toys.table(tmp_path / "trials.csv")) >= len(
        parents["train"]
    )
    assert result["leaking"] and "(leaking)" in (tmp_path / "report.html").read_text()


def test_a_study_says_what_holds_for_some_of_its_runs(tmp_path):
    study = harjax.Study("mixed", tmp_path)
    harjax.train(
        harjax.Config(model="forest", trees=2, split="window"), tmp_path / "run", data=toys.windows()
    )
    study.table("scores", "Accuracy", [{"run": "a", "accuracy": 1.0}])
    assert study.write().startswith("Accuracy (some runs leaking)")


def test_an_earlier_checkpoint_of_passed_windows_knows_its_people_by_name(trained):
    found = opening.find(trained)
    del found.arrays["record"]
    subjects = toys.result(trained)["subjects"]
    migrate.upgrade_checkpoint(
        2, found.head() | {"subjects": subjects, "seen": {"own": subjects["train"]}}, found.arrays
    )
    data = harjax.pool_datasets({"hapt": toys.windows()})
    met = data.subject[found.record.findings(data.origin) > 0]
    assert {name[-1] for name in met} == {*subjects["train"], *subjects["validation"]}
