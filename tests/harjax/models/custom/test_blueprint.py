import types
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from flax import nnx

import harjax
from harjax import kernels
from harjax.config.user_code import code_of
from harjax.errors import InputError
from harjax.hardware.devices import Placement
from harjax.kernels.options import Options
from harjax.models import examples
from harjax.models.architecture import Architecture
from harjax.models.custom.blueprint import Blueprint
from harjax.models.layers import Mode
from harjax.training import kernel_choice
from harjax.training.program import Program
from tests.harjax import toys
from tests.harjax.models.custom.networks import Small

X = np.random.default_rng(0).normal(1, 2, (6, 5, 3)).astype(np.float32)


def module(call, make=lambda rngs: None):
    class Mine(nnx.Module):
        def __init__(self, inputs, *, rngs):
            self.layer = make(rngs)

        def __call__(self, x):
            return call(self, x)

    return Mine


def counting(self, x):
    self.layer[...] += 1
    return x.mean(1)


def norm(rngs):
    return nnx.BatchNorm(3, momentum=0.5, rngs=rngs)


class NoInputs(nnx.Module):
    def __init__(self, rngs): ...


@pytest.mark.parametrize(
    ("network", "message"),
    [
        (module(lambda self, x: x), r"to \[batch, width\], and maps \[batch, 16, \d+\] to \[batch, 16, "),
        (module(lambda self, x: x.mean(0)), r"to \[16, "),
        (module(lambda self, x: (x, x)), "to a tuple"),
        (module(lambda self, x: x.argmax(1)), "floating-point"),
        (module(lambda self, x: x @ jnp.ones((99, 2))), r"test_blueprint.py, line \d+: TypeError"),
        (module(counting, lambda rngs: nnx.Variable(jnp.zeros(()))), "changes layer as it runs"),
        (module(lambda self, x: self.layer(x[..., :3].swapaxes(0, 1))[0], norm), "on the first axis"),
        (NoInputs, "must take the number of input features first"),
        (dict, "dict is not a flax.nnx.Module"),
    ],
)
def test_a_wrong_module_is_refused_before_anything_is_written(network, message, tmp_path):
    with pytest.raises(InputError, match=message):
        harjax.train(harjax.Config(model=network), tmp_path / "run", data=toys.windows())
    assert not (tmp_path / "run").exists()


def test_padding_needs_a_mask(tmp_path):
    padded = harjax.from_arrays(*toys.arrays(), rate_hz=20, length=np.full(126, 9))
    with pytest.raises(InputError, match="give its __call__ a `mask`"):
        harjax.train(harjax.Config(model=module(lambda self, x: x.mean(1))), tmp_path, data=padded)


def test_batch_norm_is_flaxs_own_on_the_real_windows():
    blueprint = Blueprint(module(lambda self, x: self.layer(x).reshape(len(x), -1), norm), {}, 3, 5)
    keys, weight = jax.random.split(jax.random.key(0), 6), jnp.array([1.0, 1, 1, 1, 0, 0])
    arrays = blueprint.draw(0)
    slope = np.random.default_rng(1).normal(size=(4, 15)).astype(np.float32)

    def ours(x):
        output, moved = blueprint.apply(arrays, x, None, Mode(keys, weight=weight, size=4))
        return (output[:4] * slope).sum(), (output[:4], moved["layer.mean"], moved["layer.var"])

    def flaxs(x):
        layer = norm(nnx.Rngs(0))
        output = layer(x[:4]).reshape(4, -1)
        return (output * slope).sum(), (output, layer.mean[...], layer.var[...])

    found, expected = (jax.jit(jax.grad(function, has_aux=True))(X) for function in (ours, flaxs))
    jax.tree.map(lambda a, b: np.testing.assert_allclose(a, b, atol=1e-5), found, expected)


def test_dropout_follows_the_window_and_differs_from_use_to_use():
    def twice(self, x):
        return jnp.concatenate([self.layer(x), self.layer(x)], axis=1)[..., 0]

    blueprint = Blueprint(module(twice, lambda rngs: nnx.Dropout(0.25, rngs=rngs)), {}, 1, 500)
    ones, keys = np.ones((4, 500, 1), np.float32), jax.random.split(jax.random.key(0), 4)
    dropped = jax.jit(lambda keys: blueprint.apply({}, ones[: len(keys)], None, Mode(keys))[0])
    whole = np.asarray(dropped(keys))
    np.testing.assert_array_equal(dropped(keys[2:]), whole[2:])
    assert np.mean(whole == 0) == pytest.approx(0.25, abs=0.03) and whole.max() == pytest.approx(4 / 3)
    assert len({mask.tobytes() for mask in whole.reshape(8, 500)}) == 8
    np.testing.assert_array_equal(blueprint.apply({}, ones, None, Mode())[0], 1)


def test_a_modules_own_noise_is_new_at_each_step_and_only_in_training():
    class Noisy(nnx.Module):
        def __init__(self, inputs, *, rngs):
            self.rngs = rngs

        def __call__(self, x, train=False):
            return x[:, 0] + (self.rngs.normal(x[:, 0].shape) if train else 0)

    blueprint = Blueprint(Noisy, {}, 3, 5)
    step = jax.jit(lambda n: blueprint.apply({}, X, None, Mode(jax.random.split(jax.random.key(n), 6)))[0])
    assert np.all(step(0) == step(0)) and np.all(step(0) != step(1))
    np.testing.assert_array_equal(blueprint.apply({}, X, None, Mode())[0], X[:, 0])


def architecture_of(model, **own):
    return Architecture.of(harjax.Config(model=model, model_settings=own).resolved(), toys.windows().schema)


def test_the_lstm_reaches_the_kernel_that_was_chosen(monkeypatch):
    architecture, run, used = architecture_of(Small), kernels._run, []

    def spy(layer, options, *arrays):
        used.append(options.kernel)
        return run(layer, Options(), *arrays)

    weights, inputs = architecture.blank, np.zeros((2, *architecture.input_shape), np.float32)
    monkeypatch.setattr(kernels, "_run", spy)
    jax.eval_shape(lambda x: architecture.apply(weights, x, None, Mode(options=Options("triton"))), inputs)
    assert used == ["triton"]


@pytest.mark.parametrize(
    ("model", "own", "parameters"),
    [
        # Two convolutions of 4 filters, and two LSTMs of 4 units, the first on 3 channels of 4 filters.
        ("deep_conv_lstm", {"convolutions": 2, "filters": 4, "units": 4}, 24 + 84 + 16 * 17 + 16 * 9),
        ("bigru", {"units": 4}, 2 * 12 * (3 + 4 + 1)),
    ],
)
def test_an_example_has_its_layers_by_name_and_by_path(model, own, parameters):
    for named in (model, Path(examples.__file__).with_name(f"{model}.py")):
        arrays = architecture_of(named, **own).blank.parameters
        assert sum(array.size for name, array in arrays.items() if name.startswith("body.")) == parameters


def test_deep_conv_lstm_keeps_windows_apart_though_it_folds_their_channels():
    blueprint = Blueprint(
        code_of("deep_conv_lstm"),
        {"convolutions": 1, "filters": 4, "kernel_size": 2, "layers": 1, "units": 4},
        3,
        5,
    )
    random = np.random.default_rng(0)
    arrays = {
        name: random.normal(0, 0.3, shape).astype(np.float32) for name, shape in blueprint.shapes.items()
    }
    apply = jax.jit(lambda x: blueprint.apply(arrays, x, None, Mode())[0])
    changed = X.copy()
    changed[2, 0, 1] += 5
    assert np.any(apply(changed) != apply(X), axis=1).tolist() == [False, False, True, False, False, False]


def test_the_gru_ignores_padding():
    blueprint = Blueprint(code_of("bigru"), {"units": 4}, 3, 5)
    arrays, mask = blueprint.draw(0), np.tile(np.arange(5) < 3, (6, 1))
    apply = jax.jit(lambda x, mask: blueprint.apply(arrays, x, mask, Mode())[0])
    np.testing.assert_allclose(apply(X, mask), apply(X[:, :3], None), atol=1e-6)


@pytest.mark.parametrize(
    ("make", "expected"),
    [
        (lambda rngs: nnx.Linear(3, 4, rngs=rngs), ["scan"]),
        (lambda rngs: harjax.LSTM(3, 4, rngs=rngs), ["triton", "cudnn", "scan"]),
        (
            lambda rngs: nnx.Sequential(
                harjax.LSTM(3, 4, rngs=rngs), harjax.IndRNN(4, 4, steps=16, rngs=rngs)
            ),
            ["triton", "scan"],
        ),
    ],
)
def test_a_gpu_is_offered_the_kernels_that_have_every_recurrence(make, expected):
    config = harjax.Config(model=module(lambda self, x: self.layer(x).mean(1), make)).resolved()
    placement = Placement((types.SimpleNamespace(platform="gpu", compute_capability="9.0"),), 1, spread=False)
    offered = []

    def pick(candidates):
        offered.extend(candidates)
        return "scan"

    kernel_choice.with_kernel(Program.of(config, toys.windows().schema), placement, None, pick)
    assert offered == expected
