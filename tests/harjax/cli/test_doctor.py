import os
import re
import subprocess
import sys

import jax
import pytest

from harjax.cli.main import main
from harjax.hardware import machine
from harjax.kernels import trial
from harjax.kernels.cpu import lstm
from harjax.training import checkup, self_test

pytestmark = pytest.mark.usefixtures("restore_logging")


@pytest.fixture
def one_small_case(monkeypatch):
    layer = checkup.CASES[0].layer._replace(time=3, units=4)
    monkeypatch.setattr(checkup, "CASES", [checkup.Case("small", layer)])
    monkeypatch.setattr(self_test, "train_and_restore", lambda: None)
    trial.program.cache_clear()
    yield
    trial.program.cache_clear()


def table(text):
    lines = [line for line in text.splitlines() if line.startswith("|")]
    heads, _, *rows = ([cell.strip() for cell in line.strip("|").split("|")] for line in lines)
    return [dict(zip(heads, row, strict=True)) for row in rows]


def test_it_lists_the_machine_and_times_the_kernel(one_small_case, capsys, monkeypatch, tmp_path):
    monkeypatch.setattr(checkup, "_NVIDIA_DRIVER", tmp_path)
    assert main(["doctor"]) == 0
    text = capsys.readouterr().out
    assert f"jax {jax.__version__}" in text
    assert f"- Devices: {jax.local_device_count()} x cpu" in text
    assert "JAX does not use this machine's NVIDIA GPU" in text
    (row,) = table(text)
    assert (row["Kernel"], row["Verdict"]) == ("cpp", "agrees")
    assert 0 < float(row["Error"]) < 1e-5
    assert all(re.fullmatch(r"\d+\.\d\d ms", row[name]) for name in ("Time", "Scan's time"))


@pytest.mark.thorough
def test_every_case_agrees(capsys):
    assert main(["doctor"]) == 0
    assert [row["Verdict"] for row in table(capsys.readouterr().out)] == ["agrees"] * 4


@pytest.mark.parametrize(
    ("spoil", "verdict"),
    [
        (lambda outputs: 1.01 * outputs, "WRONG"),
        (lambda outputs: 1 / 0, "FAILED: it could not be built or run (div"),
    ],
)
def test_a_bad_kernel_is_a_row_and_an_exit_status(one_small_case, capsys, monkeypatch, spoil, verdict):
    right = lstm.lstm
    monkeypatch.setattr(lstm, "lstm", lambda *given: spoil(right(*given)))
    assert main(["doctor"]) == 1
    (row,) = table(capsys.readouterr().out)
    assert row["Verdict"].startswith(verdict)


def test_a_failure_to_train_is_shown_and_is_the_exit_status(one_small_case, capsys, monkeypatch):
    monkeypatch.setattr(self_test, "train_and_restore", lambda: 1 / 0)
    assert main(["doctor"]) == 1
    assert re.search(
        r"Every kernel agrees.*Training FAILED.*ZeroDivision", capsys.readouterr().out, re.DOTALL
    )


def test_the_versions_are_listed_though_jax_cannot_start(capsys, monkeypatch):
    def refuse(settings):
        raise RuntimeError("Unable to initialize backend 'cuda'")

    monkeypatch.setattr(machine, "start", refuse)
    assert main(["doctor"]) == 1
    assert re.search(r"jaxlib .*JAX could not start: Unable", capsys.readouterr().out, re.DOTALL)


def test_a_platform_that_the_machine_lacks_is_named():
    command = [sys.executable, "-m", "harjax", "doctor"]
    done = subprocess.run(command, env=os.environ | {"JAX_PLATFORMS": "cuda"}, capture_output=True, text=True)
    assert (done.returncode, "Traceback" in done.stderr, "JAX_PLATFORMS" in done.stdout) == (1, False, True)
