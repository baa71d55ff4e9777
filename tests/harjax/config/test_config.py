import dataclasses

import numpy as np
import pytest

from harjax import Config, InputError
from harjax.config import settings
from harjax.config.recipes import RECIPES


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"model": "blstn"}, "Did you mean 'blstm'"),
        ({"units": 0}, "--units must be at least 1"),
        ({"units": 2.5}, "--units takes a whole number"),
        ({"units": True}, "--units takes a whole number"),
        ({"dropout": 1}, "--dropout must be below 1"),
        ({"learning_rate": "nan"}, "--learning_rate takes a finite number"),
        ({"pooling": "meen"}, "Did you mean 'mean'"),
        ({"seed": None}, "--seed takes a whole number"),
        ({"columns": "raw,raw"}, "different names"),
    ],
)
def test_bad_values_are_named(given, message):
    with pytest.raises(InputError, match=message):
        Config(**given)


def test_text_and_python_values_build_one_config(tmp_path):
    text = Config(units="8", learning_rate="1e-2", test_subjects="4, 9", source=str(tmp_path))
    assert text == Config(units=np.int64(8), learning_rate=0.01, test_subjects=[4, 9], source=tmp_path)


def test_a_setting_the_model_ignores_is_refused():
    with pytest.raises(InputError, match="svm has no use for --units"):
        Config(model="svm", units=3).resolved()


@pytest.mark.parametrize("model", RECIPES)
def test_resolving_keeps_given_values_and_survives_json(model):
    name = next(iter(RECIPES[model]))
    resolved = Config(model=model, seed=3).resolved()
    assert (resolved.seed, getattr(resolved, name)) == (3, RECIPES[model][name])
    assert settings.from_json(Config, dataclasses.asdict(resolved)).resolved() == resolved
