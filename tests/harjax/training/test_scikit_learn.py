import pickle

import numpy as np
import pytest
from sklearn.model_selection import GridSearchCV

import harjax
from harjax.config import user_code
from harjax.errors import InputError
from tests.harjax import toys
from tests.harjax.models.custom.networks import Small
from tests.harjax.weights import assert_same_training
from tests.public.test_scikit_learn import LABEL, SIGNAL, SUBJECT, classifier


def test_it_trains_the_weights_that_train_does(tmp_path):
    fitted = classifier(validation_size=1).fit(SIGNAL, LABEL, groups=SUBJECT)
    fitted.save(tmp_path / "saved")
    harjax.train(toys.config(test_size=0, validation_size=1), tmp_path / "run", data=toys.windows())
    assert_same_training(tmp_path / "saved", tmp_path / "run", tolerance=0)
    np.testing.assert_array_equal(fitted.predict(SIGNAL), harjax.load(tmp_path / "saved").predict(SIGNAL))
    assert len(fitted.result_["subjects"]["validation"]) == 1
    with pytest.raises(InputError, match="not empty"):
        fitted.save(tmp_path / "run")


def test_a_search_varies_a_networks_own_setting_and_its_result_travels(monkeypatch):
    network = classifier(
        Small, model__rate=0.9, optimizer="sgd", learning_rate=0.1, epochs=3, batch_size=16, devices=1
    )
    assert network._config(has_groups=False).model_settings == ("rate=0.9",)
    everyone = [(np.arange(len(LABEL)),) * 2]
    search = GridSearchCV(network, {"model__rate": [0.999, 0.25]}, cv=everyone).fit(SIGNAL, LABEL)
    assert search.best_score_ > 0.9 > search.cv_results_["mean_test_score"][0]
    assert "rate=0.25" in search.best_estimator_._checkpoint.config.model_settings
    expected, sent = search.predict_proba(SIGNAL), pickle.dumps(search.best_estimator_)
    monkeypatch.setattr(user_code, "_named", {})  # As in the process that joblib hands it back to.
    np.testing.assert_array_equal(pickle.loads(sent).predict_proba(SIGNAL), expected)
