import dataclasses

import numpy as np
import pytest

import harjax
from harjax.storage import opening
from harjax.training.labeller import balanced, surest
from tests.harjax import toys
from tests.harjax.weights import assert_same_training


def student(teacher, **changes):
    first = toys.result(teacher)["subjects"]["train"][0]
    settings = {"init": teacher, "pseudo_labels": 0.7, "labelled_subjects": [first], "epochs": 2}
    return harjax.Config(**settings | {"batch_size": 16} | changes)


def test_the_surest_of_each_class_are_kept():
    first = np.array([0.9, 0.99, 0.45, 0.4, 0.8, 0.7])
    assert surest(np.c_[first, 1 - first], 0.5).tolist() == [0, 0, -1, 1, -1, -1]


def test_balancing_reaches_the_shares_and_keeps_the_order():
    first = np.linspace(0.6, 0.95, 8)
    found = balanced(np.c_[first, 1 - first, np.zeros(8)], np.array([0.25, 0.75, 0]))
    np.testing.assert_allclose(found.mean(axis=0), [0.25, 0.75, 0], atol=1e-3)
    assert np.all(np.diff(found[:, 0]) > 0)


def test_hidden_labels_are_never_read_and_guesses_are_never_rehearsed(trained, tmp_path):
    data, people = toys.windows(), toys.result(trained)["subjects"]["train"]
    wrong = np.where(np.isin(data.subject, people[1:]), (data.label + 1) % 3, data.label)
    result = harjax.train(student(trained), tmp_path / "right", data=data)
    harjax.train(student(trained), tmp_path / "wrong", data=dataclasses.replace(data, label=wrong))
    assert_same_training(tmp_path / "right", tmp_path / "wrong", tolerance=0)
    checkpoint = opening.find(tmp_path / "right")
    assert (result["subjects"]["train"], result["test"]["accuracy"]) == (people, 1)
    assert 21 + 0.7 * 63 <= checkpoint.histories["blstm"][0]["windows"] < 84
    assert set(checkpoint.windows("replay").subject) == {people[0]}


@pytest.mark.parametrize(
    ("changes", "classes", "message"),
    [
        ({"init": None}, toys.CLASSES, "needs a model"),
        ({"labelled_subjects": []}, toys.CLASSES, "no unlabelled window"),
        ({"pseudo_labels": None, "pseudo_balance": True}, toys.CLASSES, "needs --pseudo_labels"),
        ({"objective": "contrastive"}, toys.CLASSES, "uses no labels"),
        ({}, ("jump", "sit"), "does not know jump"),
    ],
)
def test_what_cannot_be_labelled_is_refused(trained, tmp_path, changes, classes, message):
    with pytest.raises(harjax.InputError, match=message):
        harjax.train(student(trained, **changes), tmp_path, data=toys.windows(classes=classes))
