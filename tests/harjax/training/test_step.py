import dataclasses
import functools
import re
import types

import chex
import jax
import numpy as np
import optax
import pytest

from harjax import InputError
from harjax.config.recipes import RECIPES
from harjax.hardware.devices import Placement
from harjax.models.architecture import NETWORKS
from harjax.models.layers import Mode
from harjax.training.layout import Data
from harjax.training.learning_rates import learning_rates
from harjax.training.members import Member
from harjax.training.objectives import Batch, Classification
from harjax.training.packing import pack, unpack
from harjax.training.program import Program, class_weights, hyperparameters_of
from harjax.training.step import initial_state, train_steps
from tests.harjax import toys

WINDOWS = toys.windows(subjects=[1], each=2)
DATA = Data(WINDOWS.signal.reshape(len(WINDOWS), -1) / 10, WINDOWS.label, None)


def start(config):
    program = Program.of(config, WINDOWS.schema)
    state = initial_state(program, program.architecture.initial_weights([0]), [0])
    return program, state, hyperparameters_of(config, 0, WINDOWS.schema.classes, WINDOWS.label)


def shuffling(rows):
    return Classification("cross_entropy").order(WINDOWS, rows)


def matrices(parameters):
    return {name: value.ndim > 1 for name, value in parameters.items()}


@pytest.mark.parametrize(
    ("optimizer", "reference"),
    [
        ("adamw", optax.adamw(0.02, weight_decay=0.1, mask=matrices)),
        ("adam", optax.chain(optax.add_decayed_weights(0.1, matrices), optax.adam(0.02))),
        (functools.partial(optax.lamb, weight_decay=0.3), optax.lamb(0.02, weight_decay=0.3)),
        (optax.adagrad, optax.adagrad(0.02)),  # Its state does not start at zero.
        ("sgd", optax.chain(optax.add_decayed_weights(0.1, matrices), optax.sgd(0.02, 0.9))),
    ],
)
def test_steps_match_optax_with_a_short_and_an_empty_batch(optimizer, reference):
    settings = {
        "dropout": 0,
        "label_smoothing": 0,
        "weight_decay": 0.1,
        "clip_norm": 0.05,
        "clip_value": 0.02,
    }
    program, state, hyperparameters = start(
        toys.config(model="lstm", optimizer=optimizer, batch_size=4, **settings).resolved()
    )
    batches = np.array([[0, 2, 4, 5], [-1, -1, -1, -1], [1, 3, -1, -1]])
    own = *pack((state, hyperparameters)), batches, np.full(3, 0.02, np.float32)
    ours = unpack(jax.jit(functools.partial(train_steps, program, None))(own, (DATA, 0, 3)), state)

    def loss(parameters, rows):
        logits, _ = program.architecture.apply(
            state.weights._replace(parameters=parameters), WINDOWS.signal[rows] / 10, None, Mode()
        )
        return optax.softmax_cross_entropy_with_integer_labels(logits, DATA.label[rows]).mean()

    @jax.jit
    def expected(parameters):
        chain = optax.chain(optax.clip(0.02), optax.clip_by_global_norm(0.05), reference)
        moments = chain.init(parameters)
        for rows in (batches[0], batches[2, :2]):
            updates, moments = chain.update(jax.grad(loss)(parameters, rows), moments, parameters)
            parameters = optax.apply_updates(parameters, updates)
        return parameters

    chex.assert_trees_all_close(ours.weights.parameters, expected(state.weights.parameters), atol=1e-5)
    assert ours.totals[2] == 6


@pytest.mark.parametrize("model", NETWORKS)
def test_the_step_lowers_for_accelerators_without_a_host_callback(model):
    small = {
        name: value
        for name, value in {"growth": 2, "blocks": (1, 1), "units": 4, "short_window_s": 0.4}.items()
        if name in RECIPES[model]
    }
    config = toys.config(
        **{"model": model, "units": None, "rotation": 10, "dtype": "bfloat16", **small}
    ).resolved()
    program, state, hyperparameters = start(config)
    members = len(program.architecture.columns)
    placement = Placement(tuple(jax.devices()[:2]), members, spread=False)
    own = placement.stack(
        [(*pack((state, hyperparameters)), np.zeros((2, 16), np.int32), np.zeros(2, np.float32))] * members
    )
    exported = jax.export.export(placement.compile(train_steps, program, 0), platforms=["cuda", "tpu"])
    text = exported(own, placement.replicate((DATA, np.int32(0), np.int32(2)))).mlir_module()
    assert "stablehlo.while" in text
    assert "all_reduce" in text
    assert not re.findall(r"custom_call @\w*callback|stablehlo\.(?:infeed|outfeed|send|recv)", text)


@pytest.mark.parametrize(("precision", "rough"), [(None, 0), ("high", 2 + 2 * 6)])
def test_only_the_layers_products_may_be_rough_and_only_when_asked(precision, rough):
    """The convolution has two, forward and for its weights. Each direction of the LSTM has six."""
    program, state, hyperparameters = start(
        toys.config(model="conv_blstm", stem=[4], precision=precision).resolved()
    )
    own = *pack((state, hyperparameters)), np.zeros((1, 16), np.int32), np.zeros(1, np.float32)
    text = jax.jit(functools.partial(train_steps, program, None)).lower(own, (DATA, 0, 1)).as_text()
    products = [line for line in text.splitlines() if "stablehlo.dot_general" in line]
    inexact = [line for line in products if "precision = [HIGHEST, HIGHEST]" not in line]
    assert len(products) > len(inexact) == rough
    assert all("precision = [HIGH, HIGH]" in line for line in inexact)


def test_losses_worked_by_hand():
    logits, labels, weights = np.log([[0.5, 0.3, 0.2]] * 2), np.array([0, 2]), np.array([1.0, 1, 2])
    batch = Batch(labels, types.SimpleNamespace(class_weights=weights, label_smoothing=0))
    for loss, expected in (
        ("cross_entropy", [np.log(2), 2 * np.log(5)]),
        ("squared_error", [0.38, 2 * 0.98]),
    ):
        np.testing.assert_allclose(Classification(loss)(logits[None], batch)[0], expected, 1e-5)


def test_class_weights():
    labels = np.array([0, 0, 0, 2])
    np.testing.assert_allclose(class_weights(("balanced",), toys.CLASSES, labels), [2 / 3, 1, 2])
    np.testing.assert_array_equal(class_weights(("sit=3",), toys.CLASSES, labels), [1, 3, 1])
    for bad, message in (
        ("sitt=3", "Did you mean 'sit'"),
        ("sit", "pairs such as"),
        ("sit=-1", "pairs such as"),
    ):
        with pytest.raises(InputError, match=message):
            class_weights((bad,), toys.CLASSES, labels)


def test_schedules():
    def rates(**settings):
        config = toys.config(learning_rate=1, **settings).resolved()
        return np.concatenate([learning_rates(config, epoch, 5, 1.0) for epoch in range(4)])

    expected = [0.2, 0.4, 0.6, 0.8, 1, *optax.cosine_decay_schedule(1, 15)(np.arange(15))]
    np.testing.assert_allclose(rates(), expected, atol=1e-6)
    np.testing.assert_allclose(
        rates(schedule="constant", warmup_epochs=2, warmup_factor=0.1), [0.1] * 10 + [1] * 10
    )


def test_a_plateau_cuts_the_rate_and_then_stops_with_the_best_weights():
    settings = {
        "schedule": "plateau",
        "plateau_patience": 2,
        "patience": 5,
        "warmup_epochs": 0,
        "learning_rate": 1,
    }
    config = toys.config(epochs=20, **settings).resolved()
    _, state, hyperparameters = start(config)
    member = Member(
        "m", config, None, shuffling(np.arange(6)), np.arange(1), hyperparameters, state, state.weights
    )
    for epoch, accuracy in enumerate([0.5, 0.8, 0.7, 0.7, 0.6, 0.7, 0.7], 1):
        assert member.running
        member.progress.seconds = 1
        member.finish_epoch(
            state._replace(weights=epoch, totals=np.ones(3)), {"loss": 1.0, "accuracy": accuracy}
        )
    assert (member.running, member.best) == (False, 2)
    rates = [row["learning_rate"] for row in member.progress.history]
    np.testing.assert_allclose(rates, [1, 1, 1, 1, 0.1, 0.1, 0.01])


def test_each_epoch_has_its_own_order_of_all_windows():
    config = toys.config().resolved()
    member = Member("m", config, None, shuffling(np.arange(5, 50)), None, None, None, None)
    first = member.order()
    member.progress.history.append({})
    assert sorted(first) == sorted(member.order()) == list(range(5, 50))
    reseeded = Member(
        "m", dataclasses.replace(config, seed=1), None, shuffling(np.arange(5, 50)), None, None, None, None
    )
    assert list(member.order()) != list(first) != list(reseeded.order())
