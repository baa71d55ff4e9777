import numpy as np
import pytest
from scipy.special import softmax

import harjax
from harjax.storage import checkpoints, opening
from tests.harjax import toys


def test_a_release_has_its_logits_divided_and_keeps_weights_alone(trained, tmp_path):
    study, signal = harjax.Study("a", tmp_path), toys.arrays()[0]
    model = study.release(trained, "model", temperature=2.5)
    expected = softmax(np.log(harjax.load(trained).probabilities(signal)) / 2.5, axis=1)
    np.testing.assert_allclose(harjax.load(model).probabilities(signal), expected, atol=1e-5)
    assert {name.partition(".")[0] for name in opening.find(model).arrays} == {
        "best",
        "record",
        "decoder",
        "space",
        "classes",
    }
    assert not list(model.glob("*.npz"))
    study.release(trained, "model", temperature=2.5)
    assert checkpoints.newest_number(model) == 1
    with pytest.raises(harjax.InputError, match="above 0"):
        study.release(trained, "model", temperature=0)
    with pytest.raises(harjax.InputError, match="holds a run"):
        study.release(trained, str(trained))
