import functools
import types

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from flax import linen

from harjax import kernels
from harjax.hardware import machine
from harjax.hardware.devices import Placement
from harjax.kernels.cpu import lstm as cpu_lstm
from harjax.kernels.options import Options
from tests.harjax.kernels import cases
from tests.sampling import sampled


@pytest.mark.parametrize("seed", sampled(range(8), [0, 2, 5]))
def test_the_scan_matches_autodiff(seed):
    cases.check_lstm("scan", seed, stack=cases.STACKS.get(seed, ()), rematerialize=seed in (1, 4, 6))


@pytest.mark.parametrize("rematerialize", [False, True])
@pytest.mark.parametrize("seed", sampled(range(8), [0, 2, 5]))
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


@pytest.mark.parametrize("seed", sampled(range(6), [1]))
def test_a_padded_stack_by_the_scan_equals_its_members_alone(seed):
    cases.check_padded_stack("scan", seed)


@pytest.mark.parametrize("seed", sampled(range(12), [1, 2]))
def test_a_padded_stack_by_the_cpu_kernel_equals_its_members_alone(vectors, seed):
    cases.check_padded_stack("cpp", seed, rematerialize=seed % 5 == 2)


@pytest.mark.parametrize("seed", sampled(range(6), [1, 2]))
def test_the_cpu_kernel_gives_the_same_bits_in_any_number_of_threads(seed, monkeypatch):
    alone = cases.check_padded_stack("cpp", seed, rematerialize=seed == 2)
    for parts in (1, 3):
        monkeypatch.setattr(
            cpu_lstm, "threads_for", lambda _, directions, *__, parts=parts: directions * parts
        )
        np.testing.assert_equal(
            *jax.device_get((cases.check_padded_stack("cpp", seed, rematerialize=seed == 2), alone))
        )


@pytest.mark.parametrize(
    ("cores", "units", "terms", "threads"),
    [
        (8, 175, 525, 64),
        (64, 175, 525, 64),
        (32, 200, 203, 32),
        (64, 100, 109, 64),
        (64, 32, 41, 16),
        (64, 10, 19, 8),
    ],
)
def test_a_batch_of_64_is_divided_among_more_than_eight_cores(cores, units, terms, threads, monkeypatch):
    monkeypatch.setattr(machine, "cores", lambda: cores)
    placement = Placement.choose(1, 64, [types.SimpleNamespace(platform="cpu", process_index=0)] * cores)
    each = cpu_lstm.threads_for(placement.cores_a_device, 2, units, terms, time=128)
    assert (len(placement.devices), len(placement.devices) * each) == (8, min(cores, threads))
