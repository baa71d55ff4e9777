import numpy as np
import pytest
from sklearn.base import clone, is_classifier
from sklearn.exceptions import NotFittedError
from sklearn.impute import SimpleImputer
from sklearn.model_selection import GroupKFold, cross_val_score
from sklearn.pipeline import make_pipeline

import harjax
from harjax import InputError
from tests.harjax import toys

SIGNAL, LABEL, SUBJECT = toys.arrays()
CHANNELS = ["acc_x", "acc_y", "acc_z"]


def classifier(model="blstm", **changes):
    settings = {"units": 4, "epochs": 4, "batch_size": 16, "learning_rate": 0.03} if model == "blstm" else {}
    return harjax.ActivityClassifier(model, rate_hz=toys.RATE_HZ, **settings | changes)


def test_labels_keep_their_type_and_their_order():
    numbers = np.select([LABEL == "run", LABEL == "sit"], [10, 2], -1)
    fitted = classifier().fit(SIGNAL, numbers)
    assert fitted.classes_.tolist() == [-1, 2, 10]
    assert np.mean(fitted.predict(SIGNAL) == numbers) > 0.9
    np.testing.assert_allclose(fitted.predict_proba(SIGNAL).sum(axis=1), 1, atol=1e-12)


def test_a_pipeline_of_flat_windows_is_cross_validated_by_person():
    pipeline = make_pipeline(SimpleImputer(), classifier("knn", features="all", channels=CHANNELS))
    flat = SIGNAL.reshape(len(SIGNAL), -1).copy()
    flat[::7, 5] = np.nan
    assert min(cross_val_score(pipeline, flat, LABEL, groups=SUBJECT, cv=GroupKFold(2))) > 0.9


def test_a_clone_has_the_settings_and_shares_none():
    original = classifier(stem=[4, 4], model__width=3)
    copy = clone(original)
    assert is_classifier(copy) and copy.get_params() == original.get_params()
    assert "model__width=3" in repr(copy)
    assert (copy.set_params(epochs=9).get_params()["epochs"], original.get_params()["epochs"]) == (9, 4)
    with pytest.raises(NotFittedError):
        copy.predict(SIGNAL)


@pytest.mark.parametrize(
    ("settings", "signal", "message"),
    [
        ({"epoch": 3}, SIGNAL, "Did you mean 'epochs'"),
        ({"test_size": 0.2}, SIGNAL, "no effect here"),
        ({"validation_size": 1}, SIGNAL, "needs groups="),
        ({"patience": 2}, SIGNAL, "needs validation windows"),
        ({"model__width": 2}, SIGNAL, "no use for"),
        ({}, SIGNAL[:, 0], "name the channels="),
    ],
)
def test_what_cannot_work_is_refused(settings, signal, message):
    with pytest.raises(InputError, match=message):
        classifier(**settings).fit(signal, LABEL)


def test_a_setting_that_is_assigned_is_obeyed():
    classifier = harjax.ActivityClassifier("blstm", rate_hz=20, units=4, epochs=3, batch_size=16)
    classifier.epochs = 1
    assert classifier.get_params()["epochs"] == classifier.fit(*toys.arrays()[:2]).result_["epochs"] == 1
