import numpy as np
import pytest

import harjax
from datasets_builders.schema import Schema
from harjax.models.architecture import Architecture
from harjax.storage import opening
from tests.harjax import toys
from tests.harjax.weights import assert_same_training


def published(model):
    schema = Schema(
        channels=tuple(map(str, range(150))), classes=tuple(map(str, range(60))), rate_hz=30, window=20
    )
    return Architecture.of(harjax.Config(model=model, features="all").resolved(), schema)


@pytest.mark.parametrize(("model", "count"), [("dense_indrnn", 2_314_428), ("residual_indrnn", 2_751_548)])
def test_parameter_counts_equal_the_authors(model, count):
    assert sum(array.size for array in published(model).blank.parameters.values()) == count


def test_recurrent_weights_start_within_their_ranges():
    parameters, bound = published("dense_indrnn").initial_weights([0]).parameters, 5 ** (1 / 20)
    first, last = (parameters[f"body.{name}.recurrence.recurrent"] for name in ("stem", "transitions.2"))
    np.testing.assert_allclose(
        [first.min(), first.max(), last.min(), last.max()], [0, bound, 1 / bound, bound], atol=0.02
    )


@pytest.mark.thorough
def test_a_dependency_across_1000_steps_is_learned_within_the_bound(tmp_path):
    random = np.random.default_rng(0)
    label, signal = random.integers(0, 2, 256), random.normal(0, 0.02, (256, 1001, 1))
    signal[:, 0, 0] = 2 * label - 1  # The only clue, 1000 steps before the answer is read.
    data = harjax.from_arrays(signal, label, np.arange(256) % 4, rate_hz=50)
    settings = {
        "features": "all",
        "layers": 2,
        "units": 16,
        "dropout": 0,
        "learning_rate": 2e-3,
        "epochs": 25,
        "devices": 1,
    }
    assert (
        harjax.train(toys.config(model="indrnn", **settings), tmp_path, data=data)["test"]["accuracy"] > 0.95
    )
    weights = [
        array for name, array in opening.find(tmp_path).under("best").items() if name.endswith(".recurrent")
    ]
    assert np.abs(weights).max() == np.float32(5 ** (1 / 1001))


@pytest.mark.thorough
def test_batch_statistics_agree_alone_split_and_stacked(tmp_path):
    """An epoch is a batch of 64 and one of 20."""
    settings = {"model": "dense_indrnn", "units": None, "growth": 2, "blocks": [1], "short_window_s": 0.4}
    settings |= {"optimizer": "sgd", "batch_size": 64, "epochs": 2}
    for devices in (1, 3):
        harjax.train(toys.config(devices=devices, **settings), tmp_path / str(devices), data=toys.windows())
    harjax.sweep(
        toys.config(devices=1, **settings),
        {"seed": [1, 0]},
        tmp_path / "sweep",
        data=toys.windows(),
        stack_size=2,
    )
    assert_same_training(tmp_path / "3", tmp_path / "1")
    assert_same_training(
        tmp_path / "sweep" / toys.table(tmp_path / "sweep/trials.csv")[1]["trial"], tmp_path / "1"
    )
