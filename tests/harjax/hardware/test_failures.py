"""One device fails in the middle of a step that two share. A loss of the user's own injects that."""

import pytest

from harjax.storage import opening
from tests.harjax import toys
from tests.sampling import sampled

LOSS = """
import pathlib
import jax, numpy as np, optax

def fail_if(device, broken=pathlib.Path(__file__).with_name("broken")):
    if device == 1 and broken.exists():
        raise ValueError("The second device is on fire.")
    return np.float32(0)

def loss(logits, labels):
    try:
        device = jax.lax.axis_index("devices")
    except NameError:  # It is tried alone first.
        device = 0
    nothing = jax.pure_callback(fail_if, np.float32(0), device, vmap_method="sequential")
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
