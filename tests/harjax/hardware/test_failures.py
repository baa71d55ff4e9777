"""One device fails in the middle of a step that two share. A loss of the user's own injects that."""

import subprocess

import jax
import pytest

from harjax.storage import opening
from tests.harjax import toys
from tests.sampling import sampled

# Not a Python callback: JAX 0.12 does not return from a program that has one until every device has ended.
FAULT = """
#include <unistd.h>
#include "xla/ffi/api/ffi.h"
using namespace xla::ffi;

Error fail_if(Buffer<S32> device, Result<Buffer<F32>> nothing) {
  *nothing->typed_data() = 0;
  if (*device.typed_data() == 1 && access("broken", F_OK) == 0) return Error::Internal("The second device is on fire.");
  return Error::Success();
}
XLA_FFI_DEFINE_HANDLER_SYMBOL(fault, fail_if, Ffi::Bind().Arg<Buffer<S32>>().Ret<Buffer<F32>>());
"""
LOSS = """
import ctypes
import jax, numpy as np, optax

jax.ffi.register_ffi_target("fault", jax.ffi.pycapsule(ctypes.CDLL("./fault.so").fault), platform="cpu")

def loss(logits, labels):
    try:
        device = jax.lax.axis_index("devices")
    except NameError:  # It is tried alone first.
        device = np.int32(0)
    nothing = jax.ffi.ffi_call("fault", jax.ShapeDtypeStruct((), np.float32), vmap_method="sequential")(device)
    return optax.softmax_cross_entropy(logits + nothing, labels)
"""
HOOK = """
import pathlib

def after_epoch(metrics):
    if metrics["epoch"] == 2:
        pathlib.Path(__file__).with_name("broken").touch()
"""
COMMAND = "from harjax.cli.main import main\nsys.exit(main(sys.argv[1:]))"


@pytest.mark.parametrize("kernel", sampled(["cpp", "scan"], ["cpp"]))  # The C++ sums, and XLA's.
def test_the_run_ends_with_the_cause_and_keeps_its_checkpoint(tmp_path, kernel):
    toys.write_study(tmp_path / "study.csv", subjects="abcd")
    build = ["c++", "-std=c++17", "-shared", "-fPIC", "-w", f"-I{jax.ffi.include_dir()}", "-xc++", "-"]
    subprocess.run([*build, "-o", tmp_path / "fault.so"], input=FAULT, text=True, check=True)
    (tmp_path / "loss.py").write_text(LOSS)
    (tmp_path / "hook.py").write_text(HOOK)
    flags = [
        "--dataset=recordings",
        "--source=study.csv",
        "--model=blstm",
        "--units=4",
        "--epochs=4",
        "--devices=2",
    ]
    flags += [
        "--loss=loss.py",
        "--after_epoch=hook.py",
        f"--kernel={kernel}",
        "--save_every_s=1000",
        "--workdir=run",
    ]
    output = toys.finish(toys.python(COMMAND, "train", *flags, cwd=tmp_path), status=1)
    cause, advice = output.splitlines()[-2:]
    assert cause.startswith("harjax: Device") and cause.endswith("The second device is on fire.")
    assert advice.startswith("The last good checkpoint is kept in run.")
    assert len(opening.find(tmp_path / "run").histories["blstm"]) == 2
