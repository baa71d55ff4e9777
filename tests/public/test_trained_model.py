import shutil

import numpy as np
import pytest
from scipy.special import softmax

import harjax
from tests.harjax import toys

SIGNAL = toys.windows(subjects=[9], each=100).signal


def test_the_head_on_the_embedding_gives_the_probabilities(trained):
    model = harjax.load(trained)
    kernel, bias = (model.weights[f"blstm.parameters.head.{name}"] for name in ("kernel", "bias"))
    expected = softmax(model.embed(SIGNAL) @ kernel + bias, axis=1)
    np.testing.assert_allclose(model.probabilities(SIGNAL), expected, atol=1e-5)


def test_the_weights_are_a_copy(trained):
    model = harjax.load(trained)
    model.weights["blstm.parameters.head.kernel"][:] = 0
    assert model.weights["blstm.parameters.head.kernel"].any()


def test_an_estimator_has_weights_and_no_embedding(tmp_path):
    harjax.train(harjax.Config(model="forest", trees=2), tmp_path, data=toys.windows())
    assert len(harjax.load(tmp_path).weights["roots"]) == 2
    with pytest.raises(harjax.InputError, match="has no embedding"):
        harjax.load(tmp_path).embed(SIGNAL)


def test_a_model_serves_in_place_of_its_folder(trained, tmp_path):
    model, data = harjax.load(shutil.copytree(trained, tmp_path / "run")), toys.windows(subjects=[9])
    shutil.rmtree(tmp_path / "run")
    scores, exports, answers = [], [], []
    for name, checkpoint in {"model": model, "folder": trained}.items():
        scores.append(
            harjax.evaluate(checkpoint, harjax.EvaluateConfig(), tmp_path / name, data=data)["test"]
        )
        exports.append(harjax.export(checkpoint, tmp_path / f"{name}.onnx").read_bytes())
        answers.append([answer.activity for answer in harjax.StreamingPredictor(checkpoint).push(SIGNAL[0])])
    assert scores[0] == scores[1] and exports[0] == exports[1] and answers == [["run"]] * 2


@pytest.mark.parametrize("inside", ["", "checkpoints", "checkpoints/[0-9]*"])
def test_the_folder_of_a_checkpoint_is_refused_as_a_workdir(trained, inside):
    checkpoint = max(trained.glob(inside)) if "*" in inside else trained / inside
    with pytest.raises(harjax.InputError, match="holds the checkpoint"):
        harjax.evaluate(checkpoint, harjax.EvaluateConfig(), trained, data=toys.windows())
