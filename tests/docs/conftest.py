import functools
import socket
import sys

import pytest

import harjax
from harjax.config import user_code
from tests.docs import props, shrinking
from tests.docs.reader import Reader
from tests.harjax.conftest import private_caches, private_folders, restore_logging  # noqa: F401


@pytest.fixture(autouse=True)
def offline(monkeypatch):
    """`make docs` also takes the network away, where the system allows that."""

    def refuse(*arguments, **_):
        pytest.fail(f"An example tried to reach {arguments}.")

    monkeypatch.setattr(socket, "getaddrinfo", refuse)
    monkeypatch.setattr(socket.socket, "connect", refuse)
    monkeypatch.setenv("ORT_DISABLE_TELEMETRY", "1")


@pytest.fixture(scope="session")
def finished_run(tmp_path_factory):
    @functools.cache
    def workdir():
        folder = tmp_path_factory.mktemp("finished")
        # As in UCI-HAR, 2 and 4 are new to the model, so examples fine-tune on them.
        config = harjax.Config(dataset="uci_har", test_subjects=(2, 4), validation_subjects=(7,))
        harjax.train(config, folder)
        return folder

    return workdir


@pytest.fixture
def reader(finished_run, tmp_path, tmp_path_factory, monkeypatch, restore_logging):  # noqa: F811
    """A reader in a clone of their own, whose prepared data is theirs to delete."""
    clone = tmp_path / "clone"
    props.copy_examples(clone)
    monkeypatch.chdir(clone)
    monkeypatch.syspath_prepend(clone)
    monkeypatch.setenv("HOME", str(tmp_path))
    monkeypatch.setenv("TFDS_DATA_DIR", str(tmp_path / "prepared"))
    monkeypatch.setattr(user_code, "_named", {})
    shrinking.install(monkeypatch, tmp_path_factory.getbasetemp() / "datasets")
    yield Reader(finished_run)
    for module in clone.glob("*.py"):
        sys.modules.pop(module.stem, None)
