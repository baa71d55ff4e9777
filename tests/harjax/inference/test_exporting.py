import dataclasses
import json
import subprocess
import sys

import numpy as np
import pytest

import harjax
from harjax.config.recipes import RECIPES
from harjax.models.architecture import NETWORKS, Architecture
from harjax.storage import checkpoints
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


def random_checkpoint(like, model, folder):
    sizes = {"growth": 2, "blocks": (1,), "units": 4, "layers": 1, "short_window_s": 0.4}
    config = harjax.Config(
        model=model, **{name: size for name, size in sizes.items() if name in RECIPES[model]}
    ).resolved()
    architecture, arrays, random = Architecture.of(config, like.schema), {}, np.random.default_rng(0)
    for seed, column in enumerate(architecture.columns):
        weights = architecture.initial_weights([seed])
        for name, array in weights.statistics.items():
            # A larger mean would silence every ReLU after a batch norm.
            array += random.uniform(0, 0.05 if name.endswith(".mean") else 2, array.shape)
        arrays |= checkpoints.flatten(f"best.{column}", weights)
    progress = {column: {} for column in architecture.columns}
    checkpoints.save(folder, dataclasses.replace(like, config=config, progress=progress, arrays=arrays))


def test_every_network_gives_its_probabilities_without_harjax(trained, tmp_path):
    signal = toys.windows().signal[::20]
    np.save(tmp_path / "signal.npy", signal)
    for model in NETWORKS:
        random_checkpoint(checkpoints.find(trained), model, tmp_path / model)
        harjax.export(tmp_path / model, tmp_path / f"{model}.stablehlo")
    subprocess.run([sys.executable, "-c", OUTSIDE, tmp_path], check=True)
    for model in NETWORKS:
        expected = harjax.load(tmp_path / model).probabilities(signal)
        np.testing.assert_allclose(np.load(tmp_path / f"{model}.npy"), expected, atol=1e-4, err_msg=model)
        assert np.ptp(expected, axis=0).max() > 1e-3
    described = json.loads((tmp_path / "blstm.json").read_text())
    assert [described[key] for key in ("classes", "channels", "rate_hz", "window")] == [
        ["run", "sit", "walk"],
        ["acc_x", "acc_y", "acc_z"],
        20,
        16,
    ]


def test_the_json_never_replaces_a_file_unasked(trained, tmp_path):
    (tmp_path / "config.json").write_text("mine")
    with pytest.raises(harjax.InputError, match="--overwrite"):
        harjax.export(trained, tmp_path / "config.stablehlo")
    assert [path.name for path in tmp_path.iterdir()] == ["config.json"]
