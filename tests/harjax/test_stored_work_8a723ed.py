"""Work that the second release left, finished or not, opens and resumes. `stored/write_work_8a723ed.py` wrote it."""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest

import harjax
from datasets_builders.storage.base import WindowBuilder
from harjax.storage import opening
from tests.harjax import toys
from tests.harjax.test_stored_work import assert_resumes, run_again, speeds

pytestmark = pytest.mark.usefixtures("restore_logging")


@pytest.fixture(autouse=True)
def stored(tmp_path, monkeypatch):
    shutil.unpack_archive(Path(__file__).parent / "stored/work_8a723ed.zip", tmp_path)
    monkeypatch.chdir(tmp_path)


def test_every_kind_of_workdir_opens_and_gives_its_probabilities():
    expected = json.loads(Path("probabilities.json").read_text())
    assert len(expected) == 11
    for name, probabilities in expected.items():
        model = harjax.load(name, model="networks.py" if name == "custom" else None)
        signal = np.tile(np.load("signal.npy"), len(model.schema.channels) // 3)
        np.testing.assert_allclose(model.probabilities(signal), probabilities, atol=1e-4, err_msg=name)


@pytest.mark.parametrize("name", ["default", "averaged", "custom", "child", "pseudo", "shots", "search"])
def test_unfinished_work_resumes_with_its_command_line(name):
    assert_resumes(name)


@pytest.mark.parametrize("name", ["pooled", "positions", "contrastive", "exemplars"])
def test_finished_work_can_be_asked_for_again(name):
    stored, before = toys.result(Path(name)), speeds(name)
    assert run_again(name) == 0
    assert speeds(name) == before
    assert toys.result(Path(name))["subjects"] == stored["subjects"]


def test_a_fine_tune_with_exemplars_can_be_continued():
    config = harjax.FinetuneConfig(
        dataset="recordings", source="study.csv", subjects=["ed"], shots=1, devices=1
    )
    harjax.finetune("exemplars", config, "further")
    assert set(opening.find(Path("further")).windows("shown").subject) == {"flo", "gus", "ed"}
    assert opening.find(Path("further")).best.exemplars.strength == 1


def test_prepared_data_opens_without_being_prepared_again(monkeypatch):
    monkeypatch.setattr(
        WindowBuilder, "_download_and_prepare", lambda *_, **__: pytest.fail("Prepared again.")
    )
    config = harjax.Config(dataset="recordings", source="worn.csv", window=16, stride=80, data_dir="prepared")
    windows = harjax.load_dataset(config)
    for column, expected in np.load("prepared.npz").items():
        np.testing.assert_array_equal(getattr(windows, column), expected)


def test_prepared_data_that_was_misread_is_prepared_again():
    (file,) = Path("prepared").rglob("signal.npy")
    np.save(file, -np.load(file))
    config = harjax.Config(dataset="recordings", source="worn.csv", window=16, stride=80, data_dir="prepared")
    np.testing.assert_array_equal(harjax.load_dataset(config).signal, np.load("prepared.npz")["signal"])
