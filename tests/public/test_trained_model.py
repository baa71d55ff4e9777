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
