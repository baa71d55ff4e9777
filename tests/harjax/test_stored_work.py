"""Work that release 0.1.0 left, finished or not, opens and resumes. `stored/write_work.py` wrote it."""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest

import harjax
from datasets_builders.storage.base import WindowBuilder
from harjax.cli.main import main
from harjax.config.finetuning import DERIVED_DEFAULTS
from harjax.config.recipes import RECIPES
from harjax.storage import checkpoints, opening, workdir
from tests.harjax import toys

pytestmark = pytest.mark.usefixtures("restore_logging")


@pytest.fixture(autouse=True)
def stored(tmp_path, monkeypatch):
    shutil.unpack_archive(Path(__file__).parent / "stored/work_v1.zip", tmp_path)
    monkeypatch.chdir(tmp_path)


def run_again(name, *flags):
    return main([*json.loads(Path("commands.json").read_text())[name].split(), *flags, f"--workdir={name}"])


def speeds(name):
    """The measured speed of each epoch so far, which training again would not repeat."""
    found = {}
    for folder in Path(name).rglob("checkpoints"):
        (history,) = checkpoints.latest(folder.parent).histories.values()
        found |= {(folder, row["epoch"]): row["windows_per_second"] for row in history}
    return found


def assert_resumes(name):
    before = speeds(name)
    assert run_again(name) == 0
    assert before.items() < speeds(name).items()
    ours, unbroken = (toys.table(Path(folder, name, "predictions.csv")) for folder in (".", "unbroken"))
    assert [row["predicted"] for row in ours] == [row["predicted"] for row in unbroken]
    for column in (f"p_{activity}" for activity in toys.CLASSES):
        np.testing.assert_allclose(
            *([float(r[column]) for r in rows] for rows in (ours, unbroken)), atol=1e-3
        )
    ours, unbroken = (toys.result(Path(folder, name)) for folder in (".", "unbroken"))
    for key in ("subjects", "trials", "best_trial", "models"):
        assert ours.get(key) == unbroken.get(key)


def test_every_kind_of_workdir_opens_and_gives_its_probabilities():
    expected = json.loads(Path("probabilities.json").read_text())
    assert len(expected) == 6
    for name, probabilities in expected.items():
        ours = harjax.load(name).probabilities(np.load("signal.npy"))
        np.testing.assert_allclose(ours, probabilities, atol=1e-4, err_msg=name)


def test_the_run_was_stopped_within_an_epoch():
    progress = opening.find(Path("run")).progress["conv_blstm"]
    assert (len(progress["history"]), progress["step"]) == (1, 3)


@pytest.mark.parametrize("name", ["run", "sweep", "per_subject"])
def test_unfinished_work_resumes_with_its_command_line(name):
    assert_resumes(name)


@pytest.fixture
def changed_defaults(monkeypatch):
    """A later release, with other recipes, another default model, and other ways to fine-tune."""
    for model in ("blstm", "conv_blstm"):
        monkeypatch.setitem(RECIPES, model, RECIPES[model] | {"dropout": 0.5, "layers": 2, "jitter": 0.1})
    monkeypatch.setitem(DERIVED_DEFAULTS, "rate_share_with_shots", 1.0)
    monkeypatch.setitem(DERIVED_DEFAULTS, "pose_with_shots", 0.5)
    for group, name, value in [
        (harjax.Config, "model", "mblstm"),
        (harjax.Config, "split_seed", 7),
        (harjax.FinetuneConfig, "epochs", 30),
    ]:
        monkeypatch.setattr(group.__dataclass_fields__[name], "default", value)
        monkeypatch.setitem(group.__init__.__kwdefaults__, name, value)


@pytest.mark.parametrize("name", ["run", "sweep", "per_subject"])
def test_it_resumes_after_defaults_have_changed(name, changed_defaults):
    assert_resumes(name)
    assert run_again(name) == 0  # The resume has kept the record of its defaults.


def test_a_changed_default_excuses_no_changed_flag(changed_defaults, capsys):
    assert run_again("run", "--dropout=0.5") == 2
    assert "--dropout was 0.2, now 0.5" in capsys.readouterr().err


def test_a_new_workdir_takes_the_new_defaults_and_keeps_them(changed_defaults, monkeypatch):
    folder = Path("later").resolve()
    workdir.record(folder, "train", harjax.Config(), {})
    monkeypatch.undo()
    config = workdir.defaults_of(folder).resolve(
        workdir.with_own_defaults(folder, harjax.Config(model="blstm"))
    )
    assert (config.dropout, config.split_seed, config.units) == (0.5, 7, 64)


def test_a_finished_fusion_can_be_asked_for_again():
    stored = toys.result(Path("fused"))
    update = harjax.FinetuneConfig(dataset="recordings", source="new.csv", epochs=2, devices=1)
    before = speeds("fused/a")
    scores = harjax.transfer("parent", update, "fused")["new_subjects"]
    assert all(score.items() <= scores[stage].items() for stage, score in stored["new_subjects"].items())
    assert speeds("fused/a") == before


def test_prepared_data_opens_without_being_prepared_again(monkeypatch):
    import tensorflow_datasets as tfds

    import datasets_builders.builders  # noqa: F401

    monkeypatch.setattr(
        WindowBuilder, "_download_and_prepare", lambda *_, **__: pytest.fail("Prepared again.")
    )
    options = {"simulated_subjects": 1, "window": 20, "stride": 400, "data_dir": "prepared"}
    windows, expected = harjax.load_dataset(harjax.Config(**options)), np.load("prepared.npz")
    for column in ("signal", "label", "start"):
        np.testing.assert_array_equal(getattr(windows, column), expected[column])
    builder = tfds.builder("nmha/simulated", **options)
    builder.download_and_prepare()
    records = builder.as_data_source("train")
    np.testing.assert_array_equal([records[row]["signal"] for row in range(len(records))], expected["signal"])
