import numpy as np
import pytest
from sklearn.neighbors import KNeighborsClassifier
from sklearn.svm import SVC

import harjax
from harjax.features.acceleration import two_directional
from harjax.models import estimators
from tests.harjax import toys


@pytest.mark.parametrize("classes", [[0, 2], [0, 1, 2]])
@pytest.mark.parametrize(
    ("model", "reference"), [("svm", SVC(C=10, gamma="auto")), ("knn", KNeighborsClassifier())]
)
def test_predictions_from_arrays_alone_equal_scikit_learns(model, reference, classes):
    windows, config = toys.windows(), harjax.Config(model=model).resolved()
    label = np.random.default_rng(0).choice(classes, 80)  # Noise, so that many votes are close.
    fitted = estimators.build(config, windows.schema)
    fitted.fit(windows.signal[:80], label, None)
    values = np.asarray(two_directional(windows.signal), float)
    vectors = ((values - values[:80].mean((0, 1))) / values[:80].std((0, 1))).reshape(len(values), -1)
    ours = (
        estimators.build(config, windows.schema, fitted.arrays)
        .probabilities(windows.signal[80:])
        .argmax(axis=1)
    )
    np.testing.assert_array_equal(ours, reference.fit(vectors[:80], label).predict(vectors[80:]))


def test_a_baseline_runs_on_the_networks_split_and_loads(tmp_path, trained):
    result = harjax.train(harjax.Config(model="svm"), tmp_path, data=toys.windows())
    assert result["subjects"] == toys.result(trained)["subjects"]
    signal, label, _ = toys.arrays(seed=5)
    assert np.mean(harjax.load(tmp_path).predict(signal) == label) > 0.9
