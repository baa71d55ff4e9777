"""What `harjax compile` does short of compiling, which `make accelerators` tests."""

import importlib.util
import urllib.request

import pytest

import harjax
from datasets_builders import registry
from harjax.cli.main import main
from harjax.data.offline import schema_and_size
from harjax.hardware import targets

pytestmark = pytest.mark.usefixtures("restore_logging")


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ([], "--target is required"),
        (["--target=h200"], "Did you mean 'h100'"),
        (["--target=h100"], "pip install '.[cuda13]'"),
        (["--target=tpu-v5e"], "pip install '.[tpu]'"),
        (["--target=h100", "--multihost"], "joins no hosts"),
    ],
)
def test_refusals(tmp_path, capsys, monkeypatch, flags, message):
    find = importlib.util.find_spec
    monkeypatch.setattr(
        importlib.util,
        "find_spec",
        lambda name, *rest: None if name in ("jax_triton", "libtpu") else find(name, *rest),
    )
    assert main(["compile", f"--workdir={tmp_path / 'step'}", *flags]) == 2
    assert message in capsys.readouterr().err
    assert not (tmp_path / "step").exists()


@pytest.mark.parametrize(
    ("flag", "message"),
    [
        ("--model=svm", "no step to compile"),
        ("--grid=model=svm,knn", "no step to compile"),
        ("--init=pretrained", "reads no checkpoint"),
    ],
)
def test_what_has_no_step_is_refused(tmp_path, capsys, monkeypatch, flag, message):
    monkeypatch.setattr(targets, "devices", lambda *_: [])
    assert main(["compile", "--target=h100", f"--workdir={tmp_path}", flag]) == 2
    assert message in capsys.readouterr().err


def test_a_dataset_that_is_not_at_hand_is_not_downloaded(tmp_path, monkeypatch):
    monkeypatch.setattr(urllib.request, "urlopen", lambda *_, **__: pytest.fail("It tried to download."))
    schema, windows = schema_and_size(harjax.Config(dataset="hapt/all", window=100, data_dir=tmp_path))
    assert (schema.window, len(schema.channels), len(schema.classes), windows) == (100, 6, 12, None)
    for name in (entry.name for entry in registry.ENTRIES if entry.download):
        assert schema_and_size(harjax.Config(dataset=name, data_dir=tmp_path))[1] is None
    with pytest.raises(harjax.InputError, match="downloads nothing"):
        schema_and_size(harjax.Config(dataset="hapt,wisdm", data_dir=tmp_path))


@pytest.mark.parametrize("plugin", ["jax_cuda12_plugin", "jax_cuda13_plugin"])
def test_either_cuda_serves(monkeypatch, plugin):
    monkeypatch.setattr(importlib.util, "find_spec", lambda name: name in (plugin, "jax_triton"))
    monkeypatch.setattr(targets, "_gpus", lambda chip, count: [chip.name])
    assert targets.devices("l4", 1) == ["NVIDIA L4"]


def test_a_file_that_harjax_did_not_write_is_kept(tmp_path, monkeypatch, capsys):
    monkeypatch.setattr(targets, "devices", lambda *_: [])
    (tmp_path / "step.hlo.txt").write_text("HloModule mine")
    assert main(["compile", "--target=h100", "--dataset=uci_har", f"--workdir={tmp_path}"]) == 2
    assert "not a file that harjax wrote" in capsys.readouterr().err
