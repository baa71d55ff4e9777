"""The GPU kernels' own source, run by Triton's interpreter. It looks for PyTorch's tensors, so NumPy stands in."""

import os
import threading

import jax.numpy as jnp
import jax_triton
import numpy as np
import pytest
from jax.experimental.buffer_callback import buffer_callback
from triton.runtime import interpreter

from tests.harjax.kernels import cases
from tests.sampling import sampled

_ONE_AT_A_TIME = threading.Lock()  # The interpreter patches Triton's language while it runs.


class Tensor:
    """An array between two margins of NaN, so that a stray read spoils the result and a stray write shows."""

    def __init__(self, array):
        self.margin = np.array(-1 if array.dtype.kind == "i" else np.nan, array.dtype)
        self.whole = np.full(3 * array.size, self.margin)
        self.values = self.whole[array.size : 2 * array.size].reshape(array.shape)
        self.values[...], self.dtype = array, array.dtype.name

    def data_ptr(self):
        return self.values.ctypes.data

    def margins_are_untouched(self):
        margins = self.whole.reshape(3, -1)[::2]
        return margins.tobytes() == np.full_like(margins, self.margin).tobytes()


def interpreted_call(*arrays, kernel, out_shape, grid, num_stages, compute_capability, **constants):
    def run(context, results, *given):
        results = [np.asarray(result) for result in results]
        tensors = [
            Tensor(array) for array in (*map(np.asarray, given), *(np.full_like(r, np.nan) for r in results))
        ]
        with _ONE_AT_A_TIME:
            kernel[grid](*tensors, **constants)
        assert all(tensor.margins_are_untouched() for tensor in tensors)
        for result, tensor in zip(results, tensors[len(given) :], strict=True):
            result[...] = tensor.values

    return buffer_callback(run, out_shape)(*arrays)


def as_float32(handle):
    return handle.data.view(jnp.bfloat16).astype(np.float32) if handle.dtype.is_bf16() else handle.data


@pytest.fixture(autouse=True)
def interpreted(monkeypatch):
    assert os.environ.get("TRITON_INTERPRET") == "1", "Triton reads TRITON_INTERPRET=1 when it is imported."
    monkeypatch.setattr(jax_triton, "triton_call", interpreted_call)
    monkeypatch.setattr(interpreter.GridExecutor, "_init_args_hst", lambda _, *given: given)
    monkeypatch.setattr(interpreter.GridExecutor, "_restore_args_dev", lambda *_: None)

    # The interpreter holds a bfloat16 as its bits. It would multiply those, and does not round to even.
    def dot(_, left, right, total, *precision):
        return interpreter.TensorHandle(as_float32(left) @ as_float32(right) + total.data, total.dtype.scalar)

    def truncate(_, handle, kind):
        assert kind.scalar.is_bf16()
        return interpreter.TensorHandle(handle.data.astype(jnp.bfloat16).view(np.uint16), kind.scalar)

    monkeypatch.setattr(interpreter.InterpreterBuilder, "create_dot", dot)
    monkeypatch.setattr(interpreter.InterpreterBuilder, "create_fp_trunc", truncate)


@pytest.mark.parametrize("seed", sampled(range(8), [0, 2]))
def test_the_lstm_matches_autodiff(seed):
    cases.check_lstm("triton", seed, time=(1, 8), batch=(1, 36), stack=cases.STACKS.get(seed, ()))


@pytest.mark.parametrize("units", sampled([(65, 96), (97, 128)], [(97, 128)]))
def test_an_lstm_of_several_blocks_matches_autodiff(units):
    cases.check_lstm("triton", 1, time=(3, 5), batch=(17, 20), units=units)


@pytest.mark.parametrize("seed", range(3, 6))
def test_the_indrnn_matches_autodiff(seed):
    cases.check_indrnn("triton", seed, stack=cases.STACKS.get(seed, ()))


@pytest.mark.parametrize(
    ("model", "spread"),
    sampled([("blstm", False), ("blstm", True), ("indrnn", False)], [("indrnn", False)], spread=True),
)
def test_a_stack_trains_as_by_the_scan(model, spread):
    cases.check_training("triton", model, spread)


@pytest.mark.parametrize("seed", sampled(range(4), [0]))
def test_a_padded_stack_equals_its_members_alone(seed):
    cases.check_padded_stack("triton", seed, time=(2, 4), batch=(1, 20), units=(65, 96))


def test_a_narrowed_indrnn_equals_the_scan():
    cases.check_narrowed_indrnn("triton")
