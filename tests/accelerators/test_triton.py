"""The GPU kernels' own source, run by Triton's interpreter. It looks for PyTorch's tensors, so NumPy stands in."""

import contextlib
import dataclasses
import itertools
import os
import threading
from concurrent.futures import ThreadPoolExecutor
from unittest import mock

import jax.numpy as jnp
import jax_triton
import numpy as np
import pytest
import triton.language as tl
from jax.experimental.buffer_callback import buffer_callback
from triton.runtime import interpreter

from tests.harjax.kernels import cases
from tests.sampling import sampled

T4, A100, H100 = 75, 80, 90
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


class Team:
    """Runs a cluster's blocks as threads that take turns, each as far as the next meeting.

    So a block that reads another's results without having met it finds NaN.
    """

    def __init__(self, builder, blocks, run):
        self.builder, self.blocks, self.run = builder, blocks, run
        self.turns = [threading.Semaphore(0) for _ in blocks]
        self.paused, self.ended = threading.Semaphore(0), 0

    def meet(self, assembly, *_, **__):
        assert assembly.startswith("barrier.cluster.arrive.release; barrier.cluster.wait.acquire;")
        own = self.current
        self.paused.release()
        self.turns[own].acquire()

    def take_part(self, own):
        self.turns[own].acquire()
        try:
            self.run()
        finally:
            self.ended += 1
            self.paused.release()

    def __call__(self):
        with ThreadPoolExecutor(len(self.blocks)) as pool:
            parts = [pool.submit(self.take_part, own) for own in range(len(self.blocks))]
            while not self.ended:
                for own, block in enumerate(self.blocks):
                    self.current = own
                    self.builder.set_grid_idx(*block, 0)
                    self.turns[own].release()
                    self.paused.acquire()
            would_hang = self.ended < len(self.blocks)
            for turn in self.turns:
                turn.release(10**6)
        for part in parts:
            part.result()
        assert not would_hang


def interpret(kernel, grid, team, arguments, constants):
    builder = interpreter.interpreter_builder
    with interpreter_in_place(kernel) as source:
        given = [interpreter._implicit_cvt(argument) for argument in arguments]
        builder.set_grid_dim(grid[0] * team, grid[1], 1)
        for x, y in np.ndindex(grid):
            blocks = Team(
                builder, [(x * team + part, y) for part in range(team)], lambda: source(*given, **constants)
            )
            with mock.patch.object(tl, "inline_asm_elementwise", blocks.meet):
                blocks()


@contextlib.contextmanager
def interpreter_in_place(kernel):
    """Patches the language once, where the interpreter would at every call of a function."""
    with _ONE_AT_A_TIME, contextlib.ExitStack() as patched:
        for function in (kernel, tl.sigmoid):  # The second has the language by another name.
            patched.callback(interpreter._patch_lang(function.rewrite()).restore)
        patched.enter_context(mock.patch.object(interpreter, "_patch_lang", lambda _: None))
        builder = interpreter.interpreter_builder
        # It would work out whether each integer overflows, and outside its debug mode ignore the answer.
        unchecked = dataclasses.replace(builder.options, sanitize_overflow=False)
        patched.enter_context(mock.patch.object(builder, "options", unchecked))
        yield kernel.rewrite()


def interpreted_call(
    *arguments, kernel, out_shape, grid, num_warps, num_ctas, num_stages, compute_capability, **constants
):
    sizes = [each for each in arguments if isinstance(each, int)]

    def run(context, results, *given):
        results = [np.asarray(result) for result in results]
        inputs, outputs = (
            [Tensor(np.asarray(array)) for array in given],
            [Tensor(np.full_like(r, np.nan)) for r in results],
        )
        interpret(kernel, grid, num_ctas, [*inputs, *sizes, *outputs], constants)
        assert all(tensor.margins_are_untouched() for tensor in inputs + outputs)
        for result, tensor in zip(results, outputs, strict=True):
            result[...] = tensor.values

    return buffer_callback(run, out_shape)(*arguments[: -len(sizes)])


def as_float32(handle):
    return handle.data.view(jnp.bfloat16).astype(np.float32) if handle.dtype.is_bf16() else handle.data


@pytest.fixture(autouse=True)
def interpreted(monkeypatch):
    assert os.environ.get("TRITON_INTERPRET") == "1", "Triton reads TRITON_INTERPRET=1 when it is imported."
    monkeypatch.setattr(jax_triton, "triton_call", interpreted_call)

    # The interpreter holds a bfloat16 as its bits. It would multiply those, and does not round to even.
    def dot(_, left, right, total, *precision):
        return interpreter.TensorHandle(as_float32(left) @ as_float32(right) + total.data, total.dtype.scalar)

    def truncate(_, handle, kind):
        assert kind.scalar.is_bf16()
        return interpreter.TensorHandle(handle.data.astype(jnp.bfloat16).view(np.uint16), kind.scalar)

    # It also takes the comparison of two numbers for a number, when it spreads that over a block.
    def splat(_, kind, handle):
        return interpreter.TensorHandle(np.full(kind.shape, handle.data.ravel()[0]), kind.scalar)

    monkeypatch.setattr(interpreter.InterpreterBuilder, "create_splat", splat)
    monkeypatch.setattr(interpreter.InterpreterBuilder, "create_dot", dot)
    monkeypatch.setattr(interpreter.InterpreterBuilder, "create_fp_trunc", truncate)


@pytest.mark.parametrize(
    ("seed", "chip"), sampled(itertools.product(range(8), [T4, H100]), [(2, H100)], spread=True)
)
def test_the_lstm_matches_autodiff(seed, chip):
    stack = cases.STACKS.get(seed, ())
    cases.check_lstm(
        "triton", seed, time=(1, 6), batch=(1, 20), units=(1, 65), stack=stack, compute_capability=chip
    )


# Between them, these have every way in which `tiling` divides a layer among several blocks or passes.
WIDE = [
    (H100, 65, 96),
    (H100, 97, 128),
    (H100, 129, 256),
    (H100, 257, 320),
    (H100, 513, 540),
    (A100, 65, 160),
    (T4, 65, 160),
]


@pytest.mark.parametrize(
    ("width", "seed"),
    sampled(itertools.product(WIDE, [1, 3, 4]), [(WIDE[0], 1)], str, spread=True),
)
def test_a_wide_lstm_matches_autodiff(width, seed):
    chip, *units = width
    stack = (2,) if seed == 4 and units[0] < 256 else ()
    cases.check_lstm(
        "triton", seed, time=(3, 4), batch=(1, 13), units=tuple(units), stack=stack, compute_capability=chip
    )


def test_a_team_that_does_not_meet_is_found_out(monkeypatch):
    monkeypatch.setattr(Team, "meet", lambda *_, **__: None)
    with pytest.raises(AssertionError, match="nan"):
        cases.check_lstm("triton", 2, time=(2, 3), batch=(1, 2), units=(65, 66), compute_capability=H100)


@pytest.mark.parametrize("seed", range(3, 6))
def test_the_indrnn_matches_autodiff(seed):
    cases.check_indrnn("triton", seed, stack=cases.STACKS.get(seed, ()))


@pytest.mark.parametrize(
    ("model", "spread"),
    sampled([("blstm", False), ("blstm", True), ("indrnn", False)], [("indrnn", False)], spread=True),
)
def test_a_stack_trains_as_by_the_scan(model, spread):
    cases.check_training("triton", model, spread, batch=2)


@pytest.mark.parametrize(
    ("seed", "chip"), sampled(itertools.product(range(4), [A100, H100]), [(0, H100)], spread=True)
)
def test_a_padded_stack_equals_its_members_alone(seed, chip):
    cases.check_padded_stack(
        "triton", seed, time=(2, 4), batch=(1, 11), units=(65, 96), compute_capability=chip
    )


def test_a_narrowed_indrnn_equals_the_scan():
    cases.check_narrowed_indrnn("triton")
