import dataclasses
import json
import os
import shutil
import signal

import pytest

import harjax
from harjax.errors import Interrupted
from harjax.storage import checkpoints, opening
from harjax.training import stack as stacks
from tests.harjax import toys
from tests.harjax.weights import assert_same_training

# Dies by SIGKILL at the nth file operation of the given kind on a path that holds the given text.
KILLER = """
import os, signal
from harjax.training import stack as stacks
stacks._CALL_SECONDS = 0
workdir, kind, text, left = *sys.argv[1:4], int(sys.argv[4])
def watch(event, arguments):
    global left
    if event == kind and text in str(arguments[0]):
        left -= 1
        if not left:
            os.kill(os.getpid(), signal.SIGKILL)
sys.addaudithook(watch)
harjax.train(toys.config(save_every_s=0, devices=2), workdir, data=toys.windows())
"""


def stop_at_call(monkeypatch, count, number=signal.SIGTERM):
    """Sends a real signal to this process after `count` steps."""
    original, calls = stacks.Stack.train_epoch, iter(range(1, 10_000))

    def train_epoch(stack):
        for state in original(stack):
            if next(calls) == count:
                os.kill(os.getpid(), number)
            yield state

    monkeypatch.setattr(stacks, "_CALL_SECONDS", 0)
    monkeypatch.setattr(stacks.Stack, "train_epoch", train_epoch)


def same_predictions(first, second):
    return (first / "predictions.csv").read_bytes() == (second / "predictions.csv").read_bytes()


def test_sigkill_within_a_save_or_a_clean_up_changes_no_byte(trained, tmp_path):
    for moment in [("open", "_METADATA", 7), ("os.rename", "checkpoints/partial", 20), ("os.rmdir", "", 4)]:
        toys.finish(toys.python(KILLER, tmp_path, *moment), -signal.SIGKILL)
    assert len(opening.find(tmp_path).progress["blstm"]["history"]) < 4
    harjax.train(toys.config(), tmp_path, data=toys.windows())
    assert same_predictions(tmp_path, trained)


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_a_signal_saves_within_the_epoch(trained, tmp_path, monkeypatch, number):
    stop_at_call(monkeypatch, 8, number)
    with pytest.raises(Interrupted):
        harjax.train(toys.config(), tmp_path, data=toys.windows())
    progress = opening.find(tmp_path).progress["blstm"]
    assert (len(progress["history"]), progress["step"]) == (1, 2)
    harjax.train(toys.config(), tmp_path, data=toys.windows())
    assert same_predictions(tmp_path, trained)


def test_a_checkpoint_from_four_devices_resumes_on_one(tmp_path, monkeypatch):
    harjax.train(toys.config(batch_size=32, devices=1), tmp_path / "alone", data=toys.windows())
    stop_at_call(monkeypatch, 5)
    with pytest.raises(Interrupted):
        harjax.train(toys.config(batch_size=32, devices=4), tmp_path / "moved", data=toys.windows())
    harjax.train(toys.config(batch_size=32, devices=1), tmp_path / "moved", data=toys.windows())
    assert_same_training(tmp_path / "moved", tmp_path / "alone")


def newest(workdir):
    return max(
        (path for path in (workdir / "checkpoints").iterdir() if path.name.isdecimal()),
        key=lambda p: int(p.name),
    )


def truncate_arrays(path):
    largest = max(
        (file for file in (path / "arrays").rglob("*") if file.is_file()), key=lambda f: f.stat().st_size
    )
    largest.write_bytes(largest.read_bytes()[:100])


def edit_head(path):
    (path / "checkpoint.json").write_text(
        (path / "checkpoint.json").read_text().replace('"step": 0', '"step": 1')
    )


@pytest.mark.parametrize(
    "damage", [truncate_arrays, edit_head, lambda path: (path / "checkpoint.json").unlink()]
)
def test_a_damaged_checkpoint_falls_back_with_a_warning(trained, tmp_path, monkeypatch, damage):
    warnings = []
    monkeypatch.setattr(checkpoints.log, "warning", lambda *arguments: warnings.append(arguments))
    shutil.copytree(trained, tmp_path, dirs_exist_ok=True)
    (tmp_path / "predictions.csv").unlink()
    damage(damaged := newest(tmp_path))
    harjax.train(toys.config(), tmp_path, data=toys.windows())
    assert [warning[1] for warning in warnings] == [damaged]
    assert same_predictions(tmp_path, trained)


def test_newer_formats_are_refused(trained, tmp_path):
    shutil.copytree(trained, tmp_path, dirs_exist_ok=True)
    for path, attempt in [
        (newest(tmp_path) / "checkpoint.json", lambda: harjax.load(tmp_path)),
        (tmp_path / "config.json", lambda: harjax.train(toys.config(), tmp_path, data=toys.windows())),
    ]:
        path.write_text(json.dumps(json.loads(path.read_text()) | {"format_version": 99}))
        with pytest.raises(harjax.InputError, match=r"format version 99.*Upgrade harjax"):
            attempt()


def test_files_that_are_now_read_otherwise_do_not_resume(trained, tmp_path):
    shutil.copytree(trained, tmp_path, dirs_exist_ok=True)
    corrected = dataclasses.replace(toys.windows(), signal=toys.windows().signal * 9.80665)
    with pytest.raises(harjax.InputError, match="reads the files otherwise"):
        harjax.train(toys.config(epochs=5), tmp_path, data=corrected)
