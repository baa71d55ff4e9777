import json
import logging
import shutil
from pathlib import Path

import numpy as np
import pytest

import harjax
from harjax.cli.main import main
from harjax.storage import opening, pretrained
from tests.harjax import toys

# What is pinned of a released version never changes. A new version adds its own.
CHECKSUMS = {
    "pretrained-v2": "50e294ee1908589d31dd66ad610235200da1faaf6b0f704e79381ac2c8cc0e54",
}

LEARNED_FROM = {
    "pretrained-v2": {"wisdm/2019", "dsads", "selfback", "pocket", "oxford_steps"},
}

# For a simulated device that barely moves, that swings, and that swings fast and hard.
OUTPUTS = {
    "pretrained-v2": [
        [0.973, 0.011, 0.005, 0.007, 0.000, 0.003],
        [0.017, 0.895, 0.030, 0.027, 0.013, 0.018],
        [0.005, 0.004, 0.979, 0.001, 0.010, 0.001],
    ],
}


def swinging(step_hz, size, samples=60):
    phase = 2 * np.pi * step_hz * np.arange(samples) / 20
    swing = [0.3 * np.sin(phase / 2), 0.5 * np.cos(phase), np.sin(phase) + 0.4 * np.sin(2 * phase)]
    return size * np.column_stack(swing) + [0, 0, 9.8]


@pytest.mark.parametrize("name", pretrained.VERSIONS)
def test_no_change_to_features_or_layers_changes_what_a_version_gives(name):
    signal = [swinging(1.8, 0.02), swinging(1.8, 3), swinging(2.8, 10)]
    np.testing.assert_allclose(harjax.load(name).probabilities(signal), OUTPUTS[name], atol=1e-3)


def test_predict_needs_no_checkpoint_and_no_compiler_however_the_device_is_turned(
    trained, tmp_path, monkeypatch, restore_logging
):
    monkeypatch.setattr("harjax.kernels.cpu.kernel", lambda: pytest.fail("A first use waited for a build."))
    monkeypatch.chdir(tmp_path)
    shutil.copytree(trained, "pretrained")  # Which nobody has named.
    signal = np.concatenate([swinging(1.8, 0.02, 240), swinging(2.8, 10, 240)])
    for name, turn in {"flat": np.eye(3), "turned": [[0, 0.6, 0.8], [0, 0.8, -0.6], [-1, 0, 0]]}.items():
        table = np.column_stack([np.arange(480) / 20, signal @ turn])
        np.savetxt(f"{name}.csv", table, delimiter=",", header="time,acc_x,acc_y,acc_z", comments="")
    assert main(["predict", "--source=flat.csv", "--smooth_s=10"]) == 0
    assert [row["activity"] for row in toys.table(tmp_path / "timeline.csv")] == ["still", "running"]
    turned = harjax.predict(source="turned.csv", config=harjax.PredictConfig(smooth_s=10))
    assert [segment.activity for segment in turned.segments] == ["still", "running"]


def test_a_versions_name_always_gives_the_same_checkpoint():
    assert {name: opening.find(Path(name)).identity for name in pretrained.VERSIONS} == CHECKSUMS
    assert opening.find(Path("pretrained")).identity == list(CHECKSUMS.values())[-1]


@pytest.mark.parametrize("name", pretrained.VERSIONS)
def test_a_pretrained_checkpoint_is_small_and_holds_weights_alone(name):
    found = opening.find(Path(name))
    assert sum(path.stat().st_size for path in pretrained.folder(name).rglob("*")) < 1_000_000
    assert {key.partition(".")[0] for key in found.arrays} <= {
        "best",
        "record",
        "decoder",
        "space",
        "classes",
    }
    assert (found.schema.channels, found.schema.window, found.schema.rate_hz) == (
        ("acc_x", "acc_y", "acc_z"),
        60,
        20,
    )
    assert found.schema.classes == ("still", "walking", "running", "upstairs", "downstairs", "jumping")
    assert (
        json.loads((pretrained.folder(name) / "checkpoint.json").read_text())["seen"].keys()
        == LEARNED_FROM[name]
    )


def test_it_takes_a_recording_without_gravity(tmp_path):
    signal = np.concatenate([swinging(1.8, 0.02, 240), swinging(2.8, 10, 240)]) - [0, 0, 9.8]
    table, header = np.column_stack([np.arange(480) / 20, signal]), "time,lin_acc_x,lin_acc_y,lin_acc_z"
    np.savetxt(tmp_path / "a.csv", table, delimiter=",", header=header, comments="")
    timeline = harjax.predict("pretrained", tmp_path / "a.csv", harjax.PredictConfig(smooth_s=10))
    assert ([segment.activity for segment in timeline.segments], timeline.warnings) == (
        ["still", "running"],
        [],
    )


def everyday(window=51):
    motions = {"SITTING": swinging(1.8, 0.02, window), "Jogging": swinging(2.8, 10, window)}
    noise = np.random.default_rng(0).normal(0, 0.01, (24, window, 3))
    return harjax.from_arrays(
        np.array([*motions.values()] * 12) + noise, [*motions] * 12, np.arange(24) // 6, rate_hz=20
    )


def test_evaluate_takes_shorter_windows_and_the_names_of_public_datasets(tmp_path):
    test = harjax.evaluate("pretrained", harjax.EvaluateConfig(), tmp_path, data=everyday())["test"]
    assert (test["windows"], test["accuracy"]) == (24, 1)


def test_work_that_began_with_another_version_opens_and_resumes_only_from_a_copy_of_it(tmp_path):
    def work(init, epochs, name="run"):
        config = harjax.Config(init=init, epochs=epochs, batch_size=16, rotation=0, mirroring=0)
        return harjax.train(config, tmp_path / name, data=toys.windows())

    work(
        "pretrained", 1, "version"
    )  # A network of the same shape stands in for a version that is not shipped.
    work(shutil.copytree(tmp_path / "version", tmp_path / "gone"), 1)
    shutil.rmtree(tmp_path / "gone")
    assert harjax.load(tmp_path / "run").schema.classes == toys.CLASSES
    with pytest.raises(harjax.InputError, match="run of --init"):
        work("pretrained", 2)
    with pytest.raises(harjax.InputError, match="harjax/weights/pretrained-v1 from a release that has it"):
        work("pretrained-v1", 2)
    assert work(tmp_path / "version", 2)["epochs"] == 2


def test_a_later_version_is_refused_by_name():
    with pytest.raises(harjax.InputError, match="has pretrained-v2, and no pretrained-v99"):
        harjax.load("pretrained-v99")


def test_a_users_own_folder_of_that_name_wins_with_a_warning(trained, tmp_path, monkeypatch, caplog):
    monkeypatch.chdir(tmp_path)
    Path("pretrained").mkdir()
    assert "still" in harjax.load("pretrained").schema.classes  # An empty folder is nobody's model.
    shutil.copytree(trained, "pretrained", dirs_exist_ok=True)
    with caplog.at_level(logging.WARNING):
        assert harjax.load(tmp_path / "pretrained").schema.classes == ("run", "sit", "walk")
        assert "your folder" not in caplog.text
        assert harjax.load("pretrained").schema.classes == ("run", "sit", "walk")
    assert "not the built-in model" in caplog.text
