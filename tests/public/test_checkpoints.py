"""A workdir gives the model that it stands for or none, and never loses a finished one."""

import shutil

import numpy as np
import pytest

import harjax
from tests.harjax import toys

SIGNAL = toys.windows(subjects=[9], seed=3).signal


def numbered(workdir):
    return sorted(workdir.glob("checkpoints/[0-9]*"), key=lambda path: int(path.name))


def test_only_a_resume_falls_back_from_a_damaged_checkpoint(trained, tmp_path):
    run = shutil.copytree(trained, tmp_path / "run")
    *_, newest = numbered(run)
    assert len(numbered(run)) == 2
    for file in filter(lambda path: path.is_file(), (newest / "arrays").rglob("*")):
        file.write_bytes(file.read_bytes()[:10])
    data = toys.windows(subjects=[9])
    for use in (
        lambda: harjax.load(run),
        lambda: harjax.evaluate(run, harjax.EvaluateConfig(), tmp_path / "scored", data=data),
        lambda: harjax.export(run, tmp_path / "model.stablehlo"),
        lambda: harjax.finetune(run, harjax.FinetuneConfig(), tmp_path / "tuned", data=data),
        lambda: harjax.train(harjax.Config(init=run), tmp_path / "child", data=data),
    ):
        with pytest.raises(harjax.InputError, match=rf"checkpoints/{newest.name} is damaged"):
            use()
    assert [path.name for path in tmp_path.iterdir()] == ["run"]
    harjax.train(toys.config(), run, data=toys.windows())
    np.testing.assert_array_equal(*(harjax.load(each).probabilities(SIGNAL) for each in (run, trained)))


def train(trained, workdir, epochs):
    harjax.train(toys.config(epochs=epochs, save_every_s=0), workdir, data=toys.windows())


def update(function, **flags):
    def run(trained, workdir, epochs):
        config = harjax.FinetuneConfig(epochs=epochs, devices=1, save_every_s=0, **flags)
        function(trained, config, workdir, data=toys.windows(subjects=[7, 8], seed=1))

    return run


@pytest.mark.parametrize(
    "work",
    [train, update(harjax.finetune, shots=2), update(harjax.transfer)],
    ids=["train", "finetune", "transfer"],
)
def test_every_finished_model_outlives_more_epochs(trained, tmp_path, work):
    finished = {}
    for epochs in (1, 1, 3, 5, 7):
        work(trained, tmp_path, epochs)
        finished[numbered(tmp_path)[-1]] = harjax.load(tmp_path).probabilities(SIGNAL)
    assert len(finished) == 4 and len(numbered(tmp_path)) <= 5
    for path, probabilities in finished.items():
        np.testing.assert_array_equal(harjax.load(path).probabilities(SIGNAL), probabilities)


def test_a_child_goes_on_from_the_finished_model_of_its_parent(trained, tmp_path):
    parent = shutil.copytree(trained, tmp_path / "parent")
    *_, finished = numbered(parent)
    update(harjax.finetune)(parent, tmp_path / "child", 1)
    train(None, parent, 8)
    update(harjax.finetune)(finished, tmp_path / "child", 2)
    assert toys.result(tmp_path / "child")["epochs"] == 2
