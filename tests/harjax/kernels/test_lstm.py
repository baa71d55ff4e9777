import functools

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from flax import linen

from harjax import kernels
from harjax.kernels.options import Options
from tests.harjax.kernels import cases
from tests.sampling import sampled


@pytest.mark.parametrize("seed", sampled(range(8), [0, 2, 5]))
def test_the_scan_matches_autodiff(seed):
    cases.check_lstm("scan", seed, stack=cases.STACKS.get(seed, ()), rematerialize=seed in (1, 4, 6))


@pytest.mark.parametrize("rematerialize", [False, True])
@pytest.mark.parametrize("seed", range(8))
def test_the_cpu_kernel_matches_autodiff(vectors, seed, rematerialize):
    cases.check_lstm("cpp", seed, stack=cases.STACKS.get(seed, ()), rematerialize=rematerialize)


def test_the_cpu_kernel_on_many_steps_of_a_batch_that_fits_one_vector(vectors):
    cases.check_lstm("cpp", 1, time=(70, 80), batch=(1, 5))
    cases.check_lstm("cpp", 1, time=(70, 80), batch=(9, 17))


@pytest.mark.parametrize("reverse", [False, True])
def test_the_reference_is_flaxs_lstm(reverse):
    random, lengths, cell = np.random.default_rng(0), np.array([7, 1, 4]), {}
    kernel, bias, inputs = (cases.noise(random, *shape) for shape in [(2, 8, 20), (2, 20), (7, 3, 3)])
    own = np.split(kernel[int(reverse)], 4, axis=1), np.split(bias[int(reverse)], 4)
    for gate, columns, offset in zip("ifgo", *own, strict=True):
        cell |= {f"i{gate}": {"kernel": columns[:3]}, f"h{gate}": {"kernel": columns[3:], "bias": offset}}
    rnn = linen.RNN(linen.LSTMCell(5), time_major=True, reverse=reverse, keep_order=True)
    theirs = jax.jit(rnn.apply)({"params": {"cell": cell}}, inputs, seq_lengths=jnp.asarray(lengths))
    mask = np.arange(7)[:, None, None] < lengths[:, None]
    ours = np.split(jax.jit(cases.textbook_lstm)(kernel, bias, inputs, mask), 2, axis=-1)[reverse]
    np.testing.assert_allclose(ours, np.where(mask, theirs, 0), atol=1e-5)


@pytest.mark.parametrize("kernel", ["scan", "cpp"])
def test_rematerialising_keeps_a_fraction_of_the_tape(kernel):
    arguments = np.zeros((1, 23, 80), np.float32), np.zeros((1, 80), np.float32), np.zeros((400, 32, 3), "f")

    def kept(rematerialize):
        run = functools.partial(kernels.lstm, mask=None, options=Options(kernel, rematerialize=rematerialize))
        saved = jax.eval_shape(lambda *given: jax.vjp(run, *given)[1], *arguments)
        return sum(leaf.size for leaf in jax.tree.leaves(saved))

    assert kept(True) < kept(False) / 4


def one_step(x):
    """An LSTM whose output is tanh(tanh(x)): its input and output gates are wide open."""
    kernel, bias = np.float32([[[0, 0, 1, 0], [0] * 4]]), np.float32([[99, 0, 0, 99]])
    return kernels.lstm(kernel, bias, np.float32(x).reshape(1, -1, 1), None, Options("cpp")).ravel()


def test_the_cpu_kernels_tanh_matches_double_precision(vectors):
    sizes = np.concatenate([np.geomspace(1e-20, 1e30, 10_000), np.linspace(0, 10, 100_000)])
    x = np.concatenate([-sizes, sizes]).astype(np.float32)
    np.testing.assert_allclose(one_step(x), np.tanh(np.tanh(x.astype(np.float64))), rtol=1.2e-6, atol=0)


def test_nan_passes_through_so_that_divergence_is_seen_and_stays_in_its_window(vectors):
    assert np.isnan(one_step([1, np.nan, 2])).tolist() == [False, True, False]
