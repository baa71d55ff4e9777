"""A custom network gets all that a built-in one does."""

import shutil
import signal
from pathlib import Path

import jax
import numpy as np
import pytest

import harjax
from harjax.cli.main import main
from harjax.config import user_code
from harjax.errors import InputError, Interrupted
from harjax.storage import checkpoints, opening
from tests.harjax import toys
from tests.harjax.models.custom.networks import Small
from tests.harjax.training.test_resume import same_predictions, stop_at_call
from tests.harjax.weights import assert_same_training

FILE = Path(__file__).with_name("networks.py")
SIGNAL = toys.arrays()[0][::8]


def config(model=FILE, **changes):
    """84 training windows leave the last batch with 4, so a second device has none. SGD keeps rounding small."""
    settings = {"units": None, "optimizer": "sgd", "learning_rate": 0.1, "epochs": 3, "devices": 1}
    return toys.config(model=model, **settings | changes)


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    workdir = tmp_path_factory.mktemp("custom")
    harjax.train(config(), workdir, data=toys.windows())
    return workdir


@pytest.fixture
def new_process(monkeypatch):
    """Forgets the code that has been named."""
    monkeypatch.setattr(user_code, "_named", {})


def edited(folder, old, new):
    assert old in FILE.read_text()
    (path := folder / FILE.name).write_text(FILE.read_text().replace(old, new))
    return path


def test_it_learns_and_the_checkpoint_predicts_as_the_run_did(run):
    assert toys.result(run)["test"]["accuracy"] > 0.9
    windows, rows = toys.windows(), toys.table(run / "predictions.csv")
    tested = windows.signal[np.isin(windows.subject, toys.result(run)["subjects"]["test"])]
    written = [[float(row[f"p_{name}"]) for name in toys.CLASSES] for row in rows]
    model = harjax.load(run, model=FILE)
    np.testing.assert_allclose(model.probabilities(tested[:16]), written[:16], atol=1e-4)
    assert model.config.model_settings == ("rate=0.25", "width=4")


def test_two_devices_train_as_one_does(run, tmp_path):
    harjax.train(config(devices=2), tmp_path, data=toys.windows())
    assert_same_training(tmp_path, run)


def test_the_class_resumes_within_an_epoch_to_the_bytes_of_the_file(run, tmp_path, monkeypatch):
    stop_at_call(monkeypatch, 8, signal.SIGTERM)
    with pytest.raises(Interrupted):
        harjax.train(config(Small), tmp_path, data=toys.windows())
    harjax.train(config(Small), tmp_path, data=toys.windows())
    assert same_predictions(tmp_path, run)
    monkeypatch.setattr(user_code, "_named", {})
    assert harjax.load(tmp_path, model=FILE).config == checkpoints.latest(tmp_path).config


def test_a_stacked_trial_trains_as_a_run_alone_does(run, tmp_path):
    grid = {"model.rate": ["0.250"], "seed": [0, 1]}
    result = harjax.sweep(config(), grid, tmp_path, data=toys.windows(), stack_size=2)
    assert result["ranking"][0]["settings"] == {"model.rate": 0.25}
    first = next(row for row in toys.table(tmp_path / "trials.csv") if row["seed"] == "0")
    assert_same_training(tmp_path / first["trial"], run)


def planned(tmp_path, grid, **search):
    plan = harjax.sweep(config(), grid, tmp_path, data=toys.windows(), dry_run=True, **search)
    return [trial["settings"] for group in plan["groups"] for trial in group["trials"]]


def test_a_setting_varies_only_for_the_network_that_has_it(tmp_path):
    points = planned(tmp_path, {"model": ["lstm", FILE], "model.width": ["4", "6"]})
    assert [(point["model"].partition("@")[0], point["model.width"]) for point in points] == [
        ("lstm", None),
        ("networks.py", 4),
        ("networks.py", 6),
    ]


def test_a_search_draws_by_the_type_of_the_setting(tmp_path):
    points = planned(tmp_path, {}, search={"model.rate": "0:1", "model.width": "4:8:4"}, trials=2)
    assert len(points) == 2
    assert all(0 < point["model.rate"] < 1 and point["model.width"] in (4, 8) for point in points)


@pytest.mark.parametrize(
    ("grid", "message"),
    [
        ({"width": [4]}, "varied as model.width"),
        ({"model.widht": [4]}, "Did you mean 'model.width'"),
        ({"model.width": [4.5]}, "--model.width takes a whole number"),
    ],
)
def test_a_wrong_axis_is_refused(tmp_path, grid, message):
    with pytest.raises(InputError, match=message):
        planned(tmp_path, grid)


def test_fine_tuning_grows_the_head_and_keeps_the_statistics(run, tmp_path, new_process):
    data = toys.windows(subjects=[7, 8], classes=(*toys.CLASSES, "jump"))
    flags = harjax.FinetuneConfig(epochs=2, devices=1, blend=1)
    harjax.finetune(run, flags, tmp_path, data=data, model=FILE)
    old, new = (opening.find(folder).best.columns[0] for folder in (run, tmp_path))
    assert new.parameters["head.bias"].shape == (4,)
    assert {"body.module.norm.mean", "body.module.offset"} < old.statistics.keys()
    jax.tree.map(np.testing.assert_array_equal, old.statistics, new.statistics)
    assert np.any(old.parameters["body.module.lstm.kernel"] != new.parameters["body.module.lstm.kernel"])


def test_export_takes_the_file_as_a_flag(run, tmp_path, new_process, restore_logging, capsys):
    command = ["export", f"--checkpoint={run}", f"--output={tmp_path / 'model.stablehlo'}"]
    assert main(command) == 2
    assert "Pass --model=path/to/networks.py" in capsys.readouterr().err
    assert main([*command, f"--model={FILE}"]) == 0
    exported = jax.export.deserialize(bytearray((tmp_path / "model.stablehlo").read_bytes()))
    np.testing.assert_allclose(exported.call(SIGNAL), harjax.load(run).probabilities(SIGNAL), atol=1e-5)


def test_no_code_runs_unless_it_is_named(run, tmp_path, new_process):
    shutil.copytree(run, workdir := tmp_path / "run")
    copy, mark = workdir / "checkpoints" / FILE.name, tmp_path / "ran"
    assert copy.read_bytes() == FILE.read_bytes()
    copy.write_text(f"open({str(mark)!r}, 'w').close()")
    for attempt in (
        lambda: harjax.load(workdir),
        lambda: harjax.predict(workdir, tmp_path / "walk.csv"),
        lambda: harjax.evaluate(workdir, harjax.EvaluateConfig(), tmp_path / "a", data=toys.windows()),
        lambda: harjax.finetune(workdir, harjax.FinetuneConfig(), tmp_path / "a", data=toys.windows()),
    ):
        with pytest.raises(InputError, match="runs only code that you name"):
            attempt()
    head = checkpoints.latest(workdir).head()
    head["config"]["model"] = str(copy)
    with pytest.raises(InputError, match="It was not run"):
        checkpoints.Checkpoint.from_head(head, {}, None)
    assert not mark.exists() and not (tmp_path / "a").exists()


def test_an_edited_file_opens_with_a_warning_and_does_not_resume(run, tmp_path, new_process, caplog):
    original = harjax.load(run, model=FILE).probabilities(SIGNAL)
    assert "has changed" not in caplog.text
    path = edited(tmp_path, "jnp.tanh", "jnp.sin")
    assert np.abs(harjax.load(run, model=path).probabilities(SIGNAL) - original).max() > 1e-3
    assert "has changed since the checkpoint was trained" in caplog.text
    with pytest.raises(InputError, match=r"(?s)networks.py has changed.*checkpoints/networks.py"):
        harjax.train(config(path), run, data=toys.windows())


def test_code_that_the_weights_do_not_fit_is_refused(run, trained, tmp_path, new_process):
    with pytest.raises(InputError, match=r"project.bias was absent, and is now \[4\]"):
        harjax.load(run, model=edited(tmp_path, "use_bias=False", "use_bias=True"))
    with pytest.raises(InputError, match="built in"):
        harjax.load(trained, model=FILE)
