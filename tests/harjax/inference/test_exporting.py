import dataclasses
import importlib.util
import json
import re
import subprocess
import sys
from pathlib import Path

import numpy as np
import onnx
import pytest
from jax import lax

import harjax
from harjax.cli.main import main
from harjax.config import user_code
from harjax.config.recipes import RECIPES
from harjax.inference.onnx_export.checking import runner
from harjax.inference.onnx_export.translation import RULES
from harjax.models.architecture import NETWORKS, Architecture
from harjax.models.exemplars import Poses
from harjax.storage import checkpoints, opening
from harjax.storage.kept_windows import KeptWindows
from tests.harjax import toys

OUTSIDE = """
import pathlib, sys
import jax, numpy as np
signal = np.load(pathlib.Path(sys.argv[1], "signal.npy"))
for path in pathlib.Path(sys.argv[1]).glob("*.stablehlo"):
    model = jax.export.deserialize(bytearray(path.read_bytes()))
    np.save(path.with_suffix(".npy"), np.concatenate([model.call(signal[:1]), model.call(signal[1:])]))
assert not {"harjax", "datasets_builders", "flax"} & set(sys.modules)
"""
WITHOUT_JAX = """
import os, pathlib, sys
os.environ["ORT_DISABLE_TELEMETRY"] = "1"
import numpy as np, onnxruntime
signal = np.load(pathlib.Path(sys.argv[1], "signal.npy"))
for path in pathlib.Path(sys.argv[1]).glob("*.onnx"):
    session = onnxruntime.InferenceSession(path)
    parts = [session.run(["probabilities"], {"signal": part})[0] for part in (signal[:1], signal[1:])]
    np.save(path.with_suffix(".npy"), np.concatenate(parts))
assert not {"harjax", "jax"} & set(sys.modules)
"""
OWN_NETWORK = """
import jax
from flax import nnx
import harjax

class Mine(nnx.Module):
    def __init__(self, inputs, *, rngs):
        self.lstm = harjax.LSTM(inputs, 4, rngs=rngs)

    def __call__(self, x):
        return jax.lax.{function}(self.lstm(x)).mean(axis=1)
"""
SIGNAL = toys.windows().signal[::20]


def random_checkpoint(like, model, folder, code_settings=()):
    sizes = {"growth": 2, "blocks": (1,), "units": 4, "layers": 1, "short_window_s": 0.4}
    sizes = {name: size for name, size in sizes.items() if name in RECIPES.get(model, ())}
    config = harjax.Config(model=model, model_settings=code_settings, **sizes).resolved()
    architecture, arrays, random = Architecture.of(config, like.schema), {}, np.random.default_rng(0)
    for seed, column in enumerate(architecture.columns):
        weights = architecture.initial_weights([seed])
        for name, array in weights.statistics.items():
            # A larger mean would silence every ReLU after a batch norm.
            array += random.uniform(0, 0.05 if name.endswith(".mean") else 2, array.shape)
        arrays |= checkpoints.flatten(f"best.{column}", weights)
    progress = {column: {} for column in architecture.columns}
    checkpoints.save(folder, dataclasses.replace(like, config=config, progress=progress, arrays=arrays))


@pytest.fixture(scope="module")
def networks(trained, tmp_path_factory):
    """A checkpoint of each network, with its probabilities for `SIGNAL`."""
    folder, found = tmp_path_factory.mktemp("networks"), {}
    for model in NETWORKS:
        random_checkpoint(opening.find(trained), model, folder / model)
        found[folder / model] = harjax.load(folder / model).probabilities(SIGNAL)
        assert np.ptp(found[folder / model], axis=0).max() > 1e-3
    return found


def export_all_and_run(networks, folder, suffix, script):
    np.save(folder / "signal.npy", SIGNAL)
    for checkpoint in networks:
        harjax.export(checkpoint, folder / f"{checkpoint.name}{suffix}")
    subprocess.run([sys.executable, "-c", script, folder], check=True)
    for checkpoint, expected in networks.items():
        found = np.load(folder / f"{checkpoint.name}.npy")
        np.testing.assert_allclose(found, expected, atol=1e-4, err_msg=checkpoint.name)


def assert_describes_the_toys(described):
    assert [described[key] for key in ("classes", "channels", "rate_hz", "window")] == [
        ["run", "sit", "walk"],
        ["acc_x", "acc_y", "acc_z"],
        20,
        16,
    ]


@pytest.mark.thorough
def test_every_network_gives_its_probabilities_without_harjax(networks, tmp_path):
    export_all_and_run(networks, tmp_path, ".stablehlo", OUTSIDE)
    assert_describes_the_toys(json.loads((tmp_path / "blstm.json").read_text()))


def test_every_network_gives_its_probabilities_in_onnx_runtime_without_jax(networks, tmp_path):
    export_all_and_run(networks, tmp_path, ".onnx", WITHOUT_JAX)
    assert not list(tmp_path.glob("*.json"))
    for model in NETWORKS:
        exported = onnx.load(tmp_path / f"{model}.onnx")
        onnx.checker.check_model(exported, full_check=True)
        assert_describes_the_toys({entry.key: json.loads(entry.value) for entry in exported.metadata_props})
        operators = {node.op_type for node in exported.graph.node}
        assert "lstm" not in model or ("LSTM" in operators and "Scan" not in operators)


@pytest.mark.parametrize(
    ("model", "code_settings", "operator"),
    [
        ("deep_conv_lstm", ("convolutions=1", "filters=2", "layers=1", "units=4"), "LSTM"),
        ("bigru", ("units=4",), "Scan"),
    ],
)
def test_the_example_networks_are_exported(trained, tmp_path, model, code_settings, operator):
    random_checkpoint(opening.find(trained), model, tmp_path, code_settings)
    exported = onnx.load(harjax.export(tmp_path, tmp_path / "model.onnx"))
    assert operator in {node.op_type for node in exported.graph.node}


def test_a_user_s_network_needs_its_file_and_a_refusal_names_the_line(trained, tmp_path, monkeypatch):
    for function in ("sin", "lgamma"):
        (file := tmp_path / f"{function}.py").write_text(OWN_NETWORK.format(function=function))
        random_checkpoint(opening.find(trained), file, tmp_path / function)
    monkeypatch.setattr(user_code, "_named", {})
    with pytest.raises(harjax.InputError, match="--model"):
        harjax.export(tmp_path / "sin", tmp_path / "sin.onnx")
    harjax.export(tmp_path / "sin", tmp_path / "sin.onnx", model=tmp_path / "sin.py")
    with pytest.raises(harjax.InputError, match=r"JAX's lgamma, which .*lgamma.py:11"):
        harjax.export(tmp_path / "lgamma", tmp_path / "lgamma.onnx", model=tmp_path / "lgamma.py")
    assert [path.name for path in tmp_path.glob("*.onnx")] == ["sin.onnx"]


def test_a_fused_model_with_poses_is_exported_whole(trained, tmp_path):
    found = opening.find(trained)
    other = Architecture.of(found.config, found.schema).initial_weights([1])
    poses = Poses(SIGNAL[:3].mean(axis=1), np.array([2, 2, 1]), np.full(3, 3, np.float32))
    arrays = found.arrays | checkpoints.flatten("best.b", other) | checkpoints.flatten("poses", poses)
    checkpoints.save(tmp_path, dataclasses.replace(found, progress=found.progress | {"b": {}}, arrays=arrays))
    run = runner(harjax.export(tmp_path, tmp_path / "fused.onnx").read_bytes())
    np.testing.assert_allclose(run(SIGNAL), harjax.load(tmp_path).probabilities(SIGNAL), atol=1e-5)


def test_a_bfloat16_model_that_keeps_no_windows_is_exported_in_float32(trained, tmp_path, caplog):
    found = opening.find(trained)
    config = dataclasses.replace(found.config, dtype="bfloat16")
    arrays = {name: array for name, array in found.arrays.items() if name.startswith("best.")}
    checkpoints.save(
        tmp_path, dataclasses.replace(found, config=config, arrays=arrays, kept_windows=KeptWindows())
    )
    run = runner(harjax.export(tmp_path, tmp_path / "model.onnx").read_bytes())
    np.testing.assert_allclose(run(SIGNAL), harjax.load(trained).probabilities(SIGNAL), atol=1e-5)
    assert "multiplies in bfloat16" in caplog.text


def test_an_export_that_disagrees_with_its_checkpoint_is_not_written(trained, tmp_path, monkeypatch):
    monkeypatch.setitem(RULES, lax.exp_p.name, RULES[lax.cosh_p.name])
    with pytest.raises(harjax.InputError, match="differs from the checkpoint"):
        harjax.export(trained, tmp_path / "model.onnx")
    assert not list(tmp_path.iterdir())


def test_without_the_extra_the_error_says_how_to_get_it(trained, tmp_path, monkeypatch):
    monkeypatch.setattr(importlib.util, "find_spec", lambda name: None)
    with pytest.raises(harjax.InputError, match=r"pip install '\.\[onnx\]'"):
        harjax.export(trained, tmp_path / "model.onnx")


@pytest.mark.usefixtures("restore_logging")
def test_the_manual_s_examples_run(trained, tmp_path, monkeypatch):
    page = (Path(__file__).parents[3] / "docs/exporting.md").read_text()
    monkeypatch.chdir(tmp_path)
    commands = re.findall(r"^harjax (export .*)", page.replace("runs/a", str(trained)), re.MULTILINE)
    assert [main(command.split()) for command in commands] == [0, 0]
    assert main(commands[0].split()) != 0, "A second export must not replace the first."
    examples = re.findall(r"```python\n(.*?)```", page, re.DOTALL)
    assert len(examples) == 2
    for example in examples:
        exec(example, names := {})
        expected = harjax.load(trained).probabilities(names["signal"])
        np.testing.assert_allclose(names["probabilities"], expected, atol=1e-4)


def test_the_json_never_replaces_another_file(trained, tmp_path):
    (tmp_path / "config.json").write_text("mine")
    with pytest.raises(harjax.InputError, match="not a file that harjax wrote"):
        harjax.export(trained, tmp_path / "config.stablehlo")
    assert [path.name for path in tmp_path.iterdir()] == ["config.json"]
