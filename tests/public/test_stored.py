"""What each release stored opens, gives the same probabilities, and continues."""

import json
from pathlib import Path

import numpy as np
import pytest
from sklearn.metrics import f1_score

import harjax
from tests.harjax import toys
from tests.public.commands import main
from tests.stored.releases import ARCHIVES, BY_FILE

pytestmark = pytest.mark.usefixtures("restore_logging")


@pytest.fixture(autouse=True)
def in_its_own_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def each(column, in_the_sample):
    """Has a case for each name in a column of the table. CI runs the first few of each archive."""
    cases = [
        pytest.param(
            archive, name, id=f"{archive.file}:{name}", marks=[pytest.mark.thorough] * (at >= in_the_sample)
        )
        for archive in ARCHIVES
        for at, name in enumerate(getattr(archive, column))
    ]
    return pytest.mark.parametrize(("archive", "name"), cases)


def read(path):
    return json.loads(Path(path).read_text())


def command(name):
    return [*read("commands.json")[name].split(), f"--workdir={name}"]


def code_of(name):
    return "networks.py" if name == "custom" else None


def speeds(name):
    """The measured speed of each epoch so far, which training again would not repeat."""
    found = {}
    for folder in Path(name).rglob("checkpoints"):
        newest = max(folder.glob("[0-9]*"), key=lambda path: int(path.name))
        for column, progress in read(newest / "checkpoint.json")["progress"].items():
            found |= {
                (folder, column, row["epoch"]): row["windows_per_second"] for row in progress["history"]
            }
    return found


def assert_gives(model, expected, **options):
    signal = np.tile(np.load("signal.npy"), len(model.schema.channels) // 3)
    np.testing.assert_allclose(model.probabilities(signal, **options), expected, atol=1e-4)


@pytest.mark.parametrize("archive", ARCHIVES, ids=BY_FILE)
def test_every_model_gives_its_probabilities(archive):
    archive.unpack(".")
    expected = read("probabilities.json")
    assert len(expected) == archive.models
    for name, probabilities in expected.items():
        assert_gives(harjax.load(name, model=code_of(name)), probabilities)


def test_calibration_and_a_persons_adapter_give_their_probabilities():
    BY_FILE["d712566.tar.xz"].unpack(".")
    expected = read("adapted.json")
    assert not np.allclose(expected["adapters"], expected["adapters:flo"], atol=1e-4)
    for key, probabilities in expected.items():
        name, _, person = key.partition(":")
        assert_gives(
            harjax.load(name, model=code_of(name), person=person or None), probabilities, calibrated=True
        )


def test_stored_exemplars_and_adapters_outlast_shots_and_become_shots_once_the_network_changes():
    BY_FILE["d712566.tar.xz"].unpack(".")
    expected, data = read("adapted.json"), toys.windows(subjects=[21], classes=["walk"], seed=2)
    harjax.finetune("adapters", harjax.FinetuneConfig(shots=2), "frozen", data=data)
    signal = np.load("signal.npy")
    for person in (None, "flo"):
        ours = harjax.load("frozen", person=person).probabilities(signal)
        np.testing.assert_allclose(
            ours, harjax.load("adapters", person=person).probabilities(signal), atol=1e-5
        )
    released = harjax.load(harjax.Study("a", "study").release("adapters", "model"), person="flo")
    assert_gives(released, expected["adapters:flo"], calibrated=True)
    harjax.export("frozen", "flo.onnx", person="flo")  # It compares the file with the checkpoint.
    harjax.finetune("frozen", harjax.FinetuneConfig(epochs=1, blend=1, devices=1), "moved", data=data)
    ours = harjax.load("moved", person="flo").probabilities(signal)
    assert ours.argmax(axis=1).tolist() == np.argmax(expected["adapters:flo"], axis=1).tolist()


@each("continued", 1)
def test_a_model_learns_from_new_people(archive, name):
    archive.unpack(".")
    config = harjax.FinetuneConfig(devices=1, **{} if name == "boosted_stream" else {"epochs": 1}, blend=1)
    data = toys.windows(subjects=[21, 22], seed=2)
    result = harjax.finetune(name, config, "further", data=data, model=code_of(name))
    before, after = (harjax.load(folder).probabilities(data.signal) for folder in (name, "further"))
    assert result["subjects"]["new"] == ["21", "22"] and not np.array_equal(before, after)


@each("unfinished", 7)
def test_unfinished_work_resumes_to_the_result_that_it_would_have_had(archive, name):
    archive.unpack(".")
    before = speeds(name)
    assert main(command(name)) == 0
    assert before.items() < speeds(name).items()
    ours, unbroken = (toys.table(Path(folder, name, "predictions.csv")) for folder in (".", "unbroken"))
    assert [row["predicted"] for row in ours] == [row["predicted"] for row in unbroken]
    # Shots are fitted after training, in today's way, so only their labels are as they would have been.
    for column in (f"p_{activity}" for activity in toys.CLASSES if "--shots=2" not in command(name)):
        np.testing.assert_allclose(
            *([float(r[column]) for r in rows] for rows in (ours, unbroken)), atol=1e-3
        )
    ours, unbroken = (toys.result(Path(folder, name)) for folder in (".", "unbroken"))
    unbroken["subjects"].pop("seen", None)
    for key in ("subjects", "trials", "best_trial", "models"):
        assert ours.get(key) == unbroken.get(key)
    finished = speeds(name)
    assert main(command(name)) == 0  # Its config.json is now in today's format, and means the same.
    assert speeds(name) == finished


@each("finished", 5)
def test_finished_work_can_be_asked_for_again(archive, name):
    archive.unpack(".")
    stored, before = toys.result(Path(name)), speeds(name)
    assert main(command(name)) == 0
    assert speeds(name) == before
    if command(name)[0] == "finetune":
        del stored["subjects"]["seen"]
    for key in ("subjects", "best_trial", "validated_on"):
        assert toys.result(Path(name)).get(key) == stored.get(key, toys.result(Path(name)).get(key))
    if expected := read("probabilities.json").get(name):
        assert_gives(harjax.load(name), expected)


@each("prepared", 2)
def test_prepared_data_opens_without_being_prepared_again(archive, name):
    archive.unpack(".")
    copies = list(Path("prepared").rglob("signal.npy"))
    windows = harjax.load_dataset(harjax.Config(data_dir="prepared", **archive.prepared[name]))
    for column, expected in np.load(f"{name}.npz").items():
        np.testing.assert_array_equal(getattr(windows, column), expected)
    assert list(Path("prepared").rglob("signal.npy")) == copies


def test_tfds_reads_the_first_releases_prepared_data():
    import tensorflow_datasets as tfds

    import datasets_builders.builders  # noqa: F401

    (archive := BY_FILE["work_v1.zip"]).unpack(".")
    builder = tfds.builder("nmha/simulated", data_dir="prepared", **archive.prepared["prepared"])
    builder.download_and_prepare()
    records = builder.as_data_source("train")
    signal = [records[row]["signal"] for row in range(len(records))]
    np.testing.assert_array_equal(signal, np.load("prepared.npz")["signal"])
    assert len(list(Path("prepared").rglob("signal.npy"))) == 1


def test_prepared_data_that_was_misread_is_prepared_again():
    (archive := BY_FILE["work_8a723ed.zip"]).unpack(".")
    (file,) = Path("prepared").rglob("signal.npy")
    np.save(file, -np.load(file))
    config = harjax.Config(data_dir="prepared", **archive.prepared["prepared"])
    np.testing.assert_array_equal(harjax.load_dataset(config).signal, np.load("prepared.npz")["signal"])


def test_a_finished_fusion_can_be_asked_for_again():
    BY_FILE["work_v1.zip"].unpack(".")
    stored, before = toys.result(Path("fused")), speeds("fused/a")
    update = harjax.FinetuneConfig(dataset="recordings", source="new.csv", epochs=2, devices=1)
    scores = harjax.transfer("parent", update, "fused")["new_subjects"]
    for stage, score in stored["new_subjects"].items():
        assert scores[stage]["confusion_matrix"] == score["confusion_matrix"]
    assert speeds("fused/a") == before


@pytest.mark.parametrize("flag", ["--model=spectral_blstm", "--dropout=0.5"])
def test_a_given_flag_never_loses_to_an_old_default(flag, capsys):
    BY_FILE["work_v1.zip"].unpack(".")
    assert main([*command("run"), flag]) == 2
    name, value = flag.split("=")
    assert f"{name} was " in (message := capsys.readouterr().err) and f"now {value}" in message


def test_an_old_pruned_sweep_of_folds_finishes_without_pruning_and_loses_its_mark():
    BY_FILE["d712566.tar.xz"].unpack(".")
    stored = toys.result(Path("pruned_folds"))
    assert stored["trials"]["pruned"] and stored["test"]["met"]["validated_on"]
    assert main([flag for flag in command("pruned_folds") if flag != "--prune"]) == 0
    result = toys.result(Path("pruned_folds"))
    assert (result["trials"]["done"], result["test"]["met"]) == (4, {})


def test_an_old_search_that_scores_steered_keeps_its_mark():
    BY_FILE["d712566.tar.xz"].unpack(".")
    assert main([*command("searched_folds"), "--trials=12"]) == 0
    assert toys.result(Path("searched_folds"))["test"]["met"]["validated_on"]


def test_a_sweep_recounts_the_macro_f1_of_its_old_trials():
    BY_FILE["d712566.tar.xz"].unpack(".")
    trial = Path("folds", toys.result(Path("folds"))["best_trial"])
    stored = read(trial / "result.json")
    stored["validation"] = read("evaluation/result.json")[
        "test"
    ]  # It has answers of a class that nobody did.
    (trial / "result.json").write_text(json.dumps(stored))
    assert main(command("folds")) == 0
    (row,) = [row for row in toys.table(Path("folds/trials.csv")) if trial.name in row["trial"]]
    label, predicted = zip(
        *((r["label"], r["predicted"]) for r in toys.table(Path("evaluation/predictions.csv"))), strict=True
    )
    expected = f1_score(label, predicted, labels=sorted(set(label)), average="macro")
    assert float(row["validation_macro_f1"]) == pytest.approx(expected) != stored["validation"]["macro_f1"]
